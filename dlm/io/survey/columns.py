"""What a survey table's headings mean."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

# For each key, its headings. Where a table has several for the id, the earliest here is used.
_HEADINGS = {
    "id": "id sensorid sensor sensorname name stationid station stationname receiver label pointid pointname "
    "point siteid sitename site anchor node nom nombre number",
    "lat": "lat latitude latitud breite breitengrad",
    "lon": "lon longitude lng long longitud lange langengrad",
    "lat_min": "latmin latm latminutes latitudemin latitudeminutes",
    "lon_min": "lonmin lonm lonminutes longmin longitudemin longitudeminutes",
    "lat_sec": "latsec latseconds latitudesec latitudeseconds",
    "lon_sec": "lonsec lonseconds longsec longitudesec longitudeseconds",
    "hemisphere": "ns ew we hemisphere hem northsouth eastwest latns lonew latdir londir latref lonref lathem "
    "lonhem latituderef longituderef lathemisphere lonhemisphere latitudehemisphere longitudehemisphere",
    "both": "latlon latlng latlong latitudelongitude lonlat lnglat longlat longitudelatitude wkt geometry geom "
    "thegeom coordinates coords koordinaten position location",
    "x": "x east easting e pointx rechtswert",
    "y": "y north northing n pointy hochwert",
    "zone": "zone zonenumber",
    "band": "band letter zoneletter latband latitudeband",
    "crs": "crs epsg srid datum",
    "z": "z height h up pointz hohe hauteur altura hoogte altezza",
    "altitude": "alt altitude altitud heightmsl heightamsl heightasl heightabovesealevel orthometricheight "
    "orthoheight",
    "ellipsoidal": "ellipsoidalheight ellipsoidheight ellipsoidalaltitude heightellipsoidal ellheight hae "
    "heightellipsoid heightaboveellipsoid ellipheight",
    "elevation": "elevation elev ele",
    "ground": "ground groundelevation groundelev groundlevel groundheight groundaltitude groundalt terrain "
    "terrainelevation terrainheight siteelevation sitealtitude roofheight rooflevel dem dtm gelandehohe bodenhohe",
    "antenna": "antennaheight antheight poleheight rodheight antennenhohe",
    "mast": "mastheight mast towerheight agl heightagl altagl altitudeagl heightaboveground antennaagl "
    "altitudeaboveground antennaheightagl antennaheightaboveground masthohe hoheubergrund",
    "clock_offset_s": "clockoffset",
}
_KEYS = {name: (key, rank) for key, names in _HEADINGS.items() for rank, name in enumerate(names.split())}
HEIGHTS = ("z", "altitude", "ellipsoidal", "elevation", "ground", "antenna", "mast")
METRES = dict.fromkeys(("", "m", "metres", "meters", "metre", "meter"), 1.0)
METRES |= {
    "cm": 0.01,
    "mm": 1e-3,
    "km": 1e3,
    "ft": 0.3048,
    "feet": 0.3048,
    "in": 0.0254,
    "inches": 0.0254,
    "ftus": 1200 / 3937,
    "usft": 1200 / 3937,
}
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_ANGLES = ("", "d", "deg", "degrees", "dd", "dms", "ddm", "nmea", "ddmm", "dddmm")


def _degrees(positive: str, negative: str) -> dict[str, float]:
    sides = {"": 1.0, positive: 1.0, positive[0]: 1.0, negative: -1.0, negative[0]: -1.0}
    return {angle + side: sign for angle in _ANGLES for side, sign in sides.items()}


UNITS = {"lat": _degrees("north", "south"), "lon": _degrees("east", "west"), "clock_offset_s": _SECONDS}
UNITS |= dict.fromkeys(("x", "y", *HEIGHTS), METRES)
_SYSTEM = re.compile(
    r"EPSG\W*(\d{4,5})|(?:UTM|zone)[\W_]*(?:zone[\W_]*)?(\d\d?(?:\s?(?:north|south|[C-X]))?)(?![a-z\d])", re.I
)
_REMARKS = re.compile(r"wgs(84)?|84|etrs(89)?|utm|ecef|gps|gnss|decimal|coord(inate)?|pos|local|global")
_CAMEL = re.compile("(?<=[a-z])(?=[A-Z])")
_PAIRS = (*_HEADINGS["both"].split(), *_ANGLES)
_OWNERS = ("sensor", "antenna", "station", "receiver", "rx", "anchor", "site", "mast", "tower")
_LEVELS = re.compile(r"agl|a?m?sl|above|ground|sea|level")
_POSITIONAL = re.compile(
    r".*(height|hohe)|elev(ation)?|alt(itude)?|agl|depth|vertical|lat(itude)?|lon(gitude)?|[xyz]|"
    r"(east|north)(ing)?"
)
_RELATIVE = re.compile(r"offset|delta|shift|correction|sign|above|below|min(utes)?|sec(onds)?")
_VAGUE = re.compile(r"(mast|tower|pole|antenna|(antenna )?offset|min(utes)?|sec(onds)?)( m| ft)?")
_HEMISPHERES = ({"n", "s", "north", "south"}, {"e", "w", "o", "east", "west"})
_QUALITY = re.compile(
    r"rms|sd|std|stdev|sigma|err(or)?|acc(uracy)?|precision|uncertainty|base|geoid|undulation|angle|mask|tilt|"
    r"time|duration|freq(uency)?|power|level|gain|snr|clock|db|deg(rees)?|[mnu]s|hz|ppm"
)


@dataclass(frozen=True)
class Column:
    heading: str
    key: str  # empty if it is not known
    unit: str
    rank: int
    cells: tuple[str, ...] = ()

    @property
    def scale(self) -> float:
        return UNITS[self.key][self.unit]


def words(heading: str) -> list[str]:
    plain = "".join(
        letter for letter in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(letter)
    )
    return re.findall(r"[^\W_]+", plain.lower())


def _spelled_out(heading: str) -> list[str]:
    """Its words. A last `in` is inches, and any other leads to a unit."""
    every = words(re.sub(r"(?i)\b(m?)\.?a\.?(m\.?s|s|g)\.?l\b", lambda at: f"{at[1]} a{at[2][-1]}l", heading))
    every = [word for word in every[:-1] if word != "in"] + every[-1:] * (not re.search(r"\bin\s*°", heading))
    return ["height" if word in ("ht", "hgt") else word for word in every]


def column(heading: str) -> Column:
    plain = _SYSTEM.sub(" ", heading)
    every = _spelled_out(plain)
    readings = [every, _spelled_out(_CAMEL.sub(" ", plain))]
    if every[:1] and every[0] in _OWNERS:
        readings.append(every[1:])
    if "of" in every[:-1]:
        at = every.index("of")
        readings.append([every[at + 1], *every[:at], *every[at + 2 :]])
    if every[:1] and every[0] in ("north", "south", "east", "west"):
        readings.append([*every[1:], every[0]])
    return next(filter(None, (_known(heading, each) for each in readings)), Column(heading, "", "", 0))


def _known(heading: str, every: list[str]) -> Column | None:
    alone = every in (["gps"], ["coordinate"], ["utm"])
    every = ["position"] if alone else [word for word in every if not _REMARKS.fullmatch(word)]
    for count in range(min(len(every), 4), 0, -1):
        key, rank = _KEYS.get("".join(every[:count]), ("", 0))
        rest = every[count:]
        unit = "".join(word for word in rest if not _LEVELS.fullmatch(word))
        if key and (
            unit in UNITS.get(key, ("",)) or key == "clock_offset_s" or (key == "both" and unit in _PAIRS)
        ):
            if key in ("z", "antenna") and any(re.fullmatch("a?m?sl|sea", word) for word in rest):
                key = "altitude"
            elif key in HEIGHTS and key != "ground" and {"agl", "ground"} & set(rest):
                key = "ground" if key == "elevation" and not {"agl", "above"} & set(rest) else "mast"
            return Column(heading, key, unit, rank)
    return None


def named_system(text: str) -> tuple[str, str] | None:
    """The key and the value of the reference system that a title or a heading names."""
    found = _SYSTEM.search(text)
    return None if not found else ("crs", found[1]) if found[1] else ("zone", found[2])


def bearing(unknown: Column) -> Literal["moves", "may move", ""]:
    """What a column that is not understood does to the sensors' positions."""
    named = _spelled_out(_CAMEL.sub(" ", unknown.heading))
    cells = {cell.lower() for cell in unknown.cells if cell}
    axis = any(map(_POSITIONAL.fullmatch, named))
    if cells - {"n", "e", "north", "east"} and any(cells <= letters for letters in _HEMISPHERES):
        return "moves" if axis or len("".join(named)) <= 2 else "may move"
    if any(map(_QUALITY.fullmatch, named)):
        return ""
    if any(METRES.get(cell, 1) != 1 or re.search(r"\bf(ee|oo)?t$", cell) for cell in cells):
        return "moves" if axis or named in (["unit"], ["units"]) else ""
    if not any(re.fullmatch(r"[-+]?[\d.,]*[1-9][\d.,]* ?(m|ft)?", cell) for cell in cells):
        return ""
    if (axis and any(map(_RELATIVE.fullmatch, named))) or {"dx", "dy", "dz", "dh"} & set(named):
        return "moves"
    return "may move" if axis or _VAGUE.fullmatch(" ".join(named)) else ""
