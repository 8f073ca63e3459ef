"""Measured captures of one source, with its true positions."""

from collections.abc import Iterator, Sequence
from os import PathLike

import numpy as np
from scipy.constants import speed_of_light

from dlm.base.arrays import Floats
from dlm.evaluation.case import Case
from dlm.evaluation.datasets.archive import Archive
from dlm.evaluation.datasets.layout import build_site, search_area
from dlm.model.site import MIN_SENSORS

_CELLS_PER_SAMPLE = 8


class CaptureSet:
    """A file of measured captures. docs/evaluation.md gives the layout."""

    def __init__(
        self, path: str | PathLike[str], area: Sequence[float] | None = None, unknown: bool = False
    ) -> None:
        """With `unknown`, the file's waveform is not used."""
        self._unknown = unknown
        self._archive = archive = Archive(path)
        self.path = archive.path
        if "x" not in archive and ("ranges" in archive or "antennas" in archive):
            archive.fail("it holds reports, not captures; give it as --reports")
        links = ("windows", "sensors")
        self.samples = archive.array("x", complex, *links, "samples", finite=False)
        shape = self.samples.shape[:2]
        self.valid = archive.array("valid", int, *links) != 0 if "valid" in archive else np.ones(shape, bool)
        self.starts_s = archive.array("t0", float, *links, finite=False)
        self.sensors = archive.points("sensor_pos", *links, finite=False)
        self.truth = archive.points("truth", "windows")
        self.los = archive.array("los", int, *links) == 1 if "los" in archive else None
        self.clusters = archive.array("position_id", int, "windows") if "position_id" in archive else None
        self.noise_variances: Floats | None = None
        if "noise_variance" in archive:
            self.noise_variances = archive.array("noise_variance", float, *links, finite=False)
        self._check_slots()
        self.area = search_area(archive, area, self.sensors[self.valid], self.truth)
        self._read_signal()
        for index in range(len(self)):
            self.case(index)

    def _check_slots(self) -> None:
        archive, valid = self._archive, self.valid
        archive.require_finite("x", self.samples, valid[..., None])
        archive.require_finite("t0", self.starts_s, valid)
        archive.require_finite("sensor_pos", self.sensors, valid[..., None])
        if not self.samples[valid].imag.any() and valid.any():
            archive.fail("x: is real-valued; captures are complex baseband samples")
        if self.noise_variances is not None:
            archive.require_finite("noise_variance", self.noise_variances, valid)
            if (self.noise_variances[valid] <= 0).any():
                archive.fail("noise_variance: must be positive")
        few = np.flatnonzero(valid.sum(axis=1) < MIN_SENSORS)
        if len(few):
            archive.fail(f"window {few[0]} has {valid[few[0]].sum()} sensors; a position needs {MIN_SENSORS}")

    def _read_signal(self) -> None:
        archive, count = self._archive, self.samples.shape[2]
        rate, speed = archive.number("fs"), archive.number("c", speed_of_light)
        known = "waveform" in archive and not self._unknown
        pulse = archive.array("waveform", complex, "waveform samples") if known else np.zeros(0)
        periodic = known and "periodic" in archive and bool(archive.array("periodic", int))
        start_s = archive.number("waveform_t0", 0.0, positive=False)
        self._waveform = {
            "kind": "samples",
            "real": pulse.real.tolist(),
            "imag": pulse.imag.tolist(),
            "periodic": periodic,
            "start_s": start_s,
        }
        if not known:
            self._waveform = {"kind": "unknown"}
        latest_s = self.starts_s[self.valid].min() + (count - 1) / rate
        if periodic:
            latest_s = len(pulse) / rate / 2
        elif "max_delay_s" not in archive and not 0 < latest_s < 100 * count / rate:
            archive.fail("t0: the captures lie far from the emission; give seconds after it, or max_delay_s")
        self.resolution_m = archive.number("resolution_m", speed / rate / _CELLS_PER_SAMPLE)
        self._fields = {
            "sample_rate_hz": rate,
            "window_samples": count,
            "max_delay_s": archive.number("max_delay_s", float(latest_s)),
            "timing": archive.choice("timing", "toa", "tdoa"),
            "propagation_speed_m_s": speed,
        }

    def __len__(self) -> int:
        return len(self.samples)

    def case(self, index: int) -> Case:
        slots = np.flatnonzero(self.valid[index])
        site = build_site(
            self._archive,
            {slot: self.sensors[index, slot] for slot in slots.tolist()},
            self.area,
            self.resolution_m,
            self._waveform,
            source_height_m=float(self.truth[index, 2]),
            **self._fields,
        )
        return Case(
            site,
            self.samples[index, slots],
            None if self.noise_variances is None else self.noise_variances[index, slots],
            self.starts_s[index, slots],
            self.truth[[index], :2],
            None if self.los is None else self.los[index, slots][None],
            None if self.clusters is None else int(self.clusters[index]),
        )

    def cases(self) -> Iterator[Case]:
        return (self.case(index) for index in range(len(self)))
