"""The rival hypotheses about one window, from `dlm.priors` and the site's own lengths.

A hypothesis is an environment, a range error with a reading of the links, and a box of states: the site's
own, or a larger one in case the site is wrong about the source. All lengths here are in metres.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.frontend.evidence import Reading
from dlm.geometry.measurement import MeasurementModel
from dlm.geometry.state import EMISSION, StateSpace, X, Y, Z
from dlm.kernels.posterior.likelihood import Environments

_LN_PER_DB = math.log(10) / 10
_LEAST_LOG = math.log(0.02)  # of an environment's chance; the first is kept for the site's faults
_FAULT_STEPS = 2  # a wrong site is tried with this many of the least range errors


class Fault(IntEnum):
    """What the site has wrong."""

    NONE = 0
    AREA = 1
    COMMON_DELAY = 2
    HEIGHT = 3
    BEARINGS = 4


class Ladder(NamedTuple):
    """The range errors to try, in rising order: the least for each reading, then larger ones for the roughest."""

    errors_m: Floats
    chances: Floats
    readings: Ints


class Rivals(NamedTuple):
    """H hypotheses."""

    limits_m: Floats  # (H, 4, 2)
    steps: Ints  # on the ladder
    environments: Ints
    faults: Ints
    unknowns: Ints
    log_priors: Floats
    wariness: Floats  # the factor on each prior when the ellipse is drawn


def ladder(
    least_m: float, noise_m: float, span_m: float, readings: Sequence[Reading], diffuse_share: float | None
) -> Ladder:
    """Errors well below the links' own `noise_m` cannot be told from the least, so they count as that.

    `diffuse_share` is that of the links, or None if the site states its error, which is then more readily believed.
    """
    prior = priors.RANGE_ERRORS
    start_m = max(least_m, noise_m / 2, 1e-5 * span_m)
    usual_m = max(prior.usual_span * span_m, prior.step * least_m)
    gross_m = max(prior.gross_span * span_m, prior.step * usual_m)
    count = max(round(math.log(gross_m / start_m) / math.log(prior.step) - 0.5), 0)
    edges = np.linspace(math.log(start_m), math.log(max(gross_m, start_m)), 2 * count + 2)[1::2]
    rare = math.log(prior.rare_span * span_m)
    logs = np.linspace(math.log(max(least_m, 1e-5 * span_m)), math.log(usual_m), 32)
    usual = np.cumsum(np.exp(np.minimum(logs - rare, 0)))
    diffuse = 1 + prior.diffuse * (diffuse_share or 0.0)
    boost = 1.0 if diffuse_share is None else diffuse * max(1.0, math.exp(rare - logs[0]))
    gross = prior.gross / diffuse
    below = np.interp(edges, np.r_[logs, math.log(gross_m)], np.r_[(1 - gross) * usual / usual[-1], 1.0])
    errors_m, larger = np.exp((edges[1:] + edges[:-1]) / 2), np.diff(below)
    shares = np.array([reading.chance for reading in readings])
    odds = np.array([priors.FIDELITIES[reading.fidelity].range_errors for reading in readings]) * prior.larger
    odds *= boost
    enlarged = shares * odds / (1 + odds)
    return Ladder(
        np.r_[np.full(len(readings), least_m), errors_m],
        np.r_[shares - enlarged * larger.sum(), enlarged.sum() * larger] / shares.sum(),
        np.minimum(np.arange(len(readings) + count), len(readings) - 1),
    )


def likely_environments(diffuse: int, links: int, span_m: float) -> dict[priors.Environment, float]:
    """Those worth trying, with ln of their chances, given that `diffuse` of the `links` are diffuse."""
    each = priors.ENVIRONMENTS
    chances, sizes_m, shares = np.array([(one.chance, one.size_m, one.diffuse) for one in each]).T
    logs = np.log(chances / (1 + (span_m / sizes_m) ** 4))
    logs += diffuse * np.log(shares) + (links - diffuse) * np.log1p(-shares)
    logs -= np.logaddexp.reduce(logs)
    return {
        one: log for one, log in zip(each, logs.tolist(), strict=True) if log > _LEAST_LOG or one is each[0]
    }


def reach_m(model: MeasurementModel) -> float:
    """How far beyond the area a source is sought."""
    return priors.SITE_FAULTS.outside_reach * float((model.space.high - model.space.low)[:Z].max())


def _wrong_sites(model: MeasurementModel) -> list[tuple[Fault, float, StateSpace]]:
    """Each fault that this site could have, its chance, and the states that it allows."""
    prior, space, span_m, beyond_m = priors.SITE_FAULTS, model.space, model.span_m, reach_m(model)
    wide = space
    for axis in (X, Y):
        wide = wide.with_limits(axis, space.low[axis] - beyond_m, space.high[axis] + beyond_m)
    if space.solves(EMISSION):
        wide = wide.with_limits(EMISSION, space.low[EMISSION] - 1.5 * beyond_m, space.high[EMISSION])
    found = [(Fault.AREA, prior.outside, wide)]
    if len(model.sensors) < space.unknowns + 2:  # too few to test one more unknown
        return found
    if not space.solves(EMISSION):
        late_m = prior.common_delay_span * span_m
        found.append(
            (Fault.COMMON_DELAY, prior.common_delay, space.with_limits(EMISSION, -late_m / 2, late_m))
        )
    up_m = prior.height_span * span_m
    found.append(
        (Fault.HEIGHT, prior.height, space.with_limits(Z, space.low[Z] - up_m / 4, space.high[Z] + up_m))
    )
    return found


def rivals(
    model: MeasurementModel,
    steps: Ladder,
    environments: Sequence[float],
    *,
    bearings: bool = False,
) -> Rivals:
    """`environments` are ln of their chances. With `bearings`, one fault is that they are of no use."""
    rows, limits, space = [], [], model.space
    for step, (error_m, chance) in enumerate(
        zip(steps.errors_m.tolist(), steps.chances.tolist(), strict=True)
    ):
        box = np.array([space.low, space.high]).T
        if error_m > steps.errors_m[0] and not space.solves(EMISSION):
            box[EMISSION] = -1.5 * error_m, 1.5 * error_m  # errors as large have a part that all links share
        for environment, log_chance in enumerate(environments):
            rows.append((step, environment, Fault.NONE, space.unknowns, math.log(chance) + log_chance))
            limits.append(box)
            if bearings:
                unusable = math.log(chance * priors.BEARINGS.unusable) + log_chance
                rows.append((step, environment, Fault.BEARINGS, space.unknowns, unusable))
                limits.append(box)
    shares = steps.chances[:_FAULT_STEPS] / steps.chances[:_FAULT_STEPS].sum()
    for fault, chance, wrong in _wrong_sites(model):
        for step, share in enumerate(shares.tolist()):
            rows.append((step, 0, fault, wrong.unknowns, math.log(chance * share)))
            limits.append(np.array([wrong.low, wrong.high]).T)
    table = np.array(rows, float).T
    on_ladder, in_environment, wrong_in, unknowns = table[:-1].astype(np.int64, order="C")
    log_priors = table[-1] - np.logaddexp.reduce(table[-1])
    wariness = np.where(steps.errors_m[on_ladder] > steps.errors_m[0], priors.WARINESS.range_error, 1.0)
    wariness[wrong_in == Fault.HEIGHT] = priors.WARINESS.height
    return Rivals(np.array(limits), on_ladder, in_environment, wrong_in, unknowns, log_priors, wariness)


def environments_in_knots(
    each: Sequence[priors.Environment],
    span_m: float,
    resolution_m: float,
    delays_m: float,
    knot_m: float,
    diffuse_share: float,
) -> Environments:
    """For sensors `span_m` apart, whose paths may be up to `delays_m` long."""
    resolution, span = min(resolution_m, priors.LONGEST_RESOLUTION_M) / knot_m, span_m / knot_m
    units = (_LN_PER_DB, _LN_PER_DB, 1)
    return Environments(
        direct=np.array([one.direct for one in each]),
        early=np.array([one.early * resolution for one in each]),
        late=np.array([one.late * resolution for one in each]),
        unheard=np.array([one.unheard for one in each]),
        echo_chances=np.array([one.echoes for one in each]),
        echo_lengths=span * np.array(priors.ECHO_SPANS),
        too_early=priors.OUTLIERS.too_early + priors.OUTLIERS.crowded * diffuse_share,
        too_early_length=span * priors.OUTLIERS.too_early_span,
        floor=priors.OUTLIERS.unrelated * knot_m / delays_m,
        level_chances=np.array(priors.PATHS.first_levels),
        level_step=math.log(priors.PATHS.level_ratio),
        direct_power=np.array([one.direct_power for one in each]) * units,
        echo_power=np.array([one.echo_power for one in each]) * units,
        any_power=priors.ANY_POWER_DB * _LN_PER_DB,
    )
