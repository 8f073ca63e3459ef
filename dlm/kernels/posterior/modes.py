"""The main mode of a posterior given as weighted boxes, and the ellipse that holds a share of the mass."""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.kernels.jit import kernel, leaf, routine

_CANDIDATES = 16
_JOINED = 16.0  # a box belongs to the mode within this squared Mahalanobis distance
_MOST_OF_MODE = 0.99  # the ellipse does not stretch out to other modes
Point = tuple[float, float, float]
Shape = tuple[float, float, float]  # xx, xy and yy of a symmetric matrix


class Mode(NamedTuple):
    centre: Point
    shape: Shape  # E: the ellipse is eᵀ·E⁻¹·e ≤ 1
    share: float  # of the mass
    near_share: float  # of the mass, within the radius of the centre
    weights: Floats  # those of the boxes in the mode, and 0 for the others


@leaf
def _nearby(points: Floats, weights: Floats, x: float, y: float, radius: float) -> tuple[float, Point]:
    """The mass around a place under the kernel (1 − d²/radius²)², and its mean."""
    total, east, north, time = 1e-300, 0.0, 0.0, 0.0
    for box in range(len(weights)):
        closeness = max(1 - ((points[box, 0] - x) ** 2 + (points[box, 1] - y) ** 2) / radius**2, 0.0)
        weight = weights[box] * closeness * closeness
        total += weight
        east += weight * (points[box, 0] - x)
        north += weight * (points[box, 1] - y)
        time += weight * points[box, 2]
    return total, (x + east / total, y + north / total, time / total)


@leaf
def _peak(points: Floats, weights: Floats, radius: float) -> Point:
    """Mean shift, from the best of a few boxes drawn evenly by mass."""
    best, centre, running, drawn = 0.0, (0.0, 0.0, 0.0), 0.0, 0
    for box in range(len(weights)):
        running += weights[box] * _CANDIDATES
        if running > drawn + 0.5:
            drawn = int(running + 0.5)
            mass, mean = _nearby(points, weights, points[box, 0], points[box, 1], radius)
            if mass > best:
                best, centre = mass, mean
    for _ in range(6):
        centre = _nearby(points, weights, centre[0], centre[1], radius)[1]
    return centre


@leaf
def _scatter(points: Floats, sides: Floats, weights: Floats, centre: Point) -> tuple[float, Shape]:
    """The mass, and its second moments about `centre`."""
    total, xx, xy, yy = 1e-300, 0.0, 0.0, 0.0
    for box in range(len(weights)):
        x, y, weight = points[box, 0] - centre[0], points[box, 1] - centre[1], weights[box]
        total += weight
        xx += weight * (x * x + sides[box, 0] ** 2 / 12)
        xy += weight * x * y
        yy += weight * (y * y + sides[box, 1] ** 2 / 12)
    return total, (xx / total + 1e-18, xy / total, yy / total + 1e-18)


@leaf
def _distances(points: Floats, centre: Point, shape: Shape, out: Floats) -> None:
    xx, xy, yy = shape
    for box in range(len(out)):
        x, y = points[box, 0] - centre[0], points[box, 1] - centre[1]
        out[box] = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)


@routine
def _quantile(distances: Floats, weights: Floats, share: float) -> float:
    """The squared distance that holds `share` of the mass, by bisection."""
    low, high = 1.0, 400.0
    for _ in range(10):
        middle, held = math.sqrt(low * high), 0.0
        for box in range(len(weights)):
            held += weights[box] if distances[box] <= middle else 0.0
        low, high = (middle, high) if held < share else (low, middle)
    return high


@kernel
def main_mode(points: Floats, sides: Floats, weights: Floats, radius: float, confidence: float) -> Mode:
    """The peak with most mass within about `radius`. Boxes have centres (x, y, time) and `sides` (x, y)."""
    centre = _peak(points, weights, 1.5 * radius)
    near, joined, distances = np.empty(len(weights)), np.empty(len(weights)), np.empty(len(weights))
    for box in range(len(weights)):
        inside = (points[box, 0] - centre[0]) ** 2 + (points[box, 1] - centre[1]) ** 2 < radius**2
        near[box] = weights[box] if inside else 0.0
    near_share, shape = _scatter(points, sides, near, centre)
    for _ in range(3):
        _distances(points, centre, shape, distances)
        for box in range(len(weights)):
            joined[box] = weights[box] if distances[box] < _JOINED else near[box]
        share, shape = _scatter(points, sides, joined, centre)
    _distances(points, centre, shape, distances)
    scale = _quantile(distances, weights, min(confidence, _MOST_OF_MODE * share))
    return Mode(centre, (scale * shape[0], scale * shape[1], scale * shape[2]), share, near_share, joined)
