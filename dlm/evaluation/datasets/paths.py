"""Ray-traced paths: each emitter sends a test signal over its own channel, and noise is added."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from dlm.base.arrays import Bools, Floats
from dlm.evaluation.case import Case
from dlm.evaluation.datasets.archive import Archive
from dlm.evaluation.datasets.layout import build_site, search_area
from dlm.model.site import Site
from dlm.simulation import gaussian_waveform, synthesize
from dlm.simulation.antennas import Arrivals, flawed_arrays, ring
from dlm.waveforms import SamplesWaveform

REFERENCE_RANGE_M = 100.0
_DIRECT_WITHIN_M = 0.01


@dataclass(frozen=True)
class Signal:
    """What the emitters send and how it is searched for. The defaults are the paper's."""

    sample_rate_hz: float = 20e6
    window_samples: int = 100
    resolution_m: float = 1.0
    max_delay_s: float = 2e-6
    waveform: Mapping[str, Any] | None = None  # as in a site; None draws Gaussian noise of half the rate
    snr_db: float = 30.0  # after correlation, of a free-space path of 100 m
    antennas: int = 1  # at each sensor, on a level ring
    phase_error_deg: float = 0.0  # the standard deviation of each antenna's phase, anew in each trial...
    heading_error_deg: float = 0.0  # ...and of each ring's heading; the site is told neither


PAPER_SIGNAL = Signal()
SIGNALS = {"paper": PAPER_SIGNAL, "srs": Signal(122.88e6, 4096, 0.25, waveform={"kind": "srs"})}


class PathSet:
    """A file of ray-traced paths. docs/evaluation.md gives the layout."""

    def __init__(
        self, path: str | PathLike[str], signal: Signal = PAPER_SIGNAL, area: Sequence[float] | None = None
    ) -> None:
        self._archive = archive = Archive(path)
        self.path = archive.path
        self.signal = signal
        self.sensors = archive.points("sensors", "sensors")
        self.emitters = archive.points("emitters", "emitters")
        self.delays_s = archive.array("delays", float, "emitters", "sensors", "paths", finite=False)
        self.gains = archive.array("gains", complex, "emitters", "sensors", "paths", finite=False)
        self.wavelength_m = speed_of_light / archive.number("carrier_hz")
        self.area = search_area(archive, area, self.sensors, self.emitters)
        self.los = self._direct_paths(self._site(0, np.random.default_rng(0)))
        archive.require_finite("gains", self.gains, ~np.isnan(self.delays_s))
        self.directions = [self._angles(name) for name in ("azimuths", "elevations") if signal.antennas > 1]
        self.case(0, np.random.default_rng(0))

    def _angles(self, name: str) -> Floats:
        angles = self._archive.array(name, float, "emitters", "sensors", "paths", finite=False)
        self._archive.require_finite(name, angles, ~np.isnan(self.delays_s))
        if np.abs(angles := np.where(np.isnan(self.delays_s), 0.0, angles)).max() > 7:
            self._archive.fail(f"{name}: the unit is radians")
        return angles

    def _direct_paths(self, site: Site) -> Bools:
        archive = self._archive
        ranges_m = site.measurement_model().ranges_m(self.emitters)[..., None]
        excess_m = self.delays_s * speed_of_light - ranges_m
        early = np.argwhere(excess_m < -_DIRECT_WITHIN_M - 0.01 * ranges_m)
        if len(early):
            archive.fail(
                f"delays{early[0].tolist()}: arrives before light could; delays count from emission, "
                "not from the first path, and are padded with NaN"
            )
        if not (self.delays_s <= self.signal.max_delay_s).any():
            archive.fail(f"delays: no path arrives within {self.signal.max_delay_s:g} s; the unit is seconds")
        if "los" in archive:
            return np.asarray(archive.array("los", int, "emitters", "sensors") == 1)
        return np.asarray((excess_m < _DIRECT_WITHIN_M).any(axis=-1))

    def __len__(self) -> int:
        return len(self.emitters)

    def _site(self, emitter: int, rng: np.random.Generator) -> Site:
        signal = self.signal
        rate, count = signal.sample_rate_hz, signal.window_samples
        return build_site(
            self._archive,
            dict(enumerate(self.sensors)),
            self.area,
            signal.resolution_m,
            signal.waveform
            or SamplesWaveform.from_array(gaussian_waveform(rng, count, rate, rate / 2), periodic=True),
            sample_rate_hz=rate,
            window_samples=count,
            max_delay_s=signal.max_delay_s,
            source_height_m=float(self.emitters[emitter, 2]),
        )

    def case(self, index: int, rng: np.random.Generator, like: Site | None = None) -> Case:
        """Emitter `index`, counted round and round, with new noise, and a new waveform unless one is given."""
        emitter, signal = index % len(self), self.signal
        site, arrivals = self._site(emitter, rng), None
        site = site.model_copy(update={"sources": like.sources}) if like else site
        if signal.antennas > 1:
            layout = {"antennas": tuple(map(tuple, ring(signal.antennas, self.wavelength_m)))}
            sensors = tuple(sensor.model_copy(update=layout) for sensor in site.sensors)
            site = site.model_copy(
                update={"sensors": sensors, "carrier_hz": speed_of_light / self.wavelength_m}
            )
            flaws = signal.phase_error_deg, signal.heading_error_deg, int(rng.integers(1 << 62))
            azimuths, elevations = (each[emitter] for each in self.directions)
            arrivals = Arrivals(azimuths, elevations, flawed_arrays(site, np.zeros(len(sensors)), *flaws))
        reference = site.waveforms()[0].delayed(REFERENCE_RANGE_M / speed_of_light, signal.window_samples)
        energy = (np.linalg.norm(reference) * self.wavelength_m / (4 * np.pi * REFERENCE_RANGE_M)) ** 2
        variances = np.full(len(self.sensors), energy * 10 ** (-signal.snr_db / 10))
        samples = synthesize(
            site, self.delays_s[emitter], self.gains[emitter], variances, rng, arrivals=arrivals
        )
        truth, los = self.emitters[[emitter], :2], self.los[[emitter]]
        return Case(site, samples, variances, np.zeros(len(variances)), truth, los, emitter)

    def cases(self, seed: int = 0) -> Iterator[Case]:
        """Each emitter once."""
        return (self.case(index, np.random.default_rng([seed, index])) for index in range(len(self)))
