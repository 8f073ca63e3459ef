"""A recording's bursts as windows."""

import logging
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial

from dlm.base.arrays import Complexes
from dlm.formats.clock import exact, format_time
from dlm.formats.recording import Recording
from dlm.model.schedule import NANOSECONDS
from dlm.model.site import Site
from dlm.recordings.bursts.watch import Watcher
from dlm.recordings.cut import Cut

log = logging.getLogger(__name__)


def burst_cuts(recording: Recording, site: Site, sensor: str, times: Sequence[Fraction]) -> Iterator[Cut]:
    """Each is numbered by its own epoch in nanoseconds. `times` are those of the runs' first samples."""
    watcher, rate, runs = Watcher(site), exact(site.sample_rate_hz), recording.runs
    ahead = exact(site.sensors[site.sensor_ids.index(sensor)].clock_offset_s)
    ends = [*(run.first for run in runs[1:]), recording.count]
    skipped: list[Fraction] = []
    for run, end, time in zip(runs, ends, times, strict=True):
        for found in watcher.detections(partial(_read, recording, run.first, end)):
            recording.check_complex(found.samples)
            if found.cut_off:
                skipped.append(time + found.epoch / rate)
                continue
            window = max(round((time + found.epoch / rate - ahead) * NANOSECONDS), 0)
            start = time + found.first / rate - Fraction(window, NANOSECONDS)
            yield Cut(window, float(start), found.samples.copy())
    recording.check_whole()
    if skipped:
        log.warning(
            "%s: skipping %d burst%s that its end or dropped samples cut off, the first at %s",
            *(recording.name, len(skipped), "s" * (len(skipped) > 1), format_time(skipped[0])),
        )
    lengths = ((end or recording.count or 0) - run.first for run, end in zip(runs, ends, strict=True))
    if max(lengths) < site.window_samples:
        log.warning(
            "%s: it has no %d samples in a row, as a window needs", recording.name, site.window_samples
        )


def _read(recording: Recording, run_first: int, run_end: int | None, first: int, count: int) -> Complexes:
    first += run_first
    return recording.read(first, count if run_end is None else min(count, run_end - first))
