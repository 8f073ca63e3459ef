"""A fix with no chain and no cubature, where so many plain first paths agree that nothing is left in doubt.

Under each range error the posterior is then a Gaussian about their crossing, so the range error is integrated out
in closed form. Any window that is less than clear is left to `posterior`.
"""

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.frontend.evidence import ArrivalSet
from dlm.geometry.state import X, Y, Z
from dlm.kernels.paths.local import SOLID
from dlm.methods import verdict
from dlm.methods.refined.crossing import Crossing, Ranges, crossing
from dlm.methods.refined.reception import Reception
from dlm.methods.refined.summary import GAUSSIAN_REACH, UNLIKELY, ellipse_from_shape
from dlm.model.result import Ellipse, Location

_SPARE_LINKS = 4  # beyond the unknowns, that must be plain and agree
_MAJORITY = 0.6  # of the links that were heard, that must be direct
_MOST_UNCLEAR = 1  # of the links that are late, but not clearly; more would speak for a range error
_NEAR = 1 / 3  # resolutions, within which an arrival may be the direct path
_AGREES, _CLEARLY_LATE = 4.0, 6.0  # standard deviations
_EXACT = [ArrivalSet(fidelity=0, chance=1.0, arrivals=[])]


def _ellipse(reception: Reception, found: Crossing, noise_m: Floats) -> Ellipse | None:
    """None if the misses may come from a range error well above the least and the noise."""
    ladder = reception.ladder(typical_m := float(np.median(noise_m)), _EXACT)
    weights = 1 / (noise_m**2 + ladder.errors_m[:, None] ** 2)
    covariances = np.linalg.inv(np.einsum("el,li,lj->eij", weights, found.gradients, found.gradients))
    slopes = (weights * found.misses_m) @ found.gradients
    steps = np.einsum("eij,ej->ei", covariances, slopes)
    logs = np.log(weights).sum(axis=1) + np.linalg.slogdet(covariances)[1]
    logs += (slopes * steps).sum(axis=1) - weights @ found.misses_m**2
    chances = ladder.chances * np.exp((logs - logs.max()) / 2)
    chances /= chances.sum()
    if chances[ladder.errors_m > _AGREES * max(reception.least_error_m, typical_m)].sum() > UNLIKELY:
        return None
    spread = np.tensordot(chances, covariances + steps[:, :, None] * steps[:, None], 1)[:Z, :Z]
    (xx, xy), (_, yy) = (GAUSSIAN_REACH * (spread + reception.unseen_error_m**2 * np.eye(Z))).tolist()
    return ellipse_from_shape((xx, xy, yy))


def _agreeing(
    reception: Reception, ranges: Ranges, rows: Ints, start: Floats
) -> tuple[Crossing, Ints] | None:
    """The crossing of those of `rows` that are not late, and which they are."""
    model, error_m = reception.problem.model, reception.least_error_m
    enough = model.space.unknowns + _SPARE_LINKS
    while len(rows) >= enough and (found := crossing(model.of(rows), ranges.of(rows), error_m, start)):
        misses = found.misses_m / np.hypot(ranges.noise_m[rows], error_m)
        if misses.max() < _AGREES:
            return (found, rows) if misses.min() > -_AGREES else None
        rows, start = np.delete(rows, misses.argmax()), found.state
    return None


def _is_placed_well(reception: Reception, state: Floats, rows: Ints, ellipse: Ellipse) -> bool:
    problem, space = reception.problem, reception.problem.model.space
    room_m = np.minimum(state - space.low, space.high - state)[:Z].min()
    return (
        ellipse.semi_major_m < _NEAR * reception.resolution_m
        and room_m > 2 * ellipse.semi_major_m + problem.site.area.resolution_m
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
    (found, rows), state = agreeing, agreeing[0].state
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
    ellipse = _ellipse(reception, found, ranges.noise_m[rows])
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
