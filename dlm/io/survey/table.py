"""Read sensors from a survey table, as spreadsheets save it."""

import csv
import io
import logging
import re
from collections.abc import Iterator
from os import PathLike
from typing import Any

import numpy as np
from pydantic import ValidationError

from dlm.base.schema import check_id
from dlm.base.text import decode
from dlm.errors import SiteError, describe
from dlm.io.survey.columns import Column, read_heading
from dlm.io.survey.numbers import decimal_marks, parse_degrees, parse_number
from dlm.model.geography import Sensor

log = logging.getLogger(__name__)

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SUMMARIES = ("total", "totals", "sum", "average", "mean")
_LARGEST_BYTES = 4 << 20

Row = tuple[int, list[str]]  # line number and cells


def read_survey(path: str | PathLike[str]) -> list[Sensor]:
    """The table's sensors. Raises `SiteError` with the line and the cause, and logs what it leaves out."""
    try:
        with open(path, "rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
        if len(raw) > _LARGEST_BYTES:
            raise ValueError("this is too large for a table of sensors")
        return _sensors(str(path), decode(raw))
    except OSError as error:
        raise SiteError(f"{path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise SiteError(f"{path}: {error}") from None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
        if any(cell.strip("-:= ") for cell in cells):
            yield reader.line_num, cells


def _split(text: str) -> tuple[str, list[str], dict[str, Column], list[Row]]:
    """The delimiter, the heading, its columns, and the rows below it."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        tables = []
        for line, cells in rows:
            try:
                columns = read_heading(cells)
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
            if columns:
                tables.append((cells, columns, body := list[Row]()))
            elif tables and not re.match(r"#(\s|$)|#[A-Za-z]", cells[0]):
                body.append((line, cells))
        tables = [table for table in tables if table[2]] or tables  # a title may name the columns too
        if any(table[0] != tables[0][0] for table in tables):
            raise ValueError("it holds several tables with different headings; keep one")
        if tables:
            return delimiter, tables[0][0], tables[0][1], [row for table in tables for row in table[2]]
    raise ValueError(
        "no row names the columns; it needs lat and lon (or x and y), and may have id and height"
    )


def _sensors(name: str, text: str) -> list[Sensor]:
    delimiter, heading, columns, rows = _split(text)
    if not rows:
        raise ValueError("it has a heading and no sensors")

    def cells_of(*keys: str) -> list[str]:
        return [_cell(cells, columns[key]) for _, cells in rows for key in keys if key in columns]

    marks = decimal_marks(cells_of("x", "y", "z", "clock_offset_s"), cells_of("lat", "lon"))
    marks = marks or (set() if delimiter == ";" else {"."})
    sensors = []
    for number, (line, cells) in enumerate(rows, 1):
        try:
            if any(cells[max(index for index, title in enumerate(heading) if title) + 1 :]) and (
                any(cells[len(heading) :]) or delimiter == ","
            ):
                hint = "; with decimal commas, separate columns by semicolons" if delimiter == "," else ""
                raise ValueError(f"it has more cells than the heading{hint}")
            fields = {key: _value(cells, column, marks) for key, column in columns.items()}
            sensors.append(Sensor.model_validate({"id": f"s{number}", **fields}))
        except ValidationError as error:
            raise ValueError(f"line {line}: {describe(error)}") from None
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    if "x" in columns and not columns["x"].unit and _look_like_degrees(sensors):
        raise ValueError(
            f"{columns['x'].heading!r} and {columns['y'].heading!r} look like degrees, not metres; "
            "head them lon and lat (or, if they are metres, x_m and y_m)"
        )
    used = {column.index for column in columns.values()}
    if unused := [repr(title[:40]) for index, title in enumerate(heading) if title and index not in used]:
        log.warning("%s: not using the column%s %s", name, "s" * (len(unused) > 1), ", ".join(unused))
    if "id" not in columns:
        log.warning("%s: no id column, so the sensors are s1 to s%d", name, len(sensors))
    if "z" not in columns:
        log.warning("%s: no height column, so all sensors are at height 0", name)
    return sensors


def _look_like_degrees(sensors: list[Sensor]) -> bool:
    """A GIS heads longitude and latitude X and Y. As metres, the sensors would huddle far from their origin."""
    points = np.array([(sensor.x, sensor.y) for sensor in sensors])
    return bool(0 < np.ptp(points, axis=0).max() < 1 < np.abs(points).max() <= 180)


def _cell(cells: list[str], column: Column) -> str:
    cell = cells[column.index] if column.index < len(cells) else ""
    return found[1] if (found := re.fullmatch(r'="(.*)"', cell)) else cell  # how a spreadsheet keeps text


def _id(cell: str) -> str:
    if cell.lower() in _SUMMARIES:
        raise ValueError(f"{cell!r} looks like a summary of the table, not a sensor; remove the row")
    try:
        return check_id(cell)
    except ValueError as error:
        raise ValueError(f"{cell[:64]!r} will not do: {error}") from None


def _value(cells: list[str], column: Column, marks: set[str]) -> Any:
    cell = _cell(cells, column)
    try:
        if not cell and column.key == "clock_offset_s":
            return 0.0
        if not cell:
            raise ValueError("the cell is empty")
        if column.key == "id":
            return _id(cell)
        if column.key in ("lat", "lon"):
            return parse_degrees(cell, *("NS" if column.key == "lat" else "EW"))
        return float(f"{parse_number(cell.removesuffix(column.unit or 'm'), marks) * column.scale:.15g}")
    except ValueError as error:
        raise ValueError(f"{column.heading}: {error}") from None
