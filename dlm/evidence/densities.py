"""Arrivals and directions from plain numbers and functions."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dlm.base.arrays import Floats
from dlm.evidence.arrival import Arrival
from dlm.evidence.direction import AZIMUTHS, ELEVATIONS, Direction

_STEP = 1 / 12  # of a node map, whose nodes are then one spread apart in the middle
_FINEST_DEG = 0.35  # that the table of azimuths holds
_RING_DEG, _RINGS_A_SIDE = 2.0, 8
_TILT_DEG, _ANY_ELEVATION = 3.0, 0.1  # a mount's error, and the share of elevations that mean nothing


def node_times(node_map: Floats, offset: float = 0.0) -> Floats:
    """Where the nodes lie, or the points that are `offset` nodes after them."""
    centre, scale, step, middle, count = node_map.tolist()
    x = (np.arange(count) + offset - middle) * step
    return np.asarray(centre + np.copysign(scale * ((1 + np.abs(x)) ** 4 - 1), x))


def arrival_from(
    likelihood: Callable[[Floats], Floats], median_m: float, spread_m: float, reach_m: float
) -> Arrival:
    """For a `likelihood` of lengths that lies about `median_m`. No place in the area is `reach_m` from that."""
    side = math.ceil(((1 + reach_m / (3 * spread_m)) ** 0.25 - 1) / _STEP) + 6
    node_map = np.array([median_m, 3 * spread_m, _STEP, side, 2 * side + 1])
    mass = likelihood(node_times(node_map)) * (node_times(node_map, 0.5) - node_times(node_map, -0.5))
    return Arrival(node_map, mass[None] / mass.sum(), np.ones(1), 0.0, median_m, spread_m)


@lru_cache(maxsize=256)
def _normal_arrivals(error_m: float, reach_m: float) -> tuple[Arrival]:
    return (arrival_from(lambda lengths_m: np.exp(-0.5 * (lengths_m / error_m) ** 2), 0.0, error_m, reach_m),)


def normal_arrivals(error_m: float, reach_m: float) -> tuple[Arrival]:
    """About 0, for a link to shift. The error is rounded to 4%, so that links with much the same one share it."""
    return _normal_arrivals(2 ** (round(8 * math.log2(max(error_m, 1e-9 * reach_m))) / 8), reach_m)


def normal_direction(azimuth: float, elevation: float | None, error_deg: float | None) -> Direction:
    apart_deg = np.degrees(np.minimum(AZIMUTHS, 2 * np.pi - AZIMUTHS))
    overall = np.exp(-0.5 * (apart_deg / max(error_deg or 0.0, _FINEST_DEG)) ** 2)
    overall /= overall.mean()
    rings, weights = np.zeros(len(ELEVATIONS), np.int64), np.ones(1)
    if elevation is not None:
        spread_deg = math.hypot(error_deg or 0.0, _TILT_DEG)
        above_deg = np.degrees(ELEVATIONS - elevation)
        steps = np.rint(above_deg / max(_RING_DEG, spread_deg / 2)).clip(-_RINGS_A_SIDE, _RINGS_A_SIDE)
        rings = np.unique(steps, return_inverse=True)[1].astype(np.int64)
        near = np.exp(-0.5 * (above_deg / spread_deg) ** 2)
        weights = (
            np.bincount(rings, near / near.mean()) / np.bincount(rings) * (1 - _ANY_ELEVATION)
            + _ANY_ELEVATION
        )
    return Direction(overall, weights[:, None] * overall, rings, -azimuth, error_deg is not None)
