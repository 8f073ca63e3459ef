"""Today's center and client, with a store of format 2 and the spool of its time (see record_store.py)."""

import json
import shutil
from pathlib import Path

import pytest

from sensor_client.center import Center
from sensor_client.delivery import Delivery
from sensor_client.known_site import KnownSite
from sensor_client.spool import spool_path
from tests.released.conftest import FOR_EVER_S, unpack
from tests.released.test_center import assert_located, within
from tests.support.center import RunningCenter, eventually
from tests.support.traffic import Traffic

FOLDER = Path(__file__).with_name("store-2")
STORED = json.loads((FOLDER / "store.json").read_text())
GIVEN = STORED["given"]
FIRST = 17_723_664_000


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("upgraded")
    unpack(FOLDER / "store.tar.xz", folder / "data")
    retention = {"capture_retention_s": FOR_EVER_S, "result_retention_s": FOR_EVER_S}
    with RunningCenter(folder, admin_token=GIVEN["admin"], **retention) as center:
        yield center


@pytest.mark.parametrize("path", [path for path in STORED["answers"] if not path.startswith("/tracks")])
def test_what_was_stored_is_given_as_before(upgraded, path):
    was, answer = STORED["answers"][path], upgraded.http.get(path)
    now = (
        answer.json()[-len(was) :] if path.startswith("/locations") else answer.json()
    )  # open windows time out
    assert within(was, now) == was
    if etag := STORED["etags"].get(path):
        assert (
            answer.headers["ETag"] == upgraded.http.put(path, content=answer.content).headers["ETag"] == etag
        )


def test_its_results_have_their_times_and_their_track(upgraded):
    timed, path = Traffic(upgraded.http, "timed"), "/tracks/ue1?site=timed"
    assert abs(int(timed.result(FIRST + 1)["time_ns"]) - (FIRST + 1) * 10**8) < 1000
    points = [{key: each[key] for key in ("window", "raw")} for each in STORED["answers"][path]["points"]]
    assert within(points, upgraded.http.get(path).json()["points"]) == points


def test_its_token_keeps_its_sites(upgraded):
    reader = {"Authorization": f"Bearer {GIVEN['reader']}"}
    assert upgraded.http.get("/sites", headers=reader).json() == ["timed"]


def test_late_captures_complete_its_failed_window_and_its_open_burst(upgraded):
    timed, bursts = Traffic(upgraded.http, "timed"), Traffic(upgraded.http, "bursts")
    assert timed.post(FIRST, GIVEN["late"][0]).status_code == 409, "its digests are kept"
    timed.batch((FIRST + 4, capture) for capture in GIVEN["late"])
    assert_located(upgraded, "timed", FIRST + 4, missing_sensors=[], revision=2)
    joined = bursts.post(*GIVEN["late_burst"]).json()["window"]
    assert_located(upgraded, "bursts", joined, missing_sensors=[])


def test_its_spool_completes_a_window_and_all_that_waited_is_solved_and_weighed(upgraded, tmp_path):
    old = spool_path(FOLDER / "spool", GIVEN["spool_url"], "waiting", "s1")
    new = spool_path(tmp_path, upgraded.url, "waiting", "s1")
    for suffix in (".sqlite", ".site.json"):
        shutil.copy(old.with_suffix(suffix), new.with_suffix(suffix))
    with Center(upgraded.url, "waiting", GIVEN["admin"]) as center:
        assert KnownSite(center, "s1", tmp_path)._kept() == (center.get_site()[0], None)
        with Delivery(center, "s1", tmp_path) as delivery:
            delivery.flush()

    for window in ("half", "live", *range(1, 10)):
        assert_located(upgraded, "waiting", window, missing_sensors=[])
    eventually(lambda: 'waiting_bytes{site="waiting"}' not in upgraded.http.get("/metrics").text)
    assert upgraded.metric('fusion_store_bytes{kind="kept"}') > 15 * 5000
