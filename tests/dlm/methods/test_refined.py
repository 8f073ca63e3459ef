import math
from dataclasses import replace

import numpy as np
import pytest

import dlm
from dlm.bounds import rms_bound_m
from dlm.simulation import Scene

CLEAR = Scene(channel="none", blocked=0, positions=[(20.3, 29.6)])


def windows(scene, count, seed=3):
    rng = np.random.default_rng(seed)
    localizer = dlm.Localizer(scene.site(rng))
    return localizer, [scene.observe(localizer.site, rng) for _ in range(count)]


def solve(scene, count, known_noise=True):
    """The first source's location and error vector in each window."""
    localizer, observations = windows(scene, count)
    places = [
        localizer.locate(seen.samples, seen.noise_variance if known_noise else None).locations[0]
        for seen in observations
    ]
    found = np.array([(place.x, place.y) for place in places], dtype=float)
    return places, found - [seen.positions[0] for seen in observations]


def holds(ellipse, error):
    angle = math.radians(ellipse.orientation_deg)
    along = error[0] * math.sin(angle) + error[1] * math.cos(angle)
    across = error[0] * math.cos(angle) - error[1] * math.sin(angle)
    return (along / ellipse.semi_major_m) ** 2 + (across / ellipse.semi_minor_m) ** 2 <= 1


def test_it_is_accurate_and_honest_in_the_papers_scene():
    places, errors = solve(Scene(), 100)
    fixes = [
        holds(place.ellipse, error)
        for place, error in zip(places, errors, strict=True)
        if place.quality == "fix"
    ]
    assert np.mean(np.linalg.norm(errors, axis=1) < 10) >= 0.95
    assert np.median(np.linalg.norm(errors, axis=1)) < 1.9
    assert len(fixes) >= 90
    assert np.mean(fixes) >= 0.87


def test_it_leaves_the_grid_and_nears_the_bound_without_multipath():
    scene = replace(CLEAR, snr_db=45)
    errors = solve(scene, 40)[1]
    bound_m = rms_bound_m(windows(scene, 0)[0].site, (20.3, 29.6), np.full(5, 100 / scene.noise_variance))
    assert np.sqrt(np.mean(np.sum(errors**2, axis=1))) < 1.3 * bound_m < 0.25


def test_it_names_the_sensors_in_line_of_sight():
    localizer, observations = windows(Scene(channel="mild", snr_db=40), 10)
    named = [
        localizer.locate(seen.samples, seen.noise_variance).locations[0].los_sensors for seen in observations
    ]
    truth = [np.array(localizer.site.sensor_ids)[seen.los[0]].tolist() for seen in observations]
    assert sum(a == b for a, b in zip(named, truth, strict=True)) >= 8


def test_the_ellipse_lies_across_the_bearing_of_a_far_source():
    scene = replace(
        CLEAR, sensors=[(-90, -90), (-50, -90), (-90, -50), (-50, -50)], positions=[(50, 50)], snr_db=40
    )
    ellipse = solve(scene, 1)[0][0].ellipse
    assert ellipse.orientation_deg == pytest.approx(135, abs=5)
    assert ellipse.semi_major_m > 3 * ellipse.semi_minor_m


def test_it_works_without_removed_paths():
    localizer, observations = windows(Scene(), 20)
    errors = []
    for seen in observations:
        captures = map(localizer.clean, localizer.site.sensor_ids, seen.samples, seen.noise_variance)
        place = localizer.fuse(
            [each.model_copy(update={"removed_paths": None}) for each in captures]
        ).locations[0]
        errors.append(math.dist((place.x, place.y), (20, 30)))
    assert np.mean(np.array(errors) < 10) >= 0.85


def test_over_a_long_span_of_delays_many_sensors_tell_a_faint_source_from_noise():
    scene = Scene(sensors=12, positions=(), max_delay_s=8e-6, window_samples=200, snr_db=19)
    unheard = [
        sum(place.quality == "none" for place in solve(replace(scene, power_db=power_db), 20)[0])
        for power_db in (0, -np.inf)
    ]
    assert unheard[0] == 0
    assert unheard[1] >= 18


@pytest.mark.parametrize("power_db", [(-np.inf,), (-np.inf, 30)], ids=["noise alone", "beside a loud source"])
def test_a_silent_source_has_no_position(power_db):
    places, _ = solve(Scene(sources=len(power_db), power_db=power_db), 10)
    assert [(place.quality, place.x, place.ellipse) for place in places] == [("none", None, None)] * 10


@pytest.mark.parametrize(
    ("scene", "reason"),
    [
        (replace(CLEAR, sensors=[(-60, 0), (-20, 0), (20, 0), (60, 0)]), "mirror"),
        (replace(CLEAR, blocked=3), "too few direct paths"),
        (replace(CLEAR, positions=[(101, 20)]), "edge"),
    ],
)
def test_a_doubtful_position_is_ambiguous_and_says_why(scene, reason):
    places, _ = solve(scene, 4)
    assert all(
        place.quality == "ambiguous" and place.x is not None and reason in place.reason for place in places
    )


def test_a_weak_source_is_found_beside_one_30_db_stronger():
    errors = solve(Scene(sources=2, power_db=(0, 30)), 8)[1]
    assert np.mean(np.linalg.norm(errors, axis=1) < 10) >= 0.85


@pytest.mark.parametrize("method", ["refined", "dlm"])
def test_an_unknown_emission_time_is_found(method):
    scene = Scene(timing="tdoa", channel="mild", blocked=0, positions=(), emission_range_s=(-1e-8, 8e-7))
    localizer, observations = windows(scene, 5)
    for seen in observations:
        place = localizer.locate(seen.samples, seen.noise_variance, method=method).locations[0]
        assert math.dist((place.x, place.y), seen.positions[0]) < 10
        assert place.emission_time_s == pytest.approx(seen.emission_s[0], abs=3e-8)


def test_noise_is_estimated_for_each_sensor_whatever_its_gain():
    localizer, observations = windows(Scene(gain_db=[0, 40, -40, 20, 0]), 12)
    results = [localizer.locate(seen.samples) for seen in observations]
    ratios = (
        np.array([list(result.noise_variances.values()) for result in results])
        / observations[0].noise_variance
    )
    assert ratios.mean() == pytest.approx(1, abs=0.06)
    assert 0.6 < ratios.min() < ratios.max() < 1.6
    assert sum(math.dist((each.locations[0].x, each.locations[0].y), (20, 30)) < 12 for each in results) >= 11


def test_too_low_a_noise_variance_from_another_stage_1_is_not_believed():
    localizer, observations = windows(CLEAR, 4)
    for seen in observations:
        rows = zip(localizer.site.sensor_ids, seen.samples, seen.noise_variance / 10, strict=True)
        captures = [dlm.Capture(sensor=name, samples=row, noise_variance=low) for name, row, low in rows]
        place = localizer.fuse(captures).locations[0]
        assert math.dist((place.x, place.y), seen.positions[0]) < 3


@pytest.mark.parametrize("scale", [0.0, 1e-20, 1e20])
def test_extreme_scales_give_a_result(scale):
    localizer, (seen,) = windows(CLEAR, 1)
    place = localizer.locate(seen.samples * scale).locations[0]
    assert place.quality == ("fix" if scale else "none")


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_the_explanation_shows_what_the_location_rests_on(timing):
    localizer, (seen,) = windows(Scene(snr_db=45, timing=timing), 1)
    captures = list(map(localizer.clean, localizer.site.sensor_ids, seen.samples, seen.noise_variance))
    place, (source,) = localizer.fuse(captures).locations[0], localizer.explain(captures).sources
    likelihood = source.likelihood
    row, column = divmod(int(np.argmax(likelihood.log_values)), likelihood.columns)
    pixel_m = 200 / likelihood.columns
    assert (
        math.dist((-100 + (column + 0.5) * pixel_m, -100 + (row + 0.5) * pixel_m), (place.x, place.y))
        < 2 * pixel_m
    )
    assert [link.sensor for link in source.sensors if link.los] == place.los_sensors
    for link in source.sensors:
        assert [path.removed for path in link.paths] == [False] + [True] * (len(link.paths) - 1)
        assert not link.los or link.direct_delay_s == pytest.approx(
            place.first_arrivals_s[link.sensor], abs=2e-8
        )
