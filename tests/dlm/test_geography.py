import numpy as np
import pytest
from pydantic import ValidationError
from pyproj import Geod, Transformer

import dlm
from dlm.model.geography import Origin
from tests.support.sites import DEGREES, geographic_site, local_site, sensors_at


@pytest.mark.parametrize(("lat", "lon"), [(39.74, -104.99), (-16.8, 179.9995), (78.2, 15.6), (89.98, 0)])
def test_local_distances_are_the_straight_lines_through_space(lat, lon):
    ways = [(0, 900, 1610), (100, 1000, 1640), (190, 700, 1600), (280, 1100, 1625)]
    places = [(*Geod(ellps="WGS84").fwd(lon, lat, bearing, far)[1::-1], up) for bearing, far, up in ways]
    site = geographic_site(places, source_height_m=1600, max_delay_s=4e-6)
    earth = np.transpose(Transformer.from_crs(4979, 4978).transform(*np.transpose(places)))
    ours, true = (np.linalg.norm(each - each[:, None], axis=2) for each in (site.sensor_positions, earth))
    np.testing.assert_allclose(ours, true, atol=0.01)
    first = site.sensors[0]
    assert site.origin.to_geographic(first.x, first.y) == pytest.approx((first.lat, first.lon), abs=1e-8)


def test_the_area_defaults_to_the_surroundings_and_may_be_given_in_part_or_in_degrees():
    site = geographic_site()
    assert site.area.x_min < site.sensor_positions[:, 0].min() - 30 and site.area.resolution_m == 1
    finer = geographic_site(area={"resolution_m": 0.5}).area
    assert finer == site.area.model_copy(update={"resolution_m": 0.5})
    boxed = geographic_site(area={"lat_min": 48.131, "lat_max": 48.133, "lon_min": 11.549, "lon_max": 11.55})
    assert boxed.area.y_max - boxed.area.y_min == pytest.approx(222.4, abs=2)


def test_a_geographic_site_survives_json_and_toml(tmp_path):
    beacon = {"lat": 48.1319, "lon": 11.55, "height": 2}
    sources = [{"id": "beacon", "waveform": {"kind": "chirp", "bandwidth_hz": 1e7}, "position": beacon}]
    site = geographic_site(sources=sources, description='Dach "Süd"\n\\', parameters={"los_margin": 0.3})
    assert site.sources[0].position.x == pytest.approx(20.4, abs=0.1)
    assert dlm.Site.model_validate_json(site.model_dump_json()) == site
    (tmp_path / "site.toml").write_text(site.to_toml(), encoding="utf-8")
    assert dlm.Site.load(tmp_path / "site.toml") == site


def test_an_ellipse_is_turned_to_true_north():
    origin = Origin(lat=70, lon=20)
    ellipse = dlm.Ellipse(semi_major_m=2, semi_minor_m=1, orientation_deg=0)
    placed = origin.placed(dlm.Location(source="a", x=20e3, y=0, z=0, quality="fix", ellipse=ellipse))
    lat, lon = origin.to_geographic(20e3, 1)
    bearing = Geod(ellps="WGS84").inv(placed.lon, placed.lat, lon, lat)[0]
    assert bearing > 0.4
    assert placed.ellipse.orientation_deg == pytest.approx(bearing, abs=1e-3)


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ({"lat": 111.5, "lon": 48.1}, r"sensors.0.lat\n.*out of range.*swapped"),
        ({"lat": 11.550237, "lon": 48.131305}, "'s1' is far from the rest"),
        ({"lat": 48.141305, "lon": 11.550237}, "'s1' is far from the rest"),
        ({"lat": 48.1313}, "lon is missing"),
        ({"x": 1, "y": 2}, "add the site's origin"),
        ({"x": 1, "y": 2, "lat": 48.1313, "lon": 11.5502}, "remove one of the pairs"),
        ({"lat": 48.1313, "lon": 11.5502, "z": 1, "height": 2}, "mean the same"),
    ],
)
def test_a_wrong_place_names_the_cause(first, message):
    with pytest.raises(ValidationError, match=message):
        local_site(area=None, sensors=[{"id": "s1", **first}, *sensors_at(DEGREES, ("lat", "lon"))[1:]])
