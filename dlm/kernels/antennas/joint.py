"""One source's paths at a sensor's antennas: they share their delays, and each has a free vector of amplitudes.

This is `dlm.kernels.paths.fit` with its sums taken over the antennas too. Two paths from different directions
differ in their vectors, so they are told apart at a gap that one antenna cannot resolve. Nothing here knows where
the antennas are, so an error in their phases or their mounting changes no delay.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.jit import kernel, leaf, routine
from dlm.kernels.linalg import backward, dot, factor, forward, solve_envelope
from dlm.kernels.paths.fit import MAX_PATHS, Link, atom_row, copy, orthogonalize, sort
from dlm.kernels.spline import inner_product, interpolate, power, slope_taps, taps

_POLISH_STEPS = 12
_SETTLED = 0.05  # a step that gains less than this, in units of the noise variance, is the last
_DENSE_PATHS, _DENSE_RESOLUTIONS = 10, 4  # so many paths within so few resolutions are not sparse


class _Room(NamedTuple):
    """For least squares on up to `MAX_PATHS` paths."""

    correlations: Complexes  # (A, M), in place of the link's own
    lower: Complexes  # the factor of the Gram matrix + ridge
    amplitudes: Complexes  # (A, MAX_PATHS)
    rows: Complexes  # L⁻¹·Aᴴ·(each path's slope)
    hessian: Floats
    gradient: Floats


class PathVector(NamedTuple):
    """One path at every antenna. Its error has the covariance `variance`·I + `doubt`·`doubt`ᴴ."""

    amplitudes: Complexes
    variance: float
    doubt: Complexes  # what it trades with its neighbours as their delays move within their errors


@routine
def _new_room(correlations: Complexes) -> _Room:
    square = (MAX_PATHS, MAX_PATHS)
    return _Room(
        correlations,
        np.empty(square, np.complex128),
        np.empty((len(correlations), MAX_PATHS), np.complex128),
        np.empty(square, np.complex128),
        np.empty(square),
        np.empty(MAX_PATHS),
    )


@leaf
def _least_squares(link: Link, knots: Floats, count: int, room: _Room) -> float:
    """Fit amplitudes to the first `count` knots, and return the energy explained."""
    for path in range(count):
        first, weights = taps(knots[path])
        for antenna in range(len(room.amplitudes)):
            room.amplitudes[antenna, path] = interpolate(room.correlations[antenna], first, weights)
        for other in range(path + 1):
            column, others = taps(knots[other])
            corner = link.block + first * link.stride + column
            room.lower[path, other] = inner_product(link.gram, corner, link.stride, weights, others)
        room.lower[path, path] += link.ridge
    factor(room.lower, count)
    explained = 0.0
    for antenna in range(len(room.amplitudes)):
        amplitudes = room.amplitudes[antenna]
        forward(room.lower, count, amplitudes)
        explained += dot(amplitudes, amplitudes, count).real
        backward(room.lower, count, amplitudes)
    return explained


@leaf
def _delay_system(link: Link, knots: Floats, count: int, room: _Room) -> None:
    """Gauss–Newton terms for the delays, with the amplitudes projected out."""
    amplitudes = room.amplitudes
    for path in range(count):
        first, slopes, row = int(knots[path]) - 2, slope_taps(knots[path]), room.rows[path]
        corner, room.gradient[path] = link.block + first * link.stride, 0.0
        for other in range(count):
            column, weights = taps(knots[other])
            row[other] = inner_product(link.gram, corner + column, link.stride, slopes, weights).conjugate()
        for antenna in range(len(amplitudes)):
            left = interpolate(room.correlations[antenna], first, slopes) - dot(
                row, amplitudes[antenna], count
            )
            room.gradient[path] += 2 * (amplitudes[antenna, path].conjugate() * left).real
        forward(room.lower, count, row)
        for other in range(path + 1):
            column, shared = int(knots[other]) - 2, 0j
            product = inner_product(link.gram, corner + column, link.stride, slopes, slope_taps(knots[other]))
            for antenna in range(len(amplitudes)):
                shared += amplitudes[antenna, path].conjugate() * amplitudes[antenna, other]
            room.hessian[path, other] = 2 * (shared * (product - dot(row, room.rows[other], count))).real


@routine
def _solve_delays(link: Link, count: int, room: _Room, damping: float, vector: Floats) -> None:
    """vector ← Hessian⁻¹·vector, each delay being known to half a resolution beforehand."""
    matrix = np.empty((count, count))
    for path in range(count):
        copy(room.hessian[path], path + 1, matrix[path])
        matrix[path, path] = abs(matrix[path, path]) * (1 + damping) + 4 / link.resolution**2
    solve_envelope(matrix, np.zeros(count, np.int64), count, vector)


@routine
def _polish(link: Link, knots: Floats, count: int, room: _Room) -> float:
    """Move the delays to a least-squares optimum, and return the energy explained."""
    step, trial = np.empty(count), np.empty(count)
    sort(knots, count)
    explained, damping, stale = _least_squares(link, knots, count, room), 1e-3, False
    for _ in range(_POLISH_STEPS):
        if not stale:
            _delay_system(link, knots, count, room)
        copy(room.gradient, count, step)
        _solve_delays(link, count, room, damping, step)
        promise = 0.0
        for path in range(count):
            promise += step[path] * room.gradient[path] / 2
            moved = knots[path] + min(max(step[path], -link.resolution / 4), link.resolution / 4)
            trial[path] = min(max(moved, link.earliest), link.latest)
        if promise < _SETTLED:
            break
        sort(trial, count)
        better = _least_squares(link, trial, count, room)
        stale = not better > explained
        damping = max(10 * damping, 0.1) if stale else damping / 5
        if not stale:
            copy(trial, count, knots)
            explained = better
    return _least_squares(link, knots, count, room) if stale else explained


@leaf
def _variance(path: int, count: int, room: _Room, unit: Complexes) -> float:
    """Of one path's amplitude, with the delays held. Leaves L⁻¹·e in `unit`."""
    for other in range(count):
        unit[other] = 1.0 if other == path else 0.0
    forward(room.lower, count, unit)
    return float(dot(unit, unit, count).real)


@routine
def _prune(link: Link, knots: Floats, count: int, room: _Room, penalty: float) -> tuple[int, float]:
    """Polish, and drop paths until each is worth its penalty. Returns the count and the energy explained."""
    while True:
        explained, cheapest, least = _polish(link, knots, count, room), -1, penalty
        for path in range(count):
            loss = 0.0
            for antenna in range(len(room.amplitudes)):
                loss += power(room.amplitudes[antenna, path])
            loss /= _variance(path, count, room, room.rows[0])
            if loss < least:
                cheapest, least = path, loss
        if cheapest < 0:
            return count, explained
        count -= 1
        knots[cheapest] = knots[count]


@routine
def _best_addition(link: Link, knots: Floats, count: int, room: _Room) -> tuple[float, float]:
    """The whole knot at which one more path explains most, and how much."""
    offset, size = int(link.earliest) - 2, int(link.latest) - int(link.earliest) + 6
    rows, left = np.empty((count, size), np.complex128), np.empty(size, np.complex128)
    reaches = np.zeros(size)
    for path in range(count):
        atom_row(link, knots[path], offset, rows[path])
    weights = taps(2.0)[1]
    for antenna in range(len(room.amplitudes)):
        for j in range(size):
            left[j] = room.correlations[antenna, offset + j]
        for path in range(count):
            for j in range(size):
                left[j] -= rows[path, j].conjugate() * room.amplitudes[antenna, path]
        for j in range(size - 5):
            reaches[j] += power(interpolate(left, j, weights))
    orthogonalize(room.lower, count, rows)
    best_knot, best = link.earliest, 0.0
    for knot in range(math.ceil(link.earliest), int(link.latest) + 1):
        j = knot - 2 - offset
        if reaches[j] > 1e-3 * best:
            corner = link.block + (knot - 2) * (link.stride + 1)
            novel = norm = inner_product(link.gram, corner, link.stride, weights, weights).real
            for path in range(count):
                novel -= power(interpolate(rows[path], j, weights))
            gain = reaches[j] / (max(novel, 0.0) + link.ridge + 1e-6 * norm + 1e-9)
            if gain > best and norm > 0.01:
                best_knot, best = float(knot), gain
    return best_knot, best


@leaf
def _is_dense(link: Link, knots: Floats, count: int) -> bool:
    for path in range(count - _DENSE_PATHS + 1):
        if knots[path + _DENSE_PATHS - 1] - knots[path] < _DENSE_RESOLUTIONS * link.resolution:
            return True
    return count >= MAX_PATHS - 1


@kernel
def fit_jointly(
    link: Link, correlations: Complexes, knots: Floats, count: int, penalty: float
) -> tuple[int, Complexes]:
    """From a first guess in `knots`, find the set of least description length. With no penalty, the guess stays.

    Returns its size and its amplitudes (antennas, MAX_PATHS).
    """
    room, trial = _new_room(correlations), np.empty(MAX_PATHS)
    best, more = -math.inf, count
    copy(knots, count, trial)
    for _ in range(2 * MAX_PATHS if penalty > 0 else 0):
        more, explained = _prune(link, trial, more, room, penalty)
        if explained - penalty * more <= best + 0.1:
            break
        copy(trial, more, knots)
        count, best = more, explained - penalty * more
        if _is_dense(link, knots, count):
            break
        trial[count], gain = _best_addition(link, knots, count, room)
        more += 1
        if gain < 0.6 * penalty:
            break
    _least_squares(link, knots, count, room)
    return count, room.amplitudes


@kernel
def path_vector(link: Link, correlations: Complexes, knots: Floats, path: int) -> PathVector:
    """One of the paths at `knots`, which are in order."""
    room, count, antennas = _new_room(correlations), len(knots), len(correlations)
    _least_squares(link, knots, count, room)
    _delay_system(link, knots, count, room)
    unit, moves = np.empty(count, np.complex128), np.empty(count)
    variance, largest = _variance(path, count, room, unit), 0.0
    amplitudes, doubt = np.empty(antennas, np.complex128), np.zeros(antennas, np.complex128)
    for antenna in range(antennas):
        amplitudes[antenna] = room.amplitudes[antenna, path]
    for moved in range(path, min(path + 2, count)):  # by one standard deviation, and the others with it
        for other in range(count):
            moves[other] = 1.0 if other == moved else 0.0
        _solve_delays(link, count, room, 0.0, moves)
        change, size = np.zeros(antennas, np.complex128), 0.0
        for other in range(count):
            leak = dot(unit, room.rows[other], count) * (moves[other] / math.sqrt(abs(moves[moved]) + 1e-300))
            for antenna in range(antennas):
                change[antenna] += leak * room.amplitudes[antenna, other]
        size = dot(change, change, antennas).real
        if size > largest:
            doubt, largest = change, size
    return PathVector(amplitudes, variance, doubt)
