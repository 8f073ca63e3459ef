"""How sites share the store's memory, and how long a window keeps its captures."""

from tests.support.hand_worker import publish_all

LONG_S = 1e6


def limit_to(bench, windows):
    """Give captures the room of so many windows."""
    bench.ingest("weighed")
    weight = bench.leases.status().memory.waiting
    publish_all(bench.leases, reason=None)
    bench.sweep(0, 0)
    bench.leases.client.hset("fusion:room", "limit", round(windows * weight / 0.4))
    return weight


def kept(bench, site):
    return {key.decode().split("/")[1] for key in bench.leases.client.keys(f"fusion:captures:{site}/*")}


def test_solved_captures_give_way_oldest_first_and_from_the_site_that_keeps_most(bench):
    weight = limit_to(bench, 10.5)
    bench.put(bench.traffic.site, "b")
    bench.ingest("small", site="b")
    publish_all(bench.leases, reason=None)
    bench.ingest("failed")
    publish_all(bench.leases)
    for window in range(30):
        assert bench.ingest(str(window)) == ["stored"] * 5
        publish_all(bench.leases, reason=None)
    assert kept(bench, "b") == {"small"}
    assert kept(bench, "a") == {"failed", *map(str, range(22, 30))}
    status = bench.leases.status()
    assert (status.memory.waiting, status.memory.kept) == (0, 10 * weight)
    assert status.total("gave_way", "captures") == 22


def test_a_site_with_a_backlog_leaves_room_for_the_others(bench):
    limit_to(bench, 20)
    outcomes = [bench.ingest(str(window)) for window in range(15)]
    assert outcomes[9] == ["stored"] * 5 and outcomes[11] == ["no_room"] * 5
    for site in "bcd":
        bench.put(bench.traffic.site, site)
        assert bench.ingest("1", site=site) == ["stored"] * 5
    publish_all(bench.leases)
    assert bench.ingest("11") == ["stored"] * 5

    for site in "abcd":
        bench.run(bench.store.sites.delete(site))
    memory = bench.leases.status().memory
    assert (memory.waiting, memory.kept, memory.waiting_by_site) == (0, 0, {})


def test_a_failed_window_keeps_its_captures_and_late_ones_complete_it(bench):
    bench.ingest("1", [0, 1])
    bench.dispatch()
    publish_all(bench.leases)
    bench.sweep(0, LONG_S, max_results=0)
    assert bench.ingest("1", [2, 3, 4]) == ["stored"] * 3
    claim = bench.leases.claim("w")
    assert (claim.revision, len(claim.captures)) == (2, 5)
    assert bench.leases.status().memory.kept == 0


def test_the_last_hundred_versions_are_kept_and_any_that_a_window_uses(bench):
    used = bench.entry.version
    bench.ingest("1")
    versions = []
    for number in range(102):
        bench.put(bench.traffic.site.model_copy(update={"description": str(number)}))
        versions.append(bench.entry.version)
    held = [bool(bench.leases.site_document("a", version)) for version in (used, *versions[:3])]
    assert held == [True, False, False, True]
    publish_all(bench.leases)
    bench.sweep(0, 0)
    assert bench.leases.site_document("a", used) is None
