"""Entries and exits. They are found in the transaction that stores their results, so each is found once."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

from dlm import Ellipse
from dlm.formats.clock import format_time
from dlm.tracking.zones import OUTSIDE, Presence, Zone, depths, place_of
from fusion_store.errors import CursorExpiredError
from fusion_store.history.database import SITE, Database, slots
from fusion_store.history.sources import Sighting
from fusion_store.history.spans import PAGE, Key, Span, cursor_of, number_of
from fusion_store.results import Cursor, Nanoseconds, TrackedLocation


class ZoneEvent(BaseModel):
    cursor: str = Field(description="Its place among the site's events")
    site: str
    kind: Literal["entry", "exit"]
    zone: str
    zone_name: str | None
    source: str
    time: str = Field(description="Of the window that settled it, in RFC 3339")
    time_ns: Nanoseconds
    window: str
    x: float
    y: float
    lat: float | None
    lon: float | None
    ellipse: Ellipse | None


class StoredEvent(NamedTuple):
    key: Key
    json: str


@lru_cache(maxsize=2048)
def _zone(document: str) -> Zone:
    return Zone.model_validate_json(document)


def detect(database: Database, site: int, name: str, sightings: Sequence[Sighting]) -> None:
    """Store the events that these positions, which are in order of time, bring about."""
    zones = {
        row[0]: _zone(row[1]) for row in database.run("SELECT zone, document FROM zones WHERE site = ?", site)
    }
    if not zones:
        return
    placed = [
        (sighting, place)
        for sighting in sightings
        if (place := place_of(location := TrackedLocation.model_validate(sighting.location), location.track))
    ]
    if not placed:
        return
    before = _presence(database, site, list({sighting.source for sighting, _ in placed}))
    presence = {source: dict(by_zone) for source, by_zone in before.items()}
    ((last,),) = database.run("SELECT last_event FROM sites WHERE site = ?", site)
    events = []
    for (sighting, place), near in zip(placed, depths(zones, [each for _, each in placed]), strict=True):
        by_zone = presence[sighting.source]
        changes, gap_s = [], sighting.gap_s if sighting.location["quality"] == "fix" else 0.0
        for zone in near.keys() | by_zone.keys():
            was = by_zone.get(zone, OUTSIDE)
            now = by_zone[zone] = was.after(near.get(zone, -math.inf), gap_s)
            if now.inside != was.inside:
                changes.append((now.inside, zone))
        for entered, zone in sorted(changes):  # exits first
            last, time_ns = max(last + 1, sighting.key.cursor), sighting.key.time_ns
            event = ZoneEvent(
                cursor=str(cursor_of(last)),
                site=name,
                kind="entry" if entered else "exit",
                zone=zone,
                zone_name=zones[zone].name,
                source=sighting.source,
                time=format_time(Fraction(time_ns, 10**9)),
                time_ns=time_ns,
                window=sighting.window,
                **place.model_dump(include={"x", "y", "lat", "lon", "ellipse"}),
            )
            events.append((site, last, time_ns, zone, sighting.source, event.model_dump_json()))
    _save_presence(database, site, before, presence)
    database.run_many("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", events)
    database.run("UPDATE sites SET last_event = ? WHERE site = ?", last, site)


_BySource = dict[str, dict[str, Presence]]


def _presence(database: Database, site: int, sources: list[str]) -> _BySource:
    found: _BySource = {source: {} for source in sources}
    sql = f"SELECT * FROM presence WHERE site = ? AND source IN ({slots(sources)})"
    for _, source, zone, inside, evidence in database.run(sql, site, *sources):
        found[source][zone] = Presence(bool(inside), evidence)
    return found


def _save_presence(database: Database, site: int, before: _BySource, after: _BySource) -> None:
    changed = [
        (source, zone, now)
        for source, by_zone in after.items()
        for zone, now in by_zone.items()
        if now != before[source].get(zone, OUTSIDE)
    ]
    database.run_many(
        "DELETE FROM presence WHERE site = ? AND source = ? AND zone = ?",
        [(site, source, zone) for source, zone, _ in changed],
    )
    database.run_many(
        "INSERT INTO presence VALUES (?, ?, ?, ?, ?)",
        [
            (site, source, zone, int(now.inside), now.evidence)
            for source, zone, now in changed
            if now != OUTSIDE
        ],
    )


class SiteEvents:
    """A site's events, or those of one source or one zone."""

    def __init__(
        self, database: Database, site: str, source: str | None = None, zone: str | None = None
    ) -> None:
        self._database, self._site = database, site
        self._only = {column: value for column, value in (("source", source), ("zone", zone)) if value}

    def _marks(self) -> tuple[int, int]:
        rows = self._database.read("SELECT expired_event, last_event FROM sites WHERE name = ?", self._site)
        return (rows[0][0], rows[0][1]) if rows else (0, 0)

    def head(self) -> Cursor:
        return cursor_of(self._marks()[1])

    def page(self, span: Span, limit: int) -> list[StoredEvent]:
        rows = self._database.read(
            f"SELECT time_ns, cursor, event FROM events e WHERE site = {SITE} AND {span.where('e')} "
            f"{''.join(f'AND {column} = ? ' for column in self._only)} ORDER BY {span.order('e')} LIMIT ?",
            self._site,
            *span.values,
            *self._only.values(),
            limit,
        )
        return [StoredEvent(Key(time_ns, cursor), event) for time_ns, cursor, event in rows]

    def after(self, cursor: Cursor | None) -> tuple[list[StoredEvent], Cursor]:
        """A page in the order that they were found, and the cursor from which to go on."""
        start, last = number_of(cursor or Cursor()), self._marks()[1]
        page = self.page(Span(Key(0, start), Key(0, last + 1), by_time=False), PAGE) if last > start else []
        if cursor is not None and start < last and start < self._marks()[0]:
            raise CursorExpiredError("the cursor is older than the events that are kept")
        return page, cursor_of(page[-1].key.cursor if len(page) == PAGE else max(start, last))

    def key_of(self, cursor: Cursor) -> Key | None:
        sql = f"SELECT time_ns, cursor FROM events WHERE site = {SITE} AND cursor = ?"
        rows = self._database.read(sql, self._site, number_of(cursor))
        return Key(*rows[0]) if rows else None
