"""Bursts at times of their own, which each sensor must find in its stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from dlm.evaluation.case import Case
from dlm.evaluation.experiment import Experiment, SweepPoint
from dlm.evaluation.outcome import TrialOutcome, score
from dlm.evaluation.trials import Trials, answer, compare, generator
from dlm.model.result import Result
from dlm.model.schedule import NANOSECONDS
from dlm.model.site import MIN_SENSORS, Site
from dlm.recordings import cut_windows
from dlm.recordings.cut import gathered
from dlm.simulation import Scene
from dlm.simulation.streams import as_recordings, streams

_START = 1_767_268_800
_BURST = 256
_SHARE = 3000  # samples of the stream that each burst has to itself
_SCENE = Scene(positions=(), window_samples=_BURST, timing="tdoa")


@dataclass(frozen=True)
class BurstTrials(Trials):
    """A stream holds `batch` bursts. One that is given no window, or more than one, is a miss."""

    link_db: float  # of a direct path, after correlation
    detected: bool = True  # otherwise the sensors are told when each burst is

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        rng = generator(seed, trials.start)
        scene = replace(_SCENE, snr_db=self.link_db + 10 * np.log10(_SCENE.sensor_count))
        source = {"id": "ue1", "waveform": {"kind": "gaussian", "seed": trials.start, "length": _BURST}}
        changes = {"trigger": "burst", "window_samples": _BURST + 44, "sources": [source]}
        site = Site.model_validate(dict(scene.site(rng)) | changes)
        localizer, rate = self.localizer(site), site.sample_rate_hz
        cases = [scene.observe(site, rng) for _ in trials]
        if not self.detected:
            told = zip(trials, cases, strict=True)
            estimated = (
                (trial, replace(Case.simulated(site, seen), noise_variance=None)) for trial, seen in told
            )
            return [row for trial, case in estimated for row in compare(localizer, case, trial, methods)]

        firsts = _SHARE * np.arange(len(trials)) + rng.uniform(50, _SHARE - site.window_samples, len(trials))
        emissions = zip((firsts / rate).tolist(), cases, strict=True)
        rows = streams(site, emissions, _SHARE * len(trials), scene.noise_variance, rng)
        recordings = as_recordings(site, rows, Fraction(_START))
        cuts = {sensor: cut_windows(recording, site, sensor) for sensor, recording in recordings.items()}
        windows = [window for window in gathered(site, cuts) if len(window[1]) >= MIN_SENSORS]
        owners = [
            int(np.abs(firsts - (number - _START * NANOSECONDS) / 1e9 * rate).argmin())
            for number, _ in windows
        ]
        outcomes = []
        for index, (trial, seen) in enumerate(zip(trials, cases, strict=True)):
            for method in methods:
                result = Result(status="failed", method=method)
                if owners.count(index) == 1:
                    result = answer(localizer, method, windows[owners.index(index)][1])
                outcomes += score(Case.simulated(site, seen), result, trial)
        return outcomes


BURSTS = Experiment(
    "bursts",
    "Bursts at any time, detected by each sensor, beside the same at known times",
    [
        SweepPoint(link_db, BurstTrials(link_db, detected), group="detected" if detected else "known times")
        for detected in (True, False)
        for link_db in (15, 20, 25, 35)
    ],
    ["share", "median", "wrong_fix"],
    "A direct path after correlation (dB)",
    ["refined"],
)
