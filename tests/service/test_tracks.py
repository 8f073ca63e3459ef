"""Tracks through a real service and store. The test plays the workers, so it decides who finishes when."""

import asyncio
import random
import time
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from dlm import Mode, Result
from dlm.model.geography.origin import Origin
from fusion_store import Store
from tests.support.center import RunningCenter
from tests.support.made_up import HandWorkers, made_up_result, true_position
from tests.support.traffic import Traffic
from worker import tracks as worker_tracks

WINDOWS = range(1, 81)


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    with RunningCenter(tmp_path_factory.mktemp("idle"), workers=0) as running:
        yield running


@pytest.fixture
def hands(idle):
    with closing(HandWorkers(idle.store_url)) as workers:
        yield workers


@pytest.fixture
def new_site(idle, site_name):
    def register(suffix="", **changes):
        return Traffic(idle.http, site_name + suffix, **{"window_period_s": 0.1} | changes).register()

    return register


def history(traffic, source="ue1", **query):
    response = traffic.get(f"/tracks/{source}", **query)
    assert response.status_code == 200, response.text
    return response.json()["points"]


def solved(traffic, hands, windows=WINDOWS):
    traffic.send_many(windows)
    hands.finish_all(traffic.site)
    return traffic


def rms_m(points):
    return np.sqrt(
        np.mean([np.sum((true_position(window) - (at["x"], at["y"])) ** 2) for window, at in points])
    )


def test_results_carry_the_track_beside_the_location_and_the_history_agrees(new_site, hands):
    traffic = solved(new_site(sources=2), hands)
    results = traffic.get("/locations").json()[::-1]
    for index, source in enumerate(["ue1", "ue2"]):
        points = history(traffic, source)
        assert [point["time_s"] for point in points] == pytest.approx([0.1 * window for window in WINDOWS])
        for point, result in zip(points, results, strict=True):
            location, raw = (
                result["locations"][index],
                made_up_result(traffic.site, point["window"]).locations[index],
            )
            assert {"x": location["x"], "y": location["y"]} == point["raw"] == {"x": raw.x, "y": raw.y}
            assert location["track"].items() <= point.items()

    filtered, smoothed = ([(p["window"], p) for p in history(traffic, smooth=each)] for each in (False, True))
    assert rms_m(smoothed) < rms_m(filtered) < 0.55 * rms_m((window, p["raw"]) for window, p in filtered)


def test_the_history_is_the_same_in_whatever_order_windows_open_and_finish(new_site, hands):
    in_order, shuffled = solved(new_site("a"), hands), new_site("b")
    shuffle = random.Random(0)
    shuffled.send_many(shuffle.sample(WINDOWS, len(WINDOWS)))
    for _ in range(4):
        for worker, claim in shuffle.sample(hands.claim(20), 20):
            hands.finish(shuffled.site, worker, claim)

    assert history(shuffled) == history(in_order)
    stored = [hands.leases.client.zrange(f"fusion:rows:{each.name}", 0, -1) for each in (in_order, shuffled)]
    assert stored[0] == stored[1] != []


def test_workers_that_overlap_or_restart_lose_no_window_from_later_results(new_site, hands):
    traffic = new_site()
    traffic.send_many(WINDOWS)
    for _ in range(len(WINDOWS) // 4):
        for worker, claim in reversed(hands.claim(4)):
            worker_tracks._roots.clear()
            hands.finish(traffic.site, worker, claim)
    solved(traffic, hands, [81])
    assert traffic.result(81)["locations"][0]["track"].items() <= history(traffic)[-1].items()


def test_a_revision_replaces_its_window_and_a_failed_one_removes_it(new_site, hands):
    revised, clean = new_site("a", window_timeout_s=0.01), solved(new_site("b"), hands, range(1, 11))
    solved(revised, hands, [1, 2, 3, 4, 6, 7, 8, 9, 10])
    captures = revised.captures()

    def revise(sent, result):
        revised.batch((5, capture) for capture in sent)
        while not (claim := hands.leases.claim("hand")):
            time.sleep(0.01)
        hands.finish(revised.site, "hand", claim, result)
        return history(revised)

    assert revise(captures[:3], made_up_result(revised.site, 5, shift_m=30))[4]["status"] == "outlier"
    assert "5" not in [p["window"] for p in revise(captures[3:4], Result(status="failed", method="refined"))]
    assert revise(captures[4:], None) == history(clean)


def test_with_no_period_a_window_has_the_time_at_which_it_opened(new_site, hands):
    traffic = new_site(window_period_s=None, window_timeout_s=60)
    captures = traffic.captures()
    for window in (3, 1, 2):
        traffic.send(window, captures[:1])
    traffic.batch((window, capture) for window in (2, 1, 3) for capture in captures[1:])
    solved(traffic, hands, [10, 9])  # in one instant

    points = history(traffic)
    assert [point["window"] for point in points] == ["3", "1", "2", "9", "10"]
    opened = datetime.fromisoformat(traffic.result(1)["opened_at"])
    assert points[1]["time_s"] == pytest.approx(opened.timestamp(), abs=1e-5)


def test_pages_join_up(new_site, hands):
    traffic = solved(new_site(), hands, range(1, 26))
    response, points = traffic.get("/tracks/ue1", limit=10), []
    while "next" in response.links:
        points = response.json()["points"] + points
        response = traffic.http.get(response.links["next"]["url"])
    assert response.json()["points"] + points == history(traffic)


def test_a_track_goes_on_through_a_move_of_the_origin(new_site, hands):
    old, new = Origin(lat=68.1, lon=11.5), Origin(lat=68.1003, lon=11.6)
    steady, moved = solved(new_site("a", origin=old), hands, range(1, 33)), new_site("b", origin=old)
    solved(moved, hands, range(1, 5))
    moved = new_site("b", origin=new)
    moved.send_many(range(5, 33))  # far enough for a checkpoint
    while claim := hands.leases.claim("hand"):
        (location,) = made_up_result(steady.site, claim.window).locations
        there = dict(zip("xy", new.to_local(location.lat, location.lon), strict=True))
        hands.finish(
            moved.site, "hand", claim, Result(method="dlm", locations=[location.model_copy(update=there)])
        )

    for point, unmoved in zip(history(moved), history(steady), strict=True):
        live = moved.result(point["window"])["locations"][0]["track"]
        for each in (point, live):
            assert old.to_local(each["lat"], each["lon"]) == pytest.approx(
                (unmoved["x"], unmoved["y"]), abs=0.01
            )
            assert each["status"] == unmoved["status"]
        assert new.to_local(point["lat"], point["lon"]) == pytest.approx((point["x"], point["y"]), abs=0.01)
    (line,) = moved.get("/tracks/ue1", format="geojson").json()["features"]
    assert line["geometry"]["coordinates"] == [[point["lon"], point["lat"]] for point in history(moved)]


def test_modes_and_heights_reach_the_track_and_its_line(new_site, hands):
    traffic = new_site()
    traffic.send_many([1, 2])
    (sure,) = made_up_result(traffic.site, 1).locations
    sure = sure.model_copy(update={"z": 40.0, "z_error_m": 2.0})
    modes = [Mode(**sure.model_dump() | {"share": share, "z": z}) for share, z in ((0.6, -20), (0.4, 40))]
    mirrored = sure.model_copy(update={"z": -20.0, "z_error_m": 62.0, "quality": "ambiguous", "modes": modes})
    for location in (sure, mirrored):
        hands.finish(
            traffic.site, "hand", hands.leases.claim("hand"), Result(method="dlm", locations=[location])
        )

    (published,) = traffic.result(2)["locations"]
    assert [mode["z"] for mode in published["modes"]] == [-20, 40]
    assert published["track"]["z"] == 40 and published["track"]["z_error_m"] < 3
    (line,) = traffic.get("/tracks/ue1", format="geojson").json()["features"]
    assert [point[2] for point in line["geometry"]["coordinates"]] == [40, 40]


def test_geojson_of_a_local_site_says_that_it_is_in_metres(new_site, hands):
    traffic = solved(new_site(), hands, range(1, 4))
    (line,) = traffic.get("/tracks/ue1", format="geojson").json()["features"]
    assert line["properties"]["units"] == "metres"
    assert line["geometry"]["coordinates"] == [[point["x"], point["y"]] for point in history(traffic)]


def test_refusals_name_their_cause(new_site):
    traffic = new_site()
    assert history(traffic) == []
    for response, status, cause in [
        (traffic.get("/tracks/ue2"), 404, "did you mean 'ue1'"),
        (traffic.get("/tracks/ue1", site="nowhere"), 404, "unknown site"),
        (traffic.get("/tracks/ue1", before=7), 404, "before:"),
        (traffic.get("/tracks/ue1", format="kml"), 422, "format:"),
    ]:
        assert (response.status_code, cause in response.json()["detail"]) == (status, True)


def test_the_truth_reaches_the_result_and_not_the_worker(new_site, hands):
    traffic = new_site()

    def put(truth):
        return traffic.http.put("/windows/1/truth", params={"site": traffic.name}, json=truth)

    assert "did you mean 'ue1'" in put({"ue9": {"x": 1, "y": 2}}).json()["detail"]
    assert put({"ue1": {"x": "NaN", "y": 2}}).status_code == 422
    assert put({"ue1": {"x": 12.34567, "y": 2}}).status_code == 204
    traffic.send_many([1, 2])
    for worker, claim in hands.claim(2):
        assert "12.34567" not in repr(claim)
        hands.finish(traffic.site, worker, claim)
    assert traffic.result(1)["truth"] == {"ue1": {"x": 12.34567, "y": 2}}
    assert "truth" not in traffic.result(2)


def test_the_history_outlives_the_stores_rows_and_checkpoints(idle, new_site, hands):
    traffic = solved(new_site(), hands)
    keys = [f"fusion:{kind}:{traffic.name}" for kind in ("rows", "checkpoints")]
    assert hands.leases.client.exists(*keys) == 2

    points = history(traffic)

    async def sweep():
        store = Store(idle.store_url)
        await asyncio.sleep(0.01)
        while await store.windows.sweep(0, 0, 1000):
            pass
        await store.close()

    asyncio.run(sweep())
    assert hands.leases.client.exists(*keys) == 0
    assert history(traffic) == points
