"""A source's track, made from its stored locations a block at a time, and its formats."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import groupby
from typing import Any, TypeVar

from pydantic import Field
from pydantic_core import to_json

from dlm import Location, Mode, Site, TrackState
from dlm.formats.clock import format_time
from dlm.tracking import follow, measure, placed
from fusion_store.history.results import SiteResults
from fusion_store.history.spans import Key, Span
from fusion_store.results import Point

BLOCK = 2000
RUN_IN = 200  # windows on either side of a block through which the filter runs, to settle
MAX_LINE = 10_000  # points in one GeoJSON feature

COLUMNS = (
    *("time", "window", "source", "status", "lat", "lon", "x", "y", "z", "z_error_m", "vx_m_s", "vy_m_s"),
    *("semi_major_m", "semi_minor_m", "orientation_deg", "raw_x", "raw_y"),
)

Place = TypeVar("Place", Location, Mode)


class TrackPoint(TrackState):
    window: str
    time_s: float = Field(description="The window's time, in seconds since 1970")
    raw: Point | None = Field(description="The window's own location")


def about_origin(site: Site, place: Place) -> Place:
    """With x and y about the site's present origin, which a new version may have moved."""
    if site.origin is None or place.lat is None or place.lon is None or place.x is None or place.y is None:
        return place
    x, y = site.origin.to_local(place.lat, place.lon)
    if abs(x - place.x) + abs(y - place.y) < 1e-4:
        return place
    changes: dict[str, object] = {"x": x, "y": y}
    if isinstance(place, Location):
        changes["modes"] = [about_origin(site, mode) for mode in place.modes]
    return place.model_copy(update=changes)


def track_points(
    site: Site, results: SiteResults, source: str, span: Span, smooth: bool
) -> Iterator[TrackPoint]:
    """Oldest first."""
    just_after = Key(span.after.time_ns, span.after.cursor + 1)
    earlier = results.points(source, Span(before=just_after, newest_first=True), RUN_IN)[::-1]
    while block := results.points(source, span, BLOCK):
        span = span.past(block[-1].key)
        later = results.points(source, replace(span, before=Span().before), RUN_IN) if smooth else []
        # An undated recording that follows another has the same times, and takes its place in the track.
        stored = list({(each.key.time_ns, each.window): each for each in [*earlier, *block, *later]}.values())
        stored.sort(key=lambda each: (each.key.time_ns, len(each.window), each.window))
        locations = [about_origin(site, Location.model_validate_json(each.location)) for each in stored]
        times_s = [each.key.time_ns / 10**9 for each in stored]
        states = follow(times_s, [measure(site, each) for each in locations], site.tracking, smooth=smooth)
        for (key, window, _), time_s, seen, state in zip(stored, times_s, locations, states, strict=True):
            if state and block[0].key <= key <= block[-1].key:
                raw = None if seen.x is None or seen.y is None else Point(x=seen.x, y=seen.y)
                yield TrackPoint(**vars(placed(state, site.origin)), window=window, time_s=time_s, raw=raw)
        earlier = [*earlier, *block][-RUN_IN:]


def rows(source: str, points: Iterable[TrackPoint]) -> Iterator[dict[str, Any]]:
    """Each has all of `COLUMNS`."""
    for point in points:
        raw_x, raw_y = (point.raw.x, point.raw.y) if point.raw else (None, None)
        time = format_time(Fraction(round(point.time_s * 1e6), 10**6))
        yield (
            vars(point)
            | vars(point.ellipse)
            | {"time": time, "source": source, "raw_x": raw_x, "raw_y": raw_y}
        )


def features(name: str, site: Site, source: str, points: Iterable[TrackPoint]) -> Iterator[str]:
    """GeoJSON for each unbroken stretch. A site with no origin has only x and y to give."""
    stretch = length = 0

    def stretch_of(point: TrackPoint) -> int:
        nonlocal stretch, length
        if point.status == "new" or length == MAX_LINE:
            stretch, length = stretch + 1, 0
        length += 1
        return stretch

    for _, group in groupby(points, stretch_of):
        line, windows, times_s = zip(
            *((_coordinates(site, p), p.window, p.time_s) for p in group), strict=True
        )
        geometry = (
            {"type": "LineString", "coordinates": line}
            if line[1:]
            else {"type": "Point", "coordinates": line[0]}
        )
        units = "degrees" if site.origin else "metres"
        properties = {"site": name, "source": source, "units": units, "windows": windows, "times_s": times_s}
        yield to_json({"type": "Feature", "geometry": geometry, "properties": properties}).decode()


def _coordinates(site: Site, point: TrackPoint) -> list[float | None]:
    level: list[float | None] = [point.lon, point.lat] if site.origin else [point.x, point.y]
    return level if point.z is None else [*level, site.altitude_m(point.z)]
