"""Sensors whose clocks run at their own rates, and a reference source to follow them by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dlm.evaluation.case import Case
from dlm.evaluation.experiment import Experiment, SweepPoint
from dlm.evaluation.outcome import TrialOutcome, score
from dlm.evaluation.trials import Trials, answer, generator, stage1
from dlm.learning.clocks.sampled.history import ClockHistory
from dlm.model.site import Position
from dlm.simulation import Scene
from dlm.simulation.streams import by_wrong_clocks

_PERIOD_S = 0.1
_REFERENCE = Position(x=-20, y=-10)
_SCENE = Scene(sources=2, positions=((20, 30), (_REFERENCE.x, _REFERENCE.y)), window_samples=400, snr_db=40)


@dataclass(frozen=True)
class DriftTrials(Trials):
    """Runs of `batch` windows from a cold start, each run with its own waveforms and rates. All windows count."""

    ppm: float  # each clock's rate is uniform within ± this
    timing: Literal["toa", "tdoa"]
    jump_s: float = 0.0  # of one clock, halfway through
    batch = 40

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        rng, scene = generator(seed, trials.start), replace(_SCENE, timing=self.timing)
        site, rates = scene.site(rng), self.ppm * 1e-6 * rng.uniform(-1, 1, scene.sensor_count)
        sources = (site.sources[0], site.sources[1].model_copy(update={"position": _REFERENCE}))
        site = site.model_copy(update={"sources": sources})
        localizer, history = self.localizer(site, max_clock_error_s=5e-6), ClockHistory()
        outcomes: list[TrialOutcome] = []
        for window, trial in enumerate(trials):
            errors_s = rates * window * _PERIOD_S
            errors_s[0] += self.jump_s * (window >= self.batch // 2)
            seen = scene.observe(site, rng)
            samples = np.asarray(by_wrong_clocks(site, seen, errors_s, rng))
            case = replace(Case.simulated(site, seen), samples=samples, cluster=trials.start)
            captures = stage1(localizer, case)
            results = [
                answer(localizer, each, captures, case, clock_readings=history.readings) for each in methods
            ]
            outcomes += [row for result in results for row in score(case, result, trial)]
            history.add(next((each for each in results if each.clock_readings), results[0]))
        return outcomes


_TIMINGS: tuple[Literal["toa", "tdoa"], ...] = ("toa", "tdoa")
_CLOCKS = {"steady": (0, 0), "0.1 ppm": (0.1, 0), "1 ppm": (1, 0), "1 ppm, jump": (1, 0.5e-6)}

DRIFT = Experiment(
    "drift",
    "Clocks that drift for 4 s, followed by one reference source",
    [
        SweepPoint(name, DriftTrials(ppm, timing, jump_s), group=timing)
        for timing in _TIMINGS
        for name, (ppm, jump_s) in _CLOCKS.items()
    ],
    ["share", "median", "wrong_fix"],
    "Clocks",
    ["refined"],
)
