"""Survey files of every format, as rows of text. Each function raises `ValueError` with the cause."""

import io
import json
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from dlm.base.text import UTF8
from dlm.formats.recording import DAMAGE
from dlm.io.tables.sheets import (
    MOST_COLUMNS,
    ZIP,
    IsHeading,
    Sheet,
    checked_zip,
    text_of,
    text_sheet,
    workbook_sheet,
)

LARGEST_BYTES = 4 << 20
_DEEPEST = 64
_UP = "altitude "  # the space keeps it apart from a field of that name
# Finer than any survey, as Google Earth writes the ground's altitude.
_TERRAIN = re.compile(r"\.\d{4}0{0,3}[1-9]")
_GGA = re.compile(r"\$G[A-Z]GGA,(.*)")
_XML = re.compile(r"\s*<([?!]|(\w+:)?(kml|gpx|html|table)\b)", re.I)

Point = dict[str, Any]  # cells by heading


def sheet_of(raw: bytes, encoding: str | None, is_heading: IsHeading, notes: list[str]) -> Sheet:
    """The format is recognised by its content."""
    if raw.startswith(ZIP) and len(raw) <= LARGEST_BYTES:
        raw = _unpacked_kml(raw) or raw
    if len(raw) > LARGEST_BYTES:
        raise ValueError(f"it is larger than {LARGEST_BYTES >> 20} MB, which is too much for a survey")
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"SQLite format", b"\0\0\x27\x0a")):
        raise ValueError(
            "this is an .xls workbook, a GeoPackage or a shapefile; save it as xlsx, GeoJSON or CSV"
        )
    if raw.startswith(ZIP):
        sheet = workbook_sheet(io.BytesIO(raw), is_heading)
    elif not (text := raw.decode(encoding or UTF8)).strip():
        raise ValueError("the file is empty")
    elif _XML.match(text):
        sheet = _table(_xml(text), notes)
    elif re.match(r"\s*(\{|\[\s*\{)", text):
        sheet = _table(_geojson(text), notes)
    elif _GGA.search(text):
        sheet = _nmea(text)
    else:
        sheet = text_sheet(io.StringIO(text, newline=None), is_heading)
    if sheet is None:
        raise ValueError(
            "no row names the columns; it needs lat and lon (or x and y), and may have id and height. "
            "--column lat=HEADING says what another heading means"
        )
    return sheet


def _unpacked_kml(raw: bytes) -> bytes | None:
    archive = checked_zip(io.BytesIO(raw))
    try:
        return next(
            (archive.read(name) for name in archive.namelist() if name.lower().endswith(".kml")), None
        )
    except (*DAMAGE, RuntimeError) as error:
        raise ValueError(f"it begins as KMZ, but is damaged or locked: {error}") from None


def _table(points: list[Point | None], notes: list[str]) -> Sheet:
    """A None stands for something that is not a point."""
    numbered = [(f"point {number}", point) for number, point in enumerate(points, 1) if point]
    if not numbered:
        raise ValueError("it holds no single point")
    if skipped := len(points) - len(numbered):
        notes.append(f"left out {skipped} that are not points")
    heading = list(dict.fromkeys(key for _, point in numbered for key in point))[:MOST_COLUMNS]
    rows = ((where, [text_of(point.get(key)).strip() for key in heading]) for where, point in numbered)
    return Sheet(("its fields", heading), rows)


def _point(place: Point, fields: Point) -> Point:
    """Fields that repeat the coordinates give way to the geometry."""
    repeats = r"(point_)?[xy]|lat(itude)?|lo?ng?|longitude|(east|north)(ing)?"
    return place | {key: value for key, value in fields.items() if not re.fullmatch(repeats, key, re.I)}


def _geojson(text: str) -> list[Point | None]:
    try:
        document = json.loads(text)
        top: Any = {"features": document} if isinstance(document, list) else document
        crs = top["crs"]["properties"]["name"] if top.get("crs") else "OGC:CRS84"
        return [_feature(each, crs) for each in top.get("features", [top])]
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON: {error}") from None
    except (LookupError, TypeError, AttributeError):
        raise ValueError("it is not GeoJSON with Point features") from None


def _feature(feature: dict[str, Any], crs: str) -> Point | None:
    match feature["geometry"]:
        case {"type": "Point", "coordinates": [*numbers]} | {
            "type": "MultiPoint",
            "coordinates": [[*numbers]],
        }:
            place = dict(zip(("x", "y", _UP), numbers, strict=False))
            return _point(place | {"crs": crs, "number": feature.get("id")}, feature.get("properties") or {})
    return None


def _xml(text: str) -> list[Point | None]:
    from defusedxml import DefusedXmlException, ElementTree

    depth, stream = 0, io.StringIO(text.lstrip())
    try:
        for event, root in ElementTree.iterparse(stream, ("start", "end")):
            root.tag = root.tag.rpartition("}")[2]
            if (depth := depth + (1 if event == "start" else -1)) > _DEEPEST:
                raise ValueError("it is nested too deeply")
    except DefusedXmlException:
        raise ValueError("it declares XML entities, which are not read") from None
    except (ParseError, LookupError) as error:
        raise ValueError(f"it is not valid XML: {error}") from None
    if root.tag not in ("kml", "gpx"):
        raise ValueError("this XML is neither KML nor GPX; save a table as xlsx or CSV")
    return _kml(root) if root.tag == "kml" else _gpx(root)


def _kml(root: Element) -> list[Point | None]:
    points: list[Point | None] = []
    modes, given = set(), {(each.text or "").strip() for each in root.iterfind(".//Point/altitudeMode")}
    for mark in root.iter("Placemark"):
        if len(found := mark.findall(".//Point")) != 1:
            points.append(None)
            continue
        numbers = found[0].findtext("coordinates", "").split(",")
        if len(numbers) not in (2, 3):
            raise ValueError(
                f"placemark {len(points) + 1}: its coordinates are not longitude,latitude,altitude"
            )
        mode = found[0].findtext("altitudeMode", "").strip() or "clampToGround"
        if mode == "clampToGround" and "relativeToGround" in given:  # on the ground, beside others on masts
            mode, numbers = "relativeToGround", [*numbers[:2], "0"]
        modes.add(mode)
        height = "height above ground" if mode == "relativeToGround" else _UP
        fields = {each.get("name", ""): each.findtext("value") for each in mark.iter("Data")}
        fields |= {each.get("name", ""): each.text for each in mark.iter("SimpleData")}
        place = dict(zip(("lon", "lat", height), numbers, strict=False))
        points.append(_point(place, fields | {"name": mark.findtext("name") or fields.get("name")}))
    if len(modes) > 1:
        raise ValueError(f"its altitudes count from different levels ({', '.join(sorted(modes))}); use one")
    # Programs that write the antennas' altitudes often leave the mode out, and so clamp them without meaning to.
    raised = [each for each in points if each and _UP in each]
    terrain = sum(bool(_TERRAIN.search(each[_UP])) for each in raised)
    nonzero = sum(bool(re.search("[1-9]", each[_UP])) for each in raised)
    if modes == {"clampToGround"} and nonzero and ("clampToGround" in given or 2 * terrain > nonzero):
        for each in raised:
            each["ground elevation"] = each.pop(_UP)
    return points


def _gpx(root: Element) -> list[Point | None]:
    marks = root.findall("wpt") or root.findall("rte/rtept") or root.findall("trk/trkseg/trkpt[name]")
    if not marks and root.find("trk") is not None:
        raise ValueError("it holds only a track, whose points have no names; mark each sensor as a waypoint")
    children = {"name": "name", "altitude": "ele", "geoid height": "geoidheight"}
    return [
        {"lat": each.get("lat"), "lon": each.get("lon")}
        | {key: each.findtext(tag) for key, tag in children.items()}
        for each in marks
    ]


def _nmea(text: str) -> Sheet:
    """Each GGA sentence is one sensor."""
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        if found := _GGA.search(line):
            cells = [*found[1].split(","), ""]
            if len(cells) < 11 or cells[5] in ("", "0"):
                raise ValueError(f"line {number}: the GGA sentence is cut short or has no fix")
            if (cells[2] + cells[4]).upper() not in ("NE", "NW", "SE", "SW"):
                raise ValueError(f"line {number}: the GGA sentence's fields are shifted, as by a stray comma")
            rows.append((f"line {number}", [*cells[1:5], cells[8], cells[10]]))
    return Sheet(
        ("its fields", ["lat (NMEA)", "N/S", "lon (NMEA)", "E/W", "altitude", "geoid height"]), iter(rows)
    )
