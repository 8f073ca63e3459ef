"""Cells that hold several values, such as both coordinates. Each function raises `ValueError` with the cause."""

import re
from dataclasses import replace

from dlm.io.survey.roles import SurveyTable

_WKT = re.compile(r"(?:SRID=(\d+);)?\s*(?:MULTI)?POINT\s*Z?\s*\(+([^()]*)\)+", re.I)
_BETWEEN = (
    r"\s*[;/|]\s*",
    r",\s+",
    r"(?<=.[NSEW])[\s,]*(?=\d.*[NSEW]$)",
    r"[\s,]*(?=[NSEW]\s*\d)",
    r"\s+",
    ",",
)
_ZONED = re.compile(r"(\d\d?\s?[C-X])\s+(\d.*)", re.I)
_MGRS = re.compile(r"\d\d?\s?[C-X]\s?[A-Z]{2}[\s\d]{4,}", re.I)


def unpack(table: SurveyTable) -> None:
    """Give each value that shares a cell with another a column of its own."""
    columns = table.columns
    if "both" in columns and not (columns.keys() >= {"lat", "lon"} or columns.keys() >= {"x", "y"}):
        both = columns.pop("both")
        points = [
            _parts(where, both.heading, cell) for where, cell in zip(table.places, both.cells, strict=True)
        ]
        for key in dict.fromkeys(key for point in points for key in point):
            table.add(key, both.heading, [point.get(key, "") for point in points])
        if (
            "lat" in columns
            and not re.search("lat", both.heading, re.I)
            and not re.search("[NS]", both.cells[0])
        ):
            table.notes.append(f"{both.heading!r} is taken as latitude, then longitude")
    if columns.keys() >= {"zone", "band"} and all(len(cell) == 1 for cell in columns["band"].cells):
        zones = map("".join, zip(columns["zone"].cells, columns.pop("band").cells, strict=True))
        columns["zone"] = replace(columns["zone"], cells=tuple(zones))
    if "x" in columns and all(zoned := [_ZONED.fullmatch(cell) for cell in columns["x"].cells]):
        table.add("zone", columns["x"].heading, [each[1] for each in zoned if each])
        columns["x"] = replace(columns["x"], cells=tuple(each[2] for each in zoned if each))
    if not (columns.keys() >= {"lat", "lon"} or columns.keys() >= {"x", "y"}):
        raise ValueError("a column of coordinates is empty")


def _parts(where: str, heading: str, cell: str) -> dict[str, str]:
    if found := _WKT.fullmatch(cell):
        return dict(zip(("x", "y", "altitude"), found[2].split(), strict=False)) | (
            {"crs": found[1]} if found[1] else {}
        )
    if (found := _ZONED.fullmatch(cell)) and len(parts := found[2].split()) == 2 and len(parts[0]) > 5:
        return {"zone": found[1], "x": parts[0], "y": parts[1]}
    if _MGRS.fullmatch(cell):
        raise ValueError(
            f"{where}: {cell[:40]!r} is an MGRS reference, which is not read; give UTM or degrees"
        )
    for between in _BETWEEN:
        parts = [
            part for part in re.split(between, re.sub(r",(?=[NSEW](,|$))", "", cell.strip("()[] "))) if part
        ]
        if len(parts) == 2 or (len(parts) == 3 and all("." in part for part in parts[:2])):
            lon_first = re.search("(lon|lng).*lat", heading, re.I) or re.search("[EW]", parts[0])
            return dict(
                zip(
                    ("lon", "lat", "altitude") if lon_first else ("lat", "lon", "altitude"),
                    parts,
                    strict=False,
                )
            )
    raise ValueError(
        f"{where}: {heading}: {cell[:40]!r} is not two coordinates, such as 48.137154, 11.576124"
    )
