import csv
import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

import dlm
from dlm.cli import app
from dlm.simulation import Scene
from sensor_client.simulator.record import record
from sensor_client.simulator.windows import RunPlan

ANCHORS = {"a1": (0, 0), "a2": (20, 0), "a3": (20, 15), "a4": (0, 15), "a5": (9, 17)}
STEPS = 12


def walk(tag, step):
    return (4 + 0.5 * step, 5) if tag == "cart" else (15, 12 - 0.5 * step)


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Two tags that walk for 12 s: their ranges in a wide table, and a log of the anchors' common counter."""
    monkeypatch.chdir(tmp_path)
    rng, wide, ticks = np.random.default_rng(0), [], []
    for step in range(STEPS):
        for late_s, tag in ((0, "cart"), (0.3, "=Юг")):
            ranges_m = [math.dist(place, walk(tag, step)) + rng.normal(0, 0.05) for place in ANCHORS.values()]
            wide.append(
                [f"2026-03-01 12:00:{step + late_s:04.1f}", tag, *(round(1000 * each) for each in ranges_m)]
            )
            for anchor, range_m in zip(ANCHORS, ranges_m, strict=True):
                count = round((10 + step + late_s + range_m / 299_792_458) * 63_897_600_000) % 2**40
                ticks.append([anchor, tag, step, count])
    tables = {
        "anchors": [["id", "x", "y"], *([name, *place] for name, place in ANCHORS.items())],
        "ranges": [["Time", "Tag", *(f"{name} (mm)" for name in ANCHORS)], *wide],
        "ticks": [["anchor", "tag", "seq", "rx_ticks"], *ticks],
    }
    for name, rows in tables.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(";".join(map(str, row)) for row in rows), "utf-8")
    run("site init anchors.csv --reports -o site.toml")
    return tmp_path


@pytest.mark.parametrize("table", ["ranges.csv", "ticks.csv"])
def test_each_tag_gets_its_locations_and_its_track(folder, table):
    results = json.loads(run(f"locate site.toml {table} --json --no-learn").stdout)
    assert len(results) == 2 * STEPS
    for number, result in enumerate(results):
        (found,) = result["locations"]
        for place in (found, found["track"]):
            assert math.dist((place["x"], place["y"]), walk(found["source"], number // 2)) < 0.4
    assert results[-2]["locations"][0]["track"]["vx_m_s"] == pytest.approx(0.5, abs=0.3)


def test_every_export_and_plot_has_the_tracks(folder):
    (folder / "earth.toml").write_text(
        "origin = { lat = 48, lon = 11 }\n" + (folder / "site.toml").read_text()
    )
    run("locate earth.toml ranges.csv --windows 4 --smooth -o out.csv --plot tracks.svg")
    first, second, *_ = csv.DictReader((folder / "out.csv").read_text("utf-8").splitlines())
    assert (first["epoch"], second["source"]) == ("2026-03-01T12:00:00.000000000Z", "'=Юг")
    assert float(first["track_lat"]) == pytest.approx(float(first["lat"]), abs=1e-5)
    assert "cart" in (folder / "tracks.svg").read_text("utf-8")
    feature = json.loads(run("locate earth.toml ranges.csv --windows 1 --format geojson").stdout)["features"][
        0
    ]
    assert feature["properties"]["track_status"] == "new"
    assert (
        json.loads(run("locate earth.toml ranges.csv --windows 1 --format 3gpp").stdout)[0]["source"]
        == "cart"
    )
    assert "2026-03-01 12:00:00.300  =Юг" in run("locate site.toml ranges.csv --windows 2").stdout
    run("locate site.toml ranges.csv --window 3 --no-learn --plot window.svg")
    assert "cart in window 3" in (folder / "window.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["sensor,source,time_ms", *(f"{name},tag,1772366400123" for name in ANCHORS)], "steps of 0.001 s"),
        (["sensor,source,time_s,range_m", "a1,tag,1,5", "a2,tag,3,6", "a3,tag,5,7"], "report_window_s"),
        (["sensor,source,range_m"], "there is no report"),
    ],
)
def test_a_table_that_can_give_no_position_is_an_error(folder, rows, message):
    (folder / "bad.csv").write_text("\n".join(rows))
    with pytest.raises(dlm.DlmError, match=message):
        run("locate site.toml bad.csv")


def test_the_anchors_biases_are_learned_before_answering_or_from_a_table_of_truth(folder):
    rng, rows, truth = np.random.default_rng(1), ["time_s," + ",".join(f"{name}_m" for name in ANCHORS)], []
    for step, place in enumerate(places := rng.uniform((1, 1), (19, 14), (40, 2))):
        ranges_m = np.linalg.norm(place - list(ANCHORS.values()), axis=1) + rng.normal(
            [0.3, -0.2, 0.15, -0.1, 0.25], 0.05
        )
        rows.append(",".join(f"{each:.4f}" for each in (1772366400 + step, *ranges_m)))
        truth.append(f"source;2026-03-01 12:00:{step:02};{place[0]:.4f};{place[1]:.4f}".replace(".", ","))
    (folder / "biased.csv").write_text("\n".join(rows))
    (folder / "truth.csv").write_text("\n".join(["Source;Time;X;Y", *truth]))

    outcome = run("locate site.toml biased.csv --json --no-tracks --save-site learned.toml")
    run("site calibrate site.toml biased.csv --truth truth.csv -o told.toml")

    found = [(each["locations"][0]["x"], each["locations"][0]["y"]) for each in json.loads(outcome.stdout)]
    assert "a1: its ranges read" in outcome.stderr and np.median(np.linalg.norm(found - places, axis=1)) < 0.1
    for name in ("learned.toml", "told.toml"):
        assert dlm.Site.load(name).sensors[0].range_offset_m == pytest.approx(0.3, abs=0.07)


def test_a_site_of_reports_has_its_references_and_can_be_checked(folder):
    (folder / "beacons.csv").write_text("name,x,y\nBeacon 1,3,4\n")
    run("site init anchors.csv --references beacons.csv --speed 1500 --area -5,25,-5,20 -o sound.toml")
    site = dlm.Site.load("sound.toml")
    assert (site.takes_samples, site.timing, site.propagation_speed_m_s, site.area.x_min) == (
        False,
        "tdoa",
        1500,
        -5,
    )
    assert (site.sources[0].id, site.sources[0].position.x, site.sources[0].position.z) == (
        "Beacon 1",
        3,
        None,
    )
    assert "no problems found" in run("site check sound.toml --plot check.png").stdout


def test_reports_join_the_recordings_of_their_window(folder):
    record(RunPlan(Scene(channel="none", blocked=0), windows=2, rate_hz=10, seed=0), folder / "iq")
    site, truth = (
        dlm.Site.load("iq/site.toml"),
        next(csv.DictReader((folder / "iq/truth.csv").read_text().split())),
    )
    place = float(truth["x"]), float(truth["y"])
    ranges_m = site.direct_delays_s(place) * site.propagation_speed_m_s
    rows = [
        f"{name},ue1,2026-01-01T12:00:00.101Z,{m:.4f},0.02"
        for name, m in zip(site.sensor_ids, ranges_m, strict=True)
    ]
    (folder / "more.csv").write_text("\n".join(["sensor,source,time,range_m,error_m", *rows]))
    alone, joined = (
        each["locations"][0] for each in json.loads(run("locate iq/site.toml iq more.csv --json").stdout)
    )
    assert math.dist((joined["x"], joined["y"]), place) < 0.05
    assert joined["ellipse"]["semi_major_m"] < alone["ellipse"]["semi_major_m"] / 2
