"""Simulated antenna arrays: their layouts, their flaws, and what each antenna makes of a path."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.errors import OptionError
from dlm.geometry.measurement import AntennaArray
from dlm.model.site import Site
from dlm.simulation.receivers import Receiver

Layout = int | Sequence[Sequence[float]]  # a count, or each antenna's metres east, north and up
BySensor = Complexes | list[Complexes]  # a row for each sensor; a list where some have antennas
_SPACING = 0.4  # wavelengths between neighbours on a ring; at a half, opposite directions look alike


class Arrivals(NamedTuple):
    """Where paths come from, in radians and shaped as their delays, and the arrays that take them."""

    azimuths: Floats  # counter-clockwise from +x
    elevations: Floats | float = 0.0
    arrays: Sequence[AntennaArray | None] = ()  # as they really are; the site's if empty


def ring(count: int, wavelength_m: float) -> list[list[float]]:
    """A level circle of antennas, the first to the east."""
    radius_m = _SPACING * wavelength_m / (2 * math.sin(math.pi / count))
    places = radius_m * np.exp(2j * np.pi * np.arange(count) / count)
    return [[round(each.real, 6) + 0.0, round(each.imag, 6) + 0.0, 0.0] for each in places.tolist()]


def layouts(given: Any, sensors: int, wavelength_m: float) -> list[list[list[float]] | None]:
    """Each sensor's antennas, from one `Layout` for all or one for each. A count below two gives none."""
    is_one = np.isscalar(given) or all(not np.isscalar(each) and np.isscalar(each[0]) for each in given)
    if not is_one and len(given) != sensors:
        raise OptionError(f"antennas: expected one count or layout, or {sensors}, got {len(given)}")
    return [
        (ring(int(each), wavelength_m) if each > 1 else None)
        if isinstance(each, int | np.integer)
        else np.asarray(each, float).tolist() or None
        for each in ([given] * sensors if is_one else given)
    ]


def flawed_arrays(
    site: Site, headings_deg: Floats, phase_error_deg: float, heading_error_deg: float, seed: int
) -> list[AntennaArray | None]:
    """The site's arrays with Gaussian errors, which depend on `seed` alone and not on any calibration."""
    sensors = []
    for index, sensor in enumerate(site.sensors):
        errors = np.random.default_rng([seed, index, 1]).standard_normal(1 + len(sensor.antennas or ()))
        flaws = {
            "heading_deg": headings_deg[index] + heading_error_deg * errors[0],
            "antenna_phases_deg": tuple(phase_error_deg * errors[1:]),
        }
        sensors.append(sensor.model_copy(update=flaws))
    return site.model_copy(update={"sensors": sensors}).arrays()


class Rows:
    """Every antenna of a site as a row of one matrix."""

    def __init__(self, site: Site, arrivals: Arrivals | None = None) -> None:
        self._arrivals, self._arrays = arrivals, (arrivals and arrivals.arrays) or site.arrays()
        counts = [len(array) if array else 1 for array in self._arrays]
        self.sensors = np.repeat(np.arange(len(counts)), counts)  # of each row
        self.of = [slice(end - count, end) for end, count in zip(np.cumsum(counts), counts, strict=True)]

    def gains(self, gains: Complexes, source: int, sensor: int) -> Complexes:
        """One link's, from those of all (sources, sensors, paths): shape (paths,) or (antennas, paths)."""
        if (array := self._arrays[sensor]) is None:
            return np.asarray(gains[source, sensor])
        if self._arrivals is None:
            raise OptionError("arrivals: the site has antennas, so each path needs a direction")
        direction = (np.broadcast_to(each, gains.shape)[source, sensor] for each in self._arrivals[:2])
        return np.asarray(gains[source, sensor] * array.steering(*direction).T)

    def received(
        self, signals: Complexes, noise: Complexes, receivers: Sequence[Receiver], rng: np.random.Generator
    ) -> BySensor:
        """The antennas of one sensor share its receiver's flaw, and so hear the same interferer."""
        outputs = []
        for rows, array, receiver in zip(self.of, self._arrays, receivers, strict=True):
            pairs = zip(signals[rows], noise[rows], strict=True)
            if array is None:
                outputs.append(receiver.output(*next(pairs), rng))
                continue
            seed = rng.integers(1 << 62)
            outputs.append(np.array([receiver.output(*pair, np.random.default_rng(seed)) for pair in pairs]))
        return outputs if any(self._arrays) else np.array(outputs)
