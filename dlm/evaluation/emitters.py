"""Sources that are off their carrier, and sources whose waveform is unknown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dlm.evaluation.case import Case
from dlm.evaluation.experiment import Experiment, SweepPoint
from dlm.evaluation.outcome import TrialOutcome
from dlm.evaluation.trials import SceneTrials, Trials, compare, generator
from dlm.model.site import Area, Site
from dlm.simulation import PAPER_SENSORS, Scene

_CARRIER_HZ, _SOURCE_PPM, _TUNER_PPM = 868e6, 20, 1
# The paper's scene, ten times as large, for receivers of 2.4 MS/s.
_TOWN = Scene(
    sensors=tuple((10 * x, 10 * y) for x, y in PAPER_SENSORS),
    area=Area(x_min=-1000, x_max=1000, y_min=-1000, y_max=1000, resolution_m=10),
    positions=(),
    channel="mild",
    delay_spread_s=2e-6,
    arrival_gap_s=2e-6,
    timing="tdoa",
    emission_range_s=(0, 5e-6),
    sample_rate_hz=2.4e6,
    bandwidth_hz=1.2e6,
    max_delay_s=20e-6,
)


def _at_link_snr(scene: Scene, link_db: float) -> Scene:
    """With each direct path so far above the noise after correlation."""
    return replace(scene, snr_db=link_db + 10 * math.log10(scene.sensor_count))


@dataclass(frozen=True)
class OffsetTrials(Trials):
    """One burst a window. With and without offsets, a trial has the same position, channels and noise."""

    kind: str
    duration_s: float
    offset: bool
    searched: bool

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        length, hz = round(self.duration_s * _TOWN.sample_rate_hz), _CARRIER_HZ * 1e-6 * self.offset
        scene = replace(
            _at_link_snr(_TOWN, 35),
            window_samples=length + math.ceil(_TOWN.max_delay_s * _TOWN.sample_rate_hz),
            source_offset_hz=_SOURCE_PPM * hz,
            tuner_offset_hz=_TUNER_PPM * hz,
        )
        shape = (
            {"duration_s": self.duration_s}
            if self.kind == "chirp"
            else {"seed": trials.start, "length": length}
        )
        waveform = {"kind": self.kind, "bandwidth_hz": scene.bandwidth_hz, "periodic": False, **shape}
        fields = dict(scene.site(generator(seed, trials.start))) | {
            "sources": [{"id": "ue1", "waveform": waveform}]
        }
        site = Site.model_validate(fields | ({} if self.searched else {"max_frequency_offset_hz": 0}))
        localizer, outcomes = self.localizer(site), []
        steady = replace(scene, source_offset_hz=0, tuner_offset_hz=0)
        times_s = np.arange(site.window_samples) / site.sample_rate_hz
        for trial in trials:
            rng = generator(seed, trial)
            case = Case.simulated(site, steady.observe(site, rng))
            turns = np.exp(2j * np.pi * np.outer(scene.draw_offsets_hz(rng), times_s))
            outcomes += compare(localizer, replace(case, samples=case.samples * turns), trial, methods)
        return outcomes


CARRIER_OFFSET = Experiment(
    "carrier-offset",
    "Bursts at 868 MHz from a source ±20 ppm off, through tuners ±1 ppm off",
    [
        SweepPoint(
            f"{duration_ms} ms {name}", OffsetTrials(kind, duration_ms / 1e3, offset, searched), group=group
        )
        for group, offset, searched in (
            ("no offset", False, False),
            ("ignored", True, False),
            ("searched", True, True),
        )
        for name, kind, duration_ms in (
            ("noise", "gaussian", 1),
            ("noise", "gaussian", 10),
            ("chirp", "chirp", 1),
        )
    ],
    ["median", "wrong_fix"],
    "Offset and burst",
    ["refined"],
    radii_m=(12, 3),
)

_UNKNOWN = _at_link_snr(Scene(positions=(), window_samples=1024, timing="tdoa", unknown_waveforms=True), 40)

UNKNOWN_WAVEFORM = Experiment(
    "unknown-waveform",
    "Noise that the sensors do not know, with each direct path 40 dB up after correlation",
    [
        SweepPoint(channel, SceneTrials(replace(_UNKNOWN, channel=channel), noise_given=False))
        for channel in ("harsh", "mild")
    ],
    methods=["refined", "srp-phat"],
)
