"""The operator's base map: a raster MBTiles file that the center serves, or a URL that browsers ask."""

import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from dlm import OptionError
from service.images import raster_type
from service.settings import Settings

MAX_ZOOM = 30

_SETTING = "FUSION_MAP_TILES"
# The origin goes into the page's Content-Security-Policy, which has no way to name an IPv6 address.
_TILE_URL = re.compile(r"(https?://[a-z0-9._-]+(?::[0-9]{1,5})?)/\S+", re.IGNORECASE | re.ASCII)
_ONE_TILE = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"


class Tiles(BaseModel):
    url: str | None = Field(description="With {z}, {x} and {y}; null if the center serves the tiles")
    attribution: str = Field(description="Plain text")
    min_zoom: int
    max_zoom: int


@dataclass(frozen=True)
class BaseMap:
    tiles: Tiles
    file: Path | None = None
    origin: str | None = None  # of the one other host that the page may ask for images

    def read(self, zoom: int, column: int, row: int) -> bytes | None:
        """A tile of the file, if it has it. Rows count from the north here, and from the south in the file."""
        if self.file is None:
            return None
        found = _query(self.file, _ONE_TILE, zoom, column, (1 << zoom) - 1 - row)
        return found[0][0] if found and isinstance(found[0][0], bytes) else None


def open_base_map(settings: Settings) -> BaseMap | None:
    """Raises `OptionError` for tiles that cannot be drawn, so that the center does not start with them."""
    if not settings.map_tiles:
        return None
    attribution = _plain(settings.map_attribution or "")
    if "://" in settings.map_tiles:
        return _from_url(settings.map_tiles.strip(), attribution, settings.map_max_zoom)
    return _from_file(Path(settings.map_tiles).expanduser().absolute(), attribution)


def _from_url(template: str, attribution: str, max_zoom: int) -> BaseMap:
    """Errors leave the URL out, since it may hold a key. {s} is a subdomain and {r} a mark for sharp tiles."""
    url = template.replace("{s}", "a").replace("{r}", "")
    if not (match := _TILE_URL.fullmatch(url)):
        raise OptionError(
            f"{_SETTING}: expected a URL like https://HOST/{{z}}/{{x}}/{{y}}.png, with no password"
        )
    if set(re.findall(r"\{(.*?)\}", url)) not in ({"z", "x", "y"}, {"z", "x", "-y"}):
        raise OptionError(
            f"{_SETTING}: the URL must hold {{z}}, {{x}} and {{y}} or {{-y}}, and no other field"
        )
    credit = attribution or f"Tiles from {match[1].partition('://')[2]}"
    return BaseMap(Tiles(url=url, attribution=credit, min_zoom=0, max_zoom=max_zoom), origin=match[1])


def _from_file(file: Path, attribution: str) -> BaseMap:
    """The zoom levels and the format are those of the tiles, since metadata often lacks or misstates them."""
    if not file.is_file():
        raise OptionError(f"{_SETTING}: there is no file {file}")
    try:
        metadata = dict(_query(file, "SELECT name, value FROM metadata"))
        lowest, highest = (
            _query(file, f"SELECT zoom_level, tile_data FROM tiles ORDER BY zoom_level {way} LIMIT 1")
            for way in ("ASC", "DESC")
        )
    except sqlite3.Error as error:
        raise OptionError(f"{_SETTING}: cannot read {file} as MBTiles: {error}") from None
    if not lowest:
        raise OptionError(f"{_SETTING}: {file} holds no tiles")
    (min_zoom, _), (max_zoom, sample) = lowest[0], highest[0]
    if not (isinstance(sample, bytes) and raster_type(sample)):
        raise OptionError(f"{_SETTING}: {file} holds vector or other tiles; the map needs PNG, JPEG or WebP")
    if not all(isinstance(zoom, int) and 0 <= zoom <= MAX_ZOOM for zoom in (min_zoom, max_zoom)):
        raise OptionError(f"{_SETTING}: {file} has zoom levels outside 0 to {MAX_ZOOM}")
    credit = attribution or _plain(str(metadata.get("attribution") or ""))
    return BaseMap(Tiles(url=None, attribution=credit, min_zoom=min_zoom, max_zoom=max_zoom), file=file)


def _query(file: Path, statement: str, *values: int) -> list[Any]:
    """A connection a query lets any thread ask, and lets the operator replace the file."""
    with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as database:
        database.text_factory = lambda text: text.decode(errors="replace")
        return database.execute(statement, values).fetchall()


class _Text(HTMLParser):
    text = ""

    def handle_data(self, data: str) -> None:
        self.text += data


def _plain(markup: str) -> str:
    """Attributions are usually written in HTML, and the page shows only text."""
    parser = _Text()
    parser.feed(markup)
    parser.close()
    return " ".join(parser.text.split())
