"""The closed form for clear windows, against the whole posterior."""

import math
from dataclasses import replace

import numpy as np
import pytest

import dlm
from dlm.evaluation.outcome import holds
from dlm.methods.paper import descend
from dlm.methods.refined import report, summarize
from dlm.methods.refined.consensus import consensus
from dlm.methods.refined.reception import Reception
from dlm.simulation import Scene

WIDE = Scene(
    sensors=10,
    blocked=2,
    positions=(),
    snr_db=36,
    sample_rate_hz=200e6,
    bandwidth_hz=100e6,
    window_samples=512,
)


def both(scene, count):
    """For each window: the closed form or None, the whole posterior's location, and the truth."""
    rng = np.random.default_rng(4)
    localizer = dlm.Localizer(scene.site(rng))
    for _ in range(count):
        seen = scene.observe(localizer.site, rng)
        captures = map(localizer.clean, localizer.site.sensor_ids, seen.samples, seen.noise_variance)
        (summary,) = summarize(localizer.problem(captures))
        yield consensus(summary.reception), report(summary), seen


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_it_gives_what_the_whole_posterior_does(timing):
    found = [each for each in both(replace(WIDE, timing=timing, sensors=12), 10) if each[0]]
    assert len(found) >= 7
    for quick, whole, seen in found:
        assert math.dist((quick.x, quick.y), (whole.x, whole.y)) < whole.ellipse.semi_minor_m / 2
        assert quick.ellipse.semi_major_m == pytest.approx(whole.ellipse.semi_major_m, rel=0.35)
        assert holds(quick.ellipse, *(seen.positions[0] - (quick.x, quick.y)))
    named = [
        np.isin([f"s{k + 1}" for k in range(12)], quick.los_sensors) == seen.los[0]
        for quick, _, seen in found
    ]
    assert np.mean(named) > 0.97


@pytest.mark.parametrize(
    "changes",
    [
        {"clock_error_s": [-2e-8] + [0] * 9},
        {"clock_error_s": np.array([3, -2, 1, -3, 2, 0, -1, 3, -2, 1]) * 2e-9},
        {"receiver": "roll-off", "snr_db": 65},
        {"blocked": 5},
        {"sensors": [(20 * k - 90, 0) for k in range(10)], "positions": [(5, 30)]},
    ],
    ids=["an early sensor", "range errors", "a filter", "half are blocked", "a mirror"],
)
def test_any_doubt_is_left_to_the_whole_posterior(changes):
    assert [quick for quick, _, _ in both(replace(WIDE, **changes), 3)] == [None] * 3


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_a_source_on_the_line_of_the_sensors_is_left_to_it_too(timing):
    line = [(20 * k - 90, 0) for k in range(10)]
    scene = replace(WIDE, sensors=line, positions=[(5, 0)], channel="none", blocked=0, timing=timing)
    assert [quick for quick, _, _ in both(scene, 2)] == [None] * 2


def test_sensors_on_one_mast_do_not_check_one_another():
    """All three of a blocked mast are late alike, and three masts fit some position whatever they hear."""
    masts = [
        (x + dx, y + dy)
        for x, y in ((60, -70), (-65, -55), (-10, 80))
        for dx, dy in ((0, 0), (0.3, 0), (0, 0.3))
    ]
    scene = replace(
        WIDE,
        sensors=masts,
        positions=[(5, 10)],
        channel="none",
        blocked=0,
        timing="tdoa",
        clock_error_s=[3e-8] * 3 + [0] * 6,
    )
    assert [(quick, whole.reason) for quick, whole, _ in both(scene, 2)] == [
        (None, "too few direct paths")
    ] * 2


def test_its_ellipses_are_neither_too_small_nor_too_large():
    scene, rng = replace(WIDE, channel="none", blocked=0), np.random.default_rng(4)
    site = scene.site(rng).model_copy(update={"parameters": dlm.Parameters(range_error_m=0)})
    localizer, held, shares = dlm.Localizer(site), [], []
    for _ in range(40):
        seen = scene.observe(site, rng)
        problem = localizer.problem(map(localizer.clean, site.sensor_ids, seen.samples, seen.noise_variance))
        if fix := consensus(Reception(problem, problem.channels, 0, descend(problem)[0][0])):
            error = seen.positions[0] - (fix.x, fix.y)
            held.append(holds(fix.ellipse, *error))
            shares.append(math.hypot(*error) / math.sqrt(fix.ellipse.semi_major_m * fix.ellipse.semi_minor_m))
    assert len(held) >= 25
    assert np.mean(held) >= 0.85
    assert 0.3 < np.median(shares) < 0.65  # a Gaussian's median is 0.48 of its 95% radius


def test_a_height_that_the_sensors_cannot_see_is_left_to_the_whole_posterior():
    """From a wall, a higher source looks like a farther one."""
    wall = [(20 * k - 90, -100) for k in range(10)]
    scene = replace(WIDE, sensors=wall, positions=[(10, -30)], channel="none", blocked=0)
    assert [(quick, whole.quality) for quick, whole, _ in both(scene, 2)] == [(None, "fix")] * 2
