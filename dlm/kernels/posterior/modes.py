"""The main mode of a posterior given as weighted boxes, and the ellipse that holds a share of all its mass.

The mode is the place c with most mass under a kernel of a given radius ρ. For boxes at x_i with the weights w_i,
mean shift finds it by repeating

    c ← Σ_i k_i·x_i / Σ_i k_i,      k_i = w_i·max(1 − ‖x_i − c‖²/ρ², 0)².

Where the links are far sharper than ρ, a link that might be blocked leaves a long thin tail, which would pull the
centre off the core. So a second mean shift, with a kernel as narrow as the links, runs on what the first covers.

The ellipse about that centre is found by concentration steps: take the nearest boxes that hold the share, take
their shape, and repeat. No step makes the determinant larger, so it ends near the smallest such ellipse.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.geometry.state import EMISSION, X, Y
from dlm.kernels.jit import kernel, leaf

_CANDIDATES = 16
_JOINED = 16.0  # a box belongs to the mode within this squared Mahalanobis distance
Point = tuple[float, float, float]  # x, y and the emission time
Shape = tuple[float, float, float]  # xx, xy and yy of a symmetric matrix


class WeightedMode(NamedTuple):
    centre: Point
    scatter: Shape  # of the boxes in the mode, about the centre
    share: float  # of the mass
    near_share: float  # of the mass, within the radius of the centre
    weights: Floats  # those of the boxes in the mode, and 0 for the others


@leaf
def _shift(axes: Floats, weights: Floats, centre: Point, radius: float, out: Floats) -> tuple[float, Point]:
    """The mass under the kernel (1 − d²/radius²)², and its mean, which is `centre` if there is none.

    `axes` (3, n) are the boxes' x, y and emission time. Leaves their weights under the kernel in `out`.
    """
    total, east, north, time, sharpness = 1e-300, 0.0, 0.0, 0.0, 1 / radius**2
    for box in range(len(weights)):
        x, y = axes[0, box] - centre[0], axes[1, box] - centre[1]
        inside = 1 - (x * x + y * y) * sharpness
        out[box] = weight = weights[box] * (inside * inside if inside > 0 else 0.0)
        total, east, north = total + weight, east + weight * x, north + weight * y
        time += weight * (axes[2, box] - centre[2])
    return total, (centre[0] + east / total, centre[1] + north / total, centre[2] + time / total)


@leaf
def _basin(axes: Floats, weights: Floats, radius: float, basin: Floats) -> Point:
    """Mean shift, from the best of a few boxes drawn evenly by mass. Leaves its weights in `basin`."""
    best, centre, running, drawn = 0.0, (0.0, 0.0, 0.0), 0.0, 0
    step = _CANDIDATES / _shift(axes, weights, centre, math.inf, basin)[0]
    for box in range(len(weights)):
        running += weights[box] * step
        if running > drawn + 0.5:
            drawn = int(running + 0.5)
            mass, mean = _shift(axes, weights, (axes[0, box], axes[1, box], 0.0), radius, basin)
            if mass > best:
                best, centre = mass, mean
    for _ in range(6):
        centre = _shift(axes, weights, centre, radius, basin)[1]
    return centre


@leaf
def _scatter(points: Floats, sides: Floats, weights: Floats, centre: Point) -> tuple[float, Shape]:
    """The mass, and its second moments about `centre`."""
    total, xx, xy, yy = 1e-300, 0.0, 0.0, 0.0
    for box in range(len(weights)):
        x, y, weight = points[box, X] - centre[0], points[box, Y] - centre[1], weights[box]
        total += weight
        xx += weight * (x * x + sides[box, X] ** 2 / 12)
        xy += weight * x * y
        yy += weight * (y * y + sides[box, Y] ** 2 / 12)
    least = 1e-18 + 1e-12 * (xx + yy) / total
    return total, (xx / total + least, xy / total, yy / total + least)


@leaf
def _distances(points: Floats, sides: Floats, centre: Point, shape: Shape, out: Floats) -> None:
    """The mean over each box of the squared Mahalanobis distance."""
    xx, xy, yy = shape
    for box in range(len(out)):
        x, y = points[box, X] - centre[0], points[box, Y] - centre[1]
        squares = yy * (x * x + sides[box, X] ** 2 / 12) + xx * (y * y + sides[box, Y] ** 2 / 12)
        out[box] = (squares - 2 * xy * x * y) / (xx * yy - xy * xy)


@kernel
def main_mode(points: Floats, sides: Floats, weights: Floats, finest: float, radius: float) -> WeightedMode:
    """The peak with most mass within about `radius`, and in it the core with most within about `finest`.

    Boxes have centres and `sides` (n, 4), and weigh 1 in all.
    """
    near, joined, distances = np.empty(len(weights)), np.empty(len(weights)), np.empty(len(weights))
    axes = np.empty((3, len(weights)))  # read straight through, the sums vectorize
    for box in range(len(weights)):
        axes[0, box], axes[1, box], axes[2, box] = points[box, X], points[box, Y], points[box, EMISSION]
    centre = _basin(axes, weights, 1.5 * radius, near)
    if finest < radius:
        centre = _basin(axes, near, 1.5 * finest, joined)
    for box in range(len(weights)):
        inside = (points[box, X] - centre[0]) ** 2 + (points[box, Y] - centre[1]) ** 2 < radius**2
        near[box] = weights[box] if inside else 0.0
    near_share, shape = _scatter(points, sides, near, centre)
    for _ in range(3):
        _distances(points, sides, centre, shape, distances)
        for box in range(len(weights)):
            joined[box] = weights[box] if distances[box] < _JOINED else near[box]
        share, shape = _scatter(points, sides, joined, centre)
    return WeightedMode(centre, shape, share, near_share, joined)


@leaf
def _quantile(distances: Floats, weights: Floats, share: float) -> float:
    """The squared distance that holds `share` of the mass, by bisection."""
    low, high = 0.1, 1.0
    for distance in distances:
        high = max(high, distance)
    while high > 1.01 * low:
        middle, held = math.sqrt(low * high), 0.0
        for box in range(len(weights)):
            held += weights[box] if distances[box] <= middle else 0.0
        low, high = (middle, high) if held < share else (low, middle)
    return high


@kernel
def enclose(points: Floats, sides: Floats, weights: Floats, mode: WeightedMode, share: float) -> Shape:
    """E of the small ellipse eᵀ·E⁻¹·e ≤ 1 about the mode's centre that holds `share` of all the mass."""
    shape, inside, best, least = mode.scatter, np.empty(len(weights)), mode.scatter, math.inf
    for _ in range(5):
        _distances(points, sides, mode.centre, shape, inside)
        scale = _quantile(inside, weights, share)
        area = scale * scale * (shape[0] * shape[2] - shape[1] ** 2)
        if area < least:
            best, least = (scale * shape[0], scale * shape[1], scale * shape[2]), area
        for box in range(len(weights)):
            inside[box] = weights[box] if inside[box] <= scale else 0.0
        shape = _scatter(points, sides, inside, mode.centre)[1]
    return best
