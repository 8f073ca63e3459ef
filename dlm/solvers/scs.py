"""The reference solver: the program as the paper writes it, in CVXPY, with recursive grid refinement."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from dlm.base.arrays import Complexes, Floats, Ints
from dlm.errors import OptionError, SolverError
from dlm.solvers.program import Program, Solution, SourceSolution

_ACTIVE = 1e-3  # a first-order solver leaves no exact zeros: share of the source's strongest path that counts
_NEIGHBOURS = range(-2, 3)
_MAX_ENTRIES = 3e7  # of the dense dictionary; CVXPY needs some hundred bytes for each


@dataclass(frozen=True)
class Candidates:
    """The grid points on offer to one source."""

    cells: Ints  # (K, 3)
    delays: list[Ints]  # for each sensor, indices on the delay grid


@dataclass(frozen=True)
class Amplitudes:
    """One source's y (K, L), and its z for each sensor."""

    los: Complexes
    nlos: list[Complexes]

    @property
    def strongest(self) -> float:
        return max(float(np.abs(values).max(initial=0)) for values in [self.los, *self.nlos])


def _atoms(program: Program, row: int, source: int, delays_s: Floats) -> Complexes:
    """A delay of NaN, from a cell out of reach, has no atom."""
    return program.window.atoms(row, source, np.nan_to_num(delays_s)) * np.isfinite(delays_s)


def solve_on(
    program: Program, candidates: list[Candidates], location_weights: Floats, **options: Any
) -> tuple[list[Amplitudes], Solution]:
    """Solve the program on the given grid points. `options` go to CVXPY."""
    window = program.window
    rows = range(len(window.sensors))
    # Solving for amplitudes near 1 keeps the solver's absolute tolerances meaningful.
    scale = float(np.linalg.norm(window.whitened))
    los = [cp.Variable((len(offer.cells), len(rows)), complex=True) for offer in candidates]
    nlos = [[cp.Variable(len(delays), complex=True) for delays in offer.delays] for offer in candidates]
    cost = sum(np.sqrt(v) * cp.sum(cp.norm(y, 2, axis=1)) for v, y in zip(location_weights, los, strict=True))
    cost += sum(cp.norm1(z) for z in itertools.chain(*nlos))
    errors, unreachable = [], 0.0
    for row in rows:
        terms = []
        for source, offer in enumerate(candidates):
            direct = program.grid.direct_delays_s(offer.cells, window.sensors)[:, row]
            terms.append((_atoms(program, row, source, direct), los[source][:, row]))
            terms.append(
                (
                    _atoms(program, row, source, offer.delays[row].astype(float) * program.grid.step_s),
                    nlos[source][row],
                )
            )
        received = window.whitened[row] / scale
        errors.append(received - sum(atoms @ amplitudes for atoms, amplitudes in terms))
        dictionary = np.hstack([atoms for atoms, _ in terms])
        unreachable += (
            np.linalg.norm(received - dictionary @ np.linalg.lstsq(dictionary, received, 1e-2)[0]) ** 2
        )
    # Where no fit on these points reaches ε the program has no solution, and ε gives way.
    epsilon = max(program.epsilon / scale**2, 1.02 * unreachable)
    error = cp.norm(cp.hstack(errors), 2)
    problem = cp.Problem(cp.Minimize(cost), [error <= np.sqrt(epsilon)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # reported as `converged`
        try:
            problem.solve(**{"solver": cp.SCS, **options})
        except cp.SolverError as failure:
            raise SolverError(f"CVXPY failed: {failure}") from None
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        raise SolverError(f"CVXPY found the cone program {problem.status}")
    amplitudes = [
        Amplitudes(y.value * scale, [z.value * scale for z in zs]) for y, zs in zip(los, nlos, strict=True)
    ]
    sources = []
    for offer, found in zip(candidates, amplitudes, strict=True):
        active = np.linalg.norm(found.los, axis=1) > _ACTIVE * found.strongest
        sources.append(SourceSolution(offer.cells[active], found.los[active], found.strongest))
    return amplitudes, Solution(
        sources=sources,
        objective=problem.value * scale,
        residual_energy=float(error.value * scale) ** 2,
        converged=problem.status == cp.OPTIMAL,
        iterations=problem.solver_stats.num_iters or 0,
        gap=None,
    )


class ScsSolver:
    """Starts on grids 2^(R−1) times too coarse, and halves their spacing around the active points."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._steps = program.grid.site.parameters.refinement_steps

    def solve(self, location_weights: Floats) -> Solution:
        spacing = 1 << (self._steps - 1)
        candidates = [self._coarse(spacing)] * len(location_weights)
        while True:
            amplitudes, solution = solve_on(self._program, candidates, location_weights)
            if spacing == 1:
                return solution
            spacing //= 2
            parts = zip(candidates, amplitudes, solution.sources, strict=True)
            candidates = [
                self._refined(offer, found, active.cells, spacing) for offer, found, active in parts
            ]

    def _coarse(self, spacing: int) -> Candidates:
        grid, window = self._program.grid, self._program.window
        axes = [np.arange(0, size, spacing) for size in grid.shape]
        points = np.prod([len(axis) for axis in axes], dtype=float)
        if points * window.samples.size * len(grid.site.sources) > _MAX_ENTRIES:
            raise OptionError(
                f"the scs solver cannot hold {points:.0f} coarse cells of {window.samples.size} samples; "
                "raise parameters.refinement_steps, or use the native solver"
            )
        cells = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        return Candidates(cells, [np.arange(0, grid.delays, spacing)] * len(window.sensors))

    def _refined(self, offer: Candidates, found: Amplitudes, cells: Ints, spacing: int) -> Candidates:
        """The active points and two neighbours each way. One always stays: no variable may be empty."""
        grid = self._program.grid
        if not len(cells):
            cells = offer.cells[[np.argmax(np.linalg.norm(found.los, axis=1))]]
        around = cells[:, None] + spacing * np.array(list(itertools.product(_NEIGHBOURS, repeat=3)))
        inside = ((around >= 0) & (around < grid.shape)).all(axis=-1)
        delays = []
        for indices, values in zip(offer.delays, map(np.abs, found.nlos), strict=True):
            active = indices[values >= min(_ACTIVE * found.strongest, values.max())]
            nearby = np.unique(active[:, None] + spacing * np.array(_NEIGHBOURS))
            delays.append(nearby[(nearby >= 0) & (nearby < grid.delays)])
        return Candidates(np.unique(around[inside], axis=0), delays)
