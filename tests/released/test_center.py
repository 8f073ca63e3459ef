"""Today's center, with the store and the spool of release 0.1.0."""

import csv
import math

import pytest

import dlm
from sensor_client.center import Center
from sensor_client.delivery import Delivery
from sensor_client.simulator.registration import marked
from sensor_client.spool import spool_path
from tests.released import surface
from tests.support.center import receive


def within(was, now):
    """`now`, without the keys that `was` lacks."""
    if isinstance(was, dict) and isinstance(now, dict):
        return {key: within(was[key], now[key]) for key in was if key in now}
    if isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        return list(map(within, was, now))
    return now


def assert_located(center, site, window, **expected):
    result = center.http.get(f"/locations/{window}", params={"site": site, "wait": 30}).json()
    assert within(expected, result) == expected
    assert math.dist([result["locations"][0][axis] for axis in "xy"], (20, 30)) < 5


def test_routes_keep_their_parameters_and_fields(upgraded, promised):
    assert surface.broken(promised["routes"], surface.routes(upgraded.http.get("/openapi.json").json())) == []
    for page in ("/", "/docs", "/healthz", "/readyz"):
        assert upgraded.http.get(page).status_code == 200


def test_metrics_keep_their_names(upgraded, promised):
    lines = upgraded.http.get("/metrics").text.splitlines()
    assert {line.split()[2] for line in lines if line.startswith("# TYPE")} >= set(
        promised["lists"]["metrics"]
    )


def test_sites_keep_their_text_and_their_versions(upgraded, stored):
    assert set(upgraded.http.get("/sites").json()) >= set(stored["answers"]["/sites"])
    for path in ("/sites/default", "/sites/field"):
        answer = upgraded.http.get(path)
        assert (answer.json(), answer.headers["ETag"]) == (stored["answers"][path], stored["etags"][path])
        assert upgraded.http.put(path, content=answer.content).headers["ETag"] == stored["etags"][path]


@pytest.mark.parametrize(
    "path",
    [
        *("/sites/default/status", "/tokens", "/locations", "/locations/2"),
        *(f"/locations?site=field&format={name}" for name in ("json", "geojson", "3gpp")),
    ],
)
def test_what_was_stored_is_given_as_before(upgraded, stored, path):
    was = stored["answers"][path]
    assert within(was, upgraded.http.get(path).json()) == was


def test_results_are_exported_streamed_tracked_and_explained(upgraded, stored):
    table, answers = "/locations?format=csv", stored["answers"]
    was, now = (
        list(csv.DictReader(text.splitlines())) for text in (answers[table], upgraded.http.get(table).text)
    )
    assert all(row.pop("epoch") in ("", dated["epoch"]) for row, dated in zip(was, now, strict=True))
    assert within(was, now) == was

    first, *later = answers["/locations"][::-1]
    with upgraded.subscribe(after=first["cursor"]) as stream:
        assert within(later, [receive(stream) for _ in later]) == later

    points = [
        {key: each[key] for key in ("window", "time_s", "raw")} for each in answers["/tracks/ue1"]["points"]
    ]
    assert within(points, upgraded.http.get("/tracks/ue1").json()["points"]) == points
    assert upgraded.http.get("/locations/2/explanation").json()["sources"][0]["source"] == "ue1"


def test_its_tokens_keep_their_rights(upgraded, stored):
    reader = {"Authorization": f"Bearer {stored['given']['reader']}"}
    assert upgraded.http.get("/locations", headers=reader).status_code == 200
    assert upgraded.http.get("/tokens", headers=reader).status_code == 403


def test_a_window_that_it_left_queued_is_solved(upgraded):
    assert_located(upgraded, "waiting", "queued", missing_sensors=[])


def test_its_spool_is_found_and_completes_a_window_that_it_left_open(upgraded, released, stored):
    folder = released / "spool"
    left = spool_path(folder, stored["given"]["spool_url"], "waiting", "s1")
    left.rename(spool_path(folder, upgraded.url, "waiting", "s1"))

    with (
        Center(upgraded.url, "waiting", stored["given"]["admin"]) as center,
        Delivery(center, "s1", folder) as delivery,
    ):
        delivery.flush()

    assert_located(upgraded, "waiting", "half", missing_sensors=[])
    assert "s1" not in upgraded.http.get("/locations/spooled?site=waiting").json()["missing_sensors"]


def test_todays_simulator_knows_the_site_that_it_signed(stored):
    site = dlm.Site.model_validate(stored["answers"]["/sites/default"])
    assert marked(site).description == site.description
