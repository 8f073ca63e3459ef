"""`refined` in three dimensions, and the rival modes that it keeps."""

from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod, Transformer

import dlm
from dlm.evaluation.outcome import holds
from dlm.learning.health import diagnose
from dlm.simulation import Scene, synthesize
from tests.support.sites import geographic_site

CLEAR = Scene(channel="none", blocked=0, snr_db=40, sensors=6)
LEVEL = [(60, -70, 50), (-65, -55, 50), (-70, 70, 50), (75, 65, 50), (5, -5, 50), (0, 95, 50)]


def located(scene, **changes):
    site, seen = scene.trial(np.random.default_rng(8))
    return dlm.Localizer(site.model_copy(update=changes)).locate(seen.samples).locations[0]


def flying(height_m, z_min=0, z_max=120, **changes):
    area = CLEAR.area.model_copy(update={"z_min": z_min, "z_max": z_max})
    return replace(CLEAR, source_height_m=height_m, area=area, **changes)


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_a_height_is_solved_within_its_interval(timing):
    scene = flying(70, timing=timing)
    assert scene.site(np.random.default_rng(0)).source_height_m == 0
    place = located(scene)
    assert place.quality == "fix" and holds(place.ellipse, 20 - place.x, 30 - place.y)
    assert abs(place.z - 70) < place.z_error_m < 5


def test_arrivals_that_contradict_the_sites_heights_say_so():
    given = located(flying(70), area=CLEAR.area, source_height_m=1.5)
    assert (given.z, given.z_error_m) == (1.5, None)
    for place, said in ((given, "source_height_m = 1.5"), (located(flying(70, z_max=40)), "z_max = 40")):
        assert place.quality == "ambiguous" and place.reason.endswith(said)
        assert float(place.reason.split()[7]) == pytest.approx(70, abs=3)


def test_sensors_in_one_plane_give_both_heights_unless_the_site_rules_one_out():
    place = located(flying(90, sensors=LEVEL))
    assert place.quality == "ambiguous" and "mirror" in place.reason
    assert sorted(mode.z for mode in place.modes[:2]) == pytest.approx([10, 90], abs=1.5)
    assert abs(place.z - 50) == pytest.approx(40, abs=1.5) and place.z_error_m > 75

    above = located(flying(90, z_min=50, sensors=LEVEL))
    assert above.quality == "fix" and abs(above.z - 90) < above.z_error_m < 3


def test_sensors_in_one_line_give_both_sides_as_modes_and_a_clear_window_none():
    place = located(replace(CLEAR, sensors=[(-80, 0), (-20, 0), (30, 0), (90, 0)]))
    sides = sorted(place.modes[:2], key=lambda mode: mode.y)
    np.testing.assert_allclose([(mode.x, mode.y) for mode in sides], [(20, -30), (20, 30)], atol=1.5)
    assert all(0.35 < mode.share < 0.65 and mode.ellipse.semi_major_m < 8 for mode in sides)
    assert "modes" not in located(CLEAR).model_dump()


def test_sensors_are_judged_from_the_solved_height_and_not_from_its_image():
    rng, results = np.random.default_rng(0), []
    site = flying(60).site(rng)
    for x, y, z in rng.uniform((-50, -50, 50), (50, 50, 100), (25, 3)):
        arrivals_s = site.measurement_model().ranges_m([x, y, z]) / site.propagation_speed_m_s
        heard = dict(zip(site.sensor_ids, arrivals_s, strict=True))
        place = dlm.Location(source="ue1", x=x, y=y, z=z, z_error_m=2, quality="fix", first_arrivals_s=heard)
        results.append(dlm.Result(method="refined", locations=[place]))
    assert all(abs(each.timing.residual_s) < 1e-9 and not each.flag for each in diagnose(site, results))


def test_an_aircraft_over_distant_stations_is_as_near_as_its_ellipse_says():
    burst = {"kind": "gaussian", "seed": 1, "length": 200, "periodic": False}
    stations = [(48, 11, 500), (48.5, 11.1, 300), (48.1, 11.9, 900), (47.5, 11.2, 1400), (47.9, 10.2, 600)]
    site = geographic_site(
        stations,
        sample_rate_hz=2e6,
        window_samples=1000,
        max_delay_s=4e-4,
        source_height_m=10_000,
        sources=[{"id": "plane", "waveform": burst}],
    )
    centred = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
    ranges_m = np.linalg.norm(
        np.subtract([centred(*each) for each in stations], centred(48.3, 11.5, 1e4)), axis=1
    )
    delays_s = ranges_m[:, None] / site.propagation_speed_m_s
    samples = synthesize(site, delays_s, np.ones((5, 1)), 0.01, np.random.default_rng(0))

    (place,) = dlm.Localizer(site).locate(samples).locations

    assert place.quality == "fix" and place.ellipse.semi_major_m < 2
    assert Geod(ellps="WGS84").inv(place.lon, place.lat, 11.5, 48.3)[2] < 1.5 * place.ellipse.semi_major_m
