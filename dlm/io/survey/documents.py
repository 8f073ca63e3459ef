"""Survey files of every format, as rows of text. Each function raises `ValueError` with the cause."""

import csv
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from dlm.base.text import decode
from dlm.formats.recording import DAMAGE

LARGEST_BYTES = 4 << 20
_LARGEST_UNPACKED_BYTES = 32 << 20
_DEEPEST = 64
_MOST_ROWS, _MOST_COLUMNS = 100_000, 256
_DELIMITERS = ("\t", ";", ",", "|", " ")
_FENCE = re.compile(r"^[ \t]*```[\w ]*\r?$", re.M)  # Markdown's, around text that was pasted
_GGA = re.compile(r"\$G[A-Z]GGA\b(.*)")
_XML = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<([?!]|(\w+:)?(kml|gpx|html|table)\b)", re.I)

Row = tuple[str, list[str]]  # where it is, for messages, and its cells
Point = dict[str, Any]  # cells by heading


@dataclass
class Sheet:
    """One way to see a file as a table: a workbook's sheet, or text split at one delimiter."""

    rows: Iterable[Row]
    title: str = ""
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)


def sheets(name: str, raw: bytes) -> list[Sheet]:
    """The format is recognised by its content."""
    if len(raw) > LARGEST_BYTES:
        raise ValueError("this is too large for a table of sensors")
    if raw.startswith(b"PK\x03\x04"):
        return _packed(name, raw)
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"SQLite format", b"\0\0\x27\x0a")):
        raise ValueError(
            "this is an .xls workbook, a GeoPackage or a shapefile; save it as xlsx, GeoJSON or CSV"
        )
    if _XML.match(raw[:4096].replace(b"\0", b"")):
        return [_xml(name, raw)]
    text = _FENCE.sub("", decode(raw, name))
    if not text.strip():
        raise ValueError("the file is empty")
    if _XML.match(text[:4096].encode()):
        return [_xml(name, re.sub(r"^\s*<\?xml[^>]*>", "", text).encode())]
    if re.match(r"\s*(//.*\n\s*)?(\{|\[\s*\{)", text):
        return [_geojson(text)]
    if _GGA.search(text):
        return [_nmea(text)]
    return [Sheet(_lines(text, delimiter), delimiter=delimiter) for delimiter in _DELIMITERS]


def _lines(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield f"line {reader.line_num}", cells


def _text(value: Any) -> str:
    """A number gets a fourth decimal, so that 1.218 is not doubted as a thousand."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return "" if value is None else str(value)


def _packed(name: str, raw: bytes) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than a table of sensors needs")
            if "xl/workbook.xml" in archive.namelist():
                return _workbook(raw)
            for member in archive.namelist():
                if member.lower().endswith(".kml"):
                    with archive.open(member) as file:
                        return sheets(name, file.read(LARGEST_BYTES + 1).removeprefix(b"PK"))
    except (*DAMAGE, RuntimeError) as error:
        raise ValueError(f"it begins as xlsx or KMZ, but is damaged or locked: {error}") from None
    raise ValueError("this packed file is neither xlsx nor KMZ; save a table as xlsx or CSV")


def _workbook(raw: bytes) -> list[Sheet]:
    from openpyxl import load_workbook  # parses with defusedxml, since that is installed

    found = []
    try:
        with warnings.catch_warnings(action="ignore"):
            for sheet in load_workbook(
                io.BytesIO(raw), read_only=True, data_only=True, keep_links=False
            ).worksheets:
                sheet.reset_dimensions()
                values = itertools.islice(sheet.iter_rows(values_only=True), _MOST_ROWS)
                rows = [
                    (f"row {n}", list(map(_text, row[:_MOST_COLUMNS]))) for n, row in enumerate(values, 1)
                ]
                found += [Sheet(rows, sheet.title)] * (sheet.sheet_state == "visible")
    except Exception:  # openpyxl raises whatever the damage leads to
        raise ValueError("the workbook is damaged, or declares XML entities; save it again") from None
    return found


def _table(what: str, points: list[Point | None]) -> Sheet:
    """A None stands for something that is not a point."""
    numbered = [(f"{what} {number}", point) for number, point in enumerate(points, 1) if point]
    if not numbered:
        raise ValueError(f"it holds no {what} that is a single point")
    heading = list(dict.fromkeys(key for _, point in numbered for key in point))[:_MOST_COLUMNS]
    rows = [(where, [_text(point.get(key)) for key in heading]) for where, point in numbered]
    skipped = len(points) - len(numbered)
    return Sheet(
        [("its fields", heading), *rows], notes=[f"left out {skipped} that are not points"] * bool(skipped)
    )


def _point(place: Point, fields: Point) -> Point:
    """Fields that repeat the coordinates give way to the geometry."""
    repeats = r"(point_)?[xy]|lat(itude)?|lo?ng?|longitude|(east|north)(ing)?"
    return place | {key: value for key, value in fields.items() if not re.fullmatch(repeats, key, re.I)}


def _geojson(text: str) -> Sheet:
    try:
        document = json.loads(text)
        top: Any = {"features": document} if isinstance(document, list) else document
        crs = top["crs"]["properties"]["name"] if top.get("crs") else "OGC:CRS84"
        return _table("feature", [_feature(each, crs) for each in top.get("features", [top])])
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON: {error}") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    except (LookupError, TypeError, AttributeError):
        raise ValueError("it is not GeoJSON with Point features") from None


def _feature(feature: dict[str, Any], crs: str) -> Point | None:
    match feature["geometry"]:
        case {"type": "Point", "coordinates": [*numbers]} | {
            "type": "MultiPoint",
            "coordinates": [[*numbers]],
        }:
            place = dict(zip(("x", "y", "altitude "), numbers, strict=False))
            return _point(place | {"crs": crs, "number": feature.get("id")}, feature.get("properties") or {})
    return None


def _xml(name: str, raw: bytes) -> Sheet:
    from defusedxml import DefusedXmlException, ElementTree

    declared = re.match(rb"<\?xml[^>]*encoding=.(windows-|iso-8859|koi8)", raw, re.I)
    depth, stream = 0, io.BytesIO(raw) if declared else io.StringIO(decode(raw, name).lstrip())
    try:
        for event, root in ElementTree.iterparse(stream, ("start", "end")):
            root.tag = root.tag.rpartition("}")[2]
            if (depth := depth + (1 if event == "start" else -1)) > _DEEPEST:
                raise ValueError("it is nested too deeply")
    except DefusedXmlException:
        raise ValueError("it declares XML entities, which are not read") from None
    except (ParseError, LookupError) as error:
        raise ValueError(f"it is not valid XML: {error}") from None
    readers: dict[str, Callable[[Element], Sheet]] = {"kml": _kml, "gpx": _gpx}
    if root.tag not in readers:
        raise ValueError("this XML is neither KML nor GPX; save a table as xlsx or CSV")
    return readers[root.tag](root)


def _kml(root: Element) -> Sheet:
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
        height = "height above ground" if mode == "relativeToGround" else "altitude "
        fields = {each.get("name", ""): each.findtext("value") for each in mark.iter("Data")}
        fields |= {each.get("name", ""): each.text for each in mark.iter("SimpleData")}
        place = dict(zip(("lon", "lat", height), numbers, strict=False))
        points.append(_point(place, fields | {"name": mark.findtext("name") or fields.get("name")}))
    if len(modes) > 1:
        raise ValueError(f"its altitudes count from different levels ({', '.join(sorted(modes))}); use one")
    sheet = _table("placemark", points)
    if modes == {"clampToGround"} and any(
        re.search("[1-9]", each.get("altitude ", "")) for each in points if each
    ):
        sheet.notes.append("its points are clamped to the ground, so their altitudes may lack the masts")
    return sheet


def _gpx(root: Element) -> Sheet:
    marks = root.findall("wpt") or root.findall("rte/rtept") or root.findall("trk/trkseg/trkpt[name]")
    if not marks and root.find("trk") is not None:
        raise ValueError("it holds only a track, whose points have no names; mark each sensor as a waypoint")
    return _table(
        "waypoint",
        [
            {
                "name": each.findtext("name"),
                "lat": each.get("lat"),
                "lon": each.get("lon"),
                "altitude": each.findtext("ele"),
            }
            for each in marks
        ],
    )


def _nmea(text: str) -> Sheet:
    rows = [("its fields", ["lat (NMEA)", "N/S", "lon (NMEA)", "E/W", "altitude"])]
    for number, line in enumerate(text.split("\n"), 1):
        if found := _GGA.search(line):
            cells = [cell.strip('" ') for cell in re.split("[,;\t]", found[1])[1:]]
            if len(cells) < 10 or cells[5] in ("", "0"):
                raise ValueError(f"line {number}: the GGA sentence is cut short or has no fix")
            if (cells[2] + cells[4]).upper() not in ("NE", "NW", "SE", "SW"):
                raise ValueError(f"line {number}: the GGA sentence's fields are shifted, as by a stray comma")
            rows.append((f"line {number}", [*cells[1:5], cells[8]]))
    return Sheet(rows, notes=[f"each of its {len(rows) - 1} GGA sentences is taken as one sensor"])
