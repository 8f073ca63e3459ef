"""A location as the shapes of 3GPP TS 29.572."""

import math
from collections.abc import Mapping
from typing import Any

from scipy.special import chdtri

from dlm.model.ellipses import HEIGHT_REACH
from dlm.model.site import Site

_MOST_ALTITUDE_M = 32767  # that it can state
_WHOLE_EARTH_M = 2.1e7

Shape = dict[str, Any]
Place = Mapping[str, Any]  # x, y, z, lat, lon, z_error_m, and the fields of the ellipse


def _uncertainty(place: Place, *, solid: bool) -> tuple[Shape, float, int]:
    """The ellipse, half of the height, and their confidence.

    A solid shape's confidence is that of the whole ellipsoid, which needs longer axes than its ellipse and its
    interval do on their own.
    """
    reach, level = (math.sqrt(chdtri(each, 1 - place["confidence"])) for each in (2 + solid, 2))
    ellipse = {
        "semiMajor": place["semi_major_m"] * (reach / level),
        "semiMinor": place["semi_minor_m"] * (reach / level),
        "orientationMajor": round(place["orientation_deg"]) % 180,
    }
    return ellipse, (place["z_error_m"] or 0.0) * reach / HEIGHT_REACH, round(100 * place["confidence"])


def geographic_area(site: Site, place: Place) -> Shape:
    """A site in metres alone could be anywhere, so it gives a circle that holds the whole earth."""
    if place["lat"] is None:
        return {
            "shape": "POINT_UNCERTAINTY_CIRCLE",
            "point": {"lon": 0, "lat": 0},
            "uncertainty": _WHOLE_EARTH_M,
        }
    area: Shape = {"shape": "POINT", "point": {"lon": place["lon"], "lat": place["lat"]}}
    if place["semi_major_m"] is None:
        return area
    solid = place["z_error_m"] is not None and abs(site.altitude_m(place["z"])) <= _MOST_ALTITUDE_M
    ellipse, vertical_m, confidence = _uncertainty(place, solid=solid)
    area |= {"shape": "POINT_UNCERTAINTY_ELLIPSE", "uncertaintyEllipse": ellipse, "confidence": confidence}
    height = {"altitude": site.altitude_m(place["z"]), "uncertaintyAltitude": vertical_m} if solid else {}
    return area | height | ({"shape": "POINT_ALTITUDE_UNCERTAINTY"} if solid else {})


def local_area(site: Site, name: str, place: Place) -> Shape:
    """In the metres of the site that has this `name`."""
    solid, point = place["z_error_m"] is not None, {axis: place[axis] for axis in "xy"}
    ellipse, vertical_m, confidence = _uncertainty(place, solid=solid)
    origin = {"point": {"lon": site.origin.lon, "lat": site.origin.lat}} if site.origin else {}
    area = {"localOrigin": {"coordinateId": name, **origin}, "point": point, "confidence": confidence}
    if not solid:
        return {"shape": "LOCAL_2D_POINT_UNCERTAINTY_ELLIPSE", **area, "uncertaintyEllipse": ellipse}
    point["z"], ellipse["vertical"] = place["z"], vertical_m
    return {"shape": "LOCAL_3D_POINT_UNCERTAINTY_ELLIPSOID", **area, "uncertaintyEllipsoid": ellipse}
