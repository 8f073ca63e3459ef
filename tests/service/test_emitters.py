"""Carrier offsets and unknown waveforms, from recordings through a center."""

import csv
import math

import pytest

import dlm
from tests.service.test_bursts import run
from tests.support.traffic import Traffic


@pytest.mark.parametrize(
    "emitter", [["--unknown-waveform"], ["--source-offset-hz", 4e5]], ids=["unknown", "offset"]
)
def test_a_recorded_window_is_located(center, site_name, tmp_path, emitter):
    run(
        "simulate",
        "--record",
        tmp_path,
        "--windows",
        1,
        "--snr-db",
        47,
        "--channel",
        "mild",
        "--seed",
        1,
        *emitter,
    )
    traffic = Traffic(center.http, site_name)
    traffic.site = dlm.Site.load(tmp_path / "site.toml").model_copy(update={"window_timeout_s": 60})
    traffic.register()
    where = "--url", center.url, "--site", site_name, "--spool", tmp_path / "spool"
    for sensor in traffic.site.sensor_ids:
        run("send", tmp_path / f"{sensor}.sigmf-meta", "--sensor", sensor, *where)
    (truth,) = csv.DictReader((tmp_path / "truth.csv").read_text().split())
    (found,) = traffic.result(truth["window"])["locations"]
    assert math.dist((found["x"], found["y"]), (float(truth["x"]), float(truth["y"]))) < 3
    assert len(found.get("frequency_offsets_hz", {})) == 5 * bool(traffic.site.max_frequency_offset_hz)
