"""Each sensor's first arrival, less the one that the other sensors predict. All in metres.

A published location cannot be the yardstick, since a faulty sensor may have pulled it. So every smallest set
of sensors proposes a position, and each sensor is held against the proposals that the rest support best.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from dlm import priors
from dlm.base.arrays import Bools, Floats, Ints
from dlm.geometry.measurement import MeasurementModel
from dlm.geometry.state import Z

_PRIOR = priors.SOUND_ARRIVALS
_MAX_SETS = 24
_KEPT = 8
_STEPS = 7


@dataclass(frozen=True)
class ArrivalModel:
    """How late a sound sensor's first arrival is: direct, a near reflection, a far one, or a false alarm."""

    resolution_m: float  # speed / bandwidth

    @property
    def sigma_m(self) -> float:
        return _PRIOR.scatter * self.resolution_m

    def direct(self, late_m: Floats) -> Floats:
        return np.exp(-0.5 * (late_m / self.sigma_m) ** 2) / (self.sigma_m * math.sqrt(2 * math.pi))

    def reflected(self, late_m: Floats, scale: float = _PRIOR.near_excess) -> Floats:
        """Exponential, with a mean of `scale` resolutions and an edge as soft as a direct path's."""
        mean_m = scale * self.resolution_m
        edge = (1 + np.tanh(late_m / self.sigma_m)) / 2
        near = np.exp(-np.maximum(late_m, 0) / mean_m) / mean_m
        return np.asarray(
            edge * _PRIOR.near * near + (edge * _PRIOR.far + _PRIOR.false_alarm) / self.resolution_m
        )

    def density(self, late_m: Floats) -> Floats:
        return _PRIOR.direct * self.direct(late_m) + (1 - _PRIOR.direct) * self.reflected(late_m)


@dataclass(frozen=True)
class Residuals:
    """One sensor against the others, for n observations and k proposals."""

    late_m: Floats  # (n, k)
    weights: Floats  # (n, k), each row summing to 1
    directions: Floats  # (n, 1, 2): x and y of the unit vector from the sensor towards the source
    spare: float  # how many more of the others are heard than a position needs, on average
    confirmed: Bools  # (n, k): more of the others agree than it takes to propose


def leave_one_out(
    geometry: MeasurementModel, ranges_m: Floats, guesses: Floats, model: ArrivalModel
) -> dict[int, Residuals]:
    """By sensor, for those that can be judged.

    `ranges_m` (n, L) is speed × first arrival, NaN where there is none. `guesses` (n, 2) start the search;
    a solved height is their third column, and keeps the search from its mirror image.
    """
    unknowns, heard = geometry.space.unknowns, np.isfinite(ranges_m)
    enough = heard.sum(axis=1) >= unknowns + 2
    if not enough.any():
        return {}
    ranges_m, guesses, heard = ranges_m[enough], guesses[enough], heard[enough]
    present = np.flatnonzero(heard.any(axis=0))
    members = _smallest_sets(present, len(geometry.sensors), unknowns)
    centre = guesses.copy()
    centre[:, :Z] = geometry.sensors[:, :Z].mean(axis=0)
    starts = np.repeat(np.stack([guesses, centre], axis=1), len(members), axis=1)
    members = np.tile(members, (2, 1))
    proposals, misfits = _fit(geometry, ranges_m, geometry.space.at(starts), members[None], _STEPS)
    votes = _votes(misfits, model)
    support = votes.sum(axis=-1) + _prior(geometry, proposals, model)
    directions = geometry.linearize(geometry.space.at(guesses))[1][..., :Z]

    found = {}
    for sensor in present.tolist():
        rows = np.flatnonzero(heard[:, sensor])
        others = np.where(members[:, sensor], -np.inf, support[rows] - votes[rows, :, sensor])
        kept = rows[:, None], np.argsort(-others, axis=1)[:, :_KEPT]
        agreeing = np.abs(misfits[kept]) < 2 * model.sigma_m
        agreeing[..., sensor] = False
        points, late_m = _fit(geometry, ranges_m[rows], proposals[kept], agreeing, 2)
        scores = np.delete(_votes(late_m, model), sensor, axis=-1).sum(axis=-1)
        scores += _prior(geometry, points, model)
        weights = np.exp(scores - scores.max(axis=1, keepdims=True))
        found[sensor] = Residuals(
            late_m[..., sensor],
            weights / weights.sum(axis=1, keepdims=True),
            directions[rows, sensor, None],
            float(heard[rows].sum(axis=1).mean()) - 1 - unknowns,
            agreeing.sum(axis=-1) > unknowns,
        )
    return found


def _prior(geometry: MeasurementModel, points: Floats, model: ArrivalModel) -> Floats:
    """The source is in the area, or just outside it."""
    return np.asarray(-np.linalg.norm(points - geometry.space.clip(points), axis=-1) / model.sigma_m)


def _votes(misfits: Floats, model: ArrivalModel) -> Floats:
    return np.nan_to_num(np.log(model.density(misfits)))


def _smallest_sets(present: Ints, sensors: int, size: int) -> Bools:
    """Masks (sets, L): all sets of `size` sensors, or a fixed sample of them."""
    if math.comb(len(present), size) <= _MAX_SETS:
        sets = [list(chosen) for chosen in itertools.combinations(present, size)]
    else:
        rng = np.random.default_rng(0)
        sets = [rng.choice(present, size, replace=False).tolist() for _ in range(_MAX_SETS)]
    return np.array([np.isin(np.arange(sensors), chosen) for chosen in sets], dtype=bool).reshape(-1, sensors)


def _fit(
    geometry: MeasurementModel, ranges_m: Floats, states: Floats, used: Bools, steps: int
) -> tuple[Floats, Floats]:
    """Gauss–Newton on states (n, k, 4). Returns them with every sensor's misfit (n, k, L), `used` or not."""
    used = used & np.isfinite(ranges_m)[:, None]
    for _ in range(steps):
        predicted_m, slopes = geometry.linearize(states)
        slopes = (slopes * used[..., None]).swapaxes(-1, -2)
        normal = slopes @ slopes.swapaxes(-1, -2) + 1e-3 * np.eye(geometry.space.unknowns)
        misfits = np.where(used, ranges_m[:, None] - predicted_m, 0)
        step = np.asarray(np.linalg.solve(normal, slopes @ misfits[..., None]), float)[..., 0]
        states = geometry.space.moved(states, step)
    return states, ranges_m[:, None] - geometry.arrivals_m(states)
