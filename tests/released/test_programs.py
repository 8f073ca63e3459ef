"""Programs that follow a release's manual keep working: its own examples, its manual's Python, and its flags."""

import math
import runpy
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import dlm
from dlm.simulation import Scene
from tests.released import surface

RELEASE = Path(__file__).with_name("b73817e")
NAMED_IN_PROSE = {
    "dlm": "Area CalibrationError Capture CaptureError ChannelEstimates ClockHistory Convergence DEFAULT_METHOD "
    "DlmError Ellipse Explanation Localizer Location METHODS Mode OptionError Parameters RecordingError "
    "RemovedPath Result SOLVERS Sensor Site SiteError SocpLocation SolverError Source TrackState warm_up",
    "dlm.bounds": "delay_information position_bound rms_bound_m",
    "dlm.evaluation": "CaptureSet Case DataSetError PathSet Signal",
    "dlm.io.export": "WindowResult export",
    "dlm.recordings": "cut_windows open_recording open_recordings",
    "dlm.simulation": "Arrivals CHANNELS Channel Observation PAPER_SENSORS RECEIVERS Receiver ReceiverKind Scene "
    "Walk draw_walk gaussian_waveform sensor_layout synthesize turin_paths",
    "dlm.tracking": "follow measure",
    "dlm.waveforms.srs": "symbol_time_s",
    "sensor_client.known_site": "KnownSite",
}


def example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["", *map(str, arguments)])
    return runpy.run_path(str(RELEASE / "examples" / name))


def manual(name, replacing=(), **names):
    """Run a block of the manual, with the names that its page takes for granted."""
    text = (RELEASE / "manual" / f"{name}.txt").read_text("utf-8")
    for old, new in replacing:
        text = text.replace(old, new)
    exec(text, names)
    return names


def test_commands_keep_their_flags_and_settings(promised):
    assert surface.broken(promised["commands"], surface.commands()) == []


def test_the_names_in_its_manual_are_where_it_says():
    for module, names in NAMED_IN_PROSE.items():
        assert [name for name in names.split() if not hasattr(import_module(module), name)] == []


def test_its_example_locates_from_arrays(monkeypatch):
    names = example("locate_arrays.py", monkeypatch)
    assert math.dist((names["location"].x, names["location"].y), names["truth"]) < 2


def test_its_example_and_its_manual_locate_from_channel_estimates(monkeypatch):
    names = example("locate_estimates.py", monkeypatch)
    by_sensor = {each.sensor: each.estimates["ue1"] for each in names["captures"]}
    alone = manual("channel-estimates-1", dlm=dlm, site=names["site"], by_sensor=by_sensor)["result"]
    for found in (*names["result"].locations, alone.locations[0]):
        assert math.dist((found.x, found.y), names["truth"][found.source]) < 0.3


def test_its_example_locates_from_recordings(released, capsys, monkeypatch):
    folder = released / "recordings"
    example("read_recordings.py", monkeypatch, folder / "site.toml", *folder.glob("*.sigmf-meta"))

    truth = [line.split(",") for line in (folder / "truth.csv").read_text().splitlines()[1:]]
    found = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [row[:3] for row in found] == [[*row[:2], "fix"] for row in truth]
    np.testing.assert_allclose(
        np.array(found)[:, 3:].astype(float), np.array(truth)[:, 2:4].astype(float), 0, 5e-5
    )


def test_its_manual_locates_offline(released, tmp_path, monkeypatch):
    names = manual("python-1")
    assert math.dist((names["result"].locations[0].x, names["result"].locations[0].y), (20, 30)) < 5

    monkeypatch.chdir(tmp_path)
    shutil.copy(released / "evaluation/traced.npz", "city.npz")
    assert 0.1 < manual("python-2")["best_m"] < 2

    site, seen = Scene(antennas=4, channel="none", blocked=0).trial(np.random.default_rng(1))
    result = manual("arrays-1", localizer=dlm.Localizer(site), samples=seen.samples)["result"]
    assert list(result.locations[0].bearings_deg) == site.sensor_ids


def test_its_manual_delivers_captures_and_follows_results(center, site_name, tmp_path, monkeypatch):
    monkeypatch.setenv("FUSION_SPOOL", str(tmp_path))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    site, seen = Scene(channel="none", blocked=0).trial(np.random.default_rng(1))
    center.http.put(f"/sites/{site_name}", json=site.model_dump(mode="json") | {"window_timeout_s": 60})
    here = [
        ("127.0.0.1:8000", center.url.removeprefix("http://")),
        ("default", site_name),
        ("bench", site_name),
    ]
    for sensor, samples in zip(site.sensor_ids, seen.samples, strict=True):
        manual("sensors-1", [*here, ('"s1"', repr(sensor))], samples=samples)

    def first_line(*words):  # the program would go on for ever
        raise StopIteration(words)

    with pytest.raises(StopIteration) as stop:
        manual("api-1", here, print=first_line)
    window, source, x, y, quality = stop.value.value
    assert (window, source, quality) == ("trial-1", "ue1", "fix") and math.dist((x, y), (20, 30)) < 2
