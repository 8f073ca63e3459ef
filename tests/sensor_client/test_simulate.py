import io
import re
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

import dlm
from dlm import Location, Result, SiteError
from dlm.simulation import Scene
from sensor_client.center import Center
from sensor_client.delivery import Delivery
from sensor_client.simulator.command import clock_errors_s
from sensor_client.simulator.report import Report
from sensor_client.simulator.run import Simulation
from sensor_client.simulator.windows import RunPlan
from tests.support import forked
from tests.support.center import environment, free_port
from tests.support.sites import calibrated

COMMAND = [sys.executable, "-m", "sensor_client", "simulate"]
ROW = re.compile(r"^ *(\d+)  (ue\d) +\((.+?),(.+?)\) +\((.+?),(.+?)\) +([\d.]+)", re.MULTILINE)


@pytest.fixture
def client(center, site_name):
    with Center(center.url, site_name, token="") as client:
        yield client


@pytest.fixture
def simulate(client, tmp_path):
    def run(scene=None, **plan):
        out = io.StringIO()
        Simulation(RunPlan(scene or Scene(), **plan), client, tmp_path, patience_s=60).run(Report(out))
        return ROW.findall(out.getvalue())

    return run


def test_the_command_registers_its_site_and_prints_what_the_center_found(center, site_name, tmp_path):
    env = environment(url=center.url, site=site_name, spool=tmp_path)
    done = subprocess.run(
        [*COMMAND, "--sensors", "5", "--seed", "1"], env=env, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    rows = ROW.findall(done.stdout)
    assert [int(row[0]) for row in rows] == list(range(1, 21))
    assert np.median([float(row[-1]) for row in rows]) < 5
    result = center.http.get("/locations/1", params={"site": site_name}).json()
    (found,) = result["locations"]
    assert result["truth"] == {"ue1": {"x": 20, "y": 30}}
    assert [float(cell) for cell in rows[0][2:6]] == pytest.approx([20, 30, found["x"], found["y"]], abs=0.06)
    assert re.search(r"20 windows: \d+ of 20 within 10 m, median error", done.stdout)


def test_later_runs_carry_on_and_a_seed_repeats_its_results(simulate, client):
    first = simulate(windows=2, seed=3)
    other = simulate(Scene(sensors=7, sources=2, channel="mild"), windows=1, seed=4)
    assert len(client.get_site()[0].sensors) == 7
    again = simulate(windows=2, seed=3)
    assert [row[:2] for row in other] == [("3", "ue1"), ("3", "ue2")]
    assert [row[0] for row in first + again] == ["1", "2", "4", "5"]
    assert [row[1:] for row in first] == [row[1:] for row in again]


def test_a_site_that_somebody_else_made_is_left_alone(simulate, client, traffic):
    with pytest.raises(SiteError, match="--site"):
        simulate(windows=1)
    assert client.get_site()[0] == traffic.site
    assert client.last_window() == 0


def test_an_edited_copy_of_its_own_site_is_left_alone(simulate, client):
    simulate(windows=1)
    site, etag = client.get_site()
    client.put_site(site.model_copy(update={"window_timeout_s": 9.0}), replacing=etag)
    with pytest.raises(SiteError, match="left alone"):
        simulate(windows=1)
    assert client.get_site()[0].window_timeout_s == 9


def test_its_own_site_keeps_a_calibration_until_the_scene_changes(simulate, client, caplog):
    simulate(windows=1)
    site, etag = client.get_site()
    client.put_site(calibrated(site), replacing=etag)
    assert simulate(windows=1)[0][0] == "2"
    assert client.get_site()[0] == calibrated(site)
    simulate(windows=1, seed=1)
    assert "loses its calibration" in caplog.text
    assert client.get_site()[0].sensors == site.sensors


def test_spooled_windows_reach_a_real_center_before_the_next_run_starts(simulate, client, tmp_path):
    simulate(windows=1)
    site = client.get_site()[0]
    localizer, seen = dlm.Localizer(site), Scene().observe(site, np.random.default_rng(0))
    for sensor, samples in zip(site.sensor_ids, seen.samples, strict=True):
        delivery = Delivery(client, sensor, tmp_path)
        with closing(delivery.spool):
            for window in "1234":  # the first differs from what the center has, and is refused
                delivery.submit(window, localizer.clean(sensor, samples, 0.5))
    assert simulate(windows=1)[0][0] == "5"
    assert [client.result(window, 30).missing_sensors for window in "234"] == [[]] * 3


def test_an_endless_run_walks_at_its_speed_and_sums_up_when_stopped(center, site_name, tmp_path):
    env = environment(url=center.url, site=site_name, spool=tmp_path)
    options = ["--forever", "--rate", "20", "--speed", "40", "--channel", "none", "--seed", "1"]
    with subprocess.Popen([*COMMAND, *options], env=env, stdout=subprocess.PIPE, text=True) as process:
        rows = ROW.findall("".join(process.stdout.readline() for _ in range(6)))
        process.send_signal(signal.SIGINT)
        assert "median error" in process.stdout.read()
    assert process.returncode == 0
    truth = np.array([row[2:4] for row in rows], float)
    assert np.hypot(*np.diff(truth, axis=0).T) == pytest.approx([2] * 4, abs=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--patience", "0"], "cannot reach the fusion center at"), (["--snr-db", "nan"], "--snr-db")],
)
def test_a_failure_is_one_line(options, words):
    env = environment(url=f"http://127.0.0.1:{free_port()}")
    done = forked.run([*COMMAND, *options], env)
    assert done.returncode != 0
    assert done.stdout == ""
    (line,) = done.stderr.splitlines()
    assert words in line


def test_the_summary_counts_unheard_sources_and_failed_windows_as_misses():
    out = io.StringIO()
    report = Report(out)
    for x in (3, 4, 50, None):
        found = Location(source="ue1", x=x, y=x and 0, z=0, quality="fix" if x else "none")
        report.add("1", np.zeros((1, 2)), Result(method="dlm", locations=[found]))
    report.add("2", np.zeros((1, 2)), Result(status="failed", reason="too few sensors", method="dlm"))
    report.summarize()
    assert "failed: too few sensors" in out.getvalue()
    assert out.getvalue().endswith(
        "5 windows: 2 of 5 within 10 m, median error 50.00 m, 2 with no estimate\n"
    )


def test_a_clock_error_goes_to_the_sensor_that_is_named():
    assert clock_errors_s(["s3=-2e-8", "s1=100e-9"], sensors=4) == [1e-7, 0, -2e-8, 0]
    for wrong in ("s5=1e-9", "s2", "s2=100", "s2=nan", "s2=1ns"):
        with pytest.raises(dlm.OptionError, match="--clock-error"):
            clock_errors_s([wrong], sensors=4)
