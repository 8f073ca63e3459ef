"""The scripts' state machine, against a real server."""

from contextlib import closing

import pytest
from rq.job import Job
from rq.serializers import JSONSerializer

from fusion_store import (
    FORMAT_VERSION,
    Leases,
    Scope,
    StoreError,
    StoreFullError,
    StoreUnavailableError,
    shown_url,
)
from fusion_store.clocks import ClockLog
from tests.support.hand_worker import publish_all
from tests.support.traffic import Traffic

LONG_S = 1e6


def test_a_backlog_has_one_waiting_job_and_rq_can_read_it(bench):
    for window in "123":
        bench.ingest(window)
        bench.dispatch()
    (job_id,) = bench.leases.queue().job_ids
    job = Job.fetch(job_id, bench.leases.client, JSONSerializer)
    assert (job.func_name, job.args, job.origin) == ("worker.jobs.solve_windows", [], "fusion")


def test_a_lost_job_is_replaced(bench):
    bench.ingest("1")
    bench.leases.queue().empty()
    bench.dispatch()
    assert bench.leases.queue().count == 1


def test_calls_repeated_after_a_lost_reply_change_nothing(bench):
    bench.ingest("1")
    bench.ingest("2")
    assert bench.ingest("1") == ["repeat"] * 5
    first = bench.leases.claim("w")
    assert bench.leases.claim("w") == first
    second = bench.commit("w", first, claim_next=True)
    assert bench.commit("w", first, claim_next=True) == second
    assert (second.window, second.attempt) == ("2", 1)
    assert bench.published() == [("1", 1)]


def test_a_window_taken_from_a_silent_worker_is_published_once(bench):
    bench.ingest("1")
    stale = bench.leases.claim("slow")
    bench.dispatch()
    assert bench.leases.claim("other") is None
    bench.expire_lease("slow")
    fresh = bench.leases.claim("other")
    assert (fresh.attempt, fresh.last_fault) == (2, "its worker fell silent")

    bench.commit("slow", stale)
    assert bench.published() == []
    bench.commit("other", fresh)
    bench.commit("slow", stale)
    assert bench.published() == [("1", 1)]


def test_work_finished_during_an_outage_is_not_done_again(bench):
    bench.ingest("1")
    claim = bench.leases.claim("w")
    bench.expire_lease("w")
    assert bench.commit("w", claim, claim_next=True) is None
    assert bench.published() == [("1", 1)]


def test_a_released_window_goes_behind_the_others(bench):
    bench.ingest("1")
    bench.ingest("2")
    bench.leases.claim("w")
    bench.leases.release("w", "it crashed")
    publish_all(bench.leases)
    assert bench.published() == [("2", 1), ("1", 1)]


def test_a_capture_that_arrives_during_the_solve_makes_a_revision(bench):
    bench.ingest("1", range(3))
    bench.dispatch()
    first = bench.leases.claim("w")
    bench.ingest("1", [3])
    assert bench.leases.claim("other") is None
    second = bench.commit("w", first, claim_next=True)
    assert (len(first.captures), len(second.captures), second.attempt) == (3, 4, 1)
    bench.commit("w", second)
    assert bench.published() == [("1", 1), ("1", 2)]


def test_limits_refuse_new_windows_and_let_open_ones_finish(bench):
    assert bench.ingest("1", [0], max_open=1) == ["stored"]
    assert bench.ingest("2", [0], max_open=1) == ["too_many_open"]
    bench.ingest("3")
    assert bench.ingest("4", [0], max_backlog=1) == ["backlog"]
    assert bench.ingest("1", [1], max_open=1, max_backlog=1) == ["stored"]


def test_captures_go_first_then_results_and_nothing_is_left(bench):
    client, old_version = bench.leases.client, bench.entry.version
    bench.ingest("1", range(4))
    bench.dispatch()
    bench.put(Traffic(seed=1).site)
    bench.sweep(0, 0)
    assert bench.leases.site_document("a", old_version), "an unsolved window is never removed"
    publish_all(bench.leases, reason=None)
    cursor = bench.run(bench.store.windows.read("a", "1")).latest.cursor

    bench.sweep(0, LONG_S)
    assert not client.keys("fusion:captures:*")
    assert bench.ingest("1", [0, 4]) == ["repeat", "expired"]
    assert bench.published() == [("1", 1)]

    bench.sweep(0, 0)
    assert not client.keys("fusion:window:*")
    assert bench.published() == bench.published(cursor) == []
    assert bench.run(bench.store.results.after("a", None)).floor == cursor
    assert bench.run(bench.store.sites.activity("a")).last_window == 1


def test_only_the_newest_results_are_kept(bench):
    for window in "1234":
        bench.ingest(window)
    publish_all(bench.leases)
    bench.sweep(LONG_S, LONG_S, max_results=2)
    assert bench.published() == [("3", 1), ("4", 1)]
    assert bench.ingest("1", [0]) == ["repeat"], "a window outlasts its result while it has its captures"
    bench.sweep(0, 0)
    assert not bench.leases.client.keys("fusion:window:*")


def test_a_result_stays_until_the_history_has_it(bench):
    for window in "123":
        bench.ingest(window)
    publish_all(bench.leases)
    bench.sweep(0, 0, max_results=1, archived=False)
    first, *_ = entries = bench.run(bench.store.results.after("a", None)).entries
    assert len(entries) == 3
    bench.mark_archived("a", first.cursor)
    bench.sweep(0, 0, max_results=1, archived=False)
    assert bench.published() == [("2", 1), ("3", 1)]


def test_a_revision_under_way_outlasts_its_old_result(bench):
    bench.ingest("1", range(4))
    bench.dispatch()
    publish_all(bench.leases)
    bench.ingest("1", [4])
    bench.sweep(0, 0)
    claim = bench.leases.claim("w")
    assert (claim.revision, len(claim.captures)) == (2, 5)


def test_a_window_reads_the_clock_readings_of_the_others_once_each(bench):
    def log(window, version="v"):
        return ClockLog(bench.leases.client, "a", version, window)

    for window, late_s in (("1", 1.0), ("10", 2.0), ("1", 3.0)):
        log(window).record([{"s1": late_s}])
    assert list(log("2").earlier()) == [{"s1": 2.0}, {"s1": 3.0}]
    assert list(log("1").earlier()) == [{"s1": 2.0}]
    assert [reading.age for reading in log("2").earlier()] == [-8, 1]
    assert [reading.age for reading in log("late").earlier()] == [2, 1]
    assert not log("2", "another version").earlier()


def test_a_newer_format_is_refused_and_left_alone(bench):
    client = bench.leases.client
    assert int(client.get("fusion:format")) == FORMAT_VERSION
    client.set("fusion:format", FORMAT_VERSION + 1)
    with pytest.raises(StoreError, match=f"format {FORMAT_VERSION + 1} .* newer dlm-fusion"):
        bench.ingest("1")
    assert not client.keys("fusion:window:*")


def test_tokens_are_stored_hashed(bench):
    token, grant = bench.run(bench.store.tokens.issue(Scope(role="reader")))
    assert token not in str(bench.leases.client.hgetall("fusion:tokens"))
    assert bench.run(bench.store.tokens.find(token)) == grant
    assert bench.run(bench.store.tokens.revoke(grant.id))
    assert bench.run(bench.store.tokens.find(token)) is None


def test_a_full_store_refuses_captures_and_can_still_drain(bench):
    bench.ingest("1")
    bench.leases.client.config_set("maxmemory", 1)
    try:
        with pytest.raises(StoreFullError):
            bench.ingest("2")
        publish_all(bench.leases)
        assert bench.published() == [("1", 1)]
        bench.sweep(0, 0)
        assert not bench.leases.client.keys("fusion:captures:*")
    finally:
        bench.leases.client.config_set("maxmemory", 0)


def test_an_absent_store_is_unavailable(tmp_path):
    with closing(Leases(f"unix://{tmp_path}/none")) as leases, pytest.raises(StoreUnavailableError):
        leases.status()


def test_a_shown_url_has_no_password():
    assert shown_url("redis://me:secret@host:1/2?password=secret") == "redis://host:1/2"
