"""Several sites in one center, with a real worker, and RQ's own tools."""

import redis
from click.testing import CliRunner
from rq.cli import main as rq
from rq.suspension import resume, suspend

from tests.support.center import eventually, fusion_center_here, receive
from tests.support.traffic import Traffic


def test_a_window_does_not_wait_for_the_backlog_of_another_site_or_of_its_own(center, traffic):
    light = Traffic(center.http, f"light-{traffic.name}").register()
    captures = light.captures()
    with redis.Redis.from_url(center.store_url) as client:
        suspend(client)
        try:
            traffic.send_many(range(200))
            light.send(1, captures)
            traffic.send("live")
            before = len(traffic.get("/locations", limit=1000).json())
            assert traffic.get(f"/sites/{traffic.name}/status").json()["queued_windows"] >= 150
        finally:
            resume(client)
    last = max(light.result(1)["cursor"], traffic.result("live")["cursor"])
    assert len(traffic.get("/locations", limit=1000, before=last).json()) - before < 15
    center.http.delete(f"/sites/{traffic.name}").raise_for_status()
    assert center.metric("fusion_queue_depth") == 0


def test_a_deleted_site_is_gone_and_its_name_starts_afresh(center, traffic):
    traffic.send(1)
    traffic.result(1)
    with center.subscribe(site=traffic.name) as websocket:
        completed = fusion_center_here("site", "delete", traffic.name, "--yes", url=center.url)
        assert completed.returncode == 0, completed.stderr
        assert traffic.name not in center.http.get("/sites").json()
        for path in ("/locations", "/locations/1", "/tracks/ue1", "/sensors", f"/sites/{traffic.name}"):
            assert traffic.get(path).status_code == 404, path
        assert traffic.post(2, traffic.captures()[0]).status_code == 404
        assert center.http.delete(f"/sites/{traffic.name}").status_code == 404

        traffic.register().send(1)
        assert receive(websocket)["revision"] == 1
    assert len(traffic.get("/tracks/ue1").json()["points"]) == 1


def test_deleting_needs_one_name_and_takes_none_from_the_environment(center, traffic):
    for names, cause in (([], "name the site"), ([traffic.name, "--site", "other"], "not both")):
        completed = fusion_center_here("site", "delete", *names, "--yes", url=center.url, site=traffic.name)
        assert (completed.returncode, cause in completed.stderr) == (1, True)
    assert traffic.name in center.http.get("/sites").json()


def test_a_mistyped_site_is_told_the_nearest_name(center):
    traffic = Traffic(center.http, "harbour-east").register()
    traffic.name = "Harbor-east"
    for response in (traffic.get("/locations"), traffic.post(1, traffic.captures()[0])):
        assert (response.status_code, "did you mean 'harbour-east'?" in response.text) == (404, True)
    assert "did you mean" not in center.http.get("/sites/zzz").text


def test_rq_sees_the_queue_and_a_suspension_shows_in_readyz(center):
    def run(*arguments):
        outcome = CliRunner().invoke(rq, [*arguments, "--url", center.store_url])
        assert outcome.exit_code == 0, outcome.output
        return outcome.output

    eventually(lambda: "1 workers, 1 queues" in run("info", "--only-workers"))
    assert "queue fusion" in run("info", "--only-queues", "--raw")
    run("suspend")
    try:
        answer = center.http.get("/readyz")
        assert (answer.status_code, "rq resume" in answer.text) == (503, True)
        assert center.metric("fusion_suspended") == 1
    finally:
        run("resume")
    assert center.http.get("/readyz").is_success
