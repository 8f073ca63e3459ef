"""The base map and, where they come from a file, its tiles."""

import asyncio
import sqlite3
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request, Response

from service.base_map import MAX_ZOOM, Tiles
from service.center import center_of
from service.errors import Refusal
from service.images import raster_type
from service.routes.parameters import DEFAULT_SITE, SiteQuery

_HEADERS = {"Cache-Control": "private, max-age=3600", "X-Content-Type-Options": "nosniff"}

Index = Annotated[int, Path(ge=0, lt=1 << MAX_ZOOM)]


def _for_site(site: SiteQuery = DEFAULT_SITE) -> None:
    """Every site has the same base map, but a token that is limited to sites must name one of them."""


router = APIRouter(tags=["map"], dependencies=[Depends(_for_site)])


@router.get("/base-map")
async def get_base_map(request: Request) -> Tiles | None:
    """Where the map's tiles come from, or null if the operator has set none."""
    base_map = center_of(request).base_map
    return base_map.tiles if base_map else None


@router.get(
    "/base-map/{z}/{x}/{y}",
    response_class=Response,
    responses={200: {"content": {"image/*": {}}}, 204: {"description": "There is no such tile"}},
)
async def get_tile(
    request: Request, z: Annotated[int, Path(ge=0, le=MAX_ZOOM)], x: Index, y: Index
) -> Response:
    """A Web Mercator tile of the operator's MBTiles file. `y` counts from the north."""
    base_map = center_of(request).base_map
    try:
        tile = await asyncio.to_thread(base_map.read, z, x, y) if base_map else None
    except sqlite3.Error as error:
        raise Refusal(503, f"the file of tiles cannot be read: {error}") from None
    if tile is None or (media_type := raster_type(tile)) is None:
        return Response(status_code=204)
    return Response(tile, headers=_HEADERS, media_type=media_type)
