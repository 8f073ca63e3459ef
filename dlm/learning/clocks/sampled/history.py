"""Each sensor's clock offset, from what it heard of reference sources over several windows."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.geometry.state import EMISSION
from dlm.learning.clocks.sampled.drift import follow, typical
from dlm.model.result import Result
from dlm.model.site import Site

Reading = Mapping[str, float]  # by sensor: a reference's first arrival less its direct delay, in seconds
KEPT_READINGS = 50
_ERRATIC = 0.3  # resolutions; a reading that moves more has met an echo


class Dated(dict[str, float]):
    """A reading that knows how many windows before the one being solved it was taken."""

    def __init__(self, reading: Reading, age: float) -> None:
        super().__init__(reading)
        self.age = age


class ClockHistory:
    """The latest readings of a site, to carry from one `Localizer.fuse` to the next.

    Where windows are evenly spaced, `add` every result and pass `readings`. Otherwise give each window's number,
    or its time in any unit, to `add` and to `seen_from`.
    """

    def __init__(self, readings: Iterable[Reading] = ()) -> None:
        self.readings: deque[Reading] = deque(readings, KEPT_READINGS)  # as the next window sees them
        self._next: float | None = None

    def add(self, result: Result, window: float | None = None) -> None:
        self.add_readings(result.clock_readings, window)

    def add_readings(self, readings: Iterable[Reading], window: float | None = None) -> None:
        """All that one window gave, which may be none."""
        if window is None:
            window = self._next or 0
        kept = [*self.seen_from(window), *(Dated(reading, 0) for reading in readings)]
        self.readings.clear()
        self.readings.extend(Dated(reading, reading.age + 1) for reading in kept)
        self._next = window + 1

    def seen_from(self, window: float) -> list[Dated]:
        later = 0 if self._next is None else window - self._next
        return [
            Dated(each, age + later) for each, age in zip(self.readings, _ages(self.readings), strict=True)
        ]


def _ages(readings: Sequence[Reading]) -> list[float]:
    """A reading with no date is taken to be one window older than the next."""
    ages: list[float] = [0]
    for reading in reversed(readings):
        ages.append(reading.age if isinstance(reading, Dated) else ages[-1] + 1)
    return ages[:0:-1]


class Clocks(NamedTuple):
    offsets_s: dict[str, float]  # beyond each sensor's `clock_offset_s`, for those that the references move
    unconfirmed: frozenset[str]  # sensors whose offset may be an echo's, or may just have jumped


def estimate_offsets_s(site: Site, readings: Sequence[Reading]) -> dict[str, float]:
    return estimate_clocks(site, readings).offsets_s


def estimate_clocks(site: Site, readings: Sequence[Reading], resolution_s: float | None = None) -> Clocks:
    """As they stand at age 0.

    `resolution_s` is the inverse of the references' bandwidth, by default two samples. With tdoa timing a reading
    also holds the reference's emission time, so only the offsets' differences are measured.
    """
    sensor_ids, unit_s = site.sensor_ids, resolution_s or 2 / site.sample_rate_hz
    table = np.array([[reading.get(sensor, np.nan) for sensor in sensor_ids] for reading in readings])
    if not np.isfinite(table).any():
        return Clocks({}, frozenset())
    times, now = -np.array(_ages(readings), float), np.zeros(1)
    order = np.argsort(times, kind="stable")
    times, table = times[order], table[order] / unit_s
    solved = site.measurement_model().space.solves(EMISSION)
    emissions = _emissions(times, table) if solved else np.zeros(len(times))
    course = follow(times, table - emissions[:, None], now)
    offsets_s = unit_s * course.offsets[0]
    unconfirmed = np.isfinite(offsets_s) & ~course.confirmed[0]
    if solved:
        median_s, heard = float(np.nanmedian(offsets_s)), np.isfinite(emissions)
        offsets_s -= median_s
        emission_s = unit_s * emissions[heard][np.abs(times[heard]).argmin()] + median_s
        if common_s := _common_s(site, emission_s):
            offsets_s = np.nan_to_num(offsets_s) + common_s
    return Clocks(
        {sensor: s for sensor, s in zip(sensor_ids, offsets_s.tolist(), strict=True) if np.isfinite(s)},
        frozenset(compress(sensor_ids, unconfirmed)),
    )


def _emissions(times: Floats, table: Floats) -> Floats:
    """Each reading's emission time, by the clock of the sensor that follows the references best."""
    steps = np.diff(table, axis=0)
    steps -= np.array([typical(row) for row in steps])[:, None]
    steps -= np.array([typical(column) for column in steps.T])
    anchor = int((np.fmin(np.abs(steps), _ERRATIC).sum(axis=0) + np.isnan(table).sum(axis=0)).argmin())
    courses = follow(times, table - table[:, [anchor]], times, echoes_late=False).offsets
    return np.array([typical(row) for row in table - courses])


def _common_s(site: Site, emission_s: float) -> float:
    """What to add to every tdoa offset once their median is zero, also at sensors that hear no reference.

    Clocks that drift together would carry the paths out of the span of delays. A site that allows for large
    errors therefore has the reference's emission held where the span takes in the whole area.
    """
    if site.parameters.max_clock_error_s is None or site.trigger == "burst":
        return 0.0
    latest_s = max(site.max_delay_s - site.measurement_model().farthest_m() / site.propagation_speed_m_s, 0)
    return emission_s - min(max(emission_s, 0), latest_s)
