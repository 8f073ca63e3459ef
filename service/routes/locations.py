"""Read results."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel
from pydantic_core import from_json

from dlm import OptionError, Site
from dlm.formats.clock import format_time
from dlm.io.export import MEDIA_TYPES, Format, WindowResult, check_format, export
from fusion_store import Cursor, Entry, PublishedResult
from fusion_store.history.database import HistoryUnavailableError
from fusion_store.history.results import SiteResults, StoredResult
from fusion_store.history.spans import clamped
from fusion_store.windows import WindowState
from service.center import CenterState, center_of
from service.errors import Refusal, problems
from service.feeds import ClosingError, Listener, TooSlowError
from service.routes.listing import Listing, json_list, streamed
from service.routes.parameters import DEFAULT_SITE, IdPath, SiteQuery, SourceQuery

MAX_WAIT_S = 300

router = APIRouter(tags=["locations"])

FormatQuery = Annotated[Format, Query(description="geojson and 3gpp need a geographic site")]
EXPORTS = {"content": {"application/geo+json": {"schema": {"type": "object"}}, "text/csv": {}}}


class Pending(BaseModel):
    site: str
    window: str
    status: Literal["collecting", "queued"]
    reported_sensors: list[str]
    missing_sensors: list[str]


@router.get(
    "/locations",
    response_model=list[PublishedResult],
    responses={200: EXPORTS, **problems(_404="Unknown site", _410="The cursor is past retention")},
)
async def list_locations(
    request: Request,
    listing: Annotated[Listing, Depends()],
    site: SiteQuery = DEFAULT_SITE,
    source: SourceQuery = None,
    format: FormatQuery = "json",
) -> Response:
    """The latest revision of each window, newest first: by time with `from`, `to` or `source`, else as published.

    A full page has a `Link` to the next. `Fusion-Cursor` is the place to subscribe `after`.
    """
    center = center_of(request)
    entry = await center.store.sites.get(site)
    if entry is None and (site, format) == (DEFAULT_SITE, "json"):
        return Response("[]", headers={"Fusion-Cursor": str(Cursor())}, media_type="application/json")
    model = check_exportable((entry or await center.site(site)).site, format)
    results = SiteResults(await center.history.current(site), site)

    def choose() -> tuple[Iterable[StoredResult], dict[str, str]]:
        head = {"Fusion-Cursor": str(results.head())}
        span = listing.span(results.key_of, by_time=listing.is_timed or source is not None)
        read = results.page if source is None else partial(results.page_of, source)
        rows, headers = listing.rows(request, read, span)
        return rows, headers | head

    rows, headers = await center.history.read(choose)
    texts = (row.entry.json for row in rows)
    pieces = json_list(texts) if format == "json" else _export(model, texts, format)
    return await streamed(request, pieces, MEDIA_TYPES[format], headers)


@router.get(
    "/locations/{window}",
    response_model=PublishedResult,
    responses={
        200: EXPORTS,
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
    exported = None if format == "json" else check_exportable((await center.site(site, window)).site, format)
    try:
        latest = await _latest(center, site, window, state)
    except HistoryUnavailableError:
        if not wait or state.settled:
            raise
        latest = None  # a window that has yet to open needs no history
    if wait and not (state.settled if state.state else latest):
        state = await _settle(request, site, window, state.head, wait)
        latest = await _latest(center, site, window, state)
    if latest is not None:
        text = "".join(_export(exported, [latest.json], format)) if exported else latest.json
        return Response(text, media_type=MEDIA_TYPES[format])
    if state.state is None or state.settled:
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


async def _latest(center: CenterState, site: str, window: str, state: WindowState) -> Entry | None:
    """From the store while its copy holds, and from the history after that."""
    if state.latest and state.latest.cursor > (await center.store.results.after(site, None, 0)).floor:
        return state.latest
    if state.state and not state.settled and not state.latest:
        return None
    stored = await center.history.read(SiteResults(await center.history.current(site), site).window, window)
    return stored.entry if stored else None


def check_exportable(site: Site, format: str) -> Site:
    try:
        check_format(site, format)
    except OptionError as error:
        raise Refusal(422, str(error)) from None
    return site


def _dated(text: str) -> WindowResult:
    """With its own time, whatever the site's windows have become since."""
    result = from_json(text)
    epoch = format_time(Fraction(clamped(int(result["time_ns"])), 10**9))
    return WindowResult.model_validate(result | {"epoch": epoch})


def _export(site: Site, results: Iterable[str], format: Format) -> Iterator[str]:
    return export(site, map(_dated, results), format)


async def _settle(request: Request, site: str, window: str, head: Cursor, wait_s: float) -> WindowState:
    center = center_of(request)
    deadline = asyncio.get_running_loop().time() + wait_s
    with center.feeds.listener(window) as listener, suppress(TimeoutError, ClosingError, TooSlowError):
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
