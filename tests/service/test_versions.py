"""A capture is solved under the version of the site that it was made for."""

import json
import math
import time
from contextlib import closing

import pytest
import redis
from typer.testing import CliRunner

import dlm
from sensor_client.center import Center
from sensor_client.cli import app
from sensor_client.delivery import Delivery
from sensor_client.known_site import KnownSite
from tests.support.center import eventually, fusion_center_here
from tests.support.traffic import TRUTH, Traffic, error_m


def moved(document, metres=30):
    return document | {"sensors": [each | {"x": each["x"] + metres} for each in document["sensors"]]}


def put(traffic, document, **query):
    return traffic.http.put(f"/sites/{traffic.name}", json=document, params=query)


def spool(client, folder, captures):
    for capture in captures:
        delivery = Delivery(client, capture.sensor, folder)
        with closing(delivery.spool):
            delivery.submit("1", capture)


def resend(center, traffic, folder, *options):
    common = ["--url", center.url, "--site", traffic.name, "--spool", str(folder)]
    return CliRunner().invoke(app, ["resend", *common, *options], catch_exceptions=False).stdout


def test_spooled_captures_outlast_the_removal_of_a_source(center, site_name, tmp_path):
    traffic = Traffic(center.http, site_name, sources=2).register()
    path = {"source": "ue2", "delay_s": 1e-6, "real": 1e-9, "imag": 0}
    captures = [dlm.Capture(**each, removed_paths=[path]) for each in traffic.captures()]
    with Center(center.url, site_name) as client, KnownSite(client, "s1", tmp_path):
        put(traffic, traffic.document | {"sources": traffic.document["sources"][:1]})
        spool(client, tmp_path, captures)
    assert resend(center, traffic, tmp_path).count("delivered 1") == 5
    assert [each["source"] for each in traffic.result(1)["locations"]] == ["ue1", "ue2"]


def test_a_program_that_follows_no_site_has_its_spool_solved_as_the_sensors_stood(center, traffic, tmp_path):
    with Center(center.url, traffic.name) as client:
        spool(client, tmp_path, [dlm.Capture(**each) for each in traffic.captures()])
    time.sleep(0.2)
    put(traffic, moved(traffic.document))
    resend(center, traffic, tmp_path)
    assert error_m(traffic.result(1)["locations"][0]) < 1


def test_a_late_windows_own_time_tells_its_version_and_its_result_keeps_that_time(center, site_name):
    traffic = Traffic(center.http, site_name, window_period_s=0.001).register()
    window = math.ceil(time.time() * 1000)
    time.sleep(0.01)
    put(traffic, moved(traffic.document))
    with redis.Redis.from_url(center.store_url) as client:  # as if all that were a minute ago
        key = f"fusion:versions:{site_name}/all"
        for index, (since_us, version) in enumerate(each.split() for each in client.lrange(key, 0, -1)):
            client.lset(key, index, b"%d %b" % (int(since_us) - 60_000_000, version))
    traffic.send_many([window := window - 60_000])
    assert error_m(traffic.result(window)["locations"][0]) < 1
    put(traffic, traffic.document | {"window_period_s": 0.0005})
    assert traffic.get("/locations").json()[0]["time_ns"] == str(window * 10**6)


def test_what_is_refused_is_set_aside_counted_and_can_be_sent_again(center, traffic, tmp_path):
    with Center(center.url, traffic.name) as client:
        client.followed_version = "0" * 16
        spool(client, tmp_path, [dlm.Capture(**each) for each in traffic.captures()])
    with pytest.raises(dlm.DlmError, match="5 were refused"):
        resend(center, traffic, tmp_path)
    assert [each["set_aside"] for each in traffic.get("/sensors").json()] == [1] * 5
    assert "1: the center answered 410: version" in resend(center, traffic, tmp_path, "--list")
    resend(center, traffic, tmp_path, "--current")
    assert error_m(traffic.result(1)["locations"][0]) < 1
    assert resend(center, traffic, tmp_path, "--list", "--sensor", "s2") == "s2: 0 waiting, 0 set aside\n"


def test_a_spools_losses_are_counted_once(center, traffic):
    before = center.metric('fusion_sensor_losses_total{kind="dropped"}')
    for name, dropped in (("a", 3), ("a", 3), ("b", 2), ("a", 4)):
        body = {"sensor": "s2", "spool": name, "dropped": dropped}
        center.http.post("/losses", params={"site": traffic.name}, json=body).raise_for_status()
    assert [each["dropped"] for each in traffic.get("/sensors").json()] == [0, 6, 0, 0, 0]
    assert center.metric('fusion_sensor_losses_total{kind="dropped"}') == before + 6


def test_a_correction_solves_kept_windows_again_and_stands_for_the_wrong_version(center, site_name, tmp_path):
    traffic = Traffic(center.http, site_name)
    wrong = put(traffic, moved(traffic.document)).headers["ETag"].strip('"')
    traffic.send_many([1])
    assert traffic.result(1)["locations"][0]["x"] == pytest.approx(TRUTH[0] + 30, abs=1)
    refused = put(traffic, traffic.document | {"window_period_s": 1}, correction=True)
    assert (refused.status_code, "window_period_s" in refused.text) == (422, True)

    (file := tmp_path / "site.toml").write_text(traffic.site.to_toml())
    assert not fusion_center_here(
        "site", "put", file, "--correction", url=center.url, site=site_name
    ).returncode
    eventually(lambda: traffic.result(1)["revision"] == 2)
    for capture in traffic.captures():
        center.http.post("/windows/2/samples", params={"site": site_name, "version": wrong}, json=capture)
    assert [error_m(traffic.result(window)["locations"][0]) < 1 for window in (1, 2)] == [True, True]


def test_a_version_survives_a_change_in_how_sites_are_written(center, traffic):
    with redis.Redis.from_url(center.store_url) as client:
        client.hset(f"fusion:documents:{traffic.name}", "f" * 16, json.dumps(traffic.document, indent=1))
        client.hset("fusion:sites", traffic.name, "f" * 16)
    assert put(traffic, traffic.document).headers["ETag"] == f'"{"f" * 16}"'


@pytest.mark.parametrize("query", [{"version": "new"}, {"age_s": "-1"}, {"age_s": "nan"}])
def test_a_bad_version_or_age_is_named(traffic, query):
    response = traffic.http.post(
        "/windows/1/samples", params={"site": traffic.name} | query, json=traffic.captures()[0]
    )
    assert (response.status_code, response.json()["detail"].split(":")[0]) == (422, *query)
