"""One source's share of the penalized program, on its working set, by projected Newton.

With ‖y‖ = min over η ≥ 0 of (‖y‖²/η + η)/2, the program min ½‖r − Ax‖² + λ·Σ_g w_g‖x_g‖ becomes

    min over θ ≥ 0 of  f(θ) = Σ_l r_lᴴ·C_l⁻¹·r_l + λ²·Σ_g w_g²·θ_g,   C_l = I + Σ_g θ_g·a_gl·a_glᴴ,

which is smooth and convex. With c_gl = a_glᴴ·C_l⁻¹·r_l, the residual's correlation, and s_g = Σ_l |c_gl|²:
x_gl = θ_g·c_gl, ∂f/∂θ_g = λ²w_g² − s_g and ∂²f/∂θ_g∂θ_h = 2·Re Σ_l c̄_gl·(a_glᴴ·C_l⁻¹·a_hl)·c_hl.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats, Ints
from dlm.kernels.jit import leaf, routine
from dlm.kernels.linalg import backward, dot, factor, forward, solve_envelope
from dlm.kernels.spline import power

_DAMPING = 1e-9  # two cells may share all their atoms, which makes the Hessian singular
_MAX_STEPS = 30


class Block(NamedTuple):
    """G groups, ordered by sensor with the locations last. Each sensor sees at most K of them."""

    owner: Ints  # (G,): the sensor of an NLOS atom, or L for a location
    level: Floats  # (G,): λ·w_g, which √s_g equals in an active group
    atoms: Ints  # (L,)
    member: Ints  # (L, K): the group of each atom
    gram: Complexes  # (L, K, K)
    target: Complexes  # (L, K): a_glᴴ·r_l


class _Point(NamedTuple):
    """What one evaluation of f leaves behind."""

    active: Ints  # (L, K): the atoms with θ > 0
    size: Ints  # (L,)
    lower: Complexes  # (L, K, K): the factor of their Gram matrix + 1/θ
    amplitude: Complexes  # (L, K): x
    residual: Complexes  # (L, K): c
    strength: Floats  # (G,): s
    rows: Complexes  # (K, K): scratch


@leaf
def _evaluate(block: Block, theta: Floats, point: _Point) -> float:
    """f(θ) − ‖r‖²."""
    value = 0.0
    for group in range(len(theta)):
        value += block.level[group] ** 2 * theta[group]
        point.strength[group] = 0.0
    for sensor in range(len(block.atoms)):
        gram, member, target = block.gram[sensor], block.member[sensor], block.target[sensor]
        active, lower, solution, size = point.active[sensor], point.lower[sensor], point.rows[0], 0
        for atom in range(block.atoms[sensor]):
            point.amplitude[sensor, atom] = 0.0
            if theta[member[atom]] > 0:
                active[size], solution[size] = atom, target[atom]
                for j in range(size + 1):
                    lower[size, j] = gram[atom, active[j]]
                lower[size, size] += 1.0 / theta[member[atom]]
                size += 1
        point.size[sensor] = size
        factor(lower, size)
        forward(lower, size, solution)
        value -= dot(solution, solution, size).real
        backward(lower, size, solution)
        for j in range(size):
            point.amplitude[sensor, active[j]] = solution[j]
        for atom in range(block.atoms[sensor]):
            left = target[atom]
            for j in range(size):
                left -= gram[atom, active[j]] * solution[j]
            point.residual[sensor, atom] = left
            point.strength[member[atom]] += power(left)
    return value


@leaf
def _fill_hessian(block: Block, point: _Point, first: Ints, hessian: Floats) -> None:
    for group in range(len(first)):
        for other in range(first[group], group + 1):
            hessian[group, other] = 0.0
    for sensor in range(len(block.atoms)):
        gram, member, residual = block.gram[sensor], block.member[sensor], point.residual[sensor]
        size = point.size[sensor]
        for atom in range(block.atoms[sensor]):
            row = point.rows[atom]
            for j in range(size):
                row[j] = gram[point.active[sensor, j], atom]
            forward(point.lower[sensor], size, row)
            for other in range(atom + 1):
                product = gram[atom, other] - dot(row, point.rows[other], size)
                term = residual[atom].conjugate() * product * residual[other]
                hessian[member[atom], member[other]] += 2 * term.real


class _System(NamedTuple):
    """The Newton system, and room to solve it on the free groups."""

    hessian: Floats  # (G, G), lower triangle
    first: Ints  # (G,): the first column of each row that is not zero
    free: Ints  # (G,): 1 or 0
    matrix: Floats  # (G, G): scratch


@leaf
def _solve_free(system: _System, vector: Floats) -> None:
    """Solve on the free groups; the others keep their value in `vector`, as a prescribed step."""
    hessian, free, matrix = system.hessian, system.free, system.matrix
    for group in range(len(vector)):
        for other in range(system.first[group], group):
            entry = hessian[group, other]
            matrix[group, other] = entry * (free[group] & free[other])
            if free[group] and not free[other]:
                vector[group] -= entry * vector[other]
            elif free[other] and not free[group]:
                vector[other] -= entry * vector[group]
        matrix[group, group] = abs(hessian[group, group]) * (1 + _DAMPING) + 1e-30 if free[group] else 1.0
    solve_envelope(matrix, system.first, len(vector), vector)


@leaf
def _pin_blockers(owner: Ints, theta: Floats, step: Floats, free: Ints, at_zero_only: bool) -> bool:
    """Pin to zero, for each owner, the group that the step drives there first."""
    pinned, worst, soonest = False, -1, 1.0
    for group in range(len(theta)):
        if free[group] and theta[group] + step[group] < 0 and not (at_zero_only and theta[group] > 0):
            when = theta[group] / -step[group] if theta[group] > 0 else step[group]
            if when < soonest:
                worst, soonest = group, when
        if worst >= 0 and (group + 1 == len(theta) or owner[group + 1] != owner[group]):
            free[worst], pinned, worst, soonest = 0, True, -1, 1.0
    return pinned


@leaf
def _direction(
    block: Block, theta: Floats, strength: Floats, system: _System, bold: bool, step: Floats
) -> float:
    """Fill `step`, and return the longest multiple of it, up to 1, that keeps θ ≥ 0.

    The bold step solves 1/√s = 1/(λw), which is linear in θ for a lone group, and lets groups leave.
    The other is Newton's own, which always descends.
    """
    for group in range(len(theta)):
        system.free[group] = theta[group] > 0 or strength[group] > block.level[group] ** 2
    while True:
        for group in range(len(theta)):
            level, s = block.level[group], strength[group]
            if not system.free[group]:
                step[group] = -theta[group]
            else:
                step[group] = 2 * s * (math.sqrt(s) / level - 1) if bold else s - level * level
        _solve_free(system, step)
        if not _pin_blockers(block.owner, theta, step, system.free, not bold):
            break
    length = 1.0
    for group in range(len(theta)):
        if theta[group] + length * step[group] < 0:
            length = theta[group] / -step[group]
    return length


@leaf
def _advance(
    block: Block,
    theta: Floats,
    step: Floats,
    length: float,
    tries: int,
    value: float,
    point: _Point,
    trial: Floats,
) -> float:
    """Move θ along `step` if that lowers f, backing off up to `tries` times. Returns f."""
    for _ in range(tries):
        for group in range(len(theta)):
            moved = theta[group] + length * step[group]
            trial[group] = moved if moved > 1e-12 * theta[group] else 0.0
        lowered = _evaluate(block, trial, point)
        if lowered < value:
            for group in range(len(theta)):
                theta[group] = trial[group]
            return lowered
        length *= 0.4
    _evaluate(block, theta, point)
    return value


@leaf
def _violation(block: Block, theta: Floats, strength: Floats) -> float:
    worst = 0.0
    for group in range(len(theta)):
        excess = math.sqrt(strength[group]) / block.level[group] - 1
        worst = max(worst, abs(excess) if theta[group] > 0 else excess)
    return worst


@leaf
def _residual_slope(block: Block, theta: Floats, system: _System, vector: Floats) -> float:
    """λ²·d‖residual‖²/dλ² along the optimum: 2·sᵀH⁻¹s − θᵀs, with s = λ²w² in the active groups."""
    for group in range(len(theta)):
        system.free[group] = theta[group] > 0
        vector[group] = block.level[group] ** 2 * system.free[group]
    _solve_free(system, vector)
    total = 0.0
    for group in range(len(theta)):
        total += block.level[group] ** 2 * (2 * vector[group] - theta[group])
    return total


@routine
def minimize(block: Block, theta: Floats, tolerance: float) -> tuple[Complexes, float, int]:
    """Improve θ in place. Returns the amplitudes (L, K), `_residual_slope` and the steps taken."""
    groups, (sensors, atoms) = len(theta), block.member.shape
    point = _Point(
        np.empty((sensors, atoms), np.int64),
        np.empty(sensors, np.int64),
        np.empty((sensors, atoms, atoms), np.complex128),
        np.empty((sensors, atoms), np.complex128),
        np.empty((sensors, atoms), np.complex128),
        np.empty(groups),
        np.empty((atoms, atoms), np.complex128),
    )
    first = np.zeros(groups, np.int64)
    for group in range(1, groups):
        if block.owner[group] < sensors:
            first[group] = first[group - 1] if block.owner[group] == block.owner[group - 1] else group
    system = _System(
        np.empty((groups, groups)), first, np.empty(groups, np.int64), np.empty((groups, groups))
    )
    step, trial = np.empty(groups), np.empty(groups)
    value, steps = _evaluate(block, theta, point), 0
    _fill_hessian(block, point, first, system.hessian)
    while steps < _MAX_STEPS and _violation(block, theta, point.strength) > tolerance:
        before, steps = value, steps + 1
        for attempt in range(2):
            length = _direction(block, theta, point.strength, system, attempt == 0, step)
            value = _advance(block, theta, step, length, 2 + 10 * attempt, value, point, trial)
            if value < before:
                break
        if value >= before:
            break
        _fill_hessian(block, point, first, system.hessian)
    return point.amplitude, _residual_slope(block, theta, system, step), steps
