"""Which column of a survey table holds what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

# For each key of a sensor, its headings. Where a table has several for the id, the earliest here is used.
_HEADINGS = {
    "id": (
        "id",
        "sensorid",
        "sensor",
        "sensorname",
        "name",
        "stationid",
        "station",
        "receiver",
        "label",
        "point",
    ),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "longitude", "lng", "long"),
    "x": ("x", "east", "easting", "e"),
    "y": ("y", "north", "northing", "n"),
    "z": ("z", "height", "h", "alt", "altitude", "elevation", "elev", "up", "antennaheight"),
    "clock_offset_s": ("clockoffset",),
}
_METRES = {
    "": 1,
    "m": 1,
    "metres": 1,
    "meters": 1,
    "cm": 0.01,
    "mm": 1e-3,
    "km": 1e3,
    "ft": 0.3048,
    "feet": 0.3048,
}
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_DEGREES = dict.fromkeys(("", "deg", "degrees", "dd", "dms", "degn", "dege", "n", "e"), 1.0)
UNITS = {"id": {"": 1.0}, "lat": _DEGREES, "lon": _DEGREES, "clock_offset_s": _SECONDS} | dict.fromkeys(
    "xyz", _METRES
)
_REMARKS = (
    "wgs84",
    "wgs",
    "84",
    "agl",
    "asl",
    "amsl",
    "msl",
    "decimal",
    "in",
    "above",
    "ground",
    "sea",
    "level",
)


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    key: str
    unit: str
    rank: int

    @property
    def scale(self) -> float:
        return UNITS[self.key][self.unit]


def _column(index: int, heading: str) -> Column | None:
    words = [word for word in re.findall(r"[^\W_]+", heading.lower()) if word not in _REMARKS]
    for count in range(min(len(words), 3), 0, -1):
        name, unit = "".join(words[:count]), "".join(words[count:])
        for key, names in _HEADINGS.items():
            if name in names and (unit in UNITS[key] or key == "clock_offset_s"):
                return Column(index, heading.strip(), key, unit, names.index(name))
    return None


def read_heading(cells: Sequence[str]) -> dict[str, Column] | None:
    """The columns by key, or None if this row is not the heading. Raises `ValueError` if it is unclear."""
    found = [column for index, cell in enumerate(cells) if (column := _column(index, cell))]
    keys = {column.key for column in found}
    if keys >= {"lat", "lon"}:
        found = [column for column in found if column.key not in ("x", "y")]
    elif keys >= {"x", "y"}:
        found = [column for column in found if column.key not in ("lat", "lon")]
    else:
        return None
    columns: dict[str, Column] = {}
    for column in sorted(found, key=lambda column: column.rank):
        first = columns.setdefault(column.key, column)
        if first is not column and (column.key != "id" or first.rank == column.rank):
            raise ValueError(f"{first.heading!r} and {column.heading!r} could both be {column.key}; keep one")
        if column.unit not in UNITS[column.key]:
            raise ValueError(f"{column.heading!r} needs a unit, as in clock_offset_s or clock_offset_ns")
    return columns
