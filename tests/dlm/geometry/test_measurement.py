import numpy as np
import pytest
from pyproj import Transformer

import dlm
from dlm.geometry.state import EMISSION
from dlm.simulation import Scene

TO_ECEF = Transformer.from_crs("EPSG:4979", "EPSG:4978")


def wide_site(lat):
    places = [(lat, 10.0, 300.0), (lat + 0.9, 10.2, 40.0), (lat - 0.3, 11.4, 1500.0), (lat + 0.4, 8.9, 5.0)]
    return dlm.Site.model_validate(
        {
            "sample_rate_hz": 2e6,
            "window_samples": 4096,
            "max_delay_s": 1e-3,
            "sensors": [{"id": f"s{k}", "lat": a, "lon": o, "z": z} for k, (a, o, z) in enumerate(places)],
            "sources": [{"id": "plane", "waveform": {"kind": "gaussian", "seed": 1, "bandwidth_hz": 1e6}}],
        }
    )


@pytest.mark.parametrize("lat", [0.0, 48.0, -70.0])
def test_ranges_on_a_geographic_site_are_distances_through_space(lat):
    site, rng = wide_site(lat), np.random.default_rng(0)
    points = rng.uniform((-1e5, -1e5, 0), (1e5, 1e5, 12e3), (50, 3))
    sensors = np.array([TO_ECEF.transform(each.lat, each.lon, each.z) for each in site.sensors])
    sources = np.array([TO_ECEF.transform(*site.origin.to_geographic(x, y), z) for x, y, z in points])
    true_m = np.linalg.norm(sources[:, None] - sensors, axis=-1)
    assert np.abs(site.measurement_model().ranges_m(points) - true_m).max() < 0.6
    assert np.abs(np.linalg.norm(points[:, None] - site.sensor_positions, axis=-1) - true_m).max() > 50


@pytest.mark.parametrize(("timing", "unknowns"), [("toa", 2), ("tdoa", 3)])
def test_the_gradient_is_that_of_the_arrivals_along_the_unknown_axes(timing, unknowns):
    model = Scene(timing=timing, source_height_m=7).site(np.random.default_rng(0)).measurement_model()
    state = model.space.at([12.0, -30.0])
    arrivals_m, gradients = model.linearize(state)
    steps = model.arrivals_m(model.space.moved(state, 1e-5 * np.eye(unknowns))) - arrivals_m
    assert model.space.solves(EMISSION) == (timing == "tdoa")
    np.testing.assert_allclose(steps.T / 1e-5, gradients, atol=1e-5)
