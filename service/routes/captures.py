"""Captures come in, one or many to a request."""

import re
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field
from pydantic_core import to_json
from starlette.types import ASGIApp, Receive, Scope, Send

from dlm import Capture, ChannelEstimates
from dlm.base.schema import Id, InputModel
from dlm.model.names import MAX_NAME_LENGTH
from fusion_store import PostedCapture
from service.access import check_sensor, grant_of
from service.bodies import check_limit, json_body, read_json
from service.center import center_of
from service.errors import REFUSED, Refusal, problems, respond
from service.intake import Verdict, deliver_captures, raise_if_refused, read_delivery, read_making
from service.routes.parameters import DEFAULT_SITE, SiteQuery, documented_id, read_id, refuse_unknown

router = APIRouter(tags=["captures"])

_SINGLE = re.compile("/windows/(?P<window>[^/]+)/samples")
REFUSALS = problems(
    _404="Unknown site",
    _413="The body is too large",
    _429="The site's backlog, open windows or share of memory are at their limit",
)


class Receipt(BaseModel):
    site: str
    window: str = Field(description="For a burst, the window that the capture joined")
    sensor: str
    status: Literal["stored", "repeat"]


class Made(InputModel):
    """These tell the version of the site to solve under. With neither, a late window's own time does."""

    version: str | None = Field(None, description="The version that it was made for, from the site's ETag")
    age_s: float | None = Field(None, ge=0, description="How long ago it was made")


MADE_IN_QUERY = [
    {
        "name": name,
        "in": "query",
        "description": Made.model_fields[name].description,
        "schema": {"type": kind},
    }
    for name, kind in (("version", "string"), ("age_s", "number"))
]


class BatchItem(Made):
    window: Id
    capture: Capture | ChannelEstimates


class Batch(InputModel):
    captures: list[BatchItem]


class BatchOutcome(BaseModel):
    window: str | None
    sensor: str | None
    status: int = Field(description="What the capture would have been answered alone")
    detail: str | None = None


class BatchReceipt(BaseModel):
    outcomes: list[BatchOutcome] = Field(description="One for each capture, in order")


@router.post(
    "/windows/{window}/samples",
    status_code=202,
    response_model=Receipt,
    response_description="Stored",
    responses={
        200: {"model": Receipt, "description": "The same capture is stored already"},
        **problems(
            _409="This sensor sent a different capture", _410="The window's captures are past retention"
        ),
        **REFUSALS,
    },
    openapi_extra=json_body(Capture, ChannelEstimates)
    | {"parameters": [documented_id("window", "path"), documented_id("site", "query"), *MADE_IN_QUERY]},
)
async def post_capture(request: Request) -> Response:
    """One sensor's samples or channel estimates. After a 202, the window ends in a result or a stated failure."""
    window = read_id("window", request.path_params["window"])
    query = request.query_params
    if len(query.multi_items()) > ("site" in query):
        refuse_unknown(request, ("version", "age_s"))
    site = read_id("site", query.get("site", DEFAULT_SITE))
    center, grant = center_of(request), grant_of(request)
    check_sensor(grant, site)
    data = await read_json(request, center.settings.max_body_bytes)
    delivery = read_delivery(window, data, read_making(dict(query)), site, grant, center.settings)
    (verdict,) = await deliver_captures(center, site, [delivery])
    raise_if_refused(verdict)
    status = "stored" if verdict.status == 202 else "repeat"
    receipt = {"site": site, "window": verdict.window, "sensor": delivery.capture.sensor, "status": status}
    return Response(to_json(receipt), verdict.status, media_type="application/json")


class DirectCaptures:
    """FastAPI's layers would be a third of the busiest route's cost, so this middleware calls it directly."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (found := scope.get("method") == "POST" and _SINGLE.fullmatch(scope["path"])):
            return await self.app(scope, receive, send)
        scope["path_params"] = found.groupdict()
        request = Request(scope, receive)
        try:
            response = await post_capture(request)
        except REFUSED as error:
            response = await respond(request, error)
        await response(scope, receive, send)


@router.post("/captures", response_model=BatchReceipt, responses=REFUSALS, openapi_extra=json_body(Batch))
async def post_batch(request: Request, site: SiteQuery = DEFAULT_SITE) -> Response:
    """Many captures, of any windows and sensors. Each is stored or refused on its own."""
    center, grant = center_of(request), grant_of(request)
    check_sensor(grant, site)
    items = _batch_items(await read_json(request, center.settings.max_body_bytes), center.settings.max_batch)
    verdicts: dict[int, Verdict] = {}
    deliveries: dict[int, PostedCapture] = {}
    for index, item in enumerate(items):
        try:
            window, making = _window_of(item), read_making(item)
            deliveries[index] = read_delivery(window, item["capture"], making, site, grant, center.settings)
        except Refusal as refusal:
            verdicts[index] = Verdict(refusal.status_code, refusal.detail)
    verdicts.update(
        zip(deliveries, await deliver_captures(center, site, list(deliveries.values())), strict=True)
    )
    if items and all(verdict.status == 429 for verdict in verdicts.values()):
        raise_if_refused(verdicts[0])
    outcomes = [_outcome(item, verdicts[index]) for index, item in enumerate(items)]
    return Response(to_json({"outcomes": outcomes}), media_type="application/json")


def _batch_items(data: Any, limit: int) -> list[Any]:
    if not isinstance(data, dict) or data.keys() != {"captures"} or not isinstance(data["captures"], list):
        raise Refusal(422, 'body: expected {"captures": [{"window": ID, "capture": {...}}, ...]}')
    check_limit("captures", len(data["captures"]), limit)
    return data["captures"]


def _window_of(item: Any) -> str:
    if not isinstance(item, dict) or item.keys() - {"version", "age_s"} != {"window", "capture"}:
        raise Refusal(422, 'captures: expected {"window": ID, "capture": {...}}')
    if not isinstance(item["window"], str):
        raise Refusal(422, "window: an id is a string")
    return read_id("window", item["window"])


def text_of(holder: Any, key: str) -> str | None:
    value = holder.get(key) if isinstance(holder, dict) else None
    return value[:MAX_NAME_LENGTH] if isinstance(value, str) else None


def _outcome(item: Any, verdict: Verdict) -> dict[str, Any]:
    capture = item.get("capture") if isinstance(item, dict) else None
    outcome = {
        "window": verdict.window or text_of(item, "window"),
        "sensor": text_of(capture, "sensor"),
        "status": verdict.status,
    }
    return outcome if verdict.detail is None else outcome | {"detail": verdict.detail}
