"""Every refusal has one shape: a status and `{"detail": "field: cause"}`."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection
from starlette.responses import JSONResponse

from fusion_store import CursorExpiredError, DiskFullError, StoreError, StoreFullError
from fusion_store.history.database import HistoryUnavailableError
from service.names import suggestion

RETRY_AFTER_S = 1
REFUSED = (HTTPException, RequestValidationError, CursorExpiredError, ClientDisconnect, StoreError)

log = logging.getLogger("fusion.http")


class Problem(BaseModel):
    detail: str


class Refusal(HTTPException):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)


class UnknownSite(Refusal):
    """`respond` adds the nearest name, since it knows which sites the caller may see."""

    def __init__(self, name: str, known: Iterable[str] = ()) -> None:
        self.name = name
        advice = suggestion(name, known) or f"register it with PUT /sites/{name}"
        super().__init__(404, f"site: unknown site {name!r}; {advice}")


def problems(**meanings: str) -> dict[int | str, dict[str, Any]]:
    """OpenAPI's description of a route's refusals, given as `_404="meaning"`."""
    return {int(code[1:]): {"model": Problem, "description": text} for code, text in meanings.items()}


def _status_and_detail(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        causes = (
            f"{'.'.join(map(str, item['loc'][1:]))}: {item['msg'].removeprefix('Value error, ')}"
            for item in error.errors()
        )
        return 422, "; ".join(causes)
    if isinstance(error, CursorExpiredError):
        return 410, str(error)
    if isinstance(error, ClientDisconnect):
        return 400, "body: the connection closed before its end"
    if isinstance(error, DiskFullError | HistoryUnavailableError):
        return 503, str(error)
    if isinstance(error, StoreFullError):
        return 503, "the store is at its memory limit; try again"
    return 503, "the store is not available; try again"


async def respond(connection: HTTPConnection, error: Exception) -> JSONResponse:
    center = connection.app.state.center
    if isinstance(error, UnknownSite):
        with suppress(StoreError):
            error = UnknownSite(error.name, await center.site_names(connection.scope["grant"]))
    status, detail = _status_and_detail(error)
    headers = dict(getattr(error, "headers", None) or {})
    if status in (429, 503):
        headers["Retry-After"] = str(RETRY_AFTER_S)
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    center.refusals[status] += 1
    # Outages and overload are logged where they begin and end, not once a request.
    level = logging.DEBUG if status in (404, 429, 503) else logging.INFO
    fields = {"status": status, "path": connection.scope["path"][:200], "detail": detail}
    if site := connection.query_params.get("site"):
        fields["site"] = site[:64]
    log.log(level, "refused", extra=fields)
    return JSONResponse({"detail": detail}, status, headers)


def install(app: FastAPI) -> None:
    for kind in REFUSED:
        app.add_exception_handler(kind, respond)
