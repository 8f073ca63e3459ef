"""Give a result the tracks of its sources. The store holds all that this needs, so any worker can."""

from functools import lru_cache

from dlm import Result, Site, TrackState
from dlm.model.geography import Origin
from dlm.tracking import Measurement, Track, TrackSettings, advance, measure, placed
from dlm.tracking.frames import Move
from fusion_store.results import TrackedLocation
from fusion_store.tracks import NO_UPDATE, TrackRow, TrackUpdate, Trail

CHECKPOINT_LAG = 16  # a window may finish this many places late and still count in every later result
CHECKPOINT_INTERVAL = 8


def with_tracks(site: Site, trail: Trail, result: Result) -> tuple[Result, TrackUpdate]:
    """Run the filter from the trail's checkpoint through its rows to this window."""
    if result.status != "done" or not trail.place:
        return result, NO_UPDATE
    seen = {location.source: measure(site, location) for location in result.locations}
    content = {source: each.to_list() for source, each in seen.items() if each}
    row = TrackRow(trail.place, content, site.origin).member()

    settings = site.tracking
    stages = [_restore(trail.checkpoint)]
    for member in (*trail.rows, row):
        stages.append(stages[-1].after(member, settings))
    due = len(trail.rows) >= CHECKPOINT_LAG + CHECKPOINT_INTERVAL
    checkpoint = stages[-2 - CHECKPOINT_LAG].save() if due else b""

    tracks = stages[-1].tracks
    locations = [
        TrackedLocation(**vars(location), track=_state(tracks.get(location.source), site))
        for location in result.locations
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
        member = TrackRow(self.place, tracks, self.origin).member()
        _restore(member)._next = self._next
        return member


@lru_cache(maxsize=32)
def _restore(checkpoint: bytes) -> _Stage:
    row = TrackRow.parse(checkpoint or b"{}")
    tracks = {source: Track.from_list(values) for source, values in row.by_source.items()}
    return _Stage(row.place, row.origin, tracks)
