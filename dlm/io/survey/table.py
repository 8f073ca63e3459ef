"""Read places from a survey, as spreadsheets, maps and GNSS receivers save it."""

import logging
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from dlm.base.arrays import Floats
from dlm.errors import SiteError
from dlm.io.survey import systems
from dlm.io.survey.columns import EPSG, HEIGHTS, VOCABULARY, chosen_columns, is_heading
from dlm.io.survey.documents import LARGEST_BYTES, sheet_of
from dlm.io.survey.heights import combined
from dlm.io.tables import Table, TableOptions, at, errors_of
from dlm.io.tables.numbers import parse_degrees
from dlm.io.tables.table import columns_of
from dlm.model.geography import Sensor

log = logging.getLogger(__name__)

Value = TypeVar("Value")
MOST_ROWS = 100_000
_SIDES = {"lat": "NS", "lon": "EW"}
_NMEA = re.compile(r"-?(\d{1,5})[.,]\d{2,}\s?[NSEW]?", re.I | re.A)
_WKT = re.compile(r"POINT\s*Z?\s*\(([^()]*)\)", re.I)
_DEGREES = re.compile(r"[.,]\d{4}|[NSEW°]|POINT", re.I)
_ZONED = re.compile(r"(\d\d?\s?[C-X])\s+(\d.*)", re.I)
_SUMMARIES = ("total", "totals", "sum", "average", "mean")


@dataclass(frozen=True)
class Survey:
    sensors: list[Sensor]
    geoid_height_m: float = 0.0  # of the heights' zero above the ellipsoid, where the survey tells it
    has_heights: bool = True
    from_sea_level: bool = False  # as its headings show; other heights may count from there too

    @property
    def is_geographic(self) -> bool:
        return self.sensors[0].lat is not None


def read_survey(
    path: str | PathLike[str], crs: str | None = None, options: TableOptions | None = None
) -> Survey:
    """Raises `SiteError` with the line and the cause, and logs what it leaves out.

    `crs` is its reference system, such as `EPSG:25832`, or `local` for a plane in metres.
    """
    options, notes = options or TableOptions(), list[str]()
    with errors_of(path, SiteError):
        with open(path, "rb") as file:
            raw = file.read(LARGEST_BYTES + 1)
        sheet = sheet_of(
            raw,
            options.encoding,
            lambda cells: is_heading([*columns_of(cells, VOCABULARY, options.by_heading)]),
            notes,
        )
        survey = _Reader(Table(sheet, VOCABULARY, options, MOST_ROWS + 1), notes).survey((crs or "").strip())
    for note in dict.fromkeys(notes):
        log.warning("%s: %s", path, note)
    return survey


def _id_of(name: str) -> str:
    """Empty for a name in another script."""
    if name.lower() in _SUMMARIES:
        raise ValueError(f"{name!r} looks like a summary of the table; remove the row")
    letters = unicodedata.normalize("NFKD", name.replace("ß", "ss"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    if re.search(r"[^\W\d_]", plain) and not re.search("[A-Za-z]", plain):
        return ""
    return "_".join(re.findall(r"[A-Za-z0-9_.-]+", plain)).lstrip("_.-")[:64]


def _pair(cell: str) -> dict[str, str]:
    """Both coordinates in one cell: latitude first, unless hemispheres or WKT say otherwise."""
    if found := _WKT.fullmatch(cell):
        return dict(zip("xyz", found[1].split(), strict=False))
    for between in (r"\s*[;/]\s*", r",\s+", r"(?<=[NSEW])[\s,]+(?=\d.*[NSEW]$)", r"\s+", ","):
        if len(parts := re.split(between, cell.strip("()[] "))) == 2:
            return dict(
                zip(("lon", "lat") if re.search("[EW]", parts[0]) else ("lat", "lon"), parts, strict=True)
            )
    raise ValueError(f"{cell[:40]!r} is not two coordinates, such as 48.137154, 11.576124")


class _Reader:
    def __init__(self, table: Table, notes: list[str]) -> None:
        if not 0 < len(table.ahead) <= MOST_ROWS:
            raise ValueError(f"it has a heading and {'over 100,000' if table.ahead else 'no'} rows")
        self.table, self.notes, self.places, rows = table, notes, [row[0] for row in table.ahead], []
        for row in table.ahead:
            with at(row[0]):
                rows.append(table.cells(row))
        with at(table.where):
            self.columns = chosen_columns(table, notes)
        self.cells = {key: [row[each.index] for row in rows] for key, each in self.columns.items()}
        table.learn_mark(
            each for key, each in self.columns.items() if key not in ("id", "crs", "datum", "zone")
        )
        if both := self.columns.get("coordinates"):
            if "lat" not in both.heading.lower() and not _DEGREES.search(" ".join(self.cells["coordinates"])):
                raise ValueError(
                    f"{both} could be degrees or metres; give each a column, as lat and lon or x and y"
                )
            self._unpack("coordinates", self._each("coordinates", _pair))
        if all(zoned := [_ZONED.fullmatch(cell) for cell in self.cells.get("x", [""])]):
            self._unpack("x", [{"zone": each[1], "x": each[2]} for each in zoned if each])

    def _unpack(self, key: str, parts: list[dict[str, str]]) -> None:
        """Give each value that shares a cell with another a column of its own."""
        for name in parts[0].keys() - (self.columns.keys() - {key}):
            self.columns[name] = replace(self.columns[key], key=name)
            self.cells[name] = [each.get(name, "") for each in parts]

    def _each(self, key: str, parse: Callable[[str], Value], blank: str = "") -> list[Value]:
        values = []
        for where, cell in zip(self.places, self.cells[key], strict=True):
            with at(where, self.columns[key]):
                if not cell and not blank:
                    raise ValueError("the cell is empty")
                values.append(parse(cell or blank))
                if isinstance(values[-1], float) and not abs(values[-1]) < 1e12:
                    raise ValueError(f"{cell[:30]!r} is too large")
        return values

    def _numbers(self, key: str, blank: str = "") -> Floats:
        return np.array(self._each(key, lambda cell: self.table.measure(cell, self.columns[key]), blank))

    def survey(self, crs: str) -> Survey:
        self.geoid_m = 0.0
        fields: list[dict[str, Any]] = [
            {**a, **b} for a, b in zip(self._names(), self._places(crs), strict=True)
        ]
        for key in self.columns.keys() & {"clock_offset_s", "heading_deg"}:
            for each, value in zip(fields, self._numbers(key, "0"), strict=True):
                each[key] = value
        sensors = []
        for where, each in zip(self.places, fields, strict=True):
            with at(where):
                sensors.append(Sensor.model_validate(each))
        keys = self.columns.keys()
        from_sea_level = bool(keys & {"ground", "ellipsoidal", "geoid"})
        return Survey(sensors, self.geoid_m, not keys.isdisjoint(HEIGHTS), from_sea_level)

    def _names(self) -> list[dict[str, str]]:
        """A name that is no valid id is kept beside the id."""
        if "id" not in self.columns:
            self.notes.append(f"no id column, so the rows are s1 to s{len(self.places)}")
            return [{"id": f"s{row + 1}"} for row in range(len(self.places))]
        ids = [id or f"s{row}" for row, id in enumerate(self._each("id", _id_of), 1)]
        names = (" ".join(name.split()) for name in self.cells["id"])
        return [
            {"id": id} | ({} if name == id else {"name": name}) for id, name in zip(ids, names, strict=True)
        ]

    def _angles(self, key: str, nmea: bool) -> Floats:
        column, sides = self.columns[key], _SIDES[key]
        parts = [self._each(part, str) for part in (key, f"{key}_min", f"{key}_sec") if part in self.columns]
        letters = self._each(sides.lower(), str) if sides.lower() in self.columns else [""] * len(self.places)
        texts = iter(f"{' '.join(cells)} {letter}" for *cells, letter in zip(*parts, letters, strict=True))

        def parse(_: str) -> float:
            text = next(texts)
            if column.scale < 0 and not re.search(f"[{sides}]", text, re.I):
                text += sides[1]
            degrees = parse_degrees(text, *sides)
            whole, minutes = divmod(abs(degrees), 100)
            if nmea and not minutes < 60:
                raise ValueError(f"{text[:30].strip()!r} is neither degrees nor NMEA's ddmm.mmmm")
            return math.copysign(whole + minutes / 60, degrees) if nmea else degrees

        return np.array(self._each(key, parse))

    def _is_nmea(self) -> bool:
        """Whether the angles are ddmm.mmmm, which no degrees can be taken for."""
        pairs = [
            [len(found[1]) if (found := _NMEA.fullmatch(cell)) else 0 for cell in pair]
            for pair in zip(self.cells["lat"], self.cells["lon"], strict=True)
        ]
        unit = self.columns["lat"].unit
        if unit.startswith("dms") and "lat_min" not in self.columns and any(pairs[0]):
            raise ValueError(f"{self.columns['lat']} holds decimal numbers; write dd.mmss as 48 07 52.7")
        return "nmea" in unit or "ddmm" in unit or all(min(each) > 0 and max(each) >= 4 for each in pairs)

    def _heights(self, unit_m: float = 1.0) -> Floats:
        """Those with no unit are in `unit_m`, which is that of the reference system."""
        found = {
            key: self._numbers(key) * (1 if self.columns[key].unit else unit_m)
            for key in HEIGHTS
            if key in self.columns
        }
        if not found:
            self.notes.append("no height column, so it gives no heights")
            return np.zeros(len(self.places))
        heights, self.geoid_m = combined(found, self.columns, self.notes)
        if "geoid" in self.columns and found.keys() & {"z", "elevation", "ground"}:
            self.geoid_m = round(float(self._numbers("geoid").mean()), 3)
        return heights.round(9)

    def _named_system(self) -> str:
        """The reference system that a column, the title or a heading names."""
        for key in self.columns.keys() & {"crs"}:
            if len(names := set(self.cells[key]) - {""}) > 1:
                raise ValueError(
                    f"{self.columns[key]} names several reference systems; convert the rows to one"
                )
            return names.pop()
        return f"EPSG:{found[1]}" if (found := EPSG.search(self._text)) else ""

    @property
    def _text(self) -> str:
        return "; ".join([self.table.title, *(each.heading for each in self.table.columns)])

    def _places(self, crs: str) -> list[dict[str, float]]:
        keys, name = self.columns.keys(), crs or self._named_system()
        datum = next((cell for cell in self.cells.get("datum", ()) if systems.is_datum(cell)), "")
        datum = datum or ("" if name else systems.datum_in(self._text))
        self.table.check_title(each for key, each in self.columns.items() if key in ("x", "y", *HEIGHTS))
        if keys >= {"lat", "lon"} and not (crs and systems.is_planar(crs) and keys >= {"x", "y"}):
            if crs and systems.is_planar(crs):
                raise ValueError(f"it has lat and lon, and --crs {crs} is not in degrees; leave --crs out")
            name = name if name and not systems.is_planar(name) else datum or systems.WGS84
            nmea = self._is_nmea()
            names, points = (
                [name],
                np.c_[self._angles("lon", nmea), self._angles("lat", nmea), self._heights()],
            )
        elif keys >= {"x", "y"}:
            names, points = self._grid(name, datum)
        else:
            raise ValueError("a column of coordinates is empty")
        if names[0].lower() == systems.LOCAL:
            return [dict(zip("xyz", point, strict=True)) for point in points.tolist()]
        return systems.to_wgs84(names, points, self.places, self.notes)

    def _grid(self, name: str, datum: str) -> tuple[list[str], Floats]:
        """The reference system, or each row's, and the rows' x, y and height in its unit."""
        x, y = self.columns["x"], self.columns["y"]
        plane, unit_m = np.c_[self._numbers("x"), self._numbers("y")], systems.unit_m(name)
        if unit_m != 1:
            for axis, each in enumerate((x, y)):  # "ft" is the system's own foot, whichever that is
                scale = float(each.scale)
                plane[:, axis] /= scale if not each.unit or abs(scale / unit_m - 1) < 1e-5 else unit_m
        points = np.c_[plane, self._heights(unit_m)]
        if name:
            return [name], points
        if zones := systems.utm_zones(self.cells.get("zone"), self._text, plane):
            sides = self.cells.get("ns") or [""] * len(zones)
            rows = zip(zones, sides, plane[:, 1], strict=True)
            return [systems.utm(zone, side, northing_m, datum) for zone, side, northing_m in rows], points
        precise = any(re.search(r"[.,]\d{4}", cell) for cell in self.cells["x"])
        return [systems.evident(x, y, points, precise, self.notes)], points
