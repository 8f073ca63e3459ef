"""The websockets of results and of events."""

import asyncio
import json
import logging
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from fusion_store import Cursor, CursorExpiredError, Entry, StoreError
from fusion_store.history.events import SiteEvents
from fusion_store.results import CURSOR_PATTERN
from service.access import BEARER_PROTOCOL, admit, grant_of
from service.center import center_of
from service.errors import Refusal, respond
from service.feeds import ClosingError, Listener, TooSlowError
from service.routes.parameters import DEFAULT_SITE, read_id, read_source, refuse_unknown

TOKEN_CHECK_INTERVAL_S = 2.0
CLOSE_TIMEOUT_S = 60.0  # a close frame waits behind the results that a slow subscriber has yet to read

router = APIRouter()
log = logging.getLogger("fusion.stream")


@router.get("/ws/events", include_in_schema=False)
@router.get("/ws/locations", include_in_schema=False)
async def not_upgraded() -> None:
    raise Refusal(400, "Upgrade: this route is a websocket; a proxy must pass the upgrade on")


class Subscription(NamedTuple):
    site: str
    source: str | None
    zone: str | None
    after: Cursor | None


@router.websocket("/ws/locations")
async def stream_locations(socket: WebSocket) -> None:
    center = center_of(socket)

    async def head(site: str) -> Cursor:
        return (await center.store.results.after(site, None, limit=0)).head

    async def messages(listener: Listener, asked: Subscription) -> AsyncIterator[str]:
        async for entry in center.feeds.follow(listener, asked.site, asked.after):
            if message := entry.json if asked.source is None else _only(asked.source, entry):
                yield message

    await _subscribe(socket, ("source", "after"), head, messages)


@router.websocket("/ws/events")
async def stream_events(socket: WebSocket) -> None:
    center = center_of(socket)

    async def head(site: str) -> Cursor:
        return await center.history.read(SiteEvents(await center.history.current(site), site).head)

    await _subscribe(
        socket, ("source", "zone", "after"), head, lambda _, asked: center.feeds.follow_events(*asked)
    )


async def _subscribe(
    socket: WebSocket,
    parameters: tuple[str, ...],
    head: Callable[[str], Awaitable[Cursor]],
    messages: Callable[[Listener, Subscription], AsyncIterator[str]],
) -> None:
    """The site need not exist yet. The subscriber's place is fixed before the handshake completes."""
    try:
        refuse_unknown(socket, parameters)
        asked = _subscription(socket)
        with center_of(socket).feeds.listener() as listener:
            if "after" not in socket.query_params:
                asked = asked._replace(after=await head(asked.site))
            bearer = BEARER_PROTOCOL in socket.scope["subprotocols"]
            headers = [(b"fusion-cursor", str(asked.after or 0).encode())]
            await socket.accept(BEARER_PROTOCOL if bearer else None, headers)
            why = await _serve(socket, listener, messages(listener, asked))
    except (Refusal, StoreError) as error:
        await socket.send_denial_response(await respond(socket, error))
        return
    if why is not None:
        code, reason = _close_code(why)
        log.info("subscriber dropped", extra={"site": asked.site, "code": code, "reason": reason})
        with suppress(TimeoutError, WebSocketDisconnect, RuntimeError):
            await asyncio.wait_for(socket.close(code, reason), CLOSE_TIMEOUT_S)


def _subscription(socket: WebSocket) -> Subscription:
    query = socket.query_params
    site = read_id("site", query.get("site", DEFAULT_SITE))
    source = read_source(query["source"]) if "source" in query else None
    zone = read_id("zone", query["zone"]) if "zone" in query else None
    after = query.get("after", "0")
    if not re.fullmatch(CURSOR_PATTERN, after):
        raise Refusal(422, "after: not a cursor")
    return Subscription(site, source, zone, None if after == "0" else Cursor.parse(after))


async def _serve(socket: WebSocket, listener: Listener, messages: AsyncIterator[str]) -> BaseException | None:
    """Send until something ends the subscription. Returns what did, or None if the subscriber left."""
    tasks = [
        asyncio.create_task(_send(socket, messages)),
        asyncio.create_task(_until_gone(socket)),
    ]
    if grant_of(socket).issued_at is not None:
        tasks.append(asyncio.create_task(_until_revoked(socket)))
    try:
        enders: list[asyncio.Future[Any]] = [*tasks, listener.dropped]
        await asyncio.wait(enders, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        endings = await asyncio.gather(*tasks, return_exceptions=True)
    if any(ending is None or isinstance(ending, WebSocketDisconnect) for ending in endings):
        return None
    if listener.dropped.done():
        return listener.dropped.result()
    return next(ending for ending in endings if isinstance(ending, Exception))


async def _send(socket: WebSocket, messages: AsyncIterator[str]) -> None:
    async for message in messages:
        await socket.send_text(message)


@lru_cache(maxsize=256)  # subscribers to one source share the work
def _only(source: str, entry: Entry) -> str | None:
    """The result with this source's location alone. A failed window of captures concerns every source."""
    result = json.loads(entry.json)
    if result.get("source") not in (None, source):
        return None
    result["locations"] = [location for location in result["locations"] if location["source"] == source]
    return json.dumps(result) if result["locations"] or result["status"] == "failed" else None


async def _until_gone(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass


async def _until_revoked(socket: WebSocket) -> None:
    while True:
        await asyncio.sleep(TOKEN_CHECK_INTERVAL_S)
        with suppress(StoreError):
            await admit(socket)


def _close_code(why: BaseException) -> tuple[int, str]:
    match why:
        case CursorExpiredError():
            return 4410, str(why)
        case TooSlowError():
            return 4429, "too slow; reconnect with your last cursor"
        case Refusal():
            return 4401, "the token was revoked, or its site deleted"
        case ClosingError():
            return 1012, "the service is stopping; reconnect with your last cursor"
        case StoreError():
            return 1013, "the store is not available; reconnect with your last cursor"
    raise why
