"""The paths of one source at one sensor, off the grid: least-squares delays and the MDL rule.

For atoms A at the delays τ, the amplitudes are x = (AᴴA + ridge·I)⁻¹·Aᴴr, and they explain the energy
E(τ) = rᴴ·A·x. With the atoms' slopes D, and P projecting away from A, Gauss–Newton on the delays alone has

    ∂E/∂τ_k = 2·Re x̄_k·d_kᴴ·(r − A·x),      −∂²E/∂τ_k∂τ_j ≈ 2·Re x̄_k·(d_kᴴ·P·d_j)·x_j.

A set of paths is judged by its description length, RSS + penalty·(number of paths). While the other delays stay,
dropping path k loses |x_k|² / [(AᴴA + ridge·I)⁻¹]_kk, and one more atom a gains |aᴴ·(r − A·x)|² / ‖P·a‖².
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.jit import leaf, routine
from dlm.kernels.linalg import backward, dot, factor, forward, solve_envelope
from dlm.kernels.spline import TAPS, inner_product, interpolate, power, scaled, slope_taps, taps

MAX_PATHS = 40
_DENSE_PATHS, _DENSE_RESOLUTIONS = 11, 8  # so many paths within so few resolutions are not sparse
_POLISH_STEPS = 12
_SETTLED = 0.02  # a step that gains less than this, in units of the noise variance, is the last


class Link(NamedTuple):
    """One source at one sensor, without the other sources. b_iᴴ·b_j is at `block` + i·`stride` + j."""

    gram: Complexes
    block: int
    stride: int
    correlation: Complexes  # (M,)
    earliest: float  # the knots between which paths may lie
    latest: float
    resolution: float  # the waveform's resolution 1/B, in knots
    ridge: float  # 1/variance of a prior on amplitudes, which keeps two paths from cancelling without bound


class Workspace(NamedTuple):
    """Room for least squares on up to `MAX_PATHS` paths."""

    lower: Complexes  # the factor of the Gram matrix + ridge
    amplitude: Complexes
    rows: Complexes  # scratch


@routine
def new_workspace() -> Workspace:
    square = (MAX_PATHS + 1, MAX_PATHS + 1)
    return Workspace(
        np.empty(square, np.complex128),
        np.empty(MAX_PATHS + 1, np.complex128),
        np.empty(square, np.complex128),
    )


@leaf
def least_squares(link: Link, knots: Floats, count: int, work: Workspace) -> float:
    """Fit amplitudes to the first `count` knots, and return the energy explained."""
    for path in range(count):
        first, weights = taps(knots[path])
        work.amplitude[path] = interpolate(link.correlation, first, weights)
        for other in range(path + 1):
            column, other_weights = taps(knots[other])
            corner = link.block + first * link.stride + column
            work.lower[path, other] = inner_product(link.gram, corner, link.stride, weights, other_weights)
        work.lower[path, path] += link.ridge
    factor(work.lower, count)
    forward(work.lower, count, work.amplitude)
    explained = dot(work.amplitude, work.amplitude, count).real
    backward(work.lower, count, work.amplitude)
    return explained


@leaf
def delay_system(
    link: Link, knots: Floats, count: int, work: Workspace, hessian: Floats, gradient: Floats
) -> None:
    """Gauss–Newton terms for the delays with the amplitudes projected out; the Hessian is Fisher's."""
    for path in range(count):
        first, slopes = taps(knots[path])[0], slope_taps(knots[path])
        row, left = work.rows[path], interpolate(link.correlation, first, slopes)
        corner = link.block + first * link.stride
        for other in range(count):
            column, weights = taps(knots[other])
            product = inner_product(link.gram, corner + column, link.stride, slopes, weights)
            row[other] = product.conjugate()
            left -= product * work.amplitude[other]
        forward(work.lower, count, row)
        conjugate = work.amplitude[path].conjugate()
        gradient[path] = 2 * (conjugate * left).real
        for other in range(path + 1):
            column = int(knots[other]) - 2
            product = inner_product(link.gram, corner + column, link.stride, slopes, slope_taps(knots[other]))
            product -= dot(row, work.rows[other], count)
            hessian[path, other] = 2 * (conjugate * product * work.amplitude[other]).real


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
    hessian, matrix = np.empty((count, count)), np.empty((count, count))
    gradient, step, trial, first = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.zeros(count, np.int64),
    )
    sort(knots, count)
    explained, damping, stale = least_squares(link, knots, count, work), 1e-3, False
    for _ in range(_POLISH_STEPS):
        if not stale:
            delay_system(link, knots, count, work, hessian, gradient)
        for path in range(count):
            copy(hessian[path], path + 1, matrix[path])
            matrix[path, path] = abs(hessian[path, path]) * (1 + damping) + 4 / link.resolution**2
        copy(gradient, count, step)
        solve_envelope(matrix, first, count, step)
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
def _cheapest(count: int, work: Workspace) -> tuple[int, float]:
    """The path whose removal loses least while the other delays stay, and that loss."""
    cheapest, least, unit = -1, math.inf, work.rows[0]
    for path in range(count):
        for k in range(count):
            unit[k] = 1.0 if k == path else 0.0
        forward(work.lower, count, unit)
        loss = power(work.amplitude[path]) / dot(unit, unit, count).real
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
        weights[path] = abs(work.amplitude[path]) + 1e-30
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
    for k in range(TAPS):
        start = link.block + (first + k) * link.stride + offset
        row = link.gram[start : start + len(out)]
        for j in range(len(out)):
            out[j] += scaled(weights[k], row[j])


@leaf
def orthogonalize(lower: Complexes, count: int, rows: Complexes) -> None:
    """rows ← L⁻¹·rows."""
    for path in range(count):
        out = rows[path]
        for other in range(path):
            weight, above = lower[path, other], rows[other]
            for j in range(len(out)):
                out[j] -= weight * above[j]
        for j in range(len(out)):
            out[j] = scaled(lower[path, path].real, out[j])


@routine
def _best_addition(link: Link, knots: Floats, count: int, work: Workspace) -> tuple[float, float]:
    """The whole knot at which one more path explains most, and how much."""
    offset = int(link.earliest) - 2
    left = link.correlation[offset : int(link.latest) + 4].copy()
    rows = np.empty((count, len(left)), np.complex128)
    for path in range(count):
        atom_row(link, knots[path], offset, rows[path])
        for j in range(len(left)):
            left[j] -= rows[path, j].conjugate() * work.amplitude[path]
    orthogonalize(work.lower, count, rows)
    best_knot, best = link.earliest, 0.0
    for knot in range(math.ceil(link.earliest), int(link.latest) + 1):
        first, weights = taps(float(knot))
        reach = power(interpolate(left, first - offset, weights))
        if reach > 1e-3 * best:
            corner = link.block + first * link.stride + first
            norm = inner_product(link.gram, corner, link.stride, weights, weights).real
            novel = norm
            for path in range(count):
                novel -= power(interpolate(rows[path], first - offset, weights))
            gain = reach / (max(novel, 0.0) + link.ridge + 1e-6 * norm + 1e-9)
            if gain > best and norm > 0.01:
                best_knot, best = float(knot), gain
    return best_knot, best


@leaf
def _too_dense(link: Link, knots: Floats, count: int) -> bool:
    """Whether the paths are more than the waveform can resolve, so that they imitate a diffuse channel."""
    for path in range(count - _DENSE_PATHS + 1):
        if knots[path + _DENSE_PATHS - 1] - knots[path] < _DENSE_RESOLUTIONS * link.resolution:
            return True
    return count == MAX_PATHS


@routine
def select_paths(link: Link, knots: Floats, count: int, work: Workspace, penalty: float) -> tuple[int, float]:
    """From a first guess in `knots`, find the set of least description length. `work` holds its amplitudes.

    Returns its size and the penalty, which is raised as far as it takes to keep the set sparse.
    """
    count, explained = prune(link, knots, count, work, penalty)
    while _too_dense(link, knots, count):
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
        dense = _too_dense(link, trial, more)
        if dense or better - penalty * more <= explained - penalty * count + 0.1:
            least_squares(link, knots, count, work)
            return count, max(penalty, better - explained) if dense else penalty
        copy(trial, more, knots)
        count, explained = more, better
    return count, penalty
