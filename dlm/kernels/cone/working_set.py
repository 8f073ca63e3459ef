"""The mixed-norm program over the whole grid, by a working set.

    min Σ_g w_g‖x_g‖  subject to  Σ_l ‖r_l − A_l·x_l‖² ≤ ε

A group g is a location (one atom a sensor, w = 1/u) or one NLOS atom (w = 1). At the optimum the residual's
correlation c obeys ‖c_g‖ ≤ λ·w_g in every group. Each pass tests that for all groups, admits the worst
violators, solves the small program source by source (`newton`), and moves λ towards a residual of ε.

A link is one source at one sensor. It is scored again only when its residual has moved, and a source moves only
the residuals of those that it couples to. So with orthogonal waveforms each link rests once it has converged.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats, Ints
from dlm.kernels.cone.newton import Block, minimize
from dlm.kernels.cone.scores import score_delays
from dlm.kernels.cone.search import Geometry, best_cells, direct_delay, most_boxes
from dlm.kernels.jit import kernel, leaf, routine
from dlm.kernels.lanes import inner_product, interpolate
from dlm.kernels.linalg import dot
from dlm.kernels.spline import WindowLinks, power, scaled, spread, subtract_atom, taps, unit_scale

MAX_PASSES = 60
_GROUPS_PER_SENSOR = 64
_SEVERAL, _STRIPS = 3, 12
_FAR = 0.2  # a violation from which the working set is still far from complete
_SLIGHT = 0.5  # of the accuracy that a pass asks for: an amplitude that would move by less stays


class Dictionary(NamedTuple):
    """The groups on offer. Delay d at sensor l is the knot `first_knot[l]` + d·`knot_step`."""

    geometry: Geometry
    first_knot: Floats  # (L,)
    knot_step: float
    location_weights: Floats  # (Q,): w² = 1/u² of each source's locations; 0 offers none


class State(NamedTuple):
    """The working set, with room for G groups a source. A later program starts from it."""

    size: Ints  # (Q,)
    owner: Ints  # (Q, G): the sensor of an NLOS atom, or L for a location; ascending
    grid_index: Ints  # (Q, G, 3): a location's cell, or an NLOS atom's delay index first
    theta: Floats  # (Q, G)
    amplitude: Complexes  # (Q, G, L)
    signal: Complexes  # (L, Q, M): the fit, as coefficients in the basis
    residual: Complexes  # (L, Q, M): the residual's correlation with the basis
    scores: Floats  # (Q, L, D): |c|² at each delay
    peak: Floats  # (Q, L): the largest of each link's scores; negative when they are out of date
    best_sum: Floats  # (Q,): no location's ‖c‖² is larger, while all of the source's scores are up to date
    budget: Ints  # (1,): the boxes that the search for cells may still take


def empty_state(links: WindowLinks, delays: int) -> State:
    sensors, sources, _ = links.correlation.shape
    groups = _GROUPS_PER_SENSOR * (sensors + 1)
    return State(
        size=np.zeros(sources, np.int64),
        owner=np.empty((sources, groups), np.int64),
        grid_index=np.empty((sources, groups, 3), np.int64),
        theta=np.empty((sources, groups)),
        amplitude=np.empty((sources, groups, sensors), complex),
        signal=np.zeros(links.correlation.shape, complex),
        residual=links.correlation.copy(),
        scores=np.empty((sources, sensors, delays)),
        peak=np.full((sources, sensors), -1.0),
        best_sum=np.empty(sources),
        budget=np.array([most_boxes(sensors)]),
    )


class Outcome(NamedTuple):
    converged: bool
    passes: int
    steps: int  # Newton steps
    penalty: float  # λ
    objective: float
    lower_bound: float  # no solution on the whole grid with a residual up to max(ε, this one) costs less
    residual_energy: float


@leaf
def _insert(state: State, source: int, owner: int, grid_index: Ints) -> None:
    """Add a group in its owner's run, unless it is there already or the set is full."""
    size, at = state.size[source], 0
    owners, grid_indices = state.owner[source], state.grid_index[source]
    if size == len(owners):
        return
    while at < size and owners[at] <= owner:
        if (
            owners[at] == owner
            and grid_indices[at, 0] == grid_index[0]
            and grid_indices[at, 1] == grid_index[1]
            and grid_indices[at, 2] == grid_index[2]
        ):
            return
        at += 1
    for group in range(size, at, -1):
        _move(state, source, group - 1, group)
    owners[at], state.theta[source, at] = owner, 0.0
    for axis in range(3):
        grid_indices[at, axis] = grid_index[axis]
    for sensor in range(state.amplitude.shape[2]):
        state.amplitude[source, at, sensor] = 0.0
    state.size[source] += 1


@leaf
def _move(state: State, source: int, old: int, new: int) -> None:
    state.owner[source, new], state.theta[source, new] = state.owner[source, old], state.theta[source, old]
    for axis in range(3):
        state.grid_index[source, new, axis] = state.grid_index[source, old, axis]
    for sensor in range(state.amplitude.shape[2]):
        state.amplitude[source, new, sensor] = state.amplitude[source, old, sensor]


@leaf
def _drop_idle(state: State, source: int) -> None:
    kept = 0
    for group in range(state.size[source]):
        if state.theta[source, group] > 0:
            _move(state, source, group, kept)
            kept += 1
    state.size[source] = kept


@routine
def _admit_cells(geometry: Geometry, state: State, source: int, bar: float) -> float:
    """Admit the location whose scores have the largest sum above `bar`, and return that sum.

    Once several locations stand for echoes many more will, and each strip of the area then gives its best.
    """
    sensors, located, best = len(geometry.sensors), 0, bar
    for group in range(state.size[source]):
        located += state.owner[source, group] == sensors
    strips = _STRIPS if located >= _SEVERAL else 1
    sums, cells = best_cells(geometry, state.scores[source], bar, strips, state.budget)
    for strip in range(len(sums)):
        if sums[strip] > bar:
            _insert(state, source, sensors, cells[strip])
            best = max(best, sums[strip])
    return best


@routine
def _admit(links: WindowLinks, dictionary: Dictionary, state: State, source: int, level: float) -> float:
    """Admit one source's worst violators of ‖c_g‖/w_g ≤ `level`. Returns a bound on all of them, ≥ `level`."""
    sensors, delays = len(links.energy), dictionary.geometry.delays
    scores, grid_index = state.scores[source], np.zeros(3, np.int64)
    worst, peaks = level * level, 0.0
    for sensor in range(sensors):
        score = scores[sensor]
        if state.peak[source, sensor] < 0:
            residual, norms = state.residual[sensor, source], links.norms[sensor, source]
            first = dictionary.first_knot[sensor]
            state.peak[source, sensor] = score_delays(residual, norms, first, dictionary.knot_step, score)
            state.best_sum[source] = np.inf
        peak = state.peak[source, sensor]
        worst, peaks = max(worst, peak), peaks + peak
        bar = max(level * level, 0.2 * peak)  # above the strongest peak's sidelobes
        for delay in range(delays if peak > bar else 0):
            here = score[delay]
            if here > bar and here >= score[max(delay - 1, 0)] and here >= score[min(delay + 1, delays - 1)]:
                grid_index[0] = delay
                _insert(state, source, sensor, grid_index)
    weight = dictionary.location_weights[source]
    bar = weight * level * level
    if weight > 0 and worst > (level * (1 + _FAR)) ** 2:
        # One strong path ties a whole surface of cells, which is slow to search. Its own atom goes in first.
        worst = max(worst, peaks / weight)
    elif weight > 0 and state.best_sum[source] > bar:
        state.best_sum[source] = _admit_cells(dictionary.geometry, state, source, bar)
        worst = max(worst, state.best_sum[source] / weight)
    return math.sqrt(worst)


@routine
def _gather(
    links: WindowLinks, dictionary: Dictionary, state: State, source: int, penalty: float
) -> tuple[Block, Floats]:
    """One source's working set as a `Block`, and the knot of each of its atoms."""
    sensors, groups = len(links.energy), state.size[source]
    owner, level = state.owner[source, :groups], np.empty(groups)
    count, owned = np.zeros(sensors, np.int64), np.zeros(sensors + 1, np.int64)
    atoms = 0
    for group in range(groups):
        owned[owner[group]] += 1
        if owner[group] < sensors:
            atoms = max(atoms, owned[owner[group]])
    atoms += owned[sensors]
    member, knots = np.empty((sensors, atoms), np.int64), np.empty((sensors, atoms))
    for group in range(groups):
        grid_index, is_location = state.grid_index[source, group], owner[group] == sensors
        level[group] = penalty * (math.sqrt(dictionary.location_weights[source]) if is_location else 1.0)
        for sensor in range(sensors) if is_location else range(owner[group], owner[group] + 1):
            delay = float(grid_index[0])
            if is_location:
                delay = direct_delay(dictionary.geometry, sensor, grid_index[0], grid_index[1], grid_index[2])
            if delay > -1:
                member[sensor, count[sensor]] = group
                knots[sensor, count[sensor]] = dictionary.first_knot[sensor] + delay * dictionary.knot_step
                count[sensor] += 1
    gram = np.empty((sensors, atoms, atoms), np.complex128)
    block = Block(owner, level, count, member, gram, np.empty((sensors, atoms), np.complex128))
    for sensor in range(sensors):
        _fill_sensor(links, state, block, knots[sensor], sensor, source)
    return block, knots


@leaf
def _fill_sensor(
    links: WindowLinks, state: State, block: Block, knots: Floats, sensor: int, source: int
) -> None:
    """The Gram matrix of one sensor's atoms, and their correlation with what the other sources leave."""
    gram, norms, count = block.gram[sensor], links.norms[sensor, source], block.atoms[sensor]
    for atom in range(count):
        first, weights = taps(knots[atom])
        scale = unit_scale(norms, knots[atom])
        block.target[sensor, atom] = scaled(
            scale, interpolate(state.residual[sensor, source], first, weights)
        )
        row = links.block[sensor, source, source] + first * links.stride
        for other in range(atom + 1):
            column, other_weights = taps(knots[other])
            product = inner_product(links.gram, row + column, links.stride, weights, other_weights)
            gram[atom, other] = scaled(scale * unit_scale(norms, knots[other]), product)
            gram[other, atom] = gram[atom, other].conjugate()
    for atom in range(count):
        for other in range(count):
            amplitude = state.amplitude[source, block.member[sensor, other], sensor]
            block.target[sensor, atom] += gram[atom, other] * amplitude


@routine
def _improve(
    links: WindowLinks, dictionary: Dictionary, state: State, source: int, penalty: float, tolerance: float
) -> tuple[float, int]:
    """Solve one source's working set with the others held. Returns `minimize`'s slope and steps."""
    block, knots = _gather(links, dictionary, state, source, penalty)
    amplitudes, slope, steps = minimize(block, state.theta[source, : state.size[source]], tolerance)
    for sensor in range(len(links.energy)):
        for atom in range(block.atoms[sensor]):
            group, knot = block.member[sensor, atom], knots[sensor, atom]
            moved = amplitudes[sensor, atom] - state.amplitude[source, group, sensor]
            if power(moved) <= (_SLIGHT * tolerance) ** 2 * min(penalty**2, power(amplitudes[sensor, atom])):
                continue
            state.amplitude[source, group, sensor] = amplitudes[sensor, atom]
            change = scaled(unit_scale(links.norms[sensor, source], knot), moved)
            spread(state.signal[sensor, source], knot, change)
            for other in range(len(state.size)):
                if links.leaks[sensor, source, other]:
                    state.peak[other, sensor] = -1.0
                    cross = links.block[sensor, source, other]
                    subtract_atom(links, cross, knot, change, state.residual[sensor, other])
    _drop_idle(state, source)
    return slope, steps


@leaf
def _measure(links: WindowLinks, dictionary: Dictionary, state: State) -> tuple[float, float, float]:
    """The objective, the residual's energy ‖e‖², and Re⟨e, Ax⟩."""
    sensors, _, knots = state.signal.shape
    objective = energy = overlap = 0.0
    for sensor in range(sensors):
        energy += links.energy[sensor]
        for source in range(len(state.size)):
            signal = state.signal[sensor, source]
            energy -= dot(signal, links.correlation[sensor, source], knots).real
            overlap += dot(signal, state.residual[sensor, source], knots).real
    for source in range(len(state.size)):
        for group in range(state.size[source]):
            weight = dictionary.location_weights[source] if state.owner[source, group] == sensors else 1.0
            amplitude = state.amplitude[source, group]
            objective += math.sqrt(weight * dot(amplitude, amplitude, sensors).real)
    return objective, max(energy - overlap, 0.0), overlap


@leaf
def _next_penalty(penalty: float, slope: float, shortfall: float) -> float:
    """A Newton step in λ², in which the residual's energy is linear while the support holds."""
    ratio = 1 + shortfall / slope if slope > 0 else (4.0 if shortfall > 0 else 0.25)
    return penalty * math.sqrt(min(max(ratio, 0.3), 16.0))


@kernel
def solve(
    links: WindowLinks,
    dictionary: Dictionary,
    state: State,
    epsilon: float,
    penalty: float,
    least_penalty: float,
    tolerance: float,
    max_passes: int,
) -> Outcome:
    """Improve `state` in place, starting at λ = `penalty`.

    λ stays at or above `least_penalty`, where the residual may exceed ε; with ε = 0 this is the lasso.
    """
    solved_at, slope, steps, passes = penalty, 0.0, 0, 0
    while True:
        level, worst = solved_at * (1 + tolerance / 2), 0.0
        for source in range(len(state.size)):
            worst = max(worst, _admit(links, dictionary, state, source, level))
        objective, energy, overlap = _measure(links, dictionary, state)
        at_floor = solved_at <= least_penalty and energy >= epsilon
        radius = energy if at_floor else epsilon
        bound = (energy + overlap - math.sqrt(radius * energy)) / worst
        on_target = at_floor or abs(energy - epsilon) <= tolerance * min(solved_at * objective, epsilon)
        violation = worst / solved_at - 1
        converged = on_target and violation <= tolerance and objective - bound <= 2 * tolerance * objective
        spent = state.budget[0] <= 0  # so some cells were not tested
        if converged or spent or passes == max_passes:
            for source in range(len(state.size)):
                _drop_idle(state, source)
            return Outcome(
                converged and not spent, passes, steps, solved_at, objective, 0.0 if spent else bound, energy
            )
        if passes > 0 and not on_target and (violation < _FAR or energy < epsilon):
            solved_at = max(_next_penalty(solved_at, slope, epsilon - energy), least_penalty)
        slope, passes = 0.0, passes + 1
        for source in range(len(state.size)):
            if state.size[source] > 0:
                accuracy = max(tolerance / 4, min(0.05 * violation, 0.02))
                own_slope, own_steps = _improve(links, dictionary, state, source, solved_at, accuracy)
                slope, steps = slope + own_slope, steps + own_steps
