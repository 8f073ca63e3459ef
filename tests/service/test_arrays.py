"""Sensors with antennas, through a real center."""

import csv
import math

import numpy as np
import pytest
from typer.testing import CliRunner

import dlm
import dlm.cli
from dlm.simulation import Scene
from sensor_client.cli import app
from tests.support.traffic import TRUTH, Traffic, error_m

MIXED = Scene(antennas=[4, 3, 4, 0, 0], channel="none", blocked=0, snr_db=40, heading_deg=40)


def run(command, *arguments, **options):
    outcome = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False, **options)
    return outcome.stdout


def bearing_deg(sensor, x, y):
    return math.degrees(math.atan2(x - sensor.x, y - sensor.y)) % 360


def test_arrays_beside_single_antennas_give_a_location_and_bearings(center, site_name):
    traffic = Traffic(center.http, site_name, scene=MIXED).register()
    traffic.send(1, [capture | {"cleaned": False} for capture in traffic.captures()])
    (found,) = traffic.result(1)["locations"]
    expected = {each.id: bearing_deg(each, *TRUTH) for each in traffic.site.sensors[:3]}
    assert error_m(found) < 1
    assert found["bearings_deg"] == pytest.approx(expected, abs=3)
    (source,) = traffic.get("/locations/1/explanation").json()["sources"]
    shown = {
        each["sensor"]: each["direction"]["bearing_deg"] for each in source["sensors"] if "direction" in each
    }
    assert shown == pytest.approx(expected, abs=3)


def test_two_arrays_give_a_fix_and_one_of_them_a_position(center, site_name):
    scene = Scene(sensors=2, antennas=4, channel="none", blocked=0, snr_db=40)
    traffic = Traffic(center.http, site_name, scene=scene, window_timeout_s=0.3).register()
    traffic.send(1, traffic.captures()[:1])
    assert error_m(traffic.result(1)["locations"][0]) < 5
    traffic.send_many([2])
    (found,) = traffic.result(2)["locations"]
    assert error_m(found) < 3 and found["track"]
    for route in ("/locations/1/explanation", "/sensors"):
        assert traffic.get(route).status_code == 200


def test_captures_and_sites_whose_antennas_do_not_fit_are_refused(center, site_name):
    traffic = Traffic(center.http, site_name, scene=MIXED).register()
    first, *_, last = traffic.captures()
    rows = first["samples"]
    for capture, cause in (
        (first | {"samples": rows[:3]}, "one row for each of its 4 antennas"),
        (first | {"samples": [*rows[:3], {"real": [1], "imag": [1]}]}, "antenna 3 has 1 values"),
        (first | {"samples": rows * 17}, "68 antennas is more than the limit of 64"),
        (last | {"samples": rows}, "one vector"),
    ):
        assert cause in traffic.post(1, capture).json()["detail"]
    large = Scene(antennas=32).site(np.random.default_rng(0)).model_copy(update={"window_samples": 65_500})
    refusal = center.http.put(f"/sites/{site_name}", content=large.model_dump_json()).json()
    assert "sensors.0.antennas: 22357333 bytes a capture is more than" in refusal["detail"]


def test_the_simulators_arrays_clean_spool_and_post(center, site_name, tmp_path):
    where = "--url", center.url, "--site", site_name, "--spool", tmp_path
    run(app, "simulate", "--antennas", 3, "--sensors", 3, "--windows", 1, "--snr-db", 40, "--seed", 1, *where)
    (found,) = center.http.get("/locations/1", params={"site": site_name}).json()["locations"]
    assert error_m(found) < 3 and len(found["bearings_deg"]) == 3


def test_a_pipe_may_interleave_a_sensors_antennas(center, site_name, tmp_path):
    traffic = Traffic(center.http, site_name, scene=MIXED, window_timeout_s=60).register()
    raw = MIXED.observe(traffic.site, traffic.rng).samples[0].T.astype("<c8").tobytes()
    command = "send", "-", "--datatype", "cf32", "--sensor", "s1", "--url", center.url, "--site", site_name
    with pytest.raises(dlm.RecordingError, match="give --channels 4"):
        run(app, *command, "--spool", tmp_path, input=raw)
    run(app, *command, "--spool", tmp_path, "--channels", 4, input=raw)
    traffic.send(1, traffic.captures()[1:])
    (found,) = traffic.result(1)["locations"]
    assert found["bearings_deg"]["s1"] == pytest.approx(bearing_deg(traffic.site.sensors[0], *TRUTH), abs=3)


@pytest.mark.parametrize("trigger", ["period", "burst"])
def test_recorded_arrays_give_one_location_offline_and_when_sent(trigger, center, site_name, tmp_path):
    scene = "--antennas", 4, "--sensors", 4, "--blocked", 0, "--snr-db", 45, "--channel", "mild", "--seed", 1
    run(app, "simulate", "--record", tmp_path, "--windows", 1, "--trigger", trigger, *scene)
    plot = ["--plot", tmp_path / "window.png"] * (trigger == "period")
    table = run(dlm.cli.app, "locate", tmp_path / "site.toml", tmp_path, "--format", "csv", *plot)
    (offline,) = csv.DictReader(table.splitlines())
    traffic = Traffic(center.http, site_name)
    traffic.site = dlm.Site.load(tmp_path / "site.toml").model_copy(update={"window_timeout_s": 60})
    traffic.register()
    where = "--url", center.url, "--site", site_name, "--spool", tmp_path / "spool"
    windows = [
        run(app, "send", tmp_path / f"{sensor}.sigmf-meta", "--sensor", sensor, *where).split()[-1]
        for sensor in traffic.site.sensor_ids
    ]
    (served,) = traffic.result(windows[0])["locations"]
    (truth,) = csv.DictReader((tmp_path / "truth.csv").read_text().split())
    x, y = float(truth["x"]), float(truth["y"])
    assert math.dist((served["x"], served["y"]), (x, y)) < 3
    assert math.dist((served["x"], served["y"]), (float(offline["x"]), float(offline["y"]))) < 0.3
    assert served["bearings_deg"] == pytest.approx(
        {each.id: bearing_deg(each, x, y) for each in traffic.site.sensors}, abs=5
    )
