"""The example under the paper's Theorem 1: one cone program at a chosen v = 1/u², with no noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlm.evaluation.case import Case
from dlm.evaluation.outcome import TrialOutcome
from dlm.evaluation.trials import Trials, generator
from dlm.model.capture import Capture
from dlm.simulation import Scene, synthesize
from dlm.simulation.channel import TAP_DEVIATION_DB
from dlm.solvers import Program, make_solver

_SCENE = Scene(sensors=((40, -40), (-40, -40), (-40, 40), (40, 40), (0, 0)))
_SOURCE = (20.0, 30.0)
_ECHO_M = 91.0
_ASSUMED_NOISE = 1e-4  # the program needs some ε; this is 67 dB


def theorem_case(rng: np.random.Generator) -> Case:
    """The first sensor is blocked, and the last also receives an echo whose power follows the profile."""
    site = _SCENE.site(rng)
    delays_s, power_db = np.full((5, 2), np.nan), np.zeros((5, 2))
    delays_s[1:, 0] = site.direct_delays_s(_SOURCE)[1:]
    delays_s[4, 1] = _ECHO_M / site.propagation_speed_m_s
    decay = (delays_s[4, 1] - delays_s[4, 0]) / _SCENE.delay_spread_s
    power_db[4, 1] = rng.normal(-10 / math.log(10) * decay, TAP_DEVIATION_DB)
    gains = 10 ** (power_db / 20) * np.exp(2j * np.pi * rng.random(power_db.shape))
    samples = synthesize(site, delays_s, gains, 0.0, rng)
    los = ~np.isnan(delays_s[None, :, 0])
    return Case(site, samples, np.full(5, _ASSUMED_NOISE), np.zeros(5), np.array([_SOURCE]), los)


@dataclass(frozen=True)
class TheoremTrials(Trials):
    """Recovery is correct if the true location is the only one, so the error is the farthest location's.

    Locations weaker than T times the strongest path are the grid's artefacts, and do not count.
    """

    v: float

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        return [self._trial(trial, seed) for trial in trials]

    def _trial(self, trial: int, seed: int) -> TrialOutcome:
        case = theorem_case(generator(seed, trial))
        rows = zip(case.site.sensor_ids, case.samples, strict=True)
        problem = self.localizer(case.site).problem(
            Capture(sensor=sensor, samples=row, noise_variance=_ASSUMED_NOISE) for sensor, row in rows
        )
        solver = make_solver("native", Program.of(problem.cleaned, problem.grid))
        found = solver.solve(np.array([self.v])).sources[0]
        least = self.parameters.spurious_threshold * found.strongest
        points = problem.grid.points(found.cells[np.linalg.norm(found.los_amplitudes, axis=1) > least])
        truth = ("dlm", trial, trial, "ue1", *_SOURCE, 4)
        if not len(points):
            return TrialOutcome(*truth, "none")
        errors_m = np.linalg.norm(points - _SOURCE, axis=1)
        x, y = points[errors_m.argmax()].tolist()
        return TrialOutcome(*truth, "fix", x, y, float(errors_m.max()))
