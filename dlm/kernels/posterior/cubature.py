"""The posterior of a position, Π_l ℓ_l(delay from it to sensor l), as weighted boxes.

The box that could hold most mass, by the bound of `search`, is always the next to be halved. So no peak is
missed however narrow, none is tied to the site's grid, and the cost hardly depends on the area.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.kernels.arrivals.warp import node_at
from dlm.kernels.cone.search import range_maxima, range_maximum, range_span
from dlm.kernels.jit import inlined, kernel, leaf


class Field(NamedTuple):
    """H accounts of L links. All lengths and times are in knots."""

    sensors: Floats  # (L, 3); z is the height above the sources
    warps: Floats  # (L, 5)
    logs: Floats  # (L·H, nodes): ln ℓ
    direct: Floats  # (L·H, nodes): the direct path's share of ℓ
    log_priors: Floats  # (H,)


@inlined
def _node(field: Field, sensor: int, x: float, y: float, time: float) -> float:
    place = field.sensors[sensor]
    return node_at(
        field.warps[sensor], math.sqrt((x - place[0]) ** 2 + (y - place[1]) ** 2 + place[2] ** 2) + time
    )


@inlined
def _between(values: Floats, node: float) -> float:
    whole = int(node)
    return float(values[whole] + (node - whole) * (values[whole + 1] - values[whole]))


@inlined
def _log_density(field: Field, account: int, box: Floats) -> float:
    x, y, time = (box[0] + box[1]) / 2, (box[2] + box[3]) / 2, (box[4] + box[5]) / 2
    total = 0.0
    for sensor in range(len(field.sensors)):
        total += _between(
            field.logs[sensor * len(field.log_priors) + account], _node(field, sensor, x, y, time)
        )
    return total


@inlined
def _log_bound(field: Field, maxima: Floats, account: int, box: Floats) -> float:
    total = 0.0
    for sensor in range(len(field.sensors)):
        near, far = range_span(field.sensors[sensor], box[0], box[1], box[2], box[3])
        low, high = node_at(field.warps[sensor], near + box[4]), node_at(field.warps[sensor], far + box[5])
        row = sensor * len(field.log_priors) + account
        best = max(_between(field.logs[row], low), _between(field.logs[row], high))
        if int(low) < int(high):
            best = max(best, range_maximum(maxima, row, int(low) + 1, int(high)))
        total += best
    return total


@inlined
def _sift(heap: Ints, keys: Floats, size: int, at: int) -> None:
    """Restore a max-heap of `size` indices after the one at `at` changed."""
    item = heap[at]
    while at > 0 and keys[heap[(at - 1) // 2]] < keys[item]:
        heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and keys[heap[child + 1]] > keys[heap[child]]
        if keys[heap[child]] <= keys[item]:
            break
        heap[at], at = heap[child], child
    heap[at] = item


@inlined
def _halve(box: Floats, other: Floats) -> None:
    axis = 0
    for side in range(0, 6, 2):
        other[side], other[side + 1] = box[side], box[side + 1]
        if box[side + 1] - box[side] > box[axis + 1] - box[axis]:
            axis = side
    box[axis + 1] = other[axis] = (box[axis] + box[axis + 1]) / 2


@leaf
def _log_total(
    field: Field, boxes: Floats, accounts: Ints, shares: Floats, values: Floats, size: int
) -> float:
    """ln of the boxes' mass. `values` keeps ln of each one's, NaN until it is first needed."""
    largest = -math.inf
    for box in range(size):
        if math.isnan(values[box]):
            values[box] = shares[box] + _log_density(field, accounts[box], boxes[box])
        largest = max(largest, values[box])
    total = 0.0
    for box in range(size):
        if values[box] > largest - 20:
            total += math.exp(values[box] - largest)
    return largest + math.log(total)


@kernel
def integrate(field: Field, region: Floats, grain: float, most: int) -> tuple[Floats, Ints, Floats, float]:
    """Cut `region` (first and last x, y and emission time) until no box can hold `grain` of the mass.

    Returns at most `most` boxes, their accounts, their shares of the mass, and ln of the mean of Π ℓ.
    """
    maxima = range_maxima(field.logs)
    boxes, accounts, heap = np.empty((most, 6)), np.empty(most, np.int64), np.empty(most, np.int64)
    shares, bounds, values = np.empty(most), np.empty(most), np.full(most, np.nan)
    size, review, total = len(field.log_priors), 128, 0.0
    for account in range(size):
        for side in range(6):
            boxes[account, side] = region[side]
        accounts[account], shares[account] = account, field.log_priors[account]
        heap[account], bounds[account] = account, math.inf
    while True:
        if size >= min(review, most):
            total, review = _log_total(field, boxes, accounts, shares, values, size), review + review // 4
            if size == most or bounds[heap[0]] < total + math.log(grain):
                break
        old = heap[0]
        _halve(boxes[old], boxes[size])
        shares[old] = shares[size] = shares[old] - math.log(2)
        accounts[size], values[old], heap[size] = accounts[old], np.nan, size
        for box, at in ((old, 0), (size, size)):
            bounds[box] = shares[box] + _log_bound(field, maxima, accounts[box], boxes[box])
            _sift(heap, bounds, max(size, at + 1), at)
        size += 1
    for box in range(size):
        values[box] = math.exp(values[box] - total)
    return boxes[:size], accounts[:size], values[:size], total


@kernel
def direct_chances(field: Field, points: Floats, accounts: Ints, weights: Floats) -> Floats:
    """The chance that each link's first arrival is the direct path, over weighted points (x, y, time)."""
    chances, total = np.zeros(len(field.sensors)), 1e-300
    for point in range(len(points)):
        if weights[point] > 1e-4:
            total += weights[point]
            for sensor in range(len(chances)):
                node = _node(field, sensor, points[point, 0], points[point, 1], points[point, 2])
                chances[sensor] += weights[point] * _between(
                    field.direct[sensor * len(field.log_priors) + accounts[point]], node
                )
    for sensor in range(len(chances)):
        chances[sensor] /= total
    return chances


@kernel
def paint(field: Field, region: Floats, columns: int, rows: int, time_step: float) -> Floats:
    """ln of each pixel's part of the mean of Π ℓ, from the value at its centre: shape (rows, columns).

    It takes the best account. An unknown emission time is the best of those that make one of the first
    sensors' arrivals direct, and counts as `time_step` wide.
    """
    out, box = np.empty((rows, columns)), np.zeros(6)
    known = region[5] == region[4]
    share = -math.log(rows * columns) + (0.0 if known else math.log(time_step / (region[5] - region[4])))
    for row in range(rows):
        for column in range(columns):
            box[0] = box[1] = region[0] + (region[1] - region[0]) * (column + 0.5) / columns
            box[2] = box[3] = region[2] + (region[3] - region[2]) * (row + 0.5) / rows
            best = -math.inf
            for sensor in range(1 if known else min(len(field.sensors), 12)):
                reach = range_span(field.sensors[sensor], box[0], box[1], box[2], box[3])[0]
                box[4] = box[5] = region[4] if known else field.warps[sensor, 0] - reach
                for account in range(len(field.log_priors)):
                    best = max(best, field.log_priors[account] + _log_density(field, account, box))
            out[row, column] = best + share
    return out
