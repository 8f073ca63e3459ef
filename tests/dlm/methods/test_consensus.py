"""The closed form for clear windows, against the whole posterior."""

import math
from dataclasses import replace

import numpy as np
import pytest

import dlm
from dlm.evaluation.outcome import holds
from dlm.methods.refined import report, summarize
from dlm.methods.refined.consensus import consensus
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
