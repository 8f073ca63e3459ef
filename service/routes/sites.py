"""Register, read and delete sites."""

import asyncio
import logging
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
_CAPTURING_KEYS = ("sample_rate_hz", "window_samples", "window_period_s", "epoch_offset_s", "trigger")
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
) -> Response:
    """The current version, which the `ETag` names."""
    entry = await center_of(request).site(site)
    if entry.version in _versions(if_none_match or ""):
        return Response(status_code=304, headers={"ETag": f'"{entry.version}"'})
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
    correction: Annotated[
        bool,
        Query(description="The last version was wrong: solve what was made for it again, under this one"),
    ] = False,
) -> Response:
    """Register a site or replace it. Captures keep the version that they were made for, unless it is corrected."""
    center = center_of(request)
    required = _precondition(if_match, if_none_match)
    data = await read_json(request, center.settings.max_body_bytes)
    entry = await asyncio.to_thread(lambda: SiteVersion.of(parse_site(data, center.settings)))
    if current := await center.store.sites.get(site):
        if (await asyncio.to_thread(SiteVersion.of, current.site)).version == entry.version:
            entry = current  # an earlier release may have written it in another way
        if correction:
            _check_correction(current.site, entry.site)
            required = [current.version] if required in ("any", "present") else required
    outcome = await center.store.sites.put(
        site, entry, required, center.settings.max_sites, corrects=correction
    )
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


def _check_correction(old: Site, new: Site) -> None:
    """What was captured for the old version must fit the new."""

    def captured(site: Site) -> dict[str, object]:
        keys = {key: getattr(site, key) for key in _CAPTURING_KEYS}
        antennas = {sensor.id: len(sensor.antennas or ()) for sensor in site.sensors}
        waveforms = {source: wave.model_dump_json() for source, wave in site.sent.items()}
        return keys | {
            "the sensors or their number of antennas": antennas,
            "the sources' waveforms": waveforms,
        }

    before, after = captured(old), captured(new)
    if changed := [key for key in before if before[key] != after[key]]:
        raise Refusal(
            422, f"correction: it cannot change {' or '.join(changed)}; register this as a new version"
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
