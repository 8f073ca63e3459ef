"""Several sensors' recordings, window by window, with no service."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction

from dlm.errors import RecordingError
from dlm.formats.clock import exact
from dlm.model.capture import Capture
from dlm.model.schedule import follows_clock, why_undetected
from dlm.model.site import MIN_SENSORS, Site
from dlm.recordings import Recording, cut_windows, format_time
from dlm.recordings.cut import gathered
from dlm.recordings.windows import check_tuning

log = logging.getLogger(__name__)

_HOST_STEPS_S = (Fraction(1, 10**3), Fraction(1, 10**6))
_ROUND_S = Fraction(1, 100)  # recordings that start a multiple of this apart were started by a timed command


def shared_windows(
    site: Site, recordings: Mapping[str, Recording], *, start_time: Fraction | None = None
) -> Iterator[tuple[int, list[Capture]]]:
    """Each window that enough of the recordings hold, and its captures, which are not yet cleaned.

    `recordings` are by sensor. `start_time` dates those that have no timestamp, or all if each has one.
    """
    if cause := site.too_few(recordings):
        needs = cause if site.has_arrays else f"a position needs recordings of {MIN_SENSORS} sensors"
        raise RecordingError(f"{needs}, got {len(recordings)}")
    enough = "enough" if site.has_arrays else MIN_SENSORS
    _check_agreement(site, recordings, start_time is not None)
    undated = [sensor for sensor, recording in recordings.items() if recording.runs[0].time is None]
    if site.trigger == "burst" and start_time is None and 0 < len(undated) < len(recordings):
        raise recordings[undated[0]].error("it has no timestamp, and others have; give one with --start-time")
    streams = {
        sensor: cut_windows(
            recording, site, sensor, start_time=start_time if sensor in (undated or recordings) else None
        )
        for sensor, recording in recordings.items()
    }

    def windows() -> Iterator[tuple[int, list[Capture]]]:
        shared = thin = 0
        for window, captures in gathered(site, streams):
            if site.too_few([capture.sensor for capture in captures]):
                thin += 1
            else:
                shared += 1
                yield window, captures
        if not shared and site.trigger == "burst":
            log.warning(
                "no burst was detected in %s of the recordings, and %d in fewer%s",
                *(enough, thin, _starts(recordings) if thin else why_undetected(site)),
            )
        elif not shared:
            raise RecordingError(f"no window is in {enough} of the recordings{_starts(recordings)}")
        elif thin:
            log.warning("left out %d of %d windows, which too few recordings hold", thin, thin + shared)

    return windows()


def _starts(recordings: Mapping[str, Recording]) -> str:
    starts = [f"{sensor} {format_time(time)}" for sensor, each in recordings.items() if (time := each.start)]
    return f" (they start at: {', '.join(starts)})" if starts else ""


def _check_agreement(site: Site, recordings: Mapping[str, Recording], restamped: bool) -> None:
    if not follows_clock(site) and len({each.start for each in recordings.values()} - {None}) > 1:
        raise RecordingError(
            f"the recordings start at different times{_starts(recordings)}; "
            "set window_period_s in the site, so that windows follow the clock"
        )
    check_tuning(site, {sensor: each.frequency_hz for sensor, each in recordings.items()})
    if not restamped:
        starts = {each.start for each in recordings.values() if each.start is not None}
        for recording in recordings.values():
            check_host_clock(site, recording, starts, f"the others'{_starts(recordings)}")


def check_host_clock(site: Site, recording: Recording, times: Iterable[Fraction], whose: str) -> None:
    """Refuse a short timestamp that is an odd amount from one of `times`, as that of a receiver's computer is."""
    if not recording.time_doubt or (start := recording.start) is None:
        return
    step = next((step for step in _HOST_STEPS_S if start % step == 0), 0)
    period = exact(site.window_period_s) if site.window_period_s else _ROUND_S
    odd = any((start - other) % _ROUND_S and (start - other) % period for other in times)
    if odd and step * site.sample_rate_hz > 0.1:
        raise recording.error(
            f"its timestamp is in steps of {float(step):g} s, as from a computer's clock, and differs from "
            f"{whose}; give the true time with --start-time [SENSOR=]TIME"
        )
