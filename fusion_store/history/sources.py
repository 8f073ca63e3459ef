"""The sources that a site's results have named, and where each was last."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import islice
from typing import Any, NamedTuple

from pydantic_core import from_json

from fusion_store.history.database import SITE, Database, slots
from fusion_store.history.results import NewResult, has_position
from fusion_store.history.spans import PAGE, Key, Span


class Sighting(NamedTuple):
    """A position that is its source's latest so far."""

    source: str
    key: Key
    window: str
    location: dict[str, Any]
    gap_s: float  # since its last one, or 0


@dataclass
class _Row:
    first_ns: int
    last_cursor: int
    located: int
    time_ns: int
    order_ns: int


def _order_ns(result: NewResult) -> int:
    """No window counts as later than its publication, or one wrong clock would freeze its source for good."""
    return min(result.key) if result.key.is_dated else result.key.cursor


def note(database: Database, site: int, results: Sequence[NewResult]) -> list[Sighting]:
    """Bring the sources' rows up to date. Returns the positions that moved a source on, in order of time."""
    names = list({source for result in results for source, _ in result.locations()})
    if not names:
        return []
    stored = database.run(
        f"SELECT * FROM sources WHERE site = ? AND source IN ({slots(names)})", site, *names
    )
    rows = {source: _Row(*rest) for _, source, *rest in stored}
    sightings = []
    for result in sorted(results, key=_order_ns):
        (time_ns, cursor), order_ns = result.key, _order_ns(result)
        for source, location in result.locations():
            located = int(has_position(location))
            row = rows.setdefault(source, _Row(time_ns, cursor, 0, time_ns, order_ns))
            row.first_ns, row.last_cursor = min(row.first_ns, time_ns), max(row.last_cursor, cursor)
            is_repeat = (
                time_ns == row.time_ns and result.content["revision"] > 1
            )  # a batch's windows share a time
            is_later = order_ns >= row.order_ns and not is_repeat
            if located > row.located or (located == row.located and is_later):
                gap_s = row.located * (time_ns - row.time_ns) / 1e9
                row.located, row.time_ns, row.order_ns = located, time_ns, order_ns
                if location and located:
                    sightings.append(Sighting(source, result.key, result.content["window"], location, gap_s))
    database.run_many(
        "INSERT INTO sources VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (site, source) DO UPDATE SET "
        + ", ".join(f"{column} = excluded.{column}" for column in _Row.__annotations__),
        [(site, source, *astuple(row)) for source, row in rows.items()],
    )
    return sightings


class SourceRecord(NamedTuple):
    source: str
    first_ns: int
    time_ns: int
    window: str | None
    location: dict[str, Any] | None
    zones: list[str]


class SiteSources:
    def __init__(self, database: Database, site: str) -> None:
        self._database, self._site = database, site

    def has(self, source: str) -> bool:
        sql = f"SELECT 1 FROM sources WHERE site = {SITE} AND source = ?"
        return bool(self._database.read(sql, self._site, source))

    def last(self, source: str) -> SourceRecord | None:
        """As `each` gives it, without its zones."""
        for _, first_ns, last_ns, time_ns, window, location in self._page(
            source, Span.between(None, None), 0, "="
        ):
            return SourceRecord(
                source, first_ns, time_ns or last_ns, window, location and from_json(location), []
            )
        return None

    def each(self, span: Span, limit: int | None = None) -> Iterator[SourceRecord]:
        """Each source with its last position in `span`. One that has never had any comes with its last window.

        With a `limit`, only so many of those that were seen last.
        """
        since_ns = span.after.time_ns
        if limit and (
            edge := self._database.read(
                f"SELECT time_ns FROM sources WHERE site = {SITE} AND time_ns >= ? AND first_ns < ? "
                f"ORDER BY time_ns DESC LIMIT 1 OFFSET {limit - 1:d}",
                self._site,
                since_ns,
                span.before.time_ns,
            )
        ):
            since_ns = edge[0][0]
        return islice(self._each(span, since_ns), limit)

    def _each(self, span: Span, since_ns: int) -> Iterator[SourceRecord]:
        reached, whole = "", span == Span.between(None, None)
        while rows := self._page(reached, span, since_ns):
            zones = self._zones([row[0] for row in rows])
            for source, first_ns, last_ns, time_ns, window, location in rows:
                if window is not None:
                    yield SourceRecord(
                        source, first_ns, time_ns, window, location and from_json(location), zones[source]
                    )
                elif whole:  # its position has expired, or a revision took it back
                    yield SourceRecord(source, first_ns, last_ns, None, None, zones[source])
            reached = rows[-1][0]

    def _page(self, after: str, span: Span, since_ns: int, compared: str = ">") -> list[Any]:
        last = (
            "SELECT q.cursor FROM points q WHERE q.site = s.site AND q.source = s.source AND q.time_ns >= ? "
            "AND q.time_ns <= CASE WHEN s.time_ns < ? THEN s.time_ns ELSE ? END "
            "AND q.latest = 1 AND q.located = s.located ORDER BY q.time_ns DESC, q.cursor DESC LIMIT 1"
        )
        end_ns = span.before.time_ns - 1
        return self._database.read(
            "SELECT s.source, s.first_ns, s.time_ns, r.time_ns, r.window_id, (SELECT location FROM points p "
            "WHERE p.site = s.site AND p.cursor = r.cursor AND p.source || '' = s.source LIMIT 1) "
            f"FROM sources s LEFT JOIN results r ON r.site = s.site AND r.cursor = ({last}) "
            f"WHERE s.site = {SITE} AND s.source {compared} ? AND s.time_ns >= ? AND s.first_ns <= ? "
            f"ORDER BY s.source LIMIT {PAGE}",
            span.after.time_ns,
            end_ns,
            end_ns,
            self._site,
            after,
            since_ns,
            end_ns,
        )

    def _zones(self, sources: list[str]) -> dict[str, list[str]]:
        zones = defaultdict(list)
        for source, zone in self._database.read(
            f"SELECT source, zone FROM presence WHERE site = {SITE} AND source IN ({slots(sources)}) "
            "AND inside = 1 ORDER BY source, zone",
            self._site,
            *sources,
        ):
            zones[source].append(zone)
        return zones
