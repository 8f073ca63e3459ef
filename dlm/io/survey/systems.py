"""Reference systems: which one a survey is in, and the way from it to WGS84. Raises `ValueError` with the cause."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from dlm.base.arrays import Floats
from dlm.io.survey.columns import Column, words

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

LOCAL, WGS84, ECEF = "local", "EPSG:4326", "EPSG:4978"
_BANDS = "CDEFGHJKLMNPQRSTUVWX"  # 8° each, from 80° south
_BAND_S_M = (3.54e6, 4.44e6)  # its northings
_BEYOND_DEG = 5.0  # a country may stretch one zone this far
_EQUATOR_M = 6_378_137.0
_ZONE = re.compile(rf"(?:UTM\s*)?(-?)(0?[1-9]|[1-5]\d|60)\s*(north|south|[{_BANDS}])?", re.I | re.A)


@lru_cache(maxsize=64)
def system(name: str) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if zone := re.fullmatch(r"UTM\W*(?:zone\W*)?(\d\d?)\s*(?:N|north|(south))", name, re.I | re.A):
        name = str(32600 + 100 * bool(zone[2]) + int(zone[1]))
    with suppress(CRSError):
        found = CRS.from_user_input(
            f"EPSG:{name}" if name.isdigit() else re.sub(r"(?i)^WGS\W?(19)?84$", WGS84, name)
        )
        if found.is_projected or found.is_geographic or found.is_geocentric:
            return found
    raise ValueError(f"{name[:40]!r} is not a known reference system, such as EPSG:25832")


def are_utm(zones: Sequence[str], plane: Floats) -> bool:
    """Whether these are UTM zones, and not a site's own. Eastings jump where a site spans two zones."""
    numbers = {found and int(found[2]) for found in map(_ZONE.fullmatch, zones)}
    return bool(
        None not in numbers and np.abs(plane).max() > 1e5 and (len(numbers) == 1 or np.ptp(plane[:, 0]) > 1e5)
    )


def utm(zone: str, hemisphere: str, northing_m: float, datum: str, notes: list[str]) -> str:
    """The system of a zone such as 32U, 32N or 56 south. `hemisphere` is N, S or empty."""
    found = _ZONE.fullmatch(zone)
    assert found is not None
    number, letter = int(found[2]), "SOUTH" if found[1] else (found[3] or "").upper()
    if letter == "S" and not hemisphere and _BAND_S_M[0] < northing_m < _BAND_S_M[1]:
        raise ValueError(
            f"the S of {zone!r} could be south, or the band of 32° to 40° north; "
            f"give --crs EPSG:{32700 + number} for south or EPSG:{32600 + number} for north"
        )
    if not letter and not hemisphere:
        notes.append(
            "the UTM zone has no letter, and is taken as north; in the south, write it as '56 south'"
        )
    south = hemisphere == "S" if hemisphere else letter in ("S", "SOUTH", *_BANDS[:10])
    if not datum or system(datum).equals(system(WGS84), ignore_axis_order=True):
        return f"EPSG:{32600 + 100 * south + number}"
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import UTMConversion

    zoned = UTMConversion(str(number), "NS"[south])
    return ProjectedCRS(zoned, f"{datum} / UTM", geodetic_crs=system(datum).geodetic_crs).to_wkt()


def guessed(x: Column, y: Column, points: Floats, notes: list[str]) -> str:
    """The system of x and y when nothing names one. `points` are x, y and height, in metres."""
    extent, far = np.ptp(points[:, :2], axis=0).max(), np.abs(points[:, :2]).max()
    both = repr(x.heading) if x.heading == y.heading else f"{x.heading!r} and {y.heading!r}"
    radii = np.linalg.norm(points, axis=1)
    if ((radii > 6.35e6) & (radii < 6.39e6)).all() and (
        np.abs(points[:, 2]).max() > 2e4 or "ecef" in words(x.heading)
    ):
        notes.append("x, y and z lie on the earth's surface, so they are taken as ECEF")
        return ECEF
    precise = any(re.search(r"[.,]\d{4}", cell) for cell in x.cells)
    if not x.unit and far <= 180:
        if (
            precise
            and np.abs(points[:, 1]).max() <= 90
            and (0 < extent < min(1, far / 5) or x.heading == y.heading)
        ):
            notes.append(
                f"{both} look like degrees, and are taken as longitude and latitude (--crs local: as metres)"
            )
            return WGS84
        if 0 < extent < 1 < far:
            raise ValueError(
                f"{both} look like degrees, not metres; head them lon and lat (or, if they are metres, x_m and y_m)"
            )
        if precise and np.abs(points[:, 1]).max() <= 90 and 2 * extent < far:
            notes.append(f"{both} are taken as metres; if they are degrees, give --crs {WGS84}")
    elif far >= 1e6 or far > max(1e5, 10 * extent):  # no test tells Web Mercator from every national grid
        stretch = np.cosh(min(abs(points[0, 1]) / _EQUATOR_M, 3))
        notes.append(
            f"{both} seem to be on a map's grid. Which one? Give it as --crs EPSG:n (3857 is Web Mercator, 32632 "
            "is UTM zone 32 north), or give --crs local. Until then they are taken as a plane in true metres, and "
            f"results have no latitude and longitude; if they are Web Mercator, all distances are {stretch:.2f} "
            "times too long and the locations are wrong"
        )
    return LOCAL


@lru_cache(maxsize=64)
def _transformer(name: str) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        if system(name).is_geocentric:
            return Transformer.from_crs(system(name), "EPSG:4979", always_xy=True)
        return Transformer.from_crs(system(name).to_2d(), WGS84, always_xy=True)
    except ProjError:
        raise ValueError(f"there is no way from {name[:40]!r} to WGS84") from None


def to_wgs84(name: str, point: Sequence[float], notes: list[str]) -> tuple[float, float, float]:
    """Latitude, longitude and height, from east, north and height in the system's own unit."""
    crs, convert = system(name), _transformer(name).transform
    if name == WGS84:
        return point[1], point[0], point[2]

    def fits(lon: float, lat: float) -> bool:
        west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (-180, -90, 180, 90)
        width = (east - west) % 360 or 360
        return (
            south - _BEYOND_DEG <= lat <= north + _BEYOND_DEG
            and (lon - west + _BEYOND_DEG) % 360 <= width + 2 * _BEYOND_DEG
        )

    lon, lat, height = convert(point[0], point[1], point[2])
    if not fits(lon, lat) or (crs.is_geocentric and abs(height) > 1e5):
        hint = (
            "east and north seem swapped"
            if fits(*convert(point[1], point[0], point[2])[:2]) and not crs.is_geocentric
            else "is that the right system?"
        )
        raise ValueError(f"it lies outside the region of {crs.name}; {hint}")
    if not re.search("World Geodetic System 1984|European Terrestrial", crs.datum.name if crs.datum else ""):
        notes.append(f"the change of datum from {crs.name} may move the whole site by some metres")
    return round(lat, 10), round(lon, 10), round(height, 4) if crs.is_geocentric else point[2]


def slip(points: Floats) -> tuple[int, str] | None:
    """A row whose coordinates are 0, 0, or which joins the others if they are swapped."""
    middle = np.median(points, axis=0)
    away = np.linalg.norm(points - middle, axis=1)
    for index in np.flatnonzero(away > 3 * np.median(away)):
        if not points[index].any():
            return int(index), "it is at 0, 0, far from the rest, as from a receiver with no fix"
        if np.linalg.norm(points[index, ::-1] - middle) < away[index] / 10:
            return int(
                index
            ), "its two coordinates seem swapped: the other way round, it stands with the rest"
    return None
