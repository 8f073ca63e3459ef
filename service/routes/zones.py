"""Zones, and the list of their events."""

import asyncio
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Request, Response
from pydantic import Field
from pydantic_core import from_json, to_json

from dlm import Site
from dlm.io.export import MEDIA_TYPES, csv_lines
from dlm.tracking.zones import Zone
from fusion_store.history.events import SiteEvents, StoredEvent, ZoneEvent
from fusion_store.history.zones import MAX_ZONES, SiteZones
from service.bodies import read_json, validated
from service.center import center_of
from service.errors import Refusal, problems
from service.routes.listing import Listing, json_list, streamed
from service.routes.locations import EXPORTS, check_exportable
from service.routes.parameters import DEFAULT_SITE, IdPath, IdQuery, SiteQuery, SourceQuery

MAX_ZONE_BYTES = 1 << 20
FAR_M = 100e3
EVENT_COLUMNS = ("time", "kind", "zone", "zone_name", "source", "lat", "lon", "x", "y", "window", "cursor")

_UNKNOWN = problems(_404="Unknown site or zone")
_BODY = {"required": True, "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Zone"}}}}

router = APIRouter(tags=["zones"])


class ZoneState(Zone):
    id: str
    inside: list[str] = Field(description="The sources that have entered it and not left")


async def _states(request: Request, site: str) -> dict[str, ZoneState]:
    center = center_of(request)
    origin = (await center.site(site)).site.origin
    zones = SiteZones(await center.history.current(site), site)

    def read() -> dict[str, ZoneState]:
        inside = zones.occupants()
        return {
            name: ZoneState(
                id=name, inside=inside.get(name, []), **dict(zone.placed(origin) if origin else zone)
            )
            for name, zone in zones.all().items()
        }

    return await center.history.read(read)


def _unknown(zone: str, site: str) -> Refusal:
    return Refusal(404, f"zone: the site {site!r} has no zone {zone!r}")


@router.get("/zones", responses=problems(_404="Unknown site"))
async def list_zones(request: Request, site: SiteQuery = DEFAULT_SITE) -> list[ZoneState]:
    """The site's zones, and who is in each."""
    return list((await _states(request, site)).values())


@router.get("/zones/{zone}", responses=_UNKNOWN)
async def get_zone(request: Request, zone: IdPath, site: SiteQuery = DEFAULT_SITE) -> ZoneState:
    if (state := (await _states(request, site)).get(zone)) is None:
        raise _unknown(zone, site)
    return state


def _placed(data: Any, site: Site) -> Zone:
    if isinstance(data, dict):  # so that what GET gives can be put back
        data = {key: value for key, value in data.items() if key not in ("id", "inside")}
    try:
        zone = validated(Zone, data).placed(site.origin)
        zone.check_shape()
    except ValueError as error:
        raise Refusal(422, str(error)) from None
    xs, ys, area = [each.x for each in zone.polygon], [each.y for each in zone.polygon], site.area
    gap_m = max(min(xs) - area.x_max, area.x_min - max(xs), min(ys) - area.y_max, area.y_min - max(ys))
    if gap_m > FAR_M + max(area.x_max - area.x_min, area.y_max - area.y_min):
        raise Refusal(
            422, f"polygon: it lies {gap_m / 1e3:.0f} km from the site's area; are lat and lon swapped?"
        )
    return zone


@router.put(
    "/zones/{zone}",
    responses={
        201: {"description": "Created", "model": ZoneState},
        **problems(_404="Unknown site", _413="The body is too large"),
    },
    openapi_extra={"requestBody": _BODY},
)
async def put_zone(
    request: Request, response: Response, zone: IdPath, site: SiteQuery = DEFAULT_SITE
) -> ZoneState:
    """Create or replace a zone; the body may also be a GeoJSON polygon. It applies to results from now on."""
    center = center_of(request)
    data = await read_json(request, MAX_ZONE_BYTES)
    placed = await asyncio.to_thread(_placed, data, (await center.site(site)).site)
    zones = SiteZones(await center.history.current(site, to_change=True), site)
    outcome = await center.history.write(zones.put, zone, placed)
    if outcome == "full":
        raise Refusal(422, f"zone: the site has its limit of {MAX_ZONES} zones")
    response.status_code = 201 if outcome == "created" else 200
    return ZoneState(
        id=zone, inside=(await center.history.read(zones.occupants)).get(zone, []), **dict(placed)
    )


@router.delete("/zones/{zone}", status_code=204, responses=_UNKNOWN)
async def delete_zone(request: Request, zone: IdPath, site: SiteQuery = DEFAULT_SITE) -> None:
    """Its events stay in the history."""
    center = center_of(request)
    await center.site(site)
    zones = SiteZones(await center.history.current(site, to_change=True), site)
    if not await center.history.write(zones.delete, zone):
        raise _unknown(zone, site)


@router.get(
    "/events",
    response_model=list[ZoneEvent],
    responses={200: EXPORTS, **problems(_404="Unknown site", _410="The cursor is past retention")},
)
async def list_events(
    request: Request,
    listing: Annotated[Listing, Depends()],
    site: SiteQuery = DEFAULT_SITE,
    source: SourceQuery = None,
    zone: IdQuery = None,
    format: Literal["json", "geojson", "csv"] = "json",
) -> Response:
    """Entries and exits, newest first. `Fusion-Cursor` is the place to subscribe `after` at /ws/events."""
    center = center_of(request)
    check_exportable((await center.site(site)).site, format)
    events = SiteEvents(await center.history.current(site), site, source, zone)

    def choose() -> tuple[Iterable[StoredEvent], dict[str, str]]:
        head = {"Fusion-Cursor": str(events.head())}
        rows, headers = listing.rows(request, events.page, listing.span(events.key_of, listing.is_timed))
        return rows, headers | head

    rows, headers = await center.history.read(choose)
    return await streamed(
        request, _formatted((row.json for row in rows), format), MEDIA_TYPES[format], headers
    )


def _formatted(events: Iterable[str], format: str) -> Iterator[str]:
    if format == "csv":
        return csv_lines(EVENT_COLUMNS, map(from_json, events))
    if format == "geojson":
        return json_list(
            map(_feature, map(from_json, events)), '{"type":"FeatureCollection","features":[', "]}"
        )
    return json_list(events)


def _feature(event: dict[str, Any]) -> str:
    point = None if event["lat"] is None else {"type": "Point", "coordinates": [event["lon"], event["lat"]]}
    properties = {column: event[column] for column in EVENT_COLUMNS}
    return to_json({"type": "Feature", "geometry": point, "properties": properties}).decode()
