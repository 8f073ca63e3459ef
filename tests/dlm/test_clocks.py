import math

import numpy as np
import pytest

import dlm
from dlm.learning.clocks.sampled.history import Dated, estimate_clocks, estimate_offsets_s
from dlm.model.site import Position
from dlm.simulation import Scene, synthesize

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


@pytest.mark.parametrize(
    ("late_ns", "confirmed"),
    [([0], False), ([0, 1], True), ([0, 90], False), ([0, 90, 180], True), ([0, 1, 0, 1, -300], False)],
)
def test_an_offset_is_confirmed_by_one_reading_more_than_it_needs(late_ns, confirmed):
    site = Scene().site(np.random.default_rng(2))
    clocks = estimate_clocks(site, [{"s1": 1e-9 * each} for each in late_ns])
    assert ("s1" not in clocks.unconfirmed) == confirmed


def test_a_first_reading_that_is_an_echo_is_outvoted():
    rng, positions = np.random.default_rng(0), np.array([(20, 30), (-10, -15)])
    site = Scene(sources=2, positions=positions).site(rng)
    reference = site.sources[1].model_copy(update={"position": Position(x=-10, y=-15)})
    localizer = dlm.Localizer(site.model_copy(update={"sources": (site.sources[0], reference)}))
    delays_s = np.array([site.direct_delays_s(each) for each in positions])
    delays_s[1, 0] += 100e-9
    samples = synthesize(site, delays_s[..., None], np.ones((2, 5, 1)), 0.05, rng)
    result = localizer.locate(samples)
    assert (result.locations[0].quality, error_m(result) < 2) == ("fix", True)


def test_calibration_follows_drifting_clocks_with_two_references_as_locating_does():
    rng, positions = np.random.default_rng(0), np.array([(20, 30), (-10, -15)])
    site = Scene(sources=2, positions=positions).site(rng)
    references = [
        each.model_copy(update={"position": Position(x=x, y=y)})
        for each, (x, y) in zip(site.sources, positions, strict=True)
    ]
    localizer = dlm.Localizer(site.model_copy(update={"sources": tuple(references)}))
    history, windows = dlm.ClockHistory(), []
    for window in range(6):
        delays_s = site.direct_delays_s(positions) + window * ERRORS_S / 10
        samples = synthesize(site, delays_s[..., None], np.ones((2, 5, 1)), 0.05, rng)
        windows.append(list(map(localizer.clean, site.sensor_ids, samples)))
        history.add(result := localizer.fuse(windows[-1], method="dpd", clock_readings=history.readings))
    *_, ((last,), _) = localizer._in_turn(windows)
    np.testing.assert_allclose(-last.posted.starts_s, list(result.clock_offsets_s.values()), atol=1e-12)


def test_a_sensor_that_hears_no_reference_moves_with_all_the_others():
    site = Scene(timing="tdoa").site(np.random.default_rng(2))
    parameters = site.parameters.model_copy(update={"max_clock_error_s": 5e-7})
    site = site.model_copy(update={"parameters": parameters})
    assert "s1" not in estimate_offsets_s(site, [dict.fromkeys(site.sensor_ids[1:], 1e-6)])
    offsets_s = estimate_offsets_s(site, [dict.fromkeys(site.sensor_ids[1:], 1.6e-6)])
    assert offsets_s["s1"] == pytest.approx(offsets_s["s2"], abs=1e-12) and offsets_s["s1"] > 3e-7


def followed(site, courses_s, rng, numbers=None, blocked=0.15):
    """The error of each window's offsets, from readings with 2 ns of noise and some echoes."""
    history, errors_s = dlm.ClockHistory(), []
    for index, true_s in enumerate(courses_s):
        late_s = (
            true_s + 2e-9 * rng.standard_normal(5) + (rng.random(5) < blocked) * rng.uniform(3e-8, 4e-7, 5)
        )
        reading = dict(
            zip(site.sensor_ids, late_s + (site.timing == "tdoa") * rng.uniform(0, 5e-7), strict=True)
        )
        earlier = history.readings if numbers is None else history.seen_from(numbers[index])
        error_s = list(estimate_offsets_s(site, [*earlier, Dated(reading, 0)]).values()) - true_s
        errors_s.append(np.abs(error_s - (site.timing == "tdoa") * np.median(error_s)))
        history.add(dlm.Result(method="", clock_readings=[reading]), numbers and numbers[index])
    return np.array(errors_s)


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_drifting_clocks_are_followed_through_echoes_and_a_jump(timing):
    rng = np.random.default_rng(3)
    courses_s = np.outer(np.arange(60), ERRORS_S / 2)
    courses_s[30:, 1] += 5e-7
    errors_s = followed(Scene(timing=timing).site(rng), courses_s, rng)
    settled = np.vstack([errors_s[8:30], errors_s[36:]])
    assert np.median(settled) < 1e-9 and np.mean(settled > 5e-9) < 0.02


def test_a_rate_that_wanders_is_followed():
    rng = np.random.default_rng(3)
    courses_s = 1e-7 * np.sin(np.arange(60)[:, None] / 12 + np.arange(5))
    assert np.quantile(followed(Scene().site(rng), courses_s, rng, blocked=0)[10:], 0.9) < 5.5e-9


def test_uneven_windows_are_followed_by_their_numbers_or_else_by_their_own_readings():
    rng = np.random.default_rng(4)
    site, steps = Scene().site(rng), np.cumsum(rng.integers(1, 40, 40))
    courses_s, numbers = np.outer(steps, ERRORS_S + 3e-8), [10**18 + int(step) for step in steps]
    assert np.quantile(followed(site, courses_s, rng, numbers)[8:], 0.98) < 5e-9
    assert np.median(followed(site, courses_s, rng, blocked=0)[10:]) < 5e-9


def test_the_order_of_dated_readings_does_not_matter_and_plain_ones_are_evenly_spaced():
    site, rng = Scene().site(np.random.default_rng(5)), np.random.default_rng(5)
    readings = [Dated({"s1": 1e-9 * (rng.normal() - 50 * age)}, age) for age in range(20, 0, -1)]
    offsets_s = estimate_offsets_s(site, readings)
    assert offsets_s == {"s1": pytest.approx(0, abs=2e-9)}
    assert estimate_offsets_s(site, [readings[index] for index in rng.permutation(20)]) == offsets_s
    assert estimate_offsets_s(site, dlm.ClockHistory(map(dict, readings)).readings) == offsets_s
