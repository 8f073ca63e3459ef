"""Sensor health, and the flag on a sensor whose clock or position is wrong."""

import numpy as np
import pytest

from dlm.calibration.timing import judge_timing
from dlm.simulation import Scene
from tests.support.traffic import Traffic, moving_source

LIGHT_M_S = 299_792_458


def arrivals(site, rng, blocked_share=0.2):
    """First arrivals of a source that is anywhere in the middle of the area, and rough positions of it."""
    points = rng.uniform(-50, 50, (100, 2))
    shape = len(points), len(site.sensors)
    late_m = rng.normal(0, 2, shape) + rng.exponential(15, shape) * (rng.random(shape) < blocked_share)
    emissions_s = rng.uniform(0, 5e-7, (len(points), 1)) * (site.timing == "tdoa")
    return site.direct_delays_s(points) + late_m / LIGHT_M_S + emissions_s, points + rng.normal(
        0, 5, points.shape
    )


def flags(site, arrivals_s, guesses):
    timings = judge_timing(site, arrivals_s, guesses)
    return {sensor: timing.fault.kind for sensor, timing in enumerate(timings) if timing.fault}


@pytest.fixture(params=[Scene(), Scene(sensors=8, timing="tdoa")], ids=["toa", "tdoa"])
def site(request):
    return request.param.site(np.random.default_rng(0))


def test_sound_sensors_and_one_that_is_always_blocked_are_not_flagged(site):
    rng = np.random.default_rng(1)
    arrivals_s, guesses = arrivals(site, rng, blocked_share=0.1)
    assert flags(site, arrivals_s, guesses) == {}
    arrivals_s[:, 1] += rng.exponential(50e-9, len(arrivals_s))
    assert flags(site, arrivals_s, guesses) == {}


@pytest.mark.parametrize("error_s", [100e-9, -100e-9])
def test_a_wrong_clock_is_flagged_and_measured(site, error_s):
    arrivals_s, guesses = arrivals(site, np.random.default_rng(2))
    arrivals_s[:, 3] += error_s
    arrivals_s[::7, 0] = np.nan
    timings = judge_timing(site, arrivals_s, guesses)
    assert [timing.fault.kind for timing in timings if timing.fault] == [timings[3].fault.kind] == ["clock"]
    assert timings[3].residual_s == pytest.approx(error_s, abs=15e-9)


def test_a_wrong_position_is_told_from_a_wrong_clock(site):
    arrivals_s, guesses = arrivals(site, np.random.default_rng(3))
    first, *rest = site.sensors
    across = 30 * np.array([-first.y, first.x]) / np.hypot(first.x, first.y)
    misplaced = first.model_copy(update={"x": first.x + across[0], "y": first.y + across[1]})
    assert flags(site.model_copy(update={"sensors": (misplaced, *rest)}), arrivals_s, guesses) == {
        0: "position"
    }


def test_a_high_sensor_s_wrong_position_is_measured_along_the_slant():
    site = Scene(sensors=8).site(np.random.default_rng(0))
    first, *rest = site.sensors
    true, stated = (
        site.model_copy(update={"sensors": (first.model_copy(update={"x": x, "y": 0, "z": 50}), *rest)})
        for x in (25, 0)
    )
    reason = judge_timing(stated, *arrivals(true, np.random.default_rng(3)))[0].fault.reason
    assert float(reason.partition("seems to stand ")[2].split()[0]) == pytest.approx(25, abs=4)


def test_with_no_sensor_to_spare_nothing_is_judged():
    site = Scene(sensors=3).site(np.random.default_rng(0))
    assert {
        timing.residual_s for timing in judge_timing(site, *arrivals(site, np.random.default_rng(4)))
    } == {None}


def test_the_route_reports_silence_and_missed_windows(center, site_name):
    traffic = Traffic(center.http, site_name, window_timeout_s=0.05).register()
    assert {sensor["last_report"] for sensor in traffic.get("/sensors").json()} == {None}
    traffic.batch((window, capture) for window in (1, 2) for capture in traffic.captures()[:4])
    traffic.result(1), traffic.result(2)
    first, *_, last = traffic.get("/sensors").json()

    assert (first["sensor"], first["windows"], first["missed_windows"], first["los_share"]) == ("s1", 2, 0, 1)
    assert first["noise_variance"] == pytest.approx(traffic.scene.noise_variance)
    assert 0 <= first["silent_s"] < 60
    assert (last["sensor"], last["missed_windows"], last["last_report"], last["flagged"]) == (
        "s5",
        2,
        None,
        False,
    )


def test_the_route_flags_a_clock_100_ns_off_in_the_papers_scene_until_the_site_corrects_it(center, site_name):
    traffic = moving_source(
        center.http, site_name, Scene(clock_error_s=[0, 100e-9, 0, 0, 0]), seed=5, speed_m_s=20, windows=50
    )
    flagged = [sensor for sensor in traffic.get("/sensors").json() if sensor["flagged"]]
    assert [(sensor["sensor"], sensor["flag"]) for sensor in flagged] == [("s2", "clock")]
    assert "late" in flagged[0]["reason"]

    document = traffic.document
    document["sensors"][1]["clock_offset_s"] = 100e-9
    center.http.put(f"/sites/{site_name}", json=document).raise_for_status()
    assert not any(sensor["flagged"] for sensor in traffic.get("/sensors").json())
