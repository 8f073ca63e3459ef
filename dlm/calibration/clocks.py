"""Each sensor's clock offset, from what it heard of reference sources over several windows."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dlm.base.arrays import Floats
from dlm.geometry.state import EMISSION
from dlm.model.result import Result
from dlm.model.site import Site

Reading = Mapping[str, float]  # by sensor: a reference's first arrival less its direct delay, in seconds
KEPT_READINGS = 50  # older ones are dropped, so that the estimate follows a drifting clock


class ClockHistory:
    """The latest readings of a site, to carry from one `Localizer.fuse` to the next."""

    def __init__(self, readings: Iterable[Reading] = ()) -> None:
        self.readings: deque[Reading] = deque(readings, KEPT_READINGS)

    def add(self, result: Result) -> None:
        self.readings.extend(result.clock_readings)


def _typical(values: Floats) -> float:
    """The mean of the shortest run that holds over half of the values, which echoes scatter but cannot move.

    Of two values that is the earlier, since an echo is always late. NaN if all are NaN.
    """
    values = np.sort(values[~np.isnan(values)])
    if len(values) <= 2:
        return float(values[0]) if len(values) else np.nan
    size = len(values) // 2 + 1
    start = int(np.argmin(values[size - 1 :] - values[: len(values) - size + 1]))
    run = values[start : start + size]
    return (
        float(values[np.abs(values - run.mean()) <= 1.5 * (run[-1] - run[0])].mean())
        if run[-1] > run[0]
        else float(run[0])
    )


def estimate_offsets_s(site: Site, readings: Sequence[Reading]) -> dict[str, float]:
    """Offsets beyond each sensor's `clock_offset_s`, for the sensors that heard a reference.

    With tdoa timing a reading also holds the reference's emission time, so the offsets' median is set to zero.
    """
    sensor_ids = site.sensor_ids
    table = np.array([[reading.get(sensor, np.nan) for sensor in sensor_ids] for reading in readings])
    if not np.isfinite(table).any():
        return {}
    if not site.measurement_model().space.solves(EMISSION):
        offsets = np.array([_typical(column) for column in table.T])
    else:
        anchor = table[:, [np.isfinite(table).sum(axis=0).argmax()]]
        offsets = np.array([_typical(column) for column in (table - anchor).T])
        emissions = np.array([_typical(row) for row in table - offsets])
        offsets = np.array([_typical(column) for column in table.T - emissions])
        offsets -= np.nanmedian(offsets)
    return {
        sensor: offset
        for sensor, offset in zip(sensor_ids, offsets.tolist(), strict=True)
        if np.isfinite(offset)
    }
