import csv
import io
import json
import shutil
import sys

import numpy as np
import pytest
from scipy.signal import resample
from typer.testing import CliRunner

import dlm
from dlm.cli import app
from dlm.simulation import Scene
from sensor_client.simulator.record import record
from sensor_client.simulator.windows import RunPlan
from tests.support.recordings import write_sigmf
from tests.support.sites import local_site


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Three windows of one source, each a capture of its own, in the working directory."""
    record(RunPlan(Scene(channel="none", blocked=0, snr_db=45), windows=3, rate_hz=10, seed=0), tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def truth_of(source):
    with open("truth.csv") as file:
        return next(
            (float(row["x"]), float(row["y"])) for row in csv.DictReader(file) if row["source"] == source
        )


def assert_found(results, windows=3, at=None):
    found = [(result["locations"][0]["x"], result["locations"][0]["y"]) for result in results]
    np.testing.assert_allclose(found, [at or truth_of("ue1")] * windows, atol=2.1)


def change_metadata(folder, sensor, old, new):
    meta = folder / f"{sensor}.sigmf-meta"
    meta.write_text(meta.read_text().replace(old, new))


def test_the_table_and_the_files_hold_the_windows_of_the_truth(folder):
    truth = list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))
    heading, *lines = run("locate site.toml .").stdout.splitlines()
    assert heading.split()[:4] == ["window", "source", "lat", "lon"]
    assert [line.split()[0] for line in lines] == [row["window"] for row in truth]
    run(f"locate site.toml . -o out.csv --window {truth[1]['window']}")
    (row,) = csv.DictReader((folder / "out.csv").read_text().splitlines())
    assert row["epoch"] == "2026-01-01T12:00:00.100000000Z"
    assert float(row["lat"]) == pytest.approx(float(truth[1]["lat"]), abs=2e-5)


def test_recordings_are_matched_by_option_name_or_place_in_any_order(folder):
    for old, new in (("s1", "roof"), ("s2", "may_S2_a"), ("s3", "s30")):
        for part in ("meta", "data"):
            shutil.move(f"{old}.sigmf-{part}", f"{new}.sigmf-{part}")
    results = json.loads(
        run("locate site.toml s4.sigmf-data s4.sigmf-meta s30 may_S2_a s1=roof --json").stdout
    )
    assert_found(results)
    assert results[0]["missing_sensors"] == ["s5"]
    with pytest.raises(dlm.RecordingError, match="given as 's5', and its core:geolocation is that of 's1'"):
        run("locate site.toml s5=roof s30 s4")


def test_a_site_with_every_row_swapped_is_caught_by_the_recordings_places(folder):
    survey = (folder / "sensors.csv").read_text()
    (folder / "sensors.csv").write_text(survey.replace("lat,lon", "lon,lat"))
    run("site init sensors.csv -o swapped.toml")
    with pytest.raises(dlm.RecordingError, match="latitude and longitude swapped"):
        run("locate swapped.toml .")


def test_a_matrix_is_taken_in_the_sites_order_and_says_so(folder):
    site, seen = Scene(channel="none", blocked=0, snr_db=45).trial(np.random.default_rng(0))
    (folder / "metres.toml").write_text(site.to_toml())
    np.save("all.npy", np.tile(seen.samples, 2))
    outcome = run("locate metres.toml all.npy --json")
    assert_found(json.loads(outcome.stdout), 2, (20, 30))
    assert "in the site's order" in outcome.stderr


def test_recordings_that_do_not_go_together_name_the_cause(folder):
    (folder / "free.toml").write_text((folder / "site.toml").read_text().replace("window_period_s", "#"))
    write_sigmf(folder / "other", bytes(800))
    change_metadata(folder, "s1", "2026-01-01", "2026-01-02")
    for arguments, message in (
        ("free.toml s2 s3 s4", "start at different times.*set window_period_s"),
        ("site.toml s1 s2 s3", "no window is in 3 of the recordings.*s1 2026-01-02"),
        ("site.toml s2 s3", "recordings of 3 sensors, got 2"),
        ("site.toml s2 s3 other", "which sensor is it from"),
        ("site.toml s2 s3 s4 s2=s2", "both from 's2'"),
        ("site.toml s2 s3 s4 --start-time S2=0", "did you mean 's2'"),
        ("free.toml s2 s3 s4 --start-time 0", "needs window_period_s"),
        ("site.toml s2 s3 s4 -o r.gpx", r"\.gpx is not written"),
        ("site.toml s2 s3 s4 --window 5", "do not share a window 5"),
    ):
        with pytest.raises(dlm.DlmError, match=message):
            run(f"locate {arguments}")


def test_init_suits_the_site_to_the_table_and_overwrites_nothing(folder):
    (folder / "wide.csv").write_text("x,y,z\n0,0,530\n900,0,520\n0,800,541\n700,900,525\n")
    outcome = run(
        "site init wide.csv -o wide.toml --sample-rate 122.88e6 --window-samples 4096 --waveform srs,comb=2"
    )
    site = dlm.Site.load("wide.toml")
    assert (site.source_height_m, site.sources[0].waveform.comb) == (520, 2)
    assert "source_height_m" in outcome.stderr and site.max_delay_s > 8e-6
    with pytest.raises(dlm.OptionError, match="exists"):
        run("site init sensors.csv -o wide.toml")


def test_sensors_in_a_line_are_named_by_init_and_check(folder):
    (folder / "line.csv").write_text("id,x,y\na,0,0\nb,50,50\nc,90,90\n")
    with pytest.raises(dlm.SiteError, match="in a line"):
        run("site init line.csv -o line.toml")
    run("site init line.csv -o line.toml --force")
    outcome = CliRunner().invoke(app, ["site", "check", "line.toml", "--plot", "line.svg"])
    assert outcome.exit_code == 1 and "problem: all sensors are in a line" in outcome.stdout
    assert "Cram" in (folder / "line.svg").read_text(encoding="utf-8")


def test_the_written_waveform_is_the_sites(folder):
    run("site waveform site.toml ue1 tx.cf32")
    wave = local_site().waveforms()[0].samples
    np.testing.assert_allclose(np.fromfile("tx.cf32", "<c8"), wave / np.abs(wave).max(), atol=1e-6)


def test_clock_offsets_are_applied_when_given_and_carried_along_when_a_reference_shows_them(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    errors_s = [150e-9, -90e-9, 0, 60e-9, -40e-9]
    scene = Scene(
        sources=2, positions=[(20, 30), (-25, -10)], channel="none", snr_db=45, clock_error_s=errors_s
    )
    site = record(RunPlan(scene, windows=6, seed=0), tmp_path)
    text = site.to_toml()
    (tmp_path / "reference.toml").write_text(
        text + "position = {{ x = {}, y = {} }}\n".format(*truth_of("ue2"))
    )
    for sensor, error_s in zip(site.sensor_ids, errors_s, strict=True):
        text = text.replace(f'"{sensor}"', f'"{sensor}"\nclock_offset_s = {error_s}')
    (tmp_path / "fixed.toml").write_text(text)
    assert_found(json.loads(run("locate fixed.toml . --json --no-learn").stdout), 6)

    last = json.loads(run("locate reference.toml . --no-learn --json").stdout)[-1]
    assert_found([last], 1)
    assert list(last["clock_offsets_s"].values()) == pytest.approx(errors_s, abs=3e-9)
    assert json.loads(run(f"locate reference.toml . --no-learn --json --window {last['window']}").stdout) == [
        last
    ]
    assert "clock offsets applied" in run("locate reference.toml . --no-learn").stdout


@pytest.mark.parametrize("name", ["site.toml", "s1.sigmf-data"])
def test_the_output_never_replaces_an_input(folder, name):
    before = (folder / name).read_bytes()
    with pytest.raises(dlm.OptionError, match="is a site or an input"):
        run(f"locate site.toml . -o {name}")
    assert (folder / name).read_bytes() == before


def test_the_output_never_replaces_a_recording_that_the_shell_put_there(folder, tmp_path):
    (raw := tmp_path / "s0.cf32").write_bytes(before := (folder / "s1.sigmf-data").read_bytes())
    with pytest.raises(dlm.OptionError, match="may be a recording"):
        run(f"locate site.toml -o {raw} .")
    assert raw.read_bytes() == before


def test_raw_recordings_at_other_rates_with_a_start_time_each_locate_as_the_originals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = record(RunPlan(Scene(channel="none", blocked=0), windows=3, seed=0), tmp_path)
    (tmp_path / "tuned.toml").write_text("carrier_hz = 868e6\n" + site.to_toml())
    (tmp_path / "raw").mkdir()
    options = "--frequency s2=871e6 --sample-rate s3=50e6"
    for sensor, (up, down) in zip(site.sensor_ids, [(192, 125), (3, 2), (5, 2), (5, 4), (1, 1)], strict=True):
        samples = np.fromfile(f"{sensor}.sigmf-data", "<c8")
        samples = np.pad(samples, (0, -len(samples) % down))
        samples = resample(samples, len(samples) * up // down)  # a filter's droop would change the noise
        samples *= np.exp(-2j * np.pi * 0.1 * np.arange(len(samples)) * (sensor == "s2"))
        rate = "" if sensor == "s3" else f"_{20_000 * up // down}ksps"
        samples.astype("<c8").tofile(f"raw/{sensor}{rate}.cf32")
        start = json.loads((tmp_path / f"{sensor}.sigmf-meta").read_text())["captures"][0]["core:datetime"]
        options += f" --start-time {sensor}={start}"
    outcome = run(f"locate tuned.toml raw --json {options}")
    assert "30720000 Hz, and is resampled to the site's 20000000" in outcome.stderr
    original, changed = (
        [(each["locations"][0]["x"], each["locations"][0]["y"]) for each in json.loads(text)]
        for text in (run("locate site.toml . --json").stdout, outcome.stdout)
    )
    assert len(original) == 3 and np.linalg.norm(np.subtract(changed, original), axis=1).max() < 0.15
    assert "carrier_hz" not in site.model_dump_json()


def test_a_bare_start_time_leaves_dated_recordings_alone_if_others_need_it(folder):
    start = json.loads((folder / "s1.sigmf-meta").read_text())["captures"][0]["core:datetime"]
    shutil.copy("s1.sigmf-data", "s1.cf32")
    outcome = run(f"locate site.toml s1.cf32 s2 s3 s4 --json --windows 1 --start-time {start}")
    assert_found(json.loads(outcome.stdout), 1)
    assert "not applied to s2, s3, s4" in outcome.stderr


def test_progress_is_shown_on_a_terminal_only(folder, monkeypatch):
    assert run("locate site.toml . -o quiet.csv").stderr == ""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    terminal.isatty = lambda: True
    app(["locate", "site.toml", ".", "-o", "shown.csv"], standalone_mode=False)
    assert "located 3 of about 3 windows" in terminal.getvalue()
    assert (folder / "shown.csv").read_text() == (folder / "quiet.csv").read_text()


def test_the_summary_names_the_sensors_that_need_calibrating(tmp_path, monkeypatch):
    record(
        RunPlan(Scene(channel="none", blocked=0, snr_db=55, receiver="analog"), windows=3, seed=0), tmp_path
    )
    monkeypatch.chdir(tmp_path)
    assert "suspect s1, s2, s3, s4, s5: its response needs calibrating" in run("locate site.toml .").stderr


def test_site_calibrate_changes_nothing_if_the_source_stands_still(folder):
    with pytest.raises(dlm.CalibrationError, match="too little variety"):
        run("site calibrate site.toml . -o calibrated.toml")
    assert not (folder / "calibrated.toml").exists()
