"""A handset's place, as a 5G core asks for it: 3GPP TS 29.572's Nlmf_Location."""

import math
import time
from fractions import Fraction
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, Field

from dlm import Site
from dlm.formats.clock import format_time
from dlm.io.export.shapes import Shape, geographic_area, local_area
from dlm.model.names import Name
from fusion_store.history.sources import SiteSources, SourceRecord
from service.bodies import json_body, read_json, validated
from service.center import center_of
from service.errors import Refusal, problems
from service.routes.parameters import DEFAULT_SITE, SiteQuery

_MOST_BYTES = 1 << 16
_MOST_MINUTES, _MOST_KM_H = 32767, 2047

router = APIRouter(tags=["5G"])


class LocationQoS(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    hAccuracy: float | None = Field(None, ge=0)
    vAccuracy: float | None = Field(None, ge=0)


class InputData(BaseModel):
    """The standard's other fields are ignored."""

    supi: Name | None = Field(None, description="A source's id, or its name in the site")
    gpsi: Name | None = None
    pei: Name | None = None
    locationQoS: LocationQoS = LocationQoS()
    supportedGADShapes: list[str] | None = None
    velocityRequested: str | None = None


def _problem(status: int, cause: str, detail: str) -> JSONResponse:
    content = {"status": status, "cause": cause, "detail": detail}
    return JSONResponse(content, status, media_type="application/problem+json")


def _place(location: dict[str, Any]) -> dict[str, Any] | None:
    """Its fix, or else its track, whose ellipse allows for the windows that gave none."""
    found = location if location["quality"] == "fix" else location.get("track")
    if not found or not found.get("ellipse"):
        return None
    return {**dict.fromkeys(("lat", "lon", "z", "z_error_m")), **found, **found["ellipse"]}


def _understood(site: Site, place: dict[str, Any], shapes: list[str] | None) -> Shape:
    """The fullest shape that the caller takes."""
    area = geographic_area(site, place)
    if shapes and area["shape"] not in shapes:
        area = geographic_area(site, place | {"z_error_m": None})
    if not shapes or area["shape"] in shapes or place["lat"] is None:
        return area
    circle = {
        "shape": "POINT_UNCERTAINTY_CIRCLE",
        "point": area["point"],
        "uncertainty": place["semi_major_m"],
    }
    return circle if circle["shape"] in shapes else {"shape": "POINT", "point": area["point"]}


def _location_data(
    site: Site, name: str, asked: InputData, record: SourceRecord, place: dict[str, Any]
) -> Shape:
    data = {
        "locationEstimate": _understood(site, place, asked.supportedGADShapes),
        "localLocationEstimate": local_area(site, name, place),
        "timestampOfLocationEstimate": format_time(Fraction(record.time_ns, 10**9)),
        "ageOfLocationEstimate": min(
            max((time.time_ns() - record.time_ns) // (60 * 10**9), 0), _MOST_MINUTES
        ),
    }
    wanted = (
        (asked.locationQoS.hAccuracy, place["semi_major_m"]),
        (asked.locationQoS.vAccuracy, place["z_error_m"]),
    )
    if met := [reach_m is not None and reach_m <= most_m for most_m, reach_m in wanted if most_m is not None]:
        data["accuracyFulfilmentIndicator"] = f"REQUESTED_ACCURACY_{'' if all(met) else 'NOT_'}FULFILLED"
    track = (record.location or {}).get("track")
    if asked.velocityRequested == "VELOCITY_IS_REQUESTED" and track and track["status"] != "new":
        east, north = track["vx_m_s"], track["vy_m_s"]
        data["velocityEstimate"] = {
            "hSpeed": min(3.6 * math.hypot(east, north), _MOST_KM_H),
            "bearing": round(math.degrees(math.atan2(east, north))) % 360,
        }
    return data


@router.post("/determine-location", include_in_schema=False)
@router.post(
    "/nlmf-loc/v1/determine-location",
    responses=problems(
        _400="It names no handset", _404="Unknown site or handset", _500="It has no fix or track"
    ),
    openapi_extra=json_body(InputData),
)
async def determine_location(request: Request, site: SiteQuery = DEFAULT_SITE) -> JSONResponse:
    """The latest place of the source that `supi`, `gpsi` or `pei` names, as a LocationData."""
    center, body = center_of(request), await read_json(request, _MOST_BYTES)
    known = (await center.site(site)).site
    try:
        asked = validated(InputData, body)
    except Refusal as refusal:
        return _problem(400, "INVALID_MSG_FORMAT", refusal.detail)
    if not (names := [each for each in (asked.supi, asked.gpsi, asked.pei) if each]):
        return _problem(400, "MANDATORY_IE_MISSING", "give supi, gpsi or pei")
    sources = SiteSources(await center.history.current(site), site)
    for name in names + [each.id for each in known.sources if each.name in names]:
        if record := await center.history.read(sources.last, name):
            if record.location and (place := _place(record.location)):
                return JSONResponse(_location_data(known, site, asked, record, place))
            cause = (record.location or {}).get("reason") or "it has had no position"
            return _problem(500, "POSITIONING_FAILED", cause)
    return _problem(404, "USER_NOT_FOUND", f"no source {names[0]!r} has been heard at the site {site!r}")
