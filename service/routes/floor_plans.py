"""A site's floor plan: an image or GeoJSON outlines, and where it lies.

An SVG can hold script. The page only ever draws it as an image, which runs none, and the file is served as
a sandboxed download of no particular type, so that a browser that is sent to its address runs none either.
"""

import asyncio
import hashlib
import json
import re
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from dlm.base.text import UTF8
from service.bodies import read_body
from service.center import center_of
from service.errors import Refusal, UnknownSite, problems
from service.images import raster_type
from service.routes.parameters import IdPath

GEOJSON = "application/geo+json"

_KINDS = "a floor plan is a PNG, JPEG, WebP or SVG image, or GeoJSON"
_GEOJSON_KEYS = {"features", "geometry", "geometries", "coordinates"}
_INERT = {
    "Cache-Control": "no-store",
    "Content-Disposition": 'attachment; filename="floor-plan"',
    "Content-Security-Policy": "sandbox; default-src 'none'",
    "X-Content-Type-Options": "nosniff",
}
_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_UNKNOWN = problems(_404="Unknown site")

Metres = Annotated[float, Field(ge=-1e8, le=1e8)]

router = APIRouter(tags=["map"])


class Placement(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    x: Metres | None = Field(None, description="Of an image's lower left corner; by default the area's")
    y: Metres | None = None
    width: float | None = Field(
        None, gt=0, le=1e8, description="An image's, in metres; by default the area's"
    )
    turn: float = Field(0, ge=-360, le=360, description="Degrees clockwise about that corner")
    opacity: float = Field(0.6, ge=0, le=1)
    units: Literal["degrees", "metres"] | None = Field(
        None, description="Of GeoJSON's coordinates; by default degrees on a geographic site"
    )


class FloorPlan(BaseModel):
    media_type: str
    digest: str = Field(description="The file's SHA-256")
    placement: Placement


@router.put(
    "/sites/{site}/floor-plan",
    responses=_UNKNOWN | problems(_413="The body is too large"),
    openapi_extra={"requestBody": {"required": True, "content": _BYTES}},
)
async def put_floor_plan(
    request: Request, site: IdPath, placement: Annotated[Placement, Query()]
) -> FloorPlan:
    """Keep an image or GeoJSON with the site, for everyone who opens its map. The site's version stays."""
    center = center_of(request)
    model = (await center.site(site)).site
    if placement.units == "degrees" and not model.origin:
        raise Refusal(422, "units: this site has no latitude and longitude")
    content = await read_body(request, center.settings.max_body_bytes)
    area, units = model.area, "degrees" if model.origin else "metres"
    defaults = {"x": area.x_min, "y": area.y_min, "width": area.x_max - area.x_min, "units": units}
    plan = FloorPlan(
        media_type=await asyncio.to_thread(_media_type, content),
        digest=hashlib.sha256(content).hexdigest(),
        placement=placement.model_copy(update=defaults | placement.model_dump(exclude_none=True)),
    )
    if not await center.store.floor_plans.put(site, plan.model_dump_json().encode(), content):
        raise UnknownSite(site)
    return plan


@router.get("/sites/{site}/floor-plan", response_model=FloorPlan | None, responses=_UNKNOWN)
async def get_floor_plan(request: Request, site: IdPath) -> Response:
    """What the site's floor plan is and where it lies, or null if it has none."""
    center = center_of(request)
    await center.site(site)
    return Response(await center.store.floor_plans.about(site) or b"null", media_type="application/json")


@router.get(
    "/sites/{site}/floor-plan/file",
    response_class=Response,
    responses={200: {"content": _BYTES}, **problems(_404="Unknown site, or it has no floor plan")},
)
async def get_floor_plan_file(request: Request, site: IdPath) -> Response:
    """The file as it was given."""
    center = center_of(request)
    await center.site(site)
    if (content := await center.store.floor_plans.file(site)) is None:
        raise Refusal(404, f"site: {site!r} has no floor plan")
    return Response(content, headers=_INERT, media_type="application/octet-stream")


@router.delete("/sites/{site}/floor-plan", status_code=204, responses=_UNKNOWN)
async def delete_floor_plan(request: Request, site: IdPath) -> None:
    center = center_of(request)
    await center.site(site)
    await center.store.floor_plans.delete(site)


def _media_type(content: bytes) -> str:
    if raster := raster_type(content):
        return raster
    try:
        text = content.decode(UTF8)
    except UnicodeError:
        raise Refusal(422, f"body: {_KINDS}; SVG and GeoJSON must be saved as UTF-8") from None
    start = text[: 1 << 16].lstrip()
    if start.startswith("<") and re.search(r"<(\w+:)?svg[\s>]", start) and "<html" not in start.lower():
        return "image/svg+xml"
    if start.startswith("{"):
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise Refusal(422, f"body: not valid JSON: {error}") from None
        if "type" in document and _GEOJSON_KEYS & document.keys():
            return GEOJSON
    raise Refusal(422, f"body: {_KINDS}")
