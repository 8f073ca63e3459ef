"""What a survey table's headings mean."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

# For each key, its headings. Where a table has several for the id, the earliest here is used.
_HEADINGS = {
    "id": "id sensorid sensor sensorname name stationid station stationname receiver label pointid pointname "
    "point siteid sitename site anchor node nom nombre nome punkt punto number",
    "lat": "lat latitude latitud latitudine breite breitengrad",
    "lon": "lon longitude lng long longitud longitudine lange langengrad",
    "lat_min": "latmin latm latminutes latitudemin latitudeminutes",
    "lon_min": "lonmin lonm lonminutes longmin longitudemin longitudeminutes",
    "lat_sec": "latsec latseconds latitudesec latitudeseconds",
    "lon_sec": "lonsec lonseconds longsec longitudesec longitudeseconds",
    "hemisphere": "ns ew we hemisphere hem northsouth eastwest latns lonew latdir londir latref lonref lathem "
    "lonhem latituderef longituderef lathemisphere lonhemisphere latitudehemisphere longitudehemisphere",
    "both": "latlon latlng latlong latitudelongitude lonlat lnglat longlat longitudelatitude wkt geometry geom "
    "thegeom coordinates coords koordinaten position location mgrs",
    "x": "x east easting e pointx xcoord rechtswert ostwert ost est este",
    "y": "y north northing n pointy ycoord hochwert nordwert nord norte",
    "zone": "zone zonenumber zona huso fuso",
    "band": "band letter zoneletter latband latitudeband",
    "crs": "crs epsg srid csname",
    "datum": "datum",
    "z": "z height h up pointz zcoord hohe hauteur altura hoogte altezza",
    "altitude": "alt altitude altitud cota quota heightmsl heightamsl heightasl "
    "heightabovesealevel orthometricheight orthoheight",
    "ellipsoidal": "ellipsoidalheight ellipsoidheight ellipsoidalaltitude heightellipsoidal ellheight hae "
    "heightellipsoid heightaboveellipsoid ellipheight ellipsoidal",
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
    "in": 0.0254,
    "inches": 0.0254,
}
METRES |= dict.fromkeys(("ft", "feet", "foot", "internationalfoot", "internationalfeet"), 0.3048)
METRES |= dict.fromkeys(("ftus", "usft", "usfeet", "ussurveyfoot", "ussurveyfeet"), 1200 / 3937)
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_ANGLES = ("", "d", "deg", "degrees", "dd", "dms", "ddm", "nmea", "ddmm", "dddmm")


def _degrees(positive: str, negative: str) -> dict[str, float]:
    sides = {"": 1.0, positive: 1.0, positive[0]: 1.0, negative: -1.0, negative[0]: -1.0}
    return {angle + side: sign for angle in _ANGLES for side, sign in sides.items()}


UNITS = {"lat": _degrees("north", "south"), "lon": _degrees("east", "west"), "clock_offset_s": _SECONDS}
UNITS |= dict.fromkeys(("x", "y", *HEIGHTS), METRES)
_EPSG = re.compile(r"EPSG\W*(\d{4,5})", re.I)
_ZONE = re.compile(  # a zone with no letter may be any kind of zone, unless UTM is named
    r"(?:UTM[\W_]*(?:zone[\W_]*)?|zone[\W_]*(?=\d\d?\s?[C-X]))(\d\d?(?:\s?(?:north|south|[C-X]))?)(?![a-z\d])",
    re.I,
)
_DATUM = re.compile(r"\b([A-Z]{2,6} ?\d{2,4})\W+UTM")
_PLAIN = re.compile(
    r"id|sensor(id|name)?|name|station(id)?|receiver|label|point|lat(itude)?|lon(g|gitude)?|lng|[xyzenh]|"
    r"(east|north)(ing)?|(antenna)?height|alt(itude)?|elev(ation)?|up|clockoffset"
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
_RELATIVE = re.compile(r"offset|shift|sign|min(utes)?|sec(onds)?")
_VAGUE = re.compile(r"(mast|tower|pole|antenna|(antenna )?offset|min(utes)?|sec(onds)?|d[xyzh])( m| ft)?")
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

    @property
    def plain(self) -> bool:
        """Whether it has one of the commonest headings. In doubt, `height` counts and `Tower height` does not."""
        named = re.sub(
            rf"\b({_LEVELS.pattern}|wgs(84)?|84|decimal|in)\b| ", "", " ".join(words(self.heading))
        )
        return bool(_PLAIN.fullmatch(named.removesuffix(self.unit)))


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
    bare = _ZONE.sub(" ", _EPSG.sub(" ", heading))
    every = _spelled_out(bare)
    readings = [every, _spelled_out(_CAMEL.sub(" ", bare))]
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
    if every == ["coordinate", "system"]:
        every = ["crs"]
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


def named_system(text: str) -> dict[str, str]:
    """What a title or a heading says of the reference system, by the key of the column that could say it."""
    found = {"crs": _EPSG.search(text), "zone": _ZONE.search(text), "datum": _DATUM.search(text)}
    return {key: match[1] for key, match in found.items() if match}


def effect(unknown: Column, before: Column | None) -> Literal["moves", "may move", ""]:
    """What a column that is not understood does to the sensors' positions."""
    named = _spelled_out(_CAMEL.sub(" ", unknown.heading))
    cells = {cell.lower() for cell in unknown.cells if cell}
    axis = any(map(_POSITIONAL.fullmatch, named))
    if cells - {"n", "e", "north", "east"} and any(cells <= letters for letters in _HEMISPHERES):
        return "moves" if axis or len("".join(named)) <= 2 else "may move"
    if any(map(_QUALITY.fullmatch, named)):
        return ""
    if any(METRES.get(cell, 1) != 1 or re.search(r"\bf(ee|oo)?t$", cell) for cell in cells):
        if named in (["unit"], ["units"]):  # perhaps of another column, such as a cable's length
            return "may move" if before and not before.key and re.match(r"\d", max(before.cells)) else "moves"
        return "moves" if axis and cells <= METRES.keys() else "may move" if axis else ""
    if not any(re.fullmatch(r"[-+]?[\d.,]*[1-9][\d.,]* ?(m|ft)?", cell) for cell in cells):
        return ""
    if axis and any(map(_RELATIVE.fullmatch, named)):
        return "moves"
    return "may move" if axis or _VAGUE.fullmatch(" ".join(named)) else ""
