import math

import numpy as np
import pytest

import dlm
from dlm.calibration.clocks import estimate_offsets_s
from dlm.model.site import Position
from dlm.simulation import Scene

ERRORS_S = np.array([200e-9, -200e-9, 0, 70e-9, -130e-9])


def error_m(result):
    return math.dist((result.locations[0].x, result.locations[0].y), (20, 30))


def test_a_fixed_offset_is_applied_in_both_stages():
    site, seen = Scene(clock_error_s=ERRORS_S, snr_db=40).trial(np.random.default_rng(0))
    sensors = [
        each.model_copy(update={"clock_offset_s": s}) for each, s in zip(site.sensors, ERRORS_S, strict=True)
    ]
    localizer = dlm.Localizer(site.model_copy(update={"sensors": tuple(sensors)}))
    captures = list(map(localizer.clean, site.sensor_ids, seen.samples, seen.noise_variance))

    result = localizer.fuse(captures)

    assert error_m(result) < 3
    assert result.clock_offsets_s == {"s1": 200e-9, "s2": -200e-9, "s4": 70e-9, "s5": -130e-9}
    np.testing.assert_allclose(localizer.problem(captures).restored.samples, seen.samples, atol=1e-9)


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_a_reference_source_finds_the_offsets(timing):
    scene = Scene(sources=2, positions=[(20, 30), (-10, -15)], clock_error_s=ERRORS_S, timing=timing)
    rng, history = np.random.default_rng(1), dlm.ClockHistory()
    site = scene.site(rng)
    reference = site.sources[1].model_copy(update={"position": Position(x=-10, y=-15)})
    localizer = dlm.Localizer(site.model_copy(update={"sources": (site.sources[0], reference)}))
    results = []
    for _ in range(14):
        seen = scene.observe(site, rng)
        results.append(
            localizer.locate(seen.samples, seen.noise_variance, method="dlm", clock_readings=history.readings)
        )
        history.add(results[-1])

    np.testing.assert_allclose(list(results[-1].clock_offsets_s.values()), ERRORS_S, atol=15e-9)
    assert np.median([error_m(result) for result in results[-5:]]) < 8


def test_echoes_do_not_move_the_estimate():
    site = Scene().site(np.random.default_rng(2))
    late_s = [1e-9, -1e-9, 0, 2e-9, -2e-9, 90e-9, 240e-9, 55e-9]
    offsets_s = estimate_offsets_s(site, [{"s1": 1e-7 + each} for each in late_s])
    assert offsets_s == {"s1": pytest.approx(1e-7, abs=1e-9)}
