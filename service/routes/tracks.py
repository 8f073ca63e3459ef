"""The history of a source's track."""

import asyncio
from collections import deque
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import AfterValidator, BaseModel, Field
from pydantic_core import to_json

from dlm import Site, TrackState
from dlm.base.schema import ID_PATTERN, check_id, unknown_name
from dlm.tracking import Measurement, follow, placed
from dlm.tracking.frames import Move
from fusion_store.results import Point
from fusion_store.tracks import TrackRow
from service.center import center_of
from service.errors import Refusal, problems
from service.routes.parameters import DEFAULT_SITE, IdPath, SiteQuery

MAX_POINTS = 10_000
RUN_IN = 200  # windows before a page through which the filter runs, to settle

router = APIRouter(tags=["tracks"])


class TrackPoint(TrackState):
    window: str
    time_s: float = Field(
        description="The window's epoch, where windows follow the clock; else when it opened"
    )
    raw: Point | None = Field(description="The window's own location")


class TrackHistory(BaseModel):
    site: str
    source: str
    points: list[TrackPoint] = Field(description="Oldest first")


@router.get(
    "/tracks/{source}",
    response_model=TrackHistory,
    responses={
        200: {"content": {"application/geo+json": {}}},
        **problems(_404="Unknown site, source or window"),
    },
)
async def get_track(
    request: Request,
    source: IdPath,
    site: SiteQuery = DEFAULT_SITE,
    limit: Annotated[int, Query(ge=1, le=MAX_POINTS, description="How many windows")] = 1000,
    before: Annotated[
        Annotated[str, AfterValidator(check_id)] | None,
        Query(description="A window's id", json_schema_extra={"pattern": ID_PATTERN}),
    ] = None,
    smooth: Annotated[bool, Query(description="Let later windows improve each point")] = False,
    format: Literal["json", "geojson"] = "json",
) -> Response:
    """The track through the latest windows, in order of their times. A `Link` leads to earlier ones."""
    center = center_of(request)
    model = (await center.site(site)).site
    if source not in model.source_ids:
        raise Refusal(404, f"source: {unknown_name('source', source, model.source_ids)}")
    members = await center.store.tracks.rows(site, limit + RUN_IN, before)
    if members is None:
        raise Refusal(404, f"before: the window {before!r} is unknown, or past its retention")
    headers = {}
    if len(members) > limit:
        earlier = request.url.include_query_params(before=TrackRow.parse(members[-limit]).window)
        headers["Link"] = f'<{earlier.path}?{earlier.query}>; rel="next"'

    def render() -> bytes:
        points = [point for point in deque(_points(model, source, members, smooth), limit) if point]
        history = TrackHistory(site=site, source=source, points=points)
        return to_json(history if format == "json" else _geojson(model, history))

    media_type = "application/json" if format == "json" else "application/geo+json"
    return Response(await asyncio.to_thread(render), headers=headers, media_type=media_type)


def _points(site: Site, source: str, members: list[bytes], smooth: bool) -> Iterator[TrackPoint | None]:
    """One for each row, with x and y about the site's present origin."""
    rows = [TrackRow.parse(member) for member in members]
    # Release 0.1.0 stored no origin. Its rows went on in the frame of the first that names one.
    first = next((row.origin for row in rows if row.origin), None)
    seen = [_measurement(source, row, Move.between(row.origin or first, site.origin)) for row in rows]
    states = follow([row.time_s for row in rows], seen, site.tracking, smooth=smooth)
    for row, raw, state in zip(rows, seen, states, strict=True):
        if state is None:
            yield None
        else:
            point = Point(x=raw.x, y=raw.y) if raw else None
            yield TrackPoint(
                **vars(placed(state, site.origin)), window=row.window, time_s=row.time_s, raw=point
            )


def _measurement(source: str, row: TrackRow, move: Move | None) -> Measurement | None:
    if source not in row.by_source:
        return None
    seen = Measurement.from_list(row.by_source[source])
    return move.measurement(seen) if move else seen


def _coordinates(site: Site, point: TrackPoint) -> list[float | None]:
    level: list[float | None] = [point.lon, point.lat] if site.origin else [point.x, point.y]
    return level if point.z is None else [*level, site.altitude_m(point.z)]


def _geojson(site: Site, history: TrackHistory) -> dict[str, Any]:
    """A feature for each unbroken stretch of the track. A site with no origin has only x and y to give."""
    stretches: list[list[TrackPoint]] = []
    for point in history.points:
        if point.status == "new" or not stretches:
            stretches.append([])
        stretches[-1].append(point)
    features = []
    for points in stretches:
        line = [_coordinates(site, point) for point in points]
        geometry = (
            {"type": "LineString", "coordinates": line}
            if line[1:]
            else {"type": "Point", "coordinates": line[0]}
        )
        properties = {
            "site": history.site,
            "source": history.source,
            "units": "degrees" if site.origin else "metres",
            "windows": [point.window for point in points],
            "times_s": [point.time_s for point in points],
        }
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return {"type": "FeatureCollection", "features": features}
