"""Parameters that several routes take, and the refusal of those that a route does not."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Annotated, Any

from fastapi import Path, Query
from fastapi.openapi.utils import get_openapi
from pydantic import AfterValidator, TypeAdapter, ValidationError
from starlette.requests import HTTPConnection

from dlm.base.schema import ID_PATTERN, check_id, unknown_name
from dlm.formats.clock import parse_time
from dlm.model.names import Name
from fusion_store.history.spans import Span
from fusion_store.results import CURSOR_PATTERN
from service.errors import Refusal
from service.names import DEFAULT_SITE as DEFAULT_SITE

_ID = AfterValidator(check_id)
_SHOWN = {"pattern": ID_PATTERN}
_NAME = TypeAdapter(Name)

SiteQuery = Annotated[str, Query(description="The site's name", json_schema_extra=_SHOWN), _ID]
IdPath = Annotated[str, Path(json_schema_extra=_SHOWN), _ID]
IdQuery = Annotated[Annotated[str, _ID] | None, Query(json_schema_extra=_SHOWN)]
SourcePath = Annotated[Name, Path(description="A source's id")]
SourceQuery = Annotated[Name | None, Query(description="Only this source")]
CursorQuery = Annotated[str | None, Query(pattern=CURSOR_PATTERN, description="A cursor")]
FromQuery = Annotated[str | None, Query(alias="from", description="From this RFC 3339 time on")]
ToQuery = Annotated[str | None, Query(alias="to", description="Up to this time, which is left out")]


def read_id(field: str, text: str) -> str:
    """Check an id where FastAPI does not."""
    try:
        return check_id(text)
    except ValueError as error:
        raise Refusal(422, f"{field}: {error}") from None


def read_source(text: str) -> str:
    try:
        return _NAME.validate_python(text)
    except ValidationError as error:
        raise Refusal(422, f"source: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None


def _time_ns(field: str, text: str | None) -> int | None:
    if text is None:
        return None
    text = re.sub(r"(?<=:\d\d)([.,]\d+)? (?=\d\d(:?\d\d)?$)", r"\1+", text)  # a URL's bare + reads as a space
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        text += "T00:00:00Z"
    elif re.fullmatch(r"\d{1,8}", text) and int(text):  # a year or a date, rather than seconds of 1970
        raise Refusal(422, f"{field}: {text!r} is not a time like 2026-03-01T12:00:00Z")
    try:
        return round(parse_time(text) * 10**9)
    except ValueError as error:
        raise Refusal(422, f"{field}: {error}") from None


def read_span(start: str | None, end: str | None) -> Span:
    """What `from` and `to` ask for."""
    from_ns, to_ns = _time_ns("from", start), _time_ns("to", end)
    if from_ns is not None and to_ns is not None and to_ns < from_ns:
        raise Refusal(422, "to: it is earlier than from")
    return Span.between(from_ns, to_ns)


def documented_id(name: str, place: str) -> dict[str, Any]:
    """OpenAPI's description of a parameter that the route reads itself."""
    return {"name": name, "in": place, "required": place == "path", "schema": {"type": "string", **_SHOWN}}


def refuse_unknown(connection: HTTPConnection, known: Collection[str] = ()) -> None:
    """A misspelt or repeated filter would otherwise give a wrong answer. Any route takes `site`."""
    for name, count in Counter(name for name, _ in connection.query_params.multi_items()).items():
        if name != "site" and name not in known:
            raise Refusal(422, f"query: {unknown_name('parameter', name, sorted({'site', *known}))}")
        if count > 1:
            raise Refusal(422, f"{name}: it is given {count} times")


_declared: dict[int, set[str]] = {}


async def refuse_undeclared(connection: HTTPConnection) -> None:
    """A dependency of every route: its parameters are those that the OpenAPI document gives it."""
    route = connection.scope["route"]
    if not getattr(route, "include_in_schema", False):
        return
    if id(route) not in _declared and connection.query_params.keys() - {"site"}:
        (operations,) = get_openapi(title="-", version="-", routes=[route])["paths"].values()
        listed = (each for operation in operations.values() for each in operation.get("parameters", ()))
        _declared[id(route)] = {each["name"] for each in listed if each["in"] == "query"}
    refuse_unknown(connection, _declared.get(id(route), ()))
