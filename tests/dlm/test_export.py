import csv
import io
import json

import pytest

import dlm
from dlm.io.export import WindowResult, export
from tests.support.sites import geographic_site, local_site

SITE = geographic_site(window_period_s=0.1)
ELLIPSE = dlm.Ellipse(semi_major_m=2.9, semi_minor_m=1.8, orientation_deg=179.7)
LOCATIONS = SITE.placed(
    [
        dlm.Location(source="a", x=20, y=-30, z=0, quality="fix", ellipse=ELLIPSE, los_sensors=["s1", "s2"]),
        dlm.Location(source="b", x=0, y=0, z=0, quality="ambiguous", reason="=1+1, quoted"),
        dlm.Location(source="c", x=None, y=None, z=None, quality="none"),
    ]
)
RESULTS = [
    WindowResult(window="17723664001", method="refined", locations=LOCATIONS),
    WindowResult(window="x", method="refined", status="failed", reason="too few sensors"),
]


def text(format, site=SITE):
    return "".join(export(site, RESULTS, format))


def test_geojson_has_longitude_first_and_no_geometry_for_the_unlocated():
    features = json.loads(text("geojson"))["features"]
    assert features[1]["geometry"]["coordinates"] == pytest.approx([SITE.origin.lon, SITE.origin.lat])
    assert [feature["geometry"] is None for feature in features] == [False, False, True, True]
    assert features[0]["properties"]["epoch"] == "2026-03-01T12:00:00.100000000Z"


def test_csv_has_a_row_a_source_and_keeps_text_as_text():
    rows = list(csv.DictReader(io.StringIO(text("csv"))))
    assert (rows[0]["y"], rows[0]["los_sensors"], float(rows[0]["lat"])) == (
        "-30.0",
        "s1 s2",
        LOCATIONS[0].lat,
    )
    assert [row["reason"] for row in rows] == ["", "'=1+1, quoted", "", "too few sensors"]


def test_3gpp_has_the_shapes_of_ts_29_572():
    first, second = (item["locationEstimate"] for item in json.loads(text("3gpp")))
    assert first == {
        "shape": "POINT_UNCERTAINTY_ELLIPSE",
        "point": {"lon": LOCATIONS[0].lon, "lat": LOCATIONS[0].lat},
        "uncertaintyEllipse": {"semiMajor": 2.9, "semiMinor": 1.8, "orientationMajor": 0},
        "confidence": 95,
    }
    assert second["shape"] == "POINT"


@pytest.mark.parametrize(("ground_m", "altitude_m"), [(0, 60), (520, 580)])
def test_a_solved_height_is_given_with_its_interval_and_above_the_origins_level(ground_m, altitude_m):
    site = local_site(origin={"lat": 48, "lon": 11, "height_m": ground_m})
    drone = site.placed([LOCATIONS[0].model_copy(update={"z": 60.0, "z_error_m": 2.5})])
    results = [WindowResult(window="1", method="refined", locations=drone)]
    table, features, shapes = ("".join(export(site, results, each)) for each in ("csv", "geojson", "3gpp"))

    assert next(csv.DictReader(io.StringIO(table))).items() >= {"z": "60.0", "z_error_m": "2.5"}.items()
    assert json.loads(features)["features"][0]["geometry"]["coordinates"][2] == altitude_m
    wanted = {"shape": "POINT_ALTITUDE_UNCERTAINTY", "altitude": altitude_m, "confidence": 95}
    area = json.loads(shapes)[0]["locationEstimate"]
    assert area.items() >= wanted.items() and area["uncertaintyAltitude"] == pytest.approx(3.566, abs=1e-3)


def test_metres_are_never_passed_off_as_degrees():
    with pytest.raises(dlm.OptionError, match="needs latitude and longitude"):
        text("geojson", local_site())
