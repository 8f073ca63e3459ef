"""Give a result the tracks of its sources. The store holds all that this needs, so any worker can."""

import threading
from collections import OrderedDict

from dlm import Result, Site, TrackState
from dlm.model.geography import Origin
from dlm.tracking import Measurement, Track, TrackSettings, advance, measure, placed
from dlm.tracking.frames import Move
from fusion_store.results import TrackedLocation
from fusion_store.tracks import NO_UPDATE, TrackRow, TrackUpdate, Trail

# A window may finish so many places late and still count in every later result; and the rows between checkpoints.
# Windows of reports are each of one source, and those of one source are seldom in hand together.
OF_CAPTURES, OF_REPORTS = (16, 8), (4, 4)
MAX_SERIES = 10_000
_ONLY = ""  # the source's key in its own rows, where a name could be taken for the origin's

Series = tuple[str, str | None]  # a site, and the source of its windows of reports

_roots: "OrderedDict[Series, tuple[bytes, _Stage]]" = OrderedDict()  # at each series' last checkpoint
_lock = threading.Lock()


def with_tracks(
    site: Site, trail: Trail, result: Result, series: Series = ("", None)
) -> tuple[Result, TrackUpdate]:
    """Run the filter from the trail's checkpoint through its rows to this window."""
    if result.status != "done" or not trail.place:
        return result, NO_UPDATE
    keys = [_ONLY if series[1] else location.source for location in result.locations]
    seen = {key: measure(site, location) for key, location in zip(keys, result.locations, strict=True)}
    content = {key: each.to_list() for key, each in seen.items() if each}
    row = TrackRow(trail.place, content, site.origin).member()

    with _lock:
        known, root = _roots.pop(series, (None, None))
    stages = [root if root and known == trail.checkpoint else _restore(trail.checkpoint)]
    for member in (*trail.rows, row):
        stages.append(stages[-1].after(member, site.tracking))
    lag, interval = OF_REPORTS if series[1] else OF_CAPTURES
    due = stages[-2 - lag] if len(trail.rows) >= lag + interval else None
    checkpoint = due.save() if due else b""
    with _lock:
        _roots[series] = (checkpoint, due) if due else (trail.checkpoint, stages[0])
        if len(_roots) > MAX_SERIES:
            _roots.popitem(last=False)

    locations = [
        TrackedLocation(**vars(location), track=_state(stages[-1].tracks.get(key), site))
        for key, location in zip(keys, result.locations, strict=True)
    ]
    return result.model_copy(update={"locations": locations}), TrackUpdate(row, checkpoint)


def _state(track: Track | None, site: Site) -> TrackState | None:
    return placed(track.state(), site.origin) if track else None


class _Stage:
    """Every source's track after some row. It remembers its successor, so a window costs about one step."""

    def __init__(self, place: bytes, origin: Origin | None, tracks: dict[str, Track]) -> None:
        self.place, self.origin, self.tracks = place, origin, tracks
        self._next: tuple[bytes, TrackSettings, _Stage] | None = None

    def after(self, member: bytes, settings: TrackSettings) -> "_Stage":
        known = self._next
        if known is None or known[0] != member or known[1] is not settings:
            row, before, tracks = TrackRow.parse(member), self.tracks, {}
            if move := Move.between(self.origin, row.origin):
                before = {source: move.track(track) for source, track in before.items()}
            for source in before | row.by_source:
                seen = Measurement.from_list(row.by_source[source]) if source in row.by_source else None
                if track := advance(before.get(source), row.time_s, seen, settings):
                    tracks[source] = track
            known = self._next = member, settings, _Stage(row.place, row.origin, tracks)
        return known[2]

    def save(self) -> bytes:
        tracks = {source: track.to_list() for source, track in self.tracks.items()}
        return TrackRow(self.place, tracks, self.origin).member()


def _restore(checkpoint: bytes) -> _Stage:
    row = TrackRow.parse(checkpoint or b"{}")
    tracks = {source: Track.from_list(values) for source, values in row.by_source.items()}
    return _Stage(row.place, row.origin, tracks)
