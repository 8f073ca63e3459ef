"""One sensor's front end: its Stage 1, and its capture as Stage 2 takes it.

A capture's times are those of the sensor's clock. Everything that is fitted has true times, as far as the sensor's
`clock_offset_s` tells.
"""

from typing import NamedTuple

from dlm.base.arrays import Complexes
from dlm.frontend.arrays import paths as arrays
from dlm.frontend.arrays.beam import form_beam
from dlm.frontend.arrays.directions import Antennas, Compass
from dlm.frontend.arrays.offsets import without_offsets
from dlm.frontend.carrier import fit_with_offsets
from dlm.frontend.noise import estimate_noise
from dlm.frontend.stage1 import PathList
from dlm.frontend.tables import Tables
from dlm.model.capture import Capture, FrequencyOffset, RemovedPath
from dlm.model.packed import packable


class Row(NamedTuple):
    """A cleaned capture as one antenna's."""

    samples: Complexes
    noise_variance: float
    removed: PathList | None  # None where the sensor did not say
    antennas: Antennas | None = None  # if the samples are their beam


class _Cancelled(NamedTuple):
    samples: Complexes
    noise_variance: float
    removed_paths: tuple[RemovedPath, ...]
    frequency_offsets: tuple[FrequencyOffset, ...] | None


class FrontEnd:
    """For a sensor with one antenna. `sensor` is its index in the site."""

    def __init__(self, tables: Tables, sensor: int) -> None:
        self.tables, self.sensor, self._source_ids = tables, sensor, tables.site.source_ids
        self.ahead_s = tables.site.sensors[sensor].clock_offset_s

    def start_s(self, capture: Capture) -> float:
        return capture.start_s - self.ahead_s

    def cleaned(self, capture: Capture) -> Capture:
        """After Stage 1, unless it has had that."""
        if capture.cleaned:
            return capture
        found = self._cancel(capture, self.start_s(capture))
        found.samples.flags.writeable = False
        site, start_s = self.tables.site, self.start_s(capture)
        found = found._replace(samples=packable(site, found.samples, found.noise_variance, start_s))
        return capture.model_copy(update={**found._asdict(), "cleaned": True})

    def row(self, cleaned: Capture) -> Row:
        samples, listed = cleaned.samples, cleaned.removed_paths
        removed = None if listed is None else PathList.from_removed(listed, self._source_ids)
        variance = cleaned.noise_variance or estimate_noise(
            self.tables, self.sensor, samples, self.start_s(cleaned)
        )
        return Row(samples, variance, removed and removed.shifted(-self.ahead_s))

    def _cancel(self, raw: Capture, start_s: float) -> _Cancelled:
        fit, offsets = fit_with_offsets(self.tables, self.sensor, raw.samples, raw.noise_variance, start_s)
        removed = fit.path_list.later_arrivals()
        return _Cancelled(
            fit.window.samples[0] - removed.signal(self.tables, start_s),
            float(fit.window.noise_variances[0]),
            removed.shifted(self.ahead_s).to_removed(self._source_ids),
            offsets,
        )


class ArrayFrontEnd(FrontEnd):
    """For a sensor with several."""

    def __init__(self, tables: Tables, sensor: int) -> None:
        super().__init__(tables, sensor)
        self._compass = Compass(tables.site, sensor)

    def row(self, cleaned: Capture) -> Row:
        samples, listed, removed = cleaned.samples, cleaned.removed_paths, None
        if listed is not None:
            removed = arrays.from_removed(listed, self._source_ids, len(samples)).shifted(-self.ahead_s)
        start_s = self.start_s(cleaned)
        beam = form_beam(self.tables, self.sensor, samples, cleaned.noise_variance, start_s, removed)
        return Row(beam.samples, beam.noise_variance, beam.removed, Antennas(self._compass, beam.fit))

    def _cancel(self, raw: Capture, start_s: float) -> _Cancelled:
        samples, offsets = without_offsets(self.tables, self.sensor, raw.samples, raw.noise_variance, start_s)
        fit = arrays.fit_array(self.tables, self.sensor, samples, raw.noise_variance, start_s)
        removed = fit.path_list.later_arrivals()
        return _Cancelled(
            fit.samples - arrays.signals(removed, self.tables, start_s),
            float(fit.single.noise_variances[0]),
            arrays.to_removed(removed.shifted(self.ahead_s), self._source_ids),
            offsets,
        )


def front_ends(tables: Tables) -> dict[str, FrontEnd]:
    """By sensor id."""
    return {
        sensor.id: (ArrayFrontEnd if sensor.antennas else FrontEnd)(tables, index)
        for index, sensor in enumerate(tables.site.sensors)
    }
