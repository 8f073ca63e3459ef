"""Register, read and delete sites."""

import asyncio
import logging
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import BaseModel, Field

from dlm import Site
from fusion_store import SiteVersion
from fusion_store.sites import Precondition
from service.access import grant_of
from service.bodies import json_body, parse_site, read_json
from service.center import center_of
from service.errors import Refusal, UnknownSite, problems
from service.routes.parameters import IdPath

router = APIRouter(tags=["sites"])
log = logging.getLogger("fusion.sites")

_SITE = {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Site"}}}}
_UNKNOWN = problems(_404="Unknown site")


class SiteStatus(BaseModel):
    site: str
    version: str
    last_window: int | None = Field(description="The highest all-digit window id ever opened")
    open_windows: int = Field(description="Windows that wait for sensors")
    queued_windows: int = Field(description="Windows that wait for a worker")


@router.get("/sites")
async def list_sites(request: Request) -> list[str]:
    """The names of the registered sites that the token covers."""
    return await center_of(request).site_names(grant_of(request))


@router.get(
    "/sites/{site}",
    response_class=Response,
    responses={200: _SITE, 304: {"description": "Unchanged"}, **_UNKNOWN},
)
async def get_site(
    request: Request,
    site: IdPath,
    if_none_match: Annotated[str | None, Header(description="The ETag of the version in hand")] = None,
    responses: Annotated[
        bool | None,
        Query(description="Include each sensor's `response`. By default yes, except for a sensor's token."),
    ] = None,
) -> Response:
    """The current version, which the `ETag` names."""
    entry = await center_of(request).site(site)
    if entry.version in _versions(if_none_match or ""):
        return Response(status_code=304, headers={"ETag": f'"{entry.version}"'})
    if responses is None:  # release 0.1.0's sensors refuse the key, and their captures serve without it
        responses = grant_of(request).role != "sensor"
    if not responses and any(sensor.response for sensor in entry.site.sensors):
        document = entry.site.model_dump_json(exclude={"sensors": {"__all__": {"response"}}})
        entry = replace(entry, document=document.encode())
    return _document(entry, 200)


@router.put(
    "/sites/{site}",
    response_class=Response,
    responses={
        200: {"description": "Replaced", **_SITE},
        201: {"description": "Created", **_SITE},
        **problems(_412="The precondition does not hold", _413="The body is too large"),
    },
    openapi_extra=json_body(Site),
)
async def put_site(
    request: Request,
    site: IdPath,
    if_match: Annotated[str | None, Header(description="Replace only the version with this ETag")] = None,
    if_none_match: Annotated[str | None, Header(description="`*` creates, and never replaces")] = None,
) -> Response:
    """Register a site or replace it. A window keeps the version that it opened under."""
    center = center_of(request)
    required = _precondition(if_match, if_none_match)
    data = await read_json(request, center.settings.max_body_bytes)
    entry = await asyncio.to_thread(lambda: SiteVersion.of(parse_site(data, center.settings)))
    outcome = await center.store.sites.put(site, entry, required, center.settings.max_sites)
    if outcome == "precondition":
        cause = "exists already" if required == "absent" else "is not at the version that If-Match names"
        raise Refusal(412, f"site: {site!r} {cause}")
    if outcome == "full":
        raise Refusal(422, f"site: the center has its limit of {center.settings.max_sites} sites")
    if outcome == "deleting":
        raise Refusal(503, f"site: {site!r} is still being deleted; try again")
    log.info(f"site {outcome}", extra={"site": site, "version": entry.version})
    return _document(entry, 201 if outcome == "created" else 200)


@router.delete("/sites/{site}", status_code=204, responses=_UNKNOWN)
async def delete_site(request: Request, site: IdPath) -> None:
    """The site and all that belongs to it: windows, solved or not, results, tracks and tokens."""
    if not await center_of(request).store.sites.delete(site):
        raise UnknownSite(site)
    log.info("site deleted", extra={"site": site})


@router.get("/sites/{site}/status", responses=_UNKNOWN)
async def get_site_status(request: Request, site: IdPath) -> SiteStatus:
    """Where the site's window numbers have got to, which outlives retention, and how many windows wait."""
    center = center_of(request)
    entry = await center.site(site)
    activity = await center.store.sites.activity(site)
    return SiteStatus(
        site=site,
        version=entry.version,
        last_window=activity.last_window,
        open_windows=activity.collecting,
        queued_windows=activity.queued,
    )


def _precondition(if_match: str | None, if_none_match: str | None) -> Precondition:
    if if_none_match is not None:
        if if_none_match.strip() != "*" or if_match is not None:
            raise Refusal(422, "If-None-Match: only * is understood, and not beside If-Match")
        return "absent"
    if if_match is None:
        return "any"
    if if_match.strip() == "*":
        return "present"
    return _versions(if_match)


def _versions(header: str) -> list[str]:
    return [tag.strip().removeprefix("W/").strip('"') for tag in header.split(",")]


def _document(entry: SiteVersion, status: int) -> Response:
    return Response(entry.document, status, {"ETag": f'"{entry.version}"'}, "application/json")
