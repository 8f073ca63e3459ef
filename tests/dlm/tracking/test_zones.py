import numpy as np
import pytest
from pydantic import ValidationError

from dlm import Location
from dlm.model.ellipses import ellipse_of
from dlm.model.geography.origin import Origin
from dlm.tracking import Measurement, TrackSettings, follow
from dlm.tracking.zones import OUTSIDE, Zone, depth_inside, depths, place_of

ELL = np.array([(0, 0), (10, 0), (10, 4), (4, 4), (4, 10), (0, 10)], float)
FIELD = Zone(polygon=[{"x": x, "y": y} for x, y in [(0, -1e4), (50, -1e4), (50, 1e4), (0, 1e4)]])


@pytest.mark.parametrize("corners", [ELL, ELL[::-1]])
def test_depth_is_the_distance_to_the_edge_in_standard_deviations(corners):
    means = np.array([(2, 8), (7, 7), (13, 8), (5, 0), (2, 8)], float)
    covariances = np.array([np.eye(2)] * 4 + [np.diag([0.01, 16])])
    assert depth_inside(corners, means, covariances) == pytest.approx([2, -3, -5, 0, 0.5])


def crossings(xs, step_s=1.0, sigmas_m=1.0):
    """The steps at which a walk north, at these distances inside the field, enters or leaves it."""
    sigmas_m, presence, found = np.broadcast_to(sigmas_m, len(xs)), OUTSIDE, []
    seen = [
        Measurement(x, step * step_s, s**2, 0, s**2)
        for step, (x, s) in enumerate(zip(xs, sigmas_m, strict=True))
    ]
    for step, track in enumerate(follow(step_s * np.arange(len(xs)), seen, TrackSettings())):
        x, y, *spread = seen[step]
        location = Location(source="a", x=x, y=y, z=0, quality="fix", ellipse=ellipse_of(*spread))
        if place := place_of(location, track):
            was, presence = (
                presence,
                presence.after(depths({"f": FIELD}, [place])[0].get("f", -np.inf), step_s * bool(step)),
            )
            found += [step] * (presence.inside != was.inside)
    return found


@pytest.mark.parametrize(("step_s", "correlation"), [(0.1, 0), (1, 0), (60, 0), (0.1, 0.9)])
def test_a_source_on_the_edge_does_not_chatter(step_s, correlation):
    errors = np.random.default_rng(0).normal(size=300)
    for step in range(1, len(errors)):
        errors[step] = correlation * errors[step - 1] + np.sqrt(1 - correlation**2) * errors[step]
    assert len(crossings(errors, step_s)) <= (correlation > 0)


def test_one_wild_fix_is_no_event_and_two_good_ones_are():
    assert crossings([-20] * 5 + [25] + [-20] * 5) == []
    assert crossings([25] * 3) == [1]


def test_one_fix_is_enough_for_a_source_that_is_seldom_located():
    assert crossings([-20, 25, 70], step_s=60) == [1, 2]


def test_a_source_that_is_lost_has_not_left():
    assert crossings([25] * 3 + [-100] * 9, sigmas_m=[1] * 3 + [300] * 9) == [1]


def test_a_geojson_polygon_is_a_zone():
    origin = Origin(lat=60, lon=179.9999)
    ring = [[*origin.to_geographic(x, y)[::-1], 0] for x, y in [*ELL, ELL[0]]]
    feature = {
        "type": "Feature",
        "properties": {"name": "ساحة"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    zone = Zone.model_validate({"type": "FeatureCollection", "features": [feature]}).placed(origin)
    assert zone.name == "ساحة"
    assert np.allclose([(corner.x, corner.y) for corner in zone.polygon], ELL, atol=1e-4)
    with pytest.raises(ValidationError, match="no holes"):
        Zone.model_validate({"type": "Polygon", "coordinates": [ring, ring]})
    with pytest.raises(ValueError, match="give x and y"):
        zone.placed(None)
