"""What a survey's headings mean. Where one is unclear, `ValueError` asks the user to name the column."""

import re
from dataclasses import replace
from decimal import Decimal

from dlm.io.tables import Column, Table, Vocabulary
from dlm.io.tables.headings import BARE, LEFT_OUT, METRES, SECONDS, words
from dlm.io.tables.numbers import is_number
from dlm.io.tables.table import one_each

HEIGHTS = ("z", "elevation", "ellipsoidal", "ground", "antenna", "mast")
EPSG = re.compile(r"EPSG\W*(\d{4,5})", re.I)


def _degrees(positive: str, negative: str) -> dict[str, Decimal]:
    sides = {"": 1, positive: 1, positive[0]: 1, negative: -1, negative[0]: -1}
    forms = ("", "d", "deg", "degrees", "dd", "dms", "nmea", "ddmm", "dddmm")
    return {form + side: Decimal(sign) for form in forms for side, sign in sides.items()}


def _joined(firsts: str, lasts: str) -> str:
    return " ".join(first + last for first in firsts.split() for last in lasts.split())


_LENGTH = BARE | METRES
_ANY_HEIGHT = "height altitude alt elevation antennaheight"
VOCABULARY = Vocabulary(
    {
        "id": (
            "id sensorid sensor anchorid anchor name sensorname stationid station receiver label pointid pointname "
            "point node siteid sitename site nom nombre punkt source tag number fid",
            BARE,
        ),
        "lat": ("lat latitude latitud breite breitengrad", _degrees("north", "south")),
        "lon": ("lon longitude lng long longitud lange langengrad", _degrees("east", "west")),
        "lat_min": (_joined("lat latitude", "min minutes"), BARE),
        "lon_min": (_joined("lon long longitude", "min minutes"), BARE),
        "lat_sec": (_joined("lat latitude", "sec seconds"), BARE),
        "lon_sec": (_joined("lon long longitude", "sec seconds"), BARE),
        "ns": ("ns northsouth hemisphere " + _joined("lat latitude", "ns dir ref hemisphere"), BARE),
        "ew": ("ew eastwest " + _joined("lon longitude", "ew dir ref hemisphere"), BARE),
        "coordinates": ("coordinates latlon latlng latlong position location wkt geometry", BARE),
        "x": ("x east easting e pointx rechtswert ostwert", _LENGTH),
        "y": ("y north northing n pointy hochwert nordwert", _LENGTH),
        "zone": ("zone", BARE),
        "crs": ("crs epsg srid csname coordinatesystem", BARE),
        "datum": ("datum", BARE),
        "z": (
            f"z height h up altitude alt hohe pointz {_joined(_ANY_HEIGHT, 'msl amsl asl abovesealevel')}",
            _LENGTH,
        ),
        "elevation": ("elevation elev ele", _LENGTH),
        "ellipsoidal": ("ellipsoidal ellipsoidalheight ellipsoidheight heightaboveellipsoid hae", _LENGTH),
        "geoid": ("geoid geoidheight geoidseparation undulation", _LENGTH),
        "ground": ("ground " + _joined("ground terrain", "elevation level height altitude"), _LENGTH),
        "antenna": ("antennaheight poleheight antenna", _LENGTH),
        "mast": (f"mastheight mast agl {_joined(_ANY_HEIGHT, 'agl aboveground')}", _LENGTH),
        "heading_deg": ("heading", BARE | {"deg": Decimal(1)}),
        "clock_offset_s": ("clockoffset", SECONDS),
    },
    r"\b(epsg \d+|utm (zone )?\d\d? ?[c-x]?|utm|wgs ?84|ecef|gps|gnss|decimal|coord|pos|local)\b",
)
_MAY_MOVE = re.compile(
    r"height|hohe|elev|alt(itude)?\b|agl|depth|ground|antenna|mast|tower|pole|offset|shift|\blat|\blon|east|north|\b(d?[xyz]|min|sec)\b"
)
_HARMLESS = re.compile(
    r"rms|\bsd|std|sigma|err|accuracy|dop|base|angle|time|date|freq|power|gain|snr|channel|port|serial|sat|\b(id|no|db|hz)\b"
)


def is_heading(columns: list[Column]) -> bool:
    keys = {each.key for each in columns}
    return keys >= {"lat", "lon"} or keys >= {"x", "y"} or ("coordinates" in keys and len(columns) > 1)


def chosen_columns(table: Table, notes: list[str]) -> dict[str, Column]:
    """By key. A column that is empty counts for nothing."""
    filled = [_in_context(table, each) for each in table.columns if table.sample(each)]
    zero = [
        each for each in filled if each.key in HEIGHTS and not re.search("[1-9]", "".join(table.sample(each)))
    ]
    if any(each.key in HEIGHTS and each not in zero for each in filled):  # a map's points lie at zero
        filled = [each for each in filled if each not in zero]
    columns = one_each(
        filled, lambda a, b: (a.key == "id" and a.rank < b.rank) or table.sample(a) == table.sample(b)
    )
    if columns.keys() >= {"lat", "lon"} or columns.keys() >= {"x", "y"}:
        columns.pop("coordinates", None)
    unused = [each for each in filled if each not in columns.values() and each.key != LEFT_OUT]
    for column in unused:
        if not column.key and (name := _possible_name(column, table.sample(column), columns)):
            raise ValueError(
                f"{column} may bear on the positions, and its heading is not clear; say what it holds, as with "
                f"{column.option(name)}, or leave it out with {column.option(LEFT_OUT)}"
            )
    if unused:
        notes.append(f"not using {', '.join(map(str, unused))}")
    return columns


def _in_context(table: Table, column: Column) -> Column:
    """A plain `min` and `sec` belong to the degrees before them. A plain `mast` may be a name or a height."""
    if column.rank >= 0 and column.heading.lower() in ("ground", "antenna", "mast"):
        return replace(column, key="")
    back = {"min": 1, "minutes": 1, "sec": 2, "seconds": 2}.get("".join(words(column.heading)))
    if back and not column.key and (angle := table.columns[column.index - back].key) in ("lat", "lon"):
        return replace(column, key=f"{angle}_{'min' if back == 1 else 'sec'}")
    return column


def _possible_name(column: Column, cells: list[str], known: dict[str, Column]) -> str:
    """What a column that is not understood might be, if leaving it out could misplace a sensor."""
    heading, values = " ".join(words(column.heading)), {cell.lower() for cell in cells}
    for name, sides in (("ns", {"n", "north", "s", "south"}), ("ew", {"e", "east", "w", "west"})):
        if values <= sides and any(cell[0] in "sw" for cell in values):
            return name
    if _HARMLESS.search(heading):
        return ""
    has_height = not known.keys().isdisjoint(HEIGHTS)
    if values <= METRES.keys():  # a column of units
        return "z_ft" if any(METRES[each] != 1 for each in values) else ""
    numeric = any(is_number(re.sub(" ?(m|ft)$", "", cell)) for cell in values)
    return (
        ("ground" if has_height else "z") if numeric and (_MAY_MOVE.search(heading) or not has_height) else ""
    )
