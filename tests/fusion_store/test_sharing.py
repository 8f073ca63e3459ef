"""Turns between sites, lanes within one, and a site's deletion."""

import time

import pytest

from fusion_store import Scope, Timings
from fusion_store.clocks import ClockLog
from fusion_store.leases import Work
from tests.support.hand_worker import publish_all, result_for

PERIOD_S = 0.1


@pytest.fixture
def bench(bench):
    bench.put(bench.traffic.site, "b")
    return bench


def fill(bench, site, windows, **how):
    for window in windows:
        assert set(bench.ingest(str(window), site=site, **{"max_backlog": 1000} | how)) == {"stored"}


def solve(bench, count, **solve_ms):
    """Returns the site and the window of each turn. A site's windows take `solve_ms[site]`."""
    turns = []
    for _ in range(count):
        claim = bench.leases.claim("w")
        timings = Timings(collect=0, queue=0, solve=solve_ms.get(claim.site, 30))
        bench.leases.commit(
            "w", claim, result_for(claim).model_copy(update={"timings_ms": timings}), claim_next=False
        )
        turns.append((claim.site, claim.window))
    return turns


def sites_of(turns):
    return "".join(site for site, _ in turns)


def test_a_light_site_goes_next_and_has_limits_of_its_own(bench):
    fill(bench, "a", range(155))
    solve(bench, 5)
    assert bench.ingest("more", [0], max_backlog=150) == ["backlog"]
    fill(bench, "b", [1], max_backlog=150)
    assert ("b", "1") in solve(bench, 2)

    assert [bench.ingest(window, [0], max_open=1, max_backlog=1000) for window in "xy"] == [
        ["stored"],
        ["too_many_open"],
    ]
    assert bench.ingest("x", [0], max_open=1, site="b") == ["stored"]


def test_sites_share_the_time_and_not_the_number_of_windows(bench):
    fill(bench, "a", range(50))
    fill(bench, "b", range(50))
    assert sites_of(solve(bench, 44, a=199, b=19)).count("a") == 4


def test_time_alone_is_neither_saved_up_nor_held_against_a_site(bench):
    fill(bench, "b", [0])
    fill(bench, "a", range(30))
    solve(bench, 21)
    fill(bench, "b", range(1, 11))
    assert sites_of(solve(bench, 10)).count("a") in (4, 5, 6)


def test_a_debt_ends_when_no_window_waits(bench):
    fill(bench, "a", range(2))
    fill(bench, "b", [0])
    assert sites_of(solve(bench, 3, b=5000)) == "aba"
    fill(bench, "a", range(2, 10))
    fill(bench, "b", [1])
    assert "b" in sites_of(solve(bench, 2))


def test_one_slow_solve_does_not_delay_a_light_site_but_many_do(bench):
    fill(bench, "a", range(20))
    places = []
    for window in range(4):
        fill(bench, "b", [window])
        places.append(sites_of(solve(bench, 4, b=900)).find("b"))
    assert [place in (0, 1) for place in places] == [True, True, True, False]


def test_time_lost_to_a_crash_counts(bench):
    fill(bench, "a", [0])
    fill(bench, "b", range(3))
    claim = bench.leases.claim("w")
    bench.leases.client.hset("fusion:window:a/0", "claimed_us", round((claim.claimed_s - 30) * 1e6))
    bench.leases.release("w", "it hung")
    assert sites_of(solve(bench, 4)) == "bbba"


def test_live_windows_pass_a_catch_up_without_stopping_it(bench):
    fill(bench, "a", ["old1", "old2", "old3"], in_bulk=True)
    fill(bench, "a", range(9))
    assert [window for _, window in solve(bench, 12)] == [*"0123456", "old1", "7", "8", "old2", "old3"]


def test_live_windows_pass_revisions(bench):
    bench.ingest("1", range(4))
    bench.dispatch()
    solve(bench, 1)
    bench.ingest("1", [4])
    fill(bench, "a", [2])
    assert solve(bench, 2) == [("a", "2"), ("a", "1")]


def test_a_window_on_the_clock_passes_old_ones_and_their_limit(bench):
    bench.put(bench.traffic.site.model_copy(update={"window_period_s": PERIOD_S}))
    old = round((time.time() - 60) / PERIOD_S)
    fill(bench, "a", range(old, old + 3))
    assert bench.ingest(str(old + 3), [0], max_backlog=3) == ["backlog"]
    now = round(time.time() / PERIOD_S)
    fill(bench, "a", [now], max_backlog=3)
    assert solve(bench, 1) == [("a", str(now))]


def keys_of(bench):
    return {key for key in bench.leases.client.keys("fusion:*") if key.count(b":") > 1}


def test_deleting_a_site_leaves_none_of_its_keys_and_all_of_the_others(bench):
    client = bench.leases.client
    client.mset({f"fusion:truth:b/{number}": "{}" for number in range(12_000)})  # several steps' worth
    bench.put(bench.traffic.site, "aa")
    fill(bench, "aa", ["a"])
    solve(bench, 1)
    others = keys_of(bench) - {b"fusion:documents:a", b"fusion:versions:a/all"}

    fill(bench, "a", range(4))
    solve(bench, 1)
    bench.ingest("open", [0])
    held = bench.leases.claim("w")
    bench.run(bench.store.display.put_truth("a", "later", b"{}", 60))
    clocks = ClockLog(client, "a", bench.entry.version, "1")
    clocks.record([{"s1": 1.0}])
    assert bench.run(bench.store.sites.delete("a"))

    assert bench.leases.work_of("w") == Work("solve", "a", held.window), "its supervisor still times it"
    clocks.record([{"s1": 2.0}])
    assert bench.commit("w", held, claim_next=True) is None
    assert bench.leases.work_of("w") is None
    assert bench.ingest("late", [0]) == ["other_version"]
    bench.dispatch()
    status = bench.leases.status()
    assert (status.collecting, status.queued, status.solving) == (0, 0, 0)
    assert keys_of(bench) == others
    assert not bench.run(bench.store.sites.delete("a"))


def test_a_name_is_free_again_only_when_an_interrupted_deletion_is_finished(bench):
    fill(bench, "a", [1])
    publish_all(bench.leases)
    bench.leases.client.hdel("fusion:sites", "a")
    bench.leases.client.hset("fusion:deleting", "a", 0)
    assert bench.put(bench.traffic.site) == "deleting"
    while bench.run(bench.store.sites.clear_deleted()):
        pass
    assert bench.put(bench.traffic.site) == "created"
    fill(bench, "a", [1])


def test_a_token_that_loses_a_site_keeps_its_note(bench):
    token, grant = bench.run(bench.store.tokens.issue(Scope(role="reader", sites=["a", "b"], note='é/"\x00')))
    bench.run(bench.store.sites.delete("a"))
    assert bench.run(bench.store.tokens.find(token)) == grant.model_copy(update={"sites": ["b"]})
