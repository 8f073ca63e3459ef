"""The paths of one source at one sensor, off the grid: least-squares delays and the MDL rule.

For atoms A at the delays τ, the amplitudes are x = (AᴴA + ridge·I)⁻¹·Aᴴr, and they explain the energy
E(τ) = rᴴ·A·x. With the atoms' slopes D, and P projecting away from A, Gauss–Newton on the delays alone has

    ∂E/∂τ_k = 2·Re x̄_k·d_kᴴ·(r − A·x),      −∂²E/∂τ_k∂τ_j ≈ 2·Re x̄_k·(d_kᴴ·P·d_j)·x_j.

A set of paths is judged by its description length, RSS + penalty·(number of paths). While the other delays stay,
dropping path k loses |x_k|² / [(AᴴA + ridge·I)⁻¹]_kk, and one more atom a gains |aᴴ·(r − A·x)|² / ‖P·a‖².

Several antennas share the delays, and each has its own r and x. All of these terms are then sums over the antennas.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats, Ints
from dlm.kernels.jit import inlined, leaf, routine
from dlm.kernels.lanes import TAPS, add_multiple, add_rows, inner_product, interpolate
from dlm.kernels.linalg import backward, dot, factor, forward, solve_envelope
from dlm.kernels.spline import gram_rows, power, scaled, slope_taps, taps

MAX_PATHS = 40
# So many paths within so few resolutions are not sparse. Antennas tell closer ones apart, by their directions.
_DENSE, _DENSE_AT_ANTENNAS = (11, 8), (11, 4)
_POLISH_STEPS = 12
_SETTLED = 0.02  # a step that gains less than this, in units of the noise variance, is the last


class Link(NamedTuple):
    """One source at one sensor, without the other sources. b_iᴴ·b_j is at `block` + i·`stride` + j."""

    gram: Complexes
    block: int
    stride: int
    correlation: Complexes  # (M,), or those of several antennas end to end
    earliest: float  # the knots between which paths may lie
    latest: float
    resolution: float  # the waveform's resolution 1/B, in knots
    ridge: float  # 1/variance of a prior on amplitudes, which keeps two paths from cancelling without bound


class Workspace(NamedTuple):
    """Room for least squares on up to `MAX_PATHS` paths."""

    lower: Complexes  # the factor of the Gram matrix + ridge
    amplitudes: Complexes  # (antennas, MAX_PATHS + 1)
    rows: Complexes  # scratch; `delay_system` leaves L⁻¹·Aᴴ·(each path's slope) in it


@routine
def new_workspace(antennas: int) -> Workspace:
    square = (MAX_PATHS + 1, MAX_PATHS + 1)
    return Workspace(
        np.empty(square, np.complex128),
        np.empty((antennas, MAX_PATHS + 1), np.complex128),
        np.empty(square, np.complex128),
    )


@inlined
def _at_antenna(link: Link, work: Workspace, antenna: int) -> int:
    """Where an antenna's correlation begins."""
    return len(link.correlation) // len(work.amplitudes) * antenna if antenna else 0


@inlined
def _power(work: Workspace, path: int) -> float:
    total = 0.0
    for antenna in range(len(work.amplitudes)):
        total += power(work.amplitudes[antenna, path])
    return total


@leaf
def least_squares(link: Link, knots: Floats, count: int, work: Workspace) -> float:
    """Fit amplitudes to the first `count` knots, and return the energy explained."""
    for path in range(count):
        first, weights = taps(knots[path])
        for antenna in range(len(work.amplitudes)):
            start = _at_antenna(link, work, antenna) + first
            work.amplitudes[antenna, path] = interpolate(link.correlation, start, weights)
        for other in range(path + 1):
            column, other_weights = taps(knots[other])
            corner = link.block + first * link.stride + column
            work.lower[path, other] = inner_product(link.gram, corner, link.stride, weights, other_weights)
        work.lower[path, path] += link.ridge
    factor(work.lower, count)
    explained = 0.0
    for antenna in range(len(work.amplitudes)):
        amplitudes = work.amplitudes[antenna]
        forward(work.lower, count, amplitudes)
        explained += dot(amplitudes, amplitudes, count).real
        backward(work.lower, count, amplitudes)
    return explained


@leaf
def delay_system(
    link: Link, knots: Floats, count: int, work: Workspace, hessian: Floats, gradient: Floats
) -> None:
    """Gauss–Newton terms for the delays with the amplitudes projected out; the Hessian is Fisher's."""
    amplitudes = work.amplitudes
    for path in range(count):
        first, slopes, row = taps(knots[path])[0], slope_taps(knots[path]), work.rows[path]
        corner, gradient[path] = link.block + first * link.stride, 0.0
        for other in range(count):
            column, weights = taps(knots[other])
            row[other] = inner_product(link.gram, corner + column, link.stride, slopes, weights).conjugate()
        for antenna in range(len(amplitudes)):
            left = interpolate(link.correlation, _at_antenna(link, work, antenna) + first, slopes)
            left -= dot(row, amplitudes[antenna], count)
            gradient[path] += 2 * (amplitudes[antenna, path].conjugate() * left).real
        forward(work.lower, count, row)
        for other in range(path + 1):
            column, shared = taps(knots[other])[0], 0j
            product = inner_product(link.gram, corner + column, link.stride, slopes, slope_taps(knots[other]))
            for antenna in range(len(amplitudes)):
                shared += amplitudes[antenna, path].conjugate() * amplitudes[antenna, other]
            hessian[path, other] = 2 * (shared * (product - dot(row, work.rows[other], count))).real


@leaf
def solve_delays(
    link: Link, hessian: Floats, damping: float, room: tuple[Floats, Ints], vector: Floats
) -> None:
    """vector ← Hessian⁻¹·vector, each delay being known to half a resolution beforehand.

    `room` is a matrix of the same size, and as many zeros.
    """
    matrix, first = room
    for path in range(len(vector)):
        copy(hessian[path], path + 1, matrix[path])
        matrix[path, path] = abs(hessian[path, path]) * (1 + damping) + 4 / link.resolution**2
    solve_envelope(matrix, first, len(vector), vector)


@leaf
def copy(source: Floats, count: int, out: Floats) -> None:
    for k in range(count):
        out[k] = source[k]


@leaf
def sort(knots: Floats, count: int) -> None:
    for k in range(1, count):
        while k > 0 and knots[k] < knots[k - 1]:
            knots[k], knots[k - 1] = knots[k - 1], knots[k]
            k -= 1


@routine
def polish(link: Link, knots: Floats, count: int, work: Workspace) -> float:
    """Move the delays to a least-squares optimum (Levenberg–Marquardt), and return the energy explained."""
    hessian, room = np.empty((count, count)), (np.empty((count, count)), np.zeros(count, np.int64))
    gradient, step, trial = np.empty(count), np.empty(count), np.empty(count)
    sort(knots, count)
    explained, damping, stale = least_squares(link, knots, count, work), 1e-3, False
    for _ in range(_POLISH_STEPS):
        if not stale:
            delay_system(link, knots, count, work, hessian, gradient)
        copy(gradient, count, step)
        solve_delays(link, hessian, damping, room, step)
        promise = 0.0
        for path in range(count):
            promise += step[path] * gradient[path] / 2
            moved = knots[path] + min(max(step[path], -link.resolution / 4), link.resolution / 4)
            trial[path] = min(max(moved, link.earliest), link.latest)
        if promise < _SETTLED:
            break
        sort(trial, count)
        better = least_squares(link, trial, count, work)
        stale = not better > explained
        if stale:
            damping = max(10 * damping, 0.1)
        else:
            copy(trial, count, knots)
            explained, damping = better, damping / 5
    return least_squares(link, knots, count, work) if stale else explained


@leaf
def amplitude_variance(path: int, count: int, work: Workspace, unit: Complexes) -> float:
    """Of one path, with the delays held. Leaves L⁻¹·(that path's unit vector) in `unit`."""
    for other in range(count):
        unit[other] = 1.0 if other == path else 0.0
    forward(work.lower, count, unit)
    return float(dot(unit, unit, count).real)


@leaf
def _cheapest(count: int, work: Workspace) -> tuple[int, float]:
    """The path whose removal loses least while the other delays stay, and that loss."""
    cheapest, least = -1, math.inf
    for path in range(count):
        loss = _power(work, path) / amplitude_variance(path, count, work, work.rows[0])
        if loss < least:
            cheapest, least = path, loss
    return cheapest, least


@leaf
def _remove(knots: Floats, count: int, path: int) -> None:
    for k in range(path, count - 1):
        knots[k] = knots[k + 1]


@routine
def _merge_pair(link: Link, knots: Floats, count: int, work: Workspace, bar: float) -> bool:
    """Replace two close paths by one, if the set then still explains `bar`."""
    weights, trial = np.empty(count), np.empty(count)
    for path in range(count):
        weights[path] = math.sqrt(_power(work, path)) + 1e-30
    for path in range(count - 1):
        gap = (knots[path + 1] - knots[path]) / link.resolution
        share = weights[path + 1] / (weights[path] + weights[path + 1])
        # One path imitates two to second order in their gap, so strong pairs need no trial.
        if gap < 0.6 and min(weights[path], weights[path + 1]) * gap**2 < 5:
            copy(knots, count, trial)
            trial[path] += share * gap * link.resolution
            _remove(trial, count, path + 1)
            if polish(link, trial, count - 1, work) > bar:
                copy(trial, count - 1, knots)
                return True
    return False


@routine
def prune(link: Link, knots: Floats, count: int, work: Workspace, penalty: float) -> tuple[int, float]:
    """Polish, and drop paths until each is worth its penalty. Returns the count and the energy explained."""
    while True:
        explained = polish(link, knots, count, work)
        path, loss = _cheapest(count, work)
        if loss >= penalty:
            if not _merge_pair(link, knots, count, work, explained - penalty):
                return count, least_squares(link, knots, count, work)
            count -= 1
        while loss < penalty:
            _remove(knots, count, path)
            count -= 1
            least_squares(link, knots, count, work)
            path, loss = _cheapest(count, work)
            if loss > penalty / 2:  # a close call waits for the next polish
                break


@leaf
def atom_row(link: Link, knot: float, offset: int, out: Complexes) -> None:
    """out[j] = a(knot)ᴴ·b_(offset + j)."""
    first, weights = taps(knot)
    for j in range(len(out)):
        out[j] = 0.0
    starts = gram_rows(link.block + first * link.stride + offset, link.stride)
    add_rows(out, link.gram, starts, weights, 1, 1j)


@leaf
def orthogonalize(lower: Complexes, count: int, rows: Complexes) -> None:
    """rows ← L⁻¹·rows."""
    for path in range(count):
        out = rows[path]
        for other in range(path):
            add_multiple(out, rows[other], -lower[path, other])
        for j in range(len(out)):
            out[j] = scaled(lower[path, path].real, out[j])


@routine
def _best_addition(link: Link, knots: Floats, count: int, work: Workspace) -> tuple[float, float]:
    """The whole knot at which one more path explains most, and how much."""
    lowest = math.ceil(link.earliest)
    (offset, weights), size = taps(float(lowest)), max(int(link.latest) - lowest + 1, 0)
    wide, rows = np.empty(size + TAPS - 1, np.complex128), np.zeros((count + 1, size), np.complex128)
    for path in range(count):  # a(path)ᴴ·a(each whole knot)
        atom_row(link, knots[path], offset, wide)
        add_rows(rows[path], wide, gram_rows(0, 1), weights, 1, 1j)
    left, reaches, spanned = rows[count], np.zeros(size), np.zeros(size)
    for antenna in range(len(work.amplitudes)):
        for j in range(size):
            left[j] = 0.0
        add_rows(
            left, link.correlation, gram_rows(_at_antenna(link, work, antenna) + offset, 1), weights, 1, 1j
        )
        for path in range(count):
            row, amplitude = rows[path], work.amplitudes[antenna, path]
            for j in range(size):
                left[j] -= row[j].conjugate() * amplitude
        _add_powers(left, reaches)
    orthogonalize(work.lower, count, rows)
    for path in range(count):
        _add_powers(rows[path], spanned)
    best_knot, best = link.earliest, 0.0
    for j in range(size):
        if reaches[j] > 1e-3 * best:
            corner = link.block + (offset + j) * (link.stride + 1)
            norm = inner_product(link.gram, corner, link.stride, weights, weights).real
            novel = max(norm - spanned[j], 0.0) + link.ridge + 1e-6 * norm + 1e-9
            if reaches[j] > best * novel and norm > 0.01:
                best_knot, best = float(lowest + j), reaches[j] / novel
    return best_knot, best


@leaf
def _add_powers(values: Complexes, out: Floats) -> None:
    for j in range(len(out)):
        out[j] += power(values[j])


@leaf
def _too_dense(link: Link, knots: Floats, count: int, work: Workspace) -> bool:
    """Whether the paths are more than the waveform can resolve, so that they imitate a diffuse channel."""
    paths, resolutions = _DENSE if len(work.amplitudes) == 1 else _DENSE_AT_ANTENNAS
    for path in range(count - paths + 1):
        if knots[path + paths - 1] - knots[path] < resolutions * link.resolution:
            return True
    return count == MAX_PATHS


@routine
def select_paths(link: Link, knots: Floats, count: int, work: Workspace, penalty: float) -> tuple[int, float]:
    """From a first guess in `knots`, find the set of least description length. `work` holds its amplitudes.

    Returns its size and the penalty, which is raised as far as it takes to keep the set sparse.
    """
    count, explained = prune(link, knots, count, work, penalty)
    while _too_dense(link, knots, count, work):
        penalty = max(1.5 * penalty, 1.1 * _cheapest(count, work)[1])
        count, explained = prune(link, knots, count, work, penalty)
    trial = np.empty(MAX_PATHS)
    for _ in range(2 * MAX_PATHS):
        knot, gain = _best_addition(link, knots, count, work)
        if gain < 0.6 * penalty:
            break
        copy(knots, count, trial)
        trial[count] = knot
        more, better = prune(link, trial, count + 1, work, penalty)
        dense = _too_dense(link, trial, more, work)
        if dense or better - penalty * more <= explained - penalty * count + 0.1:
            least_squares(link, knots, count, work)
            return count, max(penalty, better - explained) if dense else penalty
        copy(trial, more, knots)
        count, explained = more, better
    return count, penalty
