"""Sensors whose receivers are not ideal."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dlm.errors import CalibrationError
from dlm.evaluation.case import Case
from dlm.evaluation.outcome import TrialOutcome
from dlm.evaluation.trials import Trials, compare, generator
from dlm.model.site import Site
from dlm.simulation import Scene

if TYPE_CHECKING:
    from dlm.localizer import Localizer

CALIBRATION_WINDOWS = 20


@dataclass(frozen=True)
class ReceiverTrials(Trials):
    """A scene in runs of `batch` trials, each run with its own waveforms and its own units of the receiver."""

    scene: Scene

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        rng = generator(seed, trials.start)
        scene = replace(self.scene, receiver_seed=int(rng.integers(1 << 32)))
        site = scene.site(rng)
        localizer, outcomes = self._deployed(scene, site, rng.spawn(1)[0]), []
        for trial in trials:
            case = replace(Case.simulated(site, scene.observe(site, rng)), cluster=trials.start)
            outcomes += compare(localizer, case, trial, methods)
        return outcomes

    def _deployed(self, scene: Scene, site: Site, rng: np.random.Generator) -> "Localizer":
        return self.localizer(site)


@dataclass(frozen=True)
class CalibrationTrials(ReceiverTrials):
    """Each run begins by calibrating on other windows. If that is refused, the site stays as it is."""

    batch = 100  # a calibration costs as much as about this many trials

    def _deployed(self, scene: Scene, site: Site, rng: np.random.Generator) -> "Localizer":
        localizer = self.localizer(site)
        windows = [scene.observe(site, rng).samples for _ in range(CALIBRATION_WINDOWS)]
        with suppress(CalibrationError):
            return type(localizer)(localizer.calibrate(windows, scene.noise_variance))
        return localizer
