"""Read sensors from a survey, as spreadsheets, maps and GNSS receivers save it."""

import csv
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike

import numpy as np
from pydantic import ValidationError

from dlm.base.arrays import Floats
from dlm.errors import SiteError, describe
from dlm.io.survey import systems
from dlm.io.survey.columns import HEIGHTS, Column
from dlm.io.survey.documents import LARGEST_BYTES, sheets
from dlm.io.survey.heights import combined
from dlm.io.survey.layout import find_table
from dlm.io.survey.names import sensor_id
from dlm.io.survey.numbers import (
    are_nmea,
    decimal_marks,
    from_nmea,
    parse_degrees,
    parse_number,
    without_exponent,
)
from dlm.io.survey.roles import SurveyTable
from dlm.model.geography import Sensor

log = logging.getLogger(__name__)

_SIDES = {"lat": "NS", "lon": "EW"}
_ROVER = re.compile(r"rms|solution|[phv]dop", re.I)  # headings that only a GNSS receiver's export has


def read_survey(path: str | PathLike[str], crs: str | None = None) -> list[Sensor]:
    """The survey's sensors. Raises `SiteError` with the line and the cause, and logs what it assumes.

    `crs` is its reference system, such as `EPSG:25832`, or `local` for a plane in metres.
    """
    try:
        with open(path, "rb") as file:
            table = find_table(sheets(str(path), file.read(LARGEST_BYTES + 1)))
        sensors = _Reader(table, (crs or "").strip()).sensors()
    except OSError as error:
        raise SiteError(f"{path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise SiteError(f"{path}: {error}") from None
    for note in dict.fromkeys(table.notes):
        log.warning("%s: %s", path, note)
    return sensors


def _is_planar(name: str) -> bool:
    return name == systems.LOCAL or bool(name and not systems.system(name).is_geographic)


class _Reader:
    def __init__(self, table: SurveyTable, crs: str) -> None:
        self.table, self.columns, self.notes = table, table.columns, table.notes
        self.crs = systems.LOCAL if crs.lower() == systems.LOCAL else crs
        self.rows = range(len(table.places))
        self.used = {"id", "clock_offset_s", "crs", "datum", *HEIGHTS}

        def cells(*keys: str) -> list[str]:
            return [cell for key in keys if key in self.columns for cell in self.columns[key].cells]

        marks = decimal_marks(cells("x", "y", "clock_offset_s", *HEIGHTS), cells("lat", "lon"))
        self.marks = marks or (set() if table.delimiter == ";" else {"."})

    def sensors(self) -> list[Sensor]:
        ids, places, sensors = self._ids(), self._places(), []
        offsets = (
            self._numbers(self.columns["clock_offset_s"], "0") if "clock_offset_s" in self.columns else None
        )
        for row in self.rows:
            with self._at(row):
                clock = {} if offsets is None else {"clock_offset_s": offsets[row]}
                sensors.append(Sensor.model_validate({"id": ids[row], **places[row], **clock}))
        spare = [each for key, each in self.columns.items() if key not in self.used]
        if unused := [repr(each.heading[:40]) for each in (*self.table.unused, *spare) if each.heading]:
            self.notes.append(f"not using the column{'s' * (len(unused) > 1)} {', '.join(unused)}")
        return sensors

    @contextmanager
    def _at(self, row: int, what: str = "") -> Iterator[None]:
        where = f"{self.table.places[row]}: {f'{what.strip()}: ' * bool(what)}"
        try:
            yield
        except ValidationError as error:
            raise ValueError(f"{where}{describe(error)}") from None
        except ValueError as error:
            raise ValueError(f"{where}{error}") from None

    def _each(self, column: Column, parse: Callable[[int, str], float], blank: str = "") -> Floats:
        values = []
        for row, cell in enumerate(column.cells):
            with self._at(row, column.heading):
                if not cell and not blank:
                    raise ValueError("the cell is empty")
                values.append(parse(row, cell or blank))
                if not abs(values[-1]) < 1e12:
                    raise ValueError(f"{cell[:30]!r} is too large")
        return np.array(values)

    def _numbers(self, column: Column, blank: str = "") -> Floats:
        def parse(_: int, cell: str) -> float:
            cell = re.sub(r"\s?m ?[ENS]$", "", cell).removesuffix(column.unit or "m")
            return float(f"{parse_number(cell, self.marks) * column.scale:.15g}")

        return self._each(column, parse, blank)

    def _ids(self) -> list[str]:
        if "id" not in self.columns:
            self.notes.append(f"no id column, so the sensors are s1 to s{len(self.rows)}")
            return [f"s{row + 1}" for row in self.rows]
        names, ids = self.columns["id"].cells, []
        for row, name in enumerate(names):
            with self._at(row, self.columns["id"].heading):
                ids.append(sensor_id(name, f"s{row + 1}"))
        if changed := [f"{name[:64]!r} is {id}" for name, id in zip(names, ids, strict=True) if name != id]:
            self.notes.append(f"an id has only A-Z a-z 0-9 _ - and ., so {', '.join(changed)}")
        return ids

    def _side(self, row: int, sides: str) -> str:
        """The row's letter among `sides`, if a column of hemispheres gives one."""
        for each in self.table.hemispheres:
            letters = re.sub("(ORTH|OUTH|AST|EST)(ERN)?|[ /,]", "", each.cells[row].upper())
            if not re.fullmatch("[NS]?[EW]?", letters) or not letters:
                raise ValueError(f"{each.heading!r} has {each.cells[row][:20]!r}, not N, S, E or W")
            if found := set(letters) & set(sides):
                return found.pop()
        return ""

    def _angles(self, key: str, nmea: bool) -> Floats:
        column, sides = self.columns[key], _SIDES[key]
        parts = [self.columns[part] for part in (f"{key}_min", f"{key}_sec") if part in self.columns]
        self.used |= {key, *(part.key for part in parts)}

        def parse(row: int, cell: str) -> float:
            if not all(part.cells[row] for part in parts):
                raise ValueError("its minutes or seconds are empty")
            text = " ".join(map(without_exponent, [cell, *(part.cells[row] for part in parts)]))
            degrees = parse_degrees(text, *sides)
            degrees = from_nmea(degrees) if nmea else degrees
            side = self._side(row, sides)
            if (side == sides[0] and degrees < 0) or (column.scale < 0 and not side and cell[0] in "-−"):
                raise ValueError(f"{cell[:30]!r} has both a minus sign and a hemisphere; keep one")
            if side:
                return -abs(degrees) if side == sides[1] else degrees
            return degrees if re.search(f"[{sides}]", cell, re.I) else degrees * column.scale

        return self._each(column, parse)

    def _heights(self, unit_m: float = 1.0) -> Floats:
        """Where the heights cannot be combined, the one that is plainly the sensors' is used alone."""
        found = {key: each for key, each in self.columns.items() if key in HEIGHTS}
        if unit_m != 1 and not all(each.unit for each in found.values()):
            self.notes.append(f"heights with no unit are taken in the system's own, which is {unit_m:.4g} m")

        def metres(column: Column) -> Floats:
            return self._numbers(column) * (1 if column.unit else unit_m)

        from_rover = any(_ROVER.search(each.heading) for each in self.table.unused)
        try:
            heights = combined(
                {key: metres(each) for key, each in found.items()}, found, self.notes, from_rover
            )
        except ValueError as doubt:
            plain = [each for each in found.values() if each.plain]
            if len(plain) != 1 or plain[0].key == "ground":
                raise
            heights = metres(plain[0])
            self.notes.append(f"only {plain[0].heading!r} is taken as the height ({doubt})")
        if heights is None:
            self.notes.append("no height column, so all sensors are at height 0")
        return np.zeros(len(self.rows)) if heights is None else heights.round(9)

    def _named_systems(self, key: str) -> list[str]:
        """Each row's system as the column `key` names it, or else empty."""
        if key not in self.columns:
            return [""] * len(self.rows)
        names = [cell or max(self.columns[key].cells) for cell in self.columns[key].cells]
        if names[0].lower() == systems.LOCAL:
            return [systems.LOCAL] * len(names)
        try:
            systems.system(names[0])
        except ValueError as error:
            self.notes.append(f"{error}, so it is not used; if it is that of the positions, give --crs")
            return [""] * len(names)
        return names

    def _places(self) -> list[dict[str, float]]:
        names = [self.crs] * len(self.rows) if self.crs else self._named_systems("crs")
        keys = self.columns.keys()
        planar = _is_planar(names[0])
        if keys >= {"lat", "lon"} and not (planar and self.crs and keys >= {"x", "y"}):
            if planar and self.crs:
                raise ValueError(
                    f"it has lat and lon, and --crs {self.crs} is not in degrees; leave --crs out"
                )
            names = self._named_systems("datum") if planar or not names[0] else names
            names = [systems.WGS84 if not name or _is_planar(name) else name for name in names]
            lat, lon = self.columns["lat"], self.columns["lon"]
            if nmea := bool(re.search("nmea|ddmm", lat.unit)) or are_nmea(lat.cells, lon.cells):
                self.notes.append("lat and lon are taken as NMEA's degrees and minutes, ddmm.mmmm")
            elif lat.unit.startswith(("dms", "ddm")) and re.fullmatch(r"-?\d+[.,]\d+", lat.cells[0]):
                self.notes.append(f"{lat.heading!r} is taken as decimal degrees; write dd.mmss as 48 07 52.7")
            points = np.c_[self._angles("lon", nmea), self._angles("lat", nmea), self._heights()]
        else:
            names, points = self._grid(names)
        if names[0] == systems.LOCAL:
            return [dict(zip("xyz", point, strict=True)) for point in points.tolist()]
        if found := systems.slip(points[:, :2]):
            with self._at(found[0], repr(self.columns["id"].cells[found[0]][:64]) if "id" in keys else ""):
                raise ValueError(found[1])
        places = []
        for row, point in enumerate(points.tolist()):
            with self._at(row):
                places.append(
                    dict(
                        zip(("lat", "lon", "z"), systems.to_wgs84(names[row], point, self.notes), strict=True)
                    )
                )
        return places

    def _grid(self, names: list[str]) -> tuple[list[str], Floats]:
        """Each row's system, and its x, y and height in that system's unit."""
        x, y = self.columns["x"], self.columns["y"]
        self.used |= {"x", "y"}
        plane, unit_m = np.c_[self._numbers(x), self._numbers(y)], 1.0
        if names[0] not in ("", systems.LOCAL) and systems.system(names[0]).is_projected:
            unit_m = systems.system(names[0]).axis_info[0].unit_conversion_factor
            for axis, each in enumerate((x, y)):  # "ft" is the system's own foot, whichever that is
                plane[:, axis] /= (
                    each.scale if not each.unit or abs(each.scale / unit_m - 1) < 1e-5 else unit_m
                )
        points, in_degrees = np.c_[plane, self._heights(unit_m)], bool(names[0]) and not _is_planar(names[0])
        zoned = "zone" in self.columns and systems.are_utm(self.columns["zone"].cells, plane)
        self.used |= {"zone"} if zoned else set()
        if zoned and not self.crs and (not names[0] or in_degrees):
            datums = names if in_degrees else self._named_systems("datum")
            for row, zone in enumerate(self.columns["zone"].cells):
                with self._at(row):
                    datum = "" if datums[row] == systems.LOCAL else datums[row]
                    names[row] = systems.utm(zone, self._side(row, "NS"), plane[row, 1], datum, self.notes)
        elif in_degrees and np.abs(plane).max() > 360:
            raise ValueError(
                f"its coordinates are not degrees, as those of {names[0][:40]} are; give --crs EPSG:n"
            )
        elif not names[0]:
            names = [systems.guessed(x, y, points, self.notes)] * len(names)
        flips = any(re.search(r"\b[SW]", " ".join(each.cells), re.I) for each in self.table.hemispheres)
        if flips and not zoned:
            raise ValueError(
                f"{self.table.hemispheres[0].heading!r} goes with lat and lon, or with a UTM zone"
            )
        return names, points
