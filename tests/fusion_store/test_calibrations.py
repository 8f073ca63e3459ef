"""A calibration's way through the store."""

import pytest

from fusion_store import SiteVersion
from fusion_store.calibrations import CalibrationClaim
from fusion_store.learning import kept_windows
from tests.support.hand_worker import publish_all


@pytest.fixture
def calibrated(bench):
    return SiteVersion.of(bench.traffic.site.model_copy(update={"description": "calibrated"}))


def ask(bench):
    return bench.run(bench.store.calibrations.ask("a", 40))


def latest(bench):
    return bench.run(bench.store.calibrations.latest("a"))


def take(bench, worker="w"):
    return CalibrationClaim.take(bench.leases.client, worker, "a")


def version(bench):
    return bench.run(bench.store.sites.get("a")).version


def test_one_worker_takes_it_and_every_step_can_be_repeated(bench, calibrated):
    assert latest(bench) is None
    assert ask(bench) == ask(bench)
    assert bench.leases.queue().count == 1
    claim = take(bench)
    assert (take(bench), take(bench, "other"), ask(bench).status) == (claim, None, "running")
    assert claim.finish(7, calibrated) == claim.finish(7, calibrated) == (state := latest(bench))
    assert (state.status, state.windows, state.from_version) == ("done", 7, bench.entry.version)
    assert state.version == version(bench) == calibrated.version
    assert bench.leases.work_of("w") is None
    assert ask(bench).status == "queued"


def test_a_lost_job_is_replaced(bench):
    ask(bench)
    bench.leases.queue().empty()
    assert (latest(bench).status, bench.leases.queue().count) == ("queued", 1)


def test_it_does_not_overwrite_a_site_that_was_replaced(bench, calibrated):
    ask(bench)
    claim = take(bench)
    bench.put(bench.traffic.site.model_copy(update={"description": "edited"}))
    assert claim.finish(7, calibrated).reason == "the site was replaced meanwhile"
    assert version(bench) == bench.entry.version


def test_it_does_not_bring_a_deleted_site_back(bench, calibrated):
    ask(bench)
    claim = take(bench)
    bench.run(bench.store.sites.delete("a"))
    assert claim.finish(7, calibrated) is ask(bench) is None
    assert bench.run(bench.store.sites.names()) == bench.leases.client.keys("fusion:*:a*") == []


def test_once_it_is_reported_as_failed_it_changes_nothing(bench, calibrated):
    ask(bench)
    claim = take(bench)
    bench.expire_lease("w")
    assert latest(bench).reason == "its worker fell silent"
    assert claim.finish(7, calibrated).status == "failed"
    assert version(bench) == bench.entry.version


def test_it_chooses_among_the_kept_and_solved_windows_of_the_current_version(bench, calibrated):
    def solved(windows, **how):
        for window in windows:
            bench.ingest(window, range(4), max_open=1000)
        bench.dispatch()
        publish_all(bench.leases, **{"reason": None} | how)

    first = bench.entry.site
    solved(["archived"])
    bench.sweep(0, 1e6)
    bench.put(calibrated.site)
    solved(["of-another-version"])
    bench.put(first)
    solved(["failed"], reason="it crashed")
    solved(good := [f"{number:03}" for number in range(60)])
    bench.ingest(good[0], [4])
    publish_all(bench.leases, reason=None)
    bench.ingest("unsolved")
    kept = kept_windows(bench.leases.client, "a", bench.entry.version, 100)
    assert [len(each.held) for each in kept] == [5] + [4] * 59
    assert len(kept_windows(bench.leases.client, "a", bench.entry.version, 20)) in (19, 20)
