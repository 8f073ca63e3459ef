"""Sensors whose receivers are not ideal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dlm.evaluation.case import Case
from dlm.evaluation.outcome import Outcome
from dlm.evaluation.trials import Trials, compare, generator
from dlm.simulation import Scene


@dataclass(frozen=True)
class ReceiverTrials(Trials):
    """A scene in runs of `batch` trials, each run with its own waveforms and its own units of the receiver."""

    scene: Scene

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[Outcome]:
        rng = generator(seed, trials.start)
        scene = replace(self.scene, receiver_seed=int(rng.integers(1 << 32)))
        site = scene.site(rng)
        localizer, outcomes = self.localizer(site), []
        for trial in trials:
            case = replace(Case.simulated(site, scene.observe(site, rng)), cluster=trials.start)
            outcomes += compare(localizer, case, trial, methods)
        return outcomes
