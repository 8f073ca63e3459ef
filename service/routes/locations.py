"""Read results."""

import asyncio
from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from dlm import OptionError, Site
from dlm.io.export import MEDIA_TYPES, Format, WindowResult, check_format, export
from fusion_store import Cursor, CursorExpiredError, PublishedResult
from fusion_store.results import CURSOR_PATTERN
from fusion_store.windows import WindowState
from service.center import CenterState, center_of
from service.errors import Refusal, problems
from service.feeds import ClosingError, Listener
from service.routes.parameters import DEFAULT_SITE, IdPath, SiteQuery

MAX_WAIT_S = 300
MAX_PAGE = 1000

router = APIRouter(tags=["locations"])

FormatQuery = Annotated[Format, Query(description="geojson and 3gpp need a geographic site")]
_EXPORTS = {"content": {"application/geo+json": {"schema": {"type": "object"}}, "text/csv": {}}}


class Pending(BaseModel):
    site: str
    window: str
    status: Literal["collecting", "queued"]
    reported_sensors: list[str]
    missing_sensors: list[str]


@router.get(
    "/locations",
    response_model=list[PublishedResult],
    responses={200: _EXPORTS, **problems(_404="Unknown site")},
)
async def list_locations(
    request: Request,
    site: SiteQuery = DEFAULT_SITE,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100,
    before: Annotated[str | None, Query(pattern=CURSOR_PATTERN, description="A result's cursor")] = None,
    format: FormatQuery = "json",
) -> Response:
    """The latest revision of recent windows, newest first.

    A full page has a `Link` to the next. `Fusion-Cursor` is the place to subscribe `after`.
    """
    center = center_of(request)
    page = await center.store.results.recent(site, limit, Cursor.parse(before) if before else None)
    if not page.entries and site != DEFAULT_SITE:
        await center.site(site)
    headers = {"Fusion-Cursor": str(page.head)}
    if len(page.entries) == limit:
        following = request.url.include_query_params(before=page.entries[-1].cursor)
        headers["Link"] = f'<{following.path}?{following.query}>; rel="next"'
    if format != "json":
        exported = await _exportable(center, site, format)
        texts = [entry.json for entry in page.entries]
        return Response(
            await asyncio.to_thread(_export, exported, texts, format), 200, headers, MEDIA_TYPES[format]
        )
    body = f"[{','.join(entry.json for entry in page.entries)}]"
    return Response(body, headers=headers, media_type="application/json")


@router.get(
    "/locations/{window}",
    response_model=PublishedResult,
    responses={
        200: _EXPORTS,
        202: {"model": Pending, "description": "Not solved yet"},
        **problems(_404="Unknown site or window", _429="Too many subscribers and long polls"),
    },
)
async def get_location(
    request: Request,
    window: IdPath,
    site: SiteQuery = DEFAULT_SITE,
    wait: Annotated[float, Query(ge=0, le=MAX_WAIT_S, description="Seconds to wait for the result")] = 0,
    format: FormatQuery = "json",
) -> Response:
    """The window's latest result. `wait` also waits for a window to open, or for a revision under way."""
    center = center_of(request)
    state = await center.store.windows.read(site, window)
    if state.state is None:
        await center.site(site)
    exported = None if format == "json" else await _exportable(center, site, format, window)
    if wait and not state.settled:
        state = await _settle(request, site, window, state.head, wait)
    if state.latest is not None and exported:
        return Response(_export(exported, [state.latest.json], format), media_type=MEDIA_TYPES[format])
    if state.latest is not None:
        return Response(state.latest.json, media_type="application/json")
    if state.state is None:
        raise Refusal(404, f"window: {window!r} is unknown at the site {site!r}, or past its retention")
    entry = await center.site(site, window)
    pending = Pending(
        site=site,
        window=window,
        status="collecting" if state.state == "collecting" else "queued",
        reported_sensors=state.sensors,
        missing_sensors=[sensor for sensor in entry.site.sensor_ids if sensor not in state.sensors],
    )
    return Response(pending.model_dump_json(), 202, media_type="application/json")


async def _exportable(center: CenterState, name: str, format: Format, window: str | None = None) -> Site:
    site = (await center.site(name, window)).site
    try:
        check_format(site, format)
    except OptionError as error:
        raise Refusal(422, str(error)) from None
    return site


def _export(site: Site, results: list[str], format: Format) -> str:
    return "".join(export(site, map(WindowResult.model_validate_json, results), format))


async def _settle(request: Request, site: str, window: str, head: Cursor, wait_s: float) -> WindowState:
    center = center_of(request)
    deadline = asyncio.get_running_loop().time() + wait_s
    with center.feeds.listener(window) as listener, suppress(TimeoutError, ClosingError, CursorExpiredError):
        center.feeds.attach(listener, site, head)
        watcher = asyncio.create_task(_drop_when_gone(request, listener))
        try:
            while not (state := await center.store.windows.read(site, window)).settled:
                async with asyncio.timeout_at(deadline):
                    await listener.next()
            return state
        finally:
            watcher.cancel()
    return await center.store.windows.read(site, window)


async def _drop_when_gone(request: Request, listener: Listener) -> None:
    """A client that gives up and asks again would otherwise fill the places for subscribers."""
    while (await request.receive())["type"] != "http.disconnect":
        pass
    listener.drop(ClosingError())
