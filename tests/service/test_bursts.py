"""Sensors that each post their own detection of a burst."""

import csv
import math

import pytest
from typer.testing import CliRunner

import dlm
from sensor_client.cli import app
from tests.support.traffic import Traffic

NOON_NS = 1772366400 * 10**9


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_recorded_bursts_are_located_once_though_a_sensor_sends_twice(center, site_name, tmp_path):
    run("simulate", "--record", tmp_path, "--trigger", "burst", "--windows", 4, "--snr-db", 45, "--seed", 1)
    traffic = Traffic(center.http, site_name)
    traffic.site = dlm.Site.load(tmp_path / "site.toml").model_copy(update={"window_timeout_s": 60})
    traffic.register()
    for sensor in ("s3", "s1", "s1", "s5", "s2", "s4"):
        where = "--url", center.url, "--site", site_name, "--spool", tmp_path / "spool"
        said = run("send", tmp_path / f"{sensor}.sigmf-meta", "--sensor", sensor, *where)
        assert "delivered 4 captures" in said
        if sensor == "s3":
            last = said.split()[-1]
    traffic.result(last)
    results = sorted(traffic.get("/locations").json(), key=lambda each: each["window"])
    for result, truth in zip(
        results, csv.DictReader((tmp_path / "truth.csv").read_text().split()), strict=True
    ):
        (found,) = result["locations"]
        assert (result["revision"], result["missing_sensors"]) == (1, [])
        assert math.dist((found["x"], found["y"]), (float(truth["x"]), float(truth["y"]))) < 5
        assert found["emission_time_s"] == pytest.approx(
            (int(truth["window"]) - int(result["window"])) / 1e9, abs=2e-8
        )


def test_detections_join_across_any_boundary_and_a_change_of_site(center, site_name):
    traffic = Traffic(center.http, site_name, trigger="burst", window_timeout_s=60)
    document = traffic.document
    document["sources"][0]["waveform"]["periodic"] = False
    traffic.site = dlm.Site.model_validate(document)
    first, second, third, *_ = traffic.register().captures()

    def posted(after_ns, capture):
        response = traffic.post(NOON_NS + after_ns, capture)
        return response.status_code, int(response.json()["window"]) - NOON_NS

    assert posted(-1, first) == (202, -1)
    assert posted(1900, second) == (202, -1)
    assert posted(2500, third) == (202, 2500)
    assert posted(1900, second) == (200, -1)
    assert traffic.post(NOON_NS + 1950, second | {"start_s": 5e-8}).status_code == 409
    traffic.site = traffic.site.model_copy(update={"description": "moved"})
    traffic.register()
    assert posted(-900, third) == (202, -1)
    assert "epoch in nanoseconds" in traffic.post("first", first).json()["detail"]
