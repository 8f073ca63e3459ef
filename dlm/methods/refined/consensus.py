"""A fix with no chain and no cubature, where so many plain first paths agree that nothing is left in doubt.

Under each range error the posterior is then a Gaussian about their crossing, so the range error is integrated out
in closed form. With the links' misses m, their gradients G and their inverse variances W under that error,

    C = (Gᵀ·W·G)⁻¹,      step = C·Gᵀ·W·m,      2·ln p(m) = ln det W + ln det C + mᵀ·W·G·step − mᵀ·W·m + const.

Any window that is less than clear is left to `posterior`.
"""

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.frontend.evidence import ArrivalSet
from dlm.geometry.measurement import MeasurementModel
from dlm.geometry.state import X, Y, Z
from dlm.kernels.paths.local import SOLID
from dlm.methods import verdict
from dlm.methods.refined.crossing import Ranges, crossing
from dlm.methods.refined.hypotheses import height_errors_m
from dlm.methods.refined.masts import count_masts
from dlm.methods.refined.reception import Reception
from dlm.methods.refined.summary import UNLIKELY
from dlm.model.ellipses import GAUSSIAN_REACH, ellipse_from_shape
from dlm.model.result import Ellipse, Location

_SPARE_LINKS = 4  # beyond the unknowns, that must be plain and agree
_MAJORITY = 0.6  # of the links that were heard, that must be direct
_MOST_UNCLEAR = 1  # of the links that are late, but not clearly; more would speak for a range error
_NEAR = 1 / 3  # resolutions, within which an arrival may be the direct path
_AGREES, _CLEARLY_LATE = 4.0, 6.0  # standard deviations
_RIDGE = 1e-12  # of the information: on the sensors' own line there is none across it
_HEIGHTS = 16  # that are tried in case the site's is wrong
_HEIGHT_ODDS = priors.SITE_FAULTS.height * priors.WARINESS.height / _HEIGHTS
_EXACT = [ArrivalSet(fidelity=0, chance=1.0, arrivals=[])]


def _gaussians(weights: Floats, gradients: Floats, misses_m: Floats) -> tuple[Floats, Floats, Floats]:
    """ln p(m), the step and C under each of n hypotheses, from W (n, L), G (n, L, unknowns) and m (n, L)."""
    weighted = (gradients * weights[..., None]).swapaxes(1, 2)
    ridge = _RIDGE * weights.sum(axis=1)[:, None, None] * np.eye(gradients.shape[2])
    covariances, slopes = np.linalg.inv(weighted @ gradients + ridge), weighted @ misses_m[..., None]
    steps = covariances @ slopes
    logs = (np.log(weights) - weights * misses_m**2).sum(axis=1) + np.linalg.slogdet(covariances)[1]
    return (logs + (slopes * steps).sum(axis=(1, 2))) / 2, steps[..., 0], covariances


def _ellipse(reception: Reception, model: MeasurementModel, state: Floats, ranges: Ranges) -> Ellipse | None:
    """None if the misses may come from a range error well above the least and the noise, or from another height.

    Sensors along one wall cannot tell a height from a step away, however many they are.
    """
    ladder = reception.ladder(typical_m := float(np.median(ranges.noise_m)), _EXACT)
    count, (below_m, above_m) = len(ladder.errors_m), height_errors_m(reception.problem.model)
    states, errors_m = np.tile(state, (count + _HEIGHTS, 1)), np.full(count + _HEIGHTS, ladder.errors_m[0])
    states[count:, Z] += below_m + (above_m - below_m) * (np.arange(_HEIGHTS) + 0.5) / _HEIGHTS
    errors_m[:count] = ladder.errors_m
    predicted_m, gradients = model.linearize(states)
    weights = 1 / (ranges.noise_m**2 + errors_m[:, None] ** 2)
    logs, steps, covariances = _gaussians(weights, gradients, ranges.arrivals_m - predicted_m)
    likelihoods, steps = np.exp(logs - logs.max()), steps[:, :Z]
    chances, heights = ladder.chances * likelihoods[:count], _HEIGHT_ODDS * likelihoods[count:]
    large = ladder.errors_m > _AGREES * max(reception.least_error_m, typical_m)
    if heights.sum() > chances.sum() or chances[large].sum() > UNLIKELY * chances.sum():
        return None
    moments = covariances[:count, :Z, :Z] + steps[:count, :, None] * steps[:count, None]
    spread = np.tensordot(chances / chances.sum(), moments, 1) + reception.unseen_error_m**2 * np.eye(Z)
    beyond = ((steps[count:] @ np.linalg.inv(spread)) * steps[count:]).sum(axis=1) > GAUSSIAN_REACH
    if heights[beyond].sum() > UNLIKELY * (chances.sum() + heights.sum()):
        return None
    (xx, xy), (_, yy) = (GAUSSIAN_REACH * spread).tolist()
    return ellipse_from_shape((xx, xy, yy))


def _agreeing(reception: Reception, ranges: Ranges, rows: Ints, start: Floats) -> tuple[Floats, Ints] | None:
    """The crossing of those of `rows` that are not late, and which they are."""
    model, error_m = reception.problem.model, reception.least_error_m
    enough = model.space.unknowns + _SPARE_LINKS
    while len(rows) >= enough and (found := crossing(model.of(rows), ranges.of(rows), error_m, start)):
        misses = found.misses_m / np.hypot(ranges.noise_m[rows], error_m)
        if misses.max() < _AGREES:
            return (found.state, rows) if misses.min() > -_AGREES else None
        rows, start = np.delete(rows, misses.argmax()), found.state
    return None


def _is_placed_well(reception: Reception, state: Floats, rows: Ints, ellipse: Ellipse) -> bool:
    problem, space = reception.problem, reception.problem.model.space
    room_m = np.minimum(state - space.low, space.high - state)[:Z].min()
    return (
        ellipse.semi_major_m < _NEAR * reception.resolution_m
        and room_m > 2 * ellipse.semi_major_m + problem.site.area.resolution_m
        and count_masts(problem.model.of(rows), state) >= space.unknowns + _SPARE_LINKS
        and not verdict.is_mirrored(problem, reception.source, state[:Z], rows.tolist())
    )


def consensus(reception: Reception) -> Location | None:
    """The fix, if every link either agrees with it or is clearly blocked."""
    problem, model = reception.problem, reception.problem.model
    if (
        len(problem.sensor_ids) < model.space.unknowns + _SPARE_LINKS
        or problem.antennas
        or model.space.solves(Z)
    ):
        return None
    first, near_m = problem.channels.first_paths(reception.source), _NEAR * reception.resolution_m
    ranges, start = reception.ranges(first.delays, first.powers), problem.grid.states(reception.pick.cell)
    near = np.abs(ranges.arrivals_m - model.arrivals_m(start)) < near_m + problem.site.area.resolution_m
    if not (agreeing := _agreeing(reception, ranges, np.flatnonzero(near & first.plain), start)):
        return None
    state, rows = agreeing
    misses_m, deviations_m = (
        ranges.arrivals_m - model.arrivals_m(state),
        np.hypot(ranges.noise_m, reception.least_error_m),
    )
    # A first path that is faint or close to an echo is not where its noise alone would put it.
    slack_m = _AGREES * deviations_m + np.where(first.plain, 0.0, near_m)
    unclear = first.plain & (misses_m > slack_m) & (misses_m < _CLEARLY_LATE * deviations_m)
    early = (misses_m < -slack_m) & (first.powers > SOLID)  # a faint one may be noise
    direct = np.flatnonzero(np.abs(misses_m) < slack_m)
    if early.any() or unclear.sum() > _MOST_UNCLEAR or len(direct) < _MAJORITY * np.isfinite(misses_m).sum():
        return None
    ellipse = _ellipse(reception, model.of(rows), state, ranges.of(rows))
    if ellipse is None or not _is_placed_well(reception, state, rows, ellipse):
        return None
    arrivals = zip(
        problem.sensor_ids, (ranges.arrivals_m / problem.site.propagation_speed_m_s).tolist(), strict=True
    )
    return Location(
        source=problem.site.sources[reception.source].id,
        x=state[X],
        y=state[Y],
        z=model.space.height_m,
        quality="fix",
        los_sensors=[problem.sensor_ids[row] for row in direct],
        emission_time_s=verdict.emission_time_s(problem, state),
        first_arrivals_s={sensor: arrival_s for sensor, arrival_s in arrivals if np.isfinite(arrival_s)},
        ellipse=ellipse,
        socp=reception.pick.socp(problem),
    )
