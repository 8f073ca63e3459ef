"""The cell that maximizes Σ_l score_l(delay from the cell to sensor l), by branch and bound.

A box of cells reaches each sensor over an interval of delays, so the sum of each sensor's largest score in
its interval bounds the whole box. A cell is (column, row, emission time); a known time is one layer.
Scores are given on the delay grid, and a parabola interpolates them.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.kernels.jit import inlined, kernel, leaf, routine


class Geometry(NamedTuple):
    """Lengths and times are in steps of the delay grid, from the area's south-west corner."""

    sensors: Floats  # (L, 3); z is the height above the sources
    cell: float  # the spacing of columns and rows
    columns: int
    rows: int
    first_time: int
    times: int
    delays: int  # D: points of the delay grid


@inlined
def direct_delay(geometry: Geometry, sensor: int, column: int, row: int, time: int) -> float:
    """Where a cell's direct path falls on the delay grid, in steps, or −1 if outside it."""
    x = column * geometry.cell - geometry.sensors[sensor, 0]
    y = row * geometry.cell - geometry.sensors[sensor, 1]
    delay = math.sqrt(x * x + y * y + geometry.sensors[sensor, 2] ** 2) + geometry.first_time + time
    return delay if -0.5 <= delay < geometry.delays - 0.5 else -1.0


@inlined
def _parabola(scores: Floats, index: int, offset: float) -> tuple[float, float]:
    """The parabola through the three scores nearest `index`, at `index` + `offset`, and its curvature."""
    centre = min(max(index, 1), len(scores) - 2)
    before, at, after, t = scores[centre - 1], scores[centre], scores[centre + 1], index - centre + offset
    return at + t * (after - before + t * (after + before - 2 * at)) / 2, after + before - 2 * at


@routine
def _ceilings(scores: Floats, count: int) -> Floats:
    """What the interpolated scores stay below within half a step of each of the first `count` delays."""
    out = np.empty((len(scores), count))
    for sensor in range(len(scores)):
        for index in range(count):
            left, curvature = _parabola(scores[sensor], index, -0.5)
            out[sensor, index] = (
                max(left, _parabola(scores[sensor], index, 0.5)[0]) + max(-curvature, 0.0) / 8
            )
    return out


@inlined
def _cell_score(geometry: Geometry, scores: Floats, box: Ints) -> float:
    total = 0.0
    for sensor in range(len(scores)):
        delay = direct_delay(geometry, sensor, box[0], box[2], box[4])
        if delay > -1:
            total += _parabola(scores[sensor], int(delay + 0.5), delay - int(delay + 0.5))[0]
    return total


@inlined
def range_span(sensor: Floats, west: float, east: float, south: float, north: float) -> tuple[float, float]:
    """The least and greatest distance from a sensor to a rectangle."""
    near_x, near_y = (
        max(west - sensor[0], sensor[0] - east, 0.0),
        max(south - sensor[1], sensor[1] - north, 0.0),
    )
    far_x, far_y = max(east - sensor[0], sensor[0] - west), max(north - sensor[1], sensor[1] - south)
    height = sensor[2] * sensor[2]
    return math.sqrt(near_x**2 + near_y**2 + height), math.sqrt(far_x**2 + far_y**2 + height)


@routine
def range_maxima(scores: Floats) -> Floats:
    """maxima[l, k, i] = max scores[l, i : i + 2ᵏ]."""
    levels, count = 1, scores.shape[1]
    while 1 << levels <= count:
        levels += 1
    maxima = np.empty((len(scores), levels, count))
    for sensor in range(len(scores)):
        for i in range(count):
            maxima[sensor, 0, i] = scores[sensor, i]
        for level in range(1, levels):
            below, out = maxima[sensor, level - 1], maxima[sensor, level]
            shifted = below[1 << (level - 1) :]
            for i in range(count - (1 << level) + 1):
                out[i] = below[i] if below[i] > shifted[i] else shifted[i]
    return maxima


@inlined
def range_maximum(maxima: Floats, sensor: int, low: int, high: int) -> float:
    """max scores[sensor, low : high + 1]."""
    level = (np.float64(high - low + 1).view(np.int64) >> 52) - 1023  # ⌊log₂⌋, from the exponent's bits
    return float(max(maxima[sensor, level, low], maxima[sensor, level, high + 1 - (1 << level)]))


@inlined
def _bound(geometry: Geometry, maxima: Floats, box: Ints) -> float:
    """An upper bound over a box (first and last of each axis). Scores are ≥ 0."""
    cell, total = geometry.cell, 0.0
    for sensor in range(len(maxima)):
        near, far = range_span(
            geometry.sensors[sensor], box[0] * cell, box[1] * cell, box[2] * cell, box[3] * cell
        )
        low = max(int(near + 0.5) + geometry.first_time + box[4], 0)
        high = min(int(far + 0.5) + geometry.first_time + box[5], maxima.shape[2] - 1)
        if low <= high:
            total += range_maximum(maxima, sensor, low, high)
    return total


@inlined
def _halve(geometry: Geometry, box: Ints, other: Ints) -> bool:
    """Cut `box` across its longest side, and put one half in `other`. False for a single cell."""
    axis, longest = 0, 0.0
    for side in range(0, 6, 2):
        other[side], other[side + 1] = box[side], box[side + 1]
        length = (box[side + 1] - box[side]) * (geometry.cell if side < 4 else 1.0)
        if length > longest:
            axis, longest = side, length
    box[axis + 1] = (box[axis] + box[axis + 1]) // 2
    other[axis] = box[axis + 1] + 1
    return longest > 0


@leaf
def _reach(geometry: Geometry) -> int:
    """How much of the delay grid the direct paths can use."""
    farthest = 0.0
    east, north = (geometry.columns - 1) * geometry.cell, (geometry.rows - 1) * geometry.cell
    for sensor in range(len(geometry.sensors)):
        farthest = max(farthest, range_span(geometry.sensors[sensor], 0.0, east, 0.0, north)[1])
    return max(1, min(geometry.delays, int(farthest) + geometry.first_time + geometry.times + 1))


@kernel
def best_cell(geometry: Geometry, scores: Floats, threshold: float, cell: Ints) -> float:
    """Return the largest sum of `scores` (L, D) over all cells and put its cell in `cell`.

    If no sum exceeds `threshold`, return that and leave `cell` alone.
    """
    maxima = range_maxima(_ceilings(scores, _reach(geometry)))
    boxes, bounds = np.zeros((128, 6), np.int64), np.empty(128)  # a depth-first stack
    boxes[0, 1], boxes[0, 3], boxes[0, 5] = geometry.columns - 1, geometry.rows - 1, geometry.times - 1
    bounds[0] = _bound(geometry, maxima, boxes[0])
    best, top = threshold, 0
    while top >= 0:
        if bounds[top] <= best:
            top -= 1
        elif _halve(geometry, boxes[top], boxes[top + 1]):
            bounds[top] = _bound(geometry, maxima, boxes[top])
            bounds[top + 1] = _bound(geometry, maxima, boxes[top + 1])
            if bounds[top] > bounds[top + 1]:
                bounds[top], bounds[top + 1] = bounds[top + 1], bounds[top]
                for side in range(6):
                    boxes[top, side], boxes[top + 1, side] = boxes[top + 1, side], boxes[top, side]
            top += 1
        else:
            score = _cell_score(geometry, scores, boxes[top])
            if score > best:
                best, cell[0], cell[1], cell[2] = score, boxes[top, 0], boxes[top, 2], boxes[top, 4]
            top -= 1
    return best
