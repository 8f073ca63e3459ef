"""A center learns in the background, and leaves the user's site alone."""

import pytest

from dlm.simulation import Scene
from tests.support.center import RunningCenter, eventually, fusion_center_here
from tests.support.traffic import Traffic, error_m


def test_a_wrong_clock_is_learned_shown_kept_through_a_restart_and_adopted(tmp_path):
    scene = Scene(channel="none", blocked=0, snr_db=40, clock_error_s=[0, -100e-9, 0, 0, 0])

    def command(*options):
        return fusion_center_here("site", "learned", *options, url=center.url).stdout

    with RunningCenter(tmp_path, learning=True) as center:
        traffic = Traffic(center.http, scene=scene).register()
        places = enumerate(traffic.rng.uniform(-50, 50, (24, 1, 2)))
        traffic.batch((window, capture) for window, place in places for capture in traffic.captures(place))
        eventually(lambda: traffic.get("/sites/default/learned").json()["corrections"], 90, 0.2)
        assert "s2: its clock is" in command()
        assert traffic.get("/sites/default").json() == traffic.document
    center.env["FUSION_LEARNING"] = "false"
    with center:
        traffic.http = center.http
        traffic.send("after")
        result, learned = traffic.result("after"), traffic.get("/sites/default/learned").json()
        assert result["learned_state"] == learned["state"] is not None
        assert (error_m(result["locations"][0]) < 1, len(result["locations"][0]["los_sensors"])) == (True, 5)
        (flagged,) = [each for each in traffic.get("/sensors").json() if each["flagged"]]
        assert (flagged["sensor"], flagged["flag"]) == ("s2", "clock")
        assert flagged["correction"]["clock_offset_s"] == pytest.approx(-100e-9, abs=5e-9)

        assert "Registered it as version" in command("--adopt")
        assert traffic.get("/sites/default").json()["sensors"][1]["clock_offset_s"] == pytest.approx(
            -100e-9, abs=5e-9
        )
        assert not any(each["flagged"] for each in traffic.get("/sensors").json())
        assert center.http.post("/sites/default/learned/adoption").status_code == 409
        assert "as stated again" in command("--reset")
