"""The cell that maximizes Σ_l score_l(delay from the cell to sensor l), by branch and bound.

A cell g is (column, row, emission time); a known time is one layer. A box of cells reaches sensor l over an
interval of delays T_l, so

    max over g in the box of Σ_l score_l(τ_l(g))  ≤  Σ_l max over τ in T_l of score_l(τ).

A box is halved only while that exceeds the best cell so far. Scores are given on the delay grid, and the parabola
through the nearest three interpolates them.
"""

from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.kernels.jit import inlined, kernel, leaf, routine
from dlm.kernels.maxima import fill_levels, levels_for, run_maximum
from dlm.kernels.ranges import SensorLayout, range_limits, range_to

# The boxes that one window's program may take, with up to `_FEW_SENSORS`. Ordinary windows need far fewer, but one
# dominant path can tie a whole surface of cells, and noise at many sensors makes every bound loose.
MOST_BOXES, _FEW_SENSORS = 15_000_000, 8
_POOL = 4  # delays that share a ceiling in the table of maxima
_SHORT = 8  # an interval of fewer delays is bounded from their own ceilings


class Geometry(NamedTuple):
    """Lengths and times are in steps of the delay grid."""

    sensors: Floats  # (L, 3), as in a `SensorLayout`
    spacing: float  # the spacing of columns and rows
    columns: int
    rows: int
    first_time: int
    times: int
    delays: int  # D: points of the delay grid
    corner: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the first cell
    curvature: float = 0.0


def most_boxes(sensors: int) -> int:
    """A budget of a few seconds. A box costs time for each sensor."""
    return MOST_BOXES * _FEW_SENSORS // max(sensors, _FEW_SENSORS)


@inlined
def direct_delay(geometry: Geometry, sensor: int, column: int, row: int, time: int) -> float:
    """Where a cell's direct path falls on the delay grid, in steps, or −1 if outside it."""
    (west, south, height), layout = geometry.corner, SensorLayout(geometry.sensors, geometry.curvature)
    delay = range_to(layout, sensor, west + column * geometry.spacing, south + row * geometry.spacing, height)
    delay += geometry.first_time + time
    return delay if -0.5 <= delay < geometry.delays - 0.5 else -1.0


@inlined
def _parabola(scores: Floats, index: int, offset: float) -> tuple[float, float]:
    """The parabola through the three scores nearest `index`, at `index` + `offset`, and its curvature."""
    centre = min(max(index, 1), len(scores) - 2)
    before, at, after, t = scores[centre - 1], scores[centre], scores[centre + 1], index - centre + offset
    return at + t * (after - before + t * (after + before - 2 * at)) / 2, after + before - 2 * at


@routine
def _ceilings(scores: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest interpolated score within half a step of each of the first `count` delays.

    The second array has the largest of every `_POOL` of them.
    """
    pools, last = (count + _POOL - 1) // _POOL, scores.shape[1] - 1
    ceilings, pooled = np.empty((len(scores), pools * _POOL)), np.empty((len(scores), pools))
    for sensor in range(len(scores)):
        score, out = scores[sensor], ceilings[sensor]
        for i in range(min(count, last) - 1):
            slope, bend = abs(score[i + 2] - score[i]) / 2, score[i] + score[i + 2] - 2 * score[i + 1]
            top = slope / -bend if 2 * slope < -bend else 0.5
            out[i + 1] = score[i + 1] + top * (slope + top * bend / 2)
        for end in (0, count - 1):
            left, bend = _parabola(score, end, -0.5)
            out[end] = max(left, _parabola(score, end, 0.5)[0]) + max(-bend, 0.0) / 8
        for i in range(count, len(out)):
            out[i] = 0.0
        for pool in range(pools):
            most = 0.0
            for i in range(_POOL):
                most = out[pool * _POOL + i] if out[pool * _POOL + i] > most else most
            pooled[sensor, pool] = most
    return ceilings, pooled


@inlined
def _cell_score(geometry: Geometry, scores: Floats, box: Ints) -> float:
    total = 0.0
    for sensor in range(len(scores)):
        delay = direct_delay(geometry, sensor, box[0], box[2], box[4])
        if delay > -1:
            total += _parabola(scores[sensor], int(delay + 0.5), delay - int(delay + 0.5))[0]
    return total


@routine
def _run_maxima(scores: Floats) -> Floats:
    count = scores.shape[1]
    maxima = np.empty((len(scores), levels_for(count), count))
    for sensor in range(len(scores)):
        for i in range(count):
            maxima[sensor, 0, i] = scores[sensor, i]
        fill_levels(maxima[sensor], count)
    return maxima


@inlined
def _delay_limits(geometry: Geometry, sensor: int, box: Ints) -> tuple[int, int]:
    """The first and the last delay that a box (first and last of each axis) reaches at a sensor."""
    (west, south, height), spacing = geometry.corner, geometry.spacing
    sides = (
        west + box[0] * spacing,
        west + box[1] * spacing,
        south + box[2] * spacing,
        south + box[3] * spacing,
    )
    layout = SensorLayout(geometry.sensors, geometry.curvature)
    near, far = range_limits(layout, sensor, sides + (height, height))  # type: ignore[arg-type]  # noqa: RUF005
    return int(near + 0.5) + geometry.first_time + box[4], int(far + 0.5) + geometry.first_time + box[5]


@inlined
def _bound(geometry: Geometry, ceilings: Floats, maxima: Floats, box: Ints) -> float:
    """An upper bound over a box. Scores are ≥ 0."""
    total = 0.0
    for sensor in range(len(maxima)):
        low, high = _delay_limits(geometry, sensor, box)
        low, high, most = max(low, 0), min(high, ceilings.shape[1] - 1), 0.0
        if high - low >= _SHORT:
            most = run_maximum(maxima, sensor, low // _POOL, high // _POOL)
        else:
            for delay in range(low, high + 1):
                most = max(most, ceilings[sensor, delay])
        total += most
    return total


@inlined
def _halve(geometry: Geometry, box: Ints, other: Ints) -> bool:
    """Cut `box` across its longest side, and put one half in `other`. False for a single cell."""
    axis, longest = 0, 0.0
    for side in range(0, 6, 2):
        other[side], other[side + 1] = box[side], box[side + 1]
        length = (box[side + 1] - box[side]) * (geometry.spacing if side < 4 else 1.0)
        if length > longest:
            axis, longest = side, length
    box[axis + 1] = (box[axis] + box[axis + 1]) // 2
    other[axis] = box[axis + 1] + 1
    return longest > 0


@leaf
def _reach(geometry: Geometry, whole: Ints) -> int:
    """How much of the delay grid the direct paths from the box `whole` can use."""
    last = 0
    for sensor in range(len(geometry.sensors)):
        last = max(last, _delay_limits(geometry, sensor, whole)[1])
    # Over a round earth the limits of so large a box are not exact.
    return geometry.delays if geometry.curvature else min(geometry.delays, last + 2)


@leaf
def _search(
    geometry: Geometry,
    scores: Floats,
    ceilings: Floats,
    maxima: Floats,
    stack: tuple[Ints, Floats, Ints],
    threshold: float,
    cell: Ints,
) -> float:
    """Depth first, from the first box on the `stack`, for as long as the stack's budget lasts."""
    boxes, bounds, budget = stack
    bounds[0] = _bound(geometry, ceilings, maxima, boxes[0])
    best, top = threshold, 0
    while top >= 0 and budget[0] > 0:
        budget[0] -= 1
        if bounds[top] <= best:
            top -= 1
        elif _halve(geometry, boxes[top], boxes[top + 1]):
            bounds[top] = _bound(geometry, ceilings, maxima, boxes[top])
            bounds[top + 1] = _bound(geometry, ceilings, maxima, boxes[top + 1])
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


@leaf
def _strip(geometry: Geometry, strip: int, strips: int, box: Ints) -> None:
    box[0], box[1] = strip * geometry.columns // strips, (strip + 1) * geometry.columns // strips - 1
    box[2], box[3], box[4], box[5] = 0, geometry.rows - 1, 0, geometry.times - 1


@kernel
def best_cells(
    geometry: Geometry, scores: Floats, threshold: float, strips: int, budget: Ints
) -> tuple[Floats, Ints]:
    """The largest sum of `scores` (L, D), and its cell, in each of up to so many strips of the area.

    A strip in which no sum exceeds `threshold` gets that. Each box takes one from `budget[0]`, and if that runs
    out, the sums are only the largest so far.
    """
    strips, stack = min(strips, geometry.columns), (np.empty((128, 6), np.int64), np.empty(128), budget)
    _strip(geometry, 0, 1, stack[0][0])
    ceilings, pooled = _ceilings(scores, _reach(geometry, stack[0][0]))
    maxima, sums, cells = _run_maxima(pooled), np.empty(strips), np.zeros((strips, 3), np.int64)
    for strip in range(strips):
        _strip(geometry, strip, strips, stack[0][0])
        sums[strip] = _search(geometry, scores, ceilings, maxima, stack, threshold, cells[strip])
    return sums, cells
