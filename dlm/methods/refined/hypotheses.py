"""The rival hypotheses about one window, from `dlm.priors` and the site's own lengths.

A hypothesis is an environment, a range error with an `ArrivalSet`, and a box of states: the site's
own, or a larger one in case the site is wrong about the source. All lengths here are in metres.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.frontend.evidence import ArrivalSet
from dlm.geometry.measurement import MeasurementModel
from dlm.geometry.state import EMISSION, Z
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
    """The range errors to try, rising: the least for each arrival set, then larger ones for the roughest."""

    errors_m: Floats
    chances: Floats
    arrival_sets: Ints


class Rivals(NamedTuple):
    """H hypotheses."""

    limits_m: Floats  # (H, 4, 2)
    steps: Ints  # on the ladder
    environments: Ints
    faults: Ints
    unknowns: Ints
    log_priors: Floats
    wariness: Floats  # the factor on each prior when the ellipse is drawn


def _usual_below(log_error: float, least: float, most: float, rare: float) -> float:
    """The share of the usual errors that lie below one. They are log-uniform, and rarer below `rare`."""

    def integral(end: float) -> float:
        return math.exp(min(end - rare, 0.0)) + max(end - rare, 0.0)

    return (integral(min(log_error, most)) - integral(least)) / (integral(most) - integral(least))


def ladder(
    least_m: float,
    noise_m: float,
    span_m: float,
    arrival_sets: Sequence[ArrivalSet],
    diffuse_share: float | None,
) -> Ladder:
    """Errors well below the links' own `noise_m` cannot be told from the least, so they count as that.

    `diffuse_share` is that of the links, or None if the site states its error, which is then more readily believed.
    """
    prior = priors.RANGE_ERRORS
    least, rare = math.log(max(least_m, 1e-5 * span_m)), math.log(prior.rare_span * span_m)
    usual = max(math.log(prior.usual_span * span_m), least + math.log(prior.step))
    most = max(math.log(prior.gross_span * span_m), usual + math.log(prior.step))
    start = max(least, math.log(noise_m / 2 + 1e-300))
    count = max(round((most - start) / math.log(prior.step) - 0.5), 0)
    edges = [start + max(most - start, 0.0) * (edge + 0.5) / (count + 0.5) for edge in range(count + 1)]
    diffuse = 1 + prior.diffuse * (diffuse_share or 0.0)
    gross = prior.gross / diffuse
    below = [
        (1 - gross) * _usual_below(edge, least, usual, rare) + gross * max(edge - usual, 0.0) / (most - usual)
        for edge in edges
    ]
    odds = prior.larger * (1.0 if diffuse_share is None else diffuse * max(1.0, math.exp(rare - least)))
    shares = np.array([arrival_set.chance for arrival_set in arrival_sets])
    enlarged = shares / (
        1 + 1 / (odds * np.array([priors.FIDELITIES[each.fidelity].range_errors for each in arrival_sets]))
    )
    larger = np.diff(below)
    return Ladder(
        np.array(
            [least_m] * len(arrival_sets) + [math.exp((low + high) / 2) for low, high in pairwise(edges)]
        ),
        np.concatenate([shares - enlarged * larger.sum(), enlarged.sum() * larger]) / shares.sum(),
        np.minimum(np.arange(len(arrival_sets) + count), len(arrival_sets) - 1),
    )


@lru_cache(maxsize=256)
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


def height_errors_m(model: MeasurementModel) -> tuple[float, float]:
    """How far below and above the site's heights a source is sought."""
    return -priors.SITE_FAULTS.depth_span * model.span_m, priors.SITE_FAULTS.height_span * model.span_m


def _wrong_sites(model: MeasurementModel, box: Floats) -> list[tuple[Fault, float, Floats]]:
    """Each fault that this site could have, its chance, and the box (4, 2) that it makes of the site's own."""
    prior, span_m, beyond_m, wide = priors.SITE_FAULTS, model.span_m, reach_m(model), box.copy()
    wide[:Z] += (-beyond_m, beyond_m)
    wide[EMISSION, 0] -= 1.5 * beyond_m * model.space.solves(EMISSION)
    found = [(Fault.AREA, prior.outside, wide)]
    if len(model.sensors) < model.space.unknowns + 2:  # too few to test one more unknown
        return found
    late, high = box.copy(), box.copy()
    if not model.space.solves(EMISSION):
        late[EMISSION] = -prior.common_lead_span * span_m, prior.common_delay_span * span_m
        found.append((Fault.COMMON_DELAY, prior.common_delay, late))
    high[Z] += height_errors_m(model)
    return [*found, (Fault.HEIGHT, prior.height, high)]


def rivals(
    model: MeasurementModel, steps: Ladder, environments: Sequence[float], *, bearings: bool
) -> Rivals:
    """`environments` are ln of their chances. With `bearings`, one fault is that they are of no use."""
    own, unknowns = np.array([model.space.low, model.space.high]).T, model.space.unknowns
    errors_m, chances = steps.errors_m.tolist(), steps.chances.tolist()
    kinds = [(Fault.NONE, 1.0), *[(Fault.BEARINGS, priors.BEARINGS.unusable)] * bearings]
    rows: list[tuple[Floats, int, int, int, int, float, float]] = []
    for step, (error_m, chance) in enumerate(zip(errors_m, chances, strict=True)):
        box, wary = own.copy(), priors.WARINESS.range_error if error_m > errors_m[0] else 1.0
        if error_m > errors_m[0] and not model.space.solves(EMISSION):
            box[EMISSION] = -priors.RANGE_ERRORS.shared * error_m, priors.RANGE_ERRORS.shared * error_m
        rows += [
            (box, step, environment, fault, unknowns, math.log(chance * odds) + log_chance, wary)
            for environment, log_chance in enumerate(environments)
            for fault, odds in kinds
        ]
    for fault, odds, box in _wrong_sites(model, own):
        free = np.count_nonzero(box[:, 1] > box[:, 0])
        wary = priors.WARINESS.height if fault == Fault.HEIGHT and model.space.solves(EMISSION) else 1.0
        rows += [
            (box, step, 0, fault, int(free), math.log(odds * chance / sum(chances[:_FAULT_STEPS])), wary)
            for step, chance in enumerate(chances[:_FAULT_STEPS])
        ]
    found = Rivals(*map(np.array, zip(*rows, strict=True)))
    return found._replace(log_priors=found.log_priors - np.logaddexp.reduce(found.log_priors))


@lru_cache(maxsize=256)
def environments_in_knots(
    each: tuple[priors.Environment, ...],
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
