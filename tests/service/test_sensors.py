"""Sensor health. test_learning.py has the flags of a wrong clock."""

import pytest

from tests.support.traffic import Traffic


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
