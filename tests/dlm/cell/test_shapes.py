"""The shapes of TS 29.572."""

import jsonschema
import numpy as np
import pytest

from dlm.io.export.shapes import geographic_area, local_area
from tests.support.cell import site_of


def record(*optional, **fields):
    return {
        "type": "object",
        "properties": fields,
        "required": [key for key in fields if key not in optional],
    }


def number(least=None, most=None, kind="number"):
    limits = {"minimum": least, "maximum": most}
    return {"type": kind} | {key: value for key, value in limits.items() if value is not None}


# What the standard's OpenAPI file, TS29572_Nlmf_Location.yaml, requires of each shape.
POINT, SURE = record(lon=number(-180, 180), lat=number(-90, 90)), number(0, 100, "integer")
AXES = {"semiMajor": number(0), "semiMinor": number(0), "orientationMajor": number(0, 180, "integer")}
FLAT = {"uncertaintyEllipse": record(**AXES), "confidence": SURE}
LOCAL = {
    "localOrigin": record("coordinateId", "point", coordinateId={"type": "string"}, point=POINT),
    "point": record("z", x=number(), y=number(), z=number()),
}
SCHEMAS = {
    "POINT_UNCERTAINTY_CIRCLE": record(point=POINT, uncertainty=number(0)),
    "POINT_UNCERTAINTY_ELLIPSE": record(point=POINT, **FLAT),
    "POINT_ALTITUDE_UNCERTAINTY": record(
        point=POINT, altitude=number(-32767, 32767), uncertaintyAltitude=number(0), **FLAT
    ),
    "LOCAL_2D_POINT_UNCERTAINTY_ELLIPSE": record(**LOCAL, **FLAT),
    "LOCAL_3D_POINT_UNCERTAINTY_ELLIPSOID": record(
        **LOCAL, uncertaintyEllipsoid=record(**AXES, vertical=number(0)), confidence=SURE
    ),
}
SITE = site_of(origin={"lat": 48, "lon": 11})
PLACE = {"x": 1.0, "y": 2.0, "z": 3.0, "lat": 48.0, "lon": 11.0, "z_error_m": 1.96, "confidence": 0.95}
PLACE |= {"semi_major_m": 2.448, "semi_minor_m": 2.448, "orientation_deg": 179.7}


def test_each_shape_fits_its_schema():
    places = PLACE, PLACE | {"z_error_m": None}, PLACE | {"lat": None}
    areas = [
        area for each in places for area in (geographic_area(SITE, each), local_area(SITE, "hall", each))
    ]
    assert {area["shape"] for area in areas} == set(SCHEMAS)
    for area in areas:
        jsonschema.validate(area, SCHEMAS[area["shape"]])


def test_an_ellipsoid_holds_as_often_as_it_claims():
    axes = local_area(SITE, "hall", PLACE)["uncertaintyEllipsoid"]
    errors = np.random.default_rng(1).standard_normal((20_000, 3))
    held = ((errors / [axes[key] for key in ("semiMajor", "semiMinor", "vertical")]) ** 2).sum(axis=1) <= 1
    assert held.mean() == pytest.approx(0.95, abs=0.005)
