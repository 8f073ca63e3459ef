"""The history of a source's track."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field
from pydantic_core import to_json

from dlm.io.export import MEDIA_TYPES, csv_lines
from fusion_store.history.results import SiteResults
from fusion_store.history.sources import SiteSources
from fusion_store.history.spans import Span
from service.center import center_of
from service.errors import Refusal, problems
from service.names import suggestion
from service.routes.listing import json_list, link, streamed
from service.routes.parameters import (
    DEFAULT_SITE,
    FromQuery,
    IdQuery,
    SiteQuery,
    SourcePath,
    ToQuery,
    read_span,
)
from service.track_history import COLUMNS, TrackPoint, features, rows, track_points

DEFAULT_POINTS = 1000
MAX_POINTS = 10_000

router = APIRouter(tags=["history"])


class TrackHistory(BaseModel):
    site: str
    source: str
    points: list[TrackPoint] = Field(description="Oldest first")


@router.get(
    "/tracks/{source:path}",
    response_model=TrackHistory,
    responses={
        200: {"content": {"application/geo+json": {}, "text/csv": {}}},
        **problems(_404="Unknown site, source or window"),
    },
)
async def get_track(
    request: Request,
    source: SourcePath,
    site: SiteQuery = DEFAULT_SITE,
    start: FromQuery = None,
    end: ToQuery = None,
    limit: Annotated[
        int | None,
        Query(ge=1, le=MAX_POINTS, description="How many of the latest: 1,000, or with `from` or `to`, all"),
    ] = None,
    before: IdQuery = None,
    smooth: Annotated[bool, Query(description="Let later windows improve each point")] = False,
    format: Literal["json", "geojson", "csv"] = "json",
) -> Response:
    """The track through a source's windows, in order of time. `before` is a window's id, as a `Link` gives it."""
    center, asked = center_of(request), read_span(start, end)
    model = (await center.site(site)).site
    database = await center.history.current(site)
    results = SiteResults(database, site)
    count = limit or (DEFAULT_POINTS if start is None and end is None else None)

    def choose(span: Span) -> tuple[Span, dict[str, str]]:
        if source not in model.source_ids and not SiteSources(database, site).has(source):
            advice = suggestion(source, model.source_ids) or "GET /sources lists those that have been seen"
            raise Refusal(404, f"source: unknown source {source!r}; {advice}")
        if before is not None:
            if (found := results.window(before)) is None:
                raise Refusal(404, f"before: the window {before!r} is unknown, or past its retention")
            span = replace(span, before=min(span.before, found.key))
        edge = results.points(source, replace(span, newest_first=True), 2, count - 1) if count else []
        if len(edge) < 2:
            return span, {}
        return replace(span, after=edge[1].key), link(request, "before", edge[0].window)

    span, headers = await center.history.read(choose, asked)
    points = track_points(model, results, source, span, smooth)
    if format == "csv":
        pieces = csv_lines(COLUMNS, rows(source, points))
    elif format == "geojson":
        pieces = json_list(
            features(site, model, source, points), '{"type":"FeatureCollection","features":[', "]}"
        )
    else:
        opening = to_json({"site": site, "source": source, "points": []}).decode()[:-2]
        pieces = json_list((point.model_dump_json() for point in points), opening, "]}")
    return await streamed(request, pieces, MEDIA_TYPES[format], headers)
