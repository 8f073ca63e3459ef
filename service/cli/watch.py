"""`fusion-center watch`."""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated
from urllib.parse import urlencode

import typer
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import connect

from dlm import Location
from dlm.base.connection import route_to
from fusion_store import PublishedResult
from service.cli.remote import (
    DEFAULT_URL,
    RemoteError,
    SiteName,
    Url,
    authorization,
    base_url,
    refusal,
    warn_of_unknown_sites,
)

RECONNECT_INTERVAL_S = 1.0
_FINAL_CLOSE_CODES = (4401, 4410)


def watch(
    url: Url = DEFAULT_URL,
    site: SiteName = "default",
    source: Annotated[str | None, typer.Option(help="Only this source.")] = None,
    after: Annotated[
        str | None, typer.Option(help="Resume after this cursor; 0 for all that is kept.")
    ] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many results.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each result as a line of JSON.")] = False,
) -> None:
    """Print results as they are published. After a break it resumes with no gap."""
    with suppress(KeyboardInterrupt):
        warn_of_unknown_sites(url, [site])
        for number, (message, result) in enumerate(_subscribe(url, site, source, after), start=1):
            print(message if as_json else "\n".join(_lines(result)), flush=True)
            if number == count:
                break


def _subscribe(
    url: str, site: str, source: str | None, cursor: str | None
) -> Iterator[tuple[str, PublishedResult]]:
    endpoint = base_url(url).replace("http", "ws", 1) + "/ws/locations"
    headers = authorization("FUSION_TOKEN", "FUSION_ADMIN_TOKEN")
    connected_before = False
    while True:
        query = {
            name: value for name, value in {"site": site, "source": source, "after": cursor}.items() if value
        }
        try:
            route = route_to(base_url(url))
            with connect(
                f"{endpoint}?{urlencode(query)}",
                additional_headers=headers,
                max_size=None,
                proxy=route.proxy,
                ssl=route.tls if endpoint.startswith("wss:") else None,
                proxy_ssl=route.tls if (route.proxy or "").startswith("https:") else None,
            ) as socket:
                print(f"Watching the site {site!r} at {url}", file=sys.stderr)
                connected_before = True
                cursor = socket.response.headers.get("Fusion-Cursor") if socket.response else cursor
                while True:
                    message = socket.recv(decode=True)
                    result = PublishedResult.model_validate_json(message)
                    cursor = result.cursor
                    yield message, result
        except ConnectionClosed as closed:
            if closed.rcvd and closed.rcvd.code in _FINAL_CLOSE_CODES:
                raise RemoteError(closed.rcvd.reason) from None
            print("The connection closed; reconnecting", file=sys.stderr)
        except InvalidStatus as error:
            if not connected_before or error.response.status_code < 429:
                raise refusal(error.response.status_code, error.response.body) from None
        except (OSError, ValueError, WebSocketException) as error:
            if not connected_before:
                raise RemoteError(f"cannot reach the center at {url}: {error}") from None
        time.sleep(RECONNECT_INTERVAL_S)


def _lines(result: PublishedResult) -> Iterator[str]:
    label = f"window {result.window}" + (f" (revision {result.revision})" if result.revision > 1 else "")
    if result.status == "failed":
        yield f"{label}  failed: {result.reason}"
        return
    missing = f"  missing {', '.join(result.missing_sensors)}" if result.missing_sensors else ""
    for location in result.locations:
        yield f"{label}  {location.source}  {_describe(location)}{missing}"


def _describe(location: Location) -> str:
    if location.x is None or location.y is None:
        return "not heard"
    text = f"x {location.x:8.2f} m  y {location.y:8.2f} m"
    if location.lat is not None:
        text += f"  lat {location.lat:.7f}  lon {location.lon:.7f}"
    if location.ellipse:
        text += f"  +/- {location.ellipse.semi_major_m:.2f} m"
    return f"{text}  {location.quality}" + (f": {location.reason}" if location.reason else "")
