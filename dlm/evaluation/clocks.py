"""Sensors whose clocks are wrong, with and without a reference source to correct them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dlm.evaluation.case import Case
from dlm.evaluation.outcome import TrialOutcome, score
from dlm.evaluation.trials import Trials, answer, generator, stage1
from dlm.learning.clocks.sampled.history import ClockHistory
from dlm.model.site import Position
from dlm.simulation import Scene

WINDOWS = 20
_REFERENCE = Position(x=-20, y=-10)


@dataclass(frozen=True)
class ClockTrials(Trials):
    """The paper's scene in runs of `WINDOWS` trials, each run with its own waveforms and clock errors.

    The reference is as strong as the source, and its channel as harsh. Every trial is corrected by `WINDOWS`
    readings: its own, and those of the windows that came before the run.
    """

    error_s: float  # each clock's error is uniform within ± this
    reference: bool
    batch = WINDOWS

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        rng, scene = generator(seed, trials.start), Scene()
        scene = replace(scene, clock_error_s=tuple(self.error_s * rng.uniform(-1, 1, scene.sensor_count)))
        if self.reference:
            scene = replace(scene, sources=2, positions=(*scene.positions, (_REFERENCE.x, _REFERENCE.y)))
        site = scene.site(rng)
        references = (source.model_copy(update={"position": _REFERENCE}) for source in site.sources[1:])
        site = site.model_copy(update={"sources": (site.sources[0], *references)})
        earlier = WINDOWS - 1 if self.reference else 0
        cases = [Case.simulated(site, scene.observe(site, rng)) for _ in range(earlier + len(trials))]

        localizer, history, outcomes = self.localizer(site), ClockHistory(), []
        # The readings are the same by every method, and this one is the cheapest.
        for case in cases[:earlier]:
            history.add(localizer.fuse(stage1(localizer, case), method="dpd-cleaned"))
        for trial, case in zip(trials, cases[earlier:], strict=True):
            captures = stage1(localizer, case)
            for method in methods:
                result = answer(localizer, method, captures, case, clock_readings=history.readings)
                outcomes += score(replace(case, cluster=trials.start), result, trial)
        return outcomes
