"""Locations with the outlines of their ellipses, for map programs: KML, and GeoJSON."""

import json
import math
from collections.abc import Iterable, Iterator
from html import escape

from dlm.io.export.rows import WindowResult, rows
from dlm.model.result import Location
from dlm.model.site import Site

_CORNERS = 72
_KML_COLOURS = {"fix": "2828d7", "ambiguous": "0a9ff0"}  # blue, green and red


def outline(site: Site, place: Location) -> list[tuple[float, float]]:
    """A closed ring in the site's metres, anticlockwise. Empty for a location that has no ellipse."""
    if place.ellipse is None or place.x is None or place.y is None:
        return []
    north_deg = site.origin.north_deg(place.x, place.y) if site.origin else 0.0
    bearing, ring = math.radians(place.ellipse.orientation_deg - north_deg), []
    east, north = math.sin(bearing), math.cos(bearing)
    for turn in (2 * math.pi * corner / _CORNERS for corner in range(_CORNERS)):
        along, across = (
            place.ellipse.semi_major_m * math.cos(turn),
            place.ellipse.semi_minor_m * math.sin(turn),
        )
        ring.append((place.x + along * east - across * north, place.y + along * north + across * east))
    return [*ring, ring[0]]


def _degrees(site: Site, place: Location) -> list[tuple[float, float]]:
    """Longitudes and latitudes. A ring that crosses the antimeridian runs on beyond it."""
    assert site.origin is not None
    points, middle = (site.origin.to_geographic(*each) for each in outline(site, place)), place.lon or 0.0
    return [(round(middle + (lon - middle + 180) % 360 - 180, 8), round(lat, 8)) for lat, lon in points]


def geojson(site: Site, results: Iterable[WindowResult]) -> Iterator[str]:
    """A point and a polygon for each location that has a position."""
    yield '{"type": "FeatureCollection", "features": ['
    comma = ""
    for result in results:
        for place, row in zip(result.locations, rows(site, result), strict=False):
            shapes = {
                "Point": place.lat is not None and [place.lon, place.lat],
                "Polygon": place.ellipse and [_degrees(site, place)],
            }
            for kind in (kind for kind in shapes if shapes[kind]):
                geometry = {"type": kind, "coordinates": shapes[kind]}
                yield f"{comma}\n{json.dumps({'type': 'Feature', 'geometry': geometry, 'properties': row})}"
                comma = ","
    yield "\n]}\n"


def _placemark(name: str, about: str, style: str, shape: str) -> str:
    """Map programs show a description as HTML, so it is escaped for that too."""
    texts = f"<name>{escape(name)}</name><description>{escape(escape(about))}</description>"
    return f"<Placemark>{texts}{style}{shape}</Placemark>\n"


def _point(lon: float, lat: float) -> str:
    return f"<Point><coordinates>{lon:.8f},{lat:.8f}</coordinates></Point>"


def kml(site: Site, results: Iterable[WindowResult]) -> Iterator[str]:
    """The sensors, and each location with its ellipse."""
    assert site.origin is not None
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n'
    for quality, colour in _KML_COLOURS.items():
        line = f"<LineStyle><color>ff{colour}</color><width>2</width></LineStyle>"
        yield f'<Style id="{quality}">{line}<PolyStyle><color>40{colour}</color></PolyStyle></Style>\n'
    for result in results:
        for place in result.locations:
            if place.lat is None or place.lon is None:
                continue
            shape, notes = (
                _point(place.lon, place.lat),
                [place.quality, place.reason, f"window {result.window}"],
            )
            if place.ellipse:
                ring = " ".join(f"{lon:.8f},{lat:.8f}" for lon, lat in _degrees(site, place))
                boundary = f"<LinearRing><coordinates>{ring}</coordinates></LinearRing>"
                boundary = f"<outerBoundaryIs>{boundary}</outerBoundaryIs>"
                shape = f"<MultiGeometry>{shape}<Polygon>{boundary}</Polygon></MultiGeometry>"
                notes.append(
                    f"95% within {place.ellipse.semi_major_m:.4g} by {place.ellipse.semi_minor_m:.4g} m"
                )
            when = f"<TimeStamp><when>{result.epoch}</when></TimeStamp>" if result.epoch else ""
            style = f"{when}<styleUrl>#{place.quality}</styleUrl>"
            yield _placemark(place.source, "; ".join(filter(None, notes)), style, shape)
    yield "<Folder><name>Sensors</name>\n"
    for sensor in site.sensors:
        lat, lon = site.origin.to_geographic(sensor.x, sensor.y)
        yield _placemark(sensor.name or sensor.id, "sensor", "", _point(lon, lat))
    yield "</Folder></Document></kml>\n"
