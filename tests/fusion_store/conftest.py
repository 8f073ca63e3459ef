import asyncio
import json
import time

import pytest

from dlm import Capture
from fusion_store import Leases, PostedCapture, SiteVersion, Store
from fusion_store.connection import run
from tests.support.center import RunningStore
from tests.support.hand_worker import result_for
from tests.support.traffic import Traffic


class Bench:
    """Both sides of an empty store with one site, whose windows time out at once."""

    def __init__(self, url, run):
        self.run, self.store, self.leases = run, Store(url), Leases(url)
        self.leases.client.flushall()
        self.traffic = Traffic(window_timeout_s=1e-6)
        self.captures = self.traffic.captures()
        self.put(self.traffic.site)

    def put(self, site, name="a"):
        self.entry = SiteVersion.of(site)
        return self.run(self.store.sites.put(name, self.entry, "any", 10))

    def ingest(self, window, sensors=range(5), max_open=100, max_backlog=100, site="a", **how):
        items = [self.captures[sensor] for sensor in sensors]
        deliveries = [PostedCapture(window, Capture(**item), json.dumps(item).encode()) for item in items]
        placed = self.run(
            self.store.windows.ingest(site, self.entry, deliveries, max_open, max_backlog, **how)
        )
        return [outcome for outcome, _ in placed]

    def dispatch(self):
        self.run(self.store.windows.dispatch())

    def sweep(self, capture_s, result_s, max_results=100, archived=True):
        time.sleep(0.003)
        for site in self.run(self.store.sites.names()) if archived else ():
            self.mark_archived(site, self.run(self.store.results.after(site, None, 0)).head)
        self.run(self.store.windows.sweep(capture_s, result_s, max_results))

    def mark_archived(self, site, cursor):
        run(self.leases.client, "history", "archived", site, str(cursor), "")

    def expire_lease(self, worker):
        self.leases.client.zadd("fusion:workers", {worker: 0})
        self.dispatch()

    def commit(self, worker, claim, claim_next=False):
        return self.leases.commit(worker, claim, result_for(claim), claim_next=claim_next)

    def published(self, after=None):
        results = [entry.result() for entry in self.run(self.store.results.after("a", after)).entries]
        return [(result.window, result.revision) for result in results]


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with RunningStore(tmp_path_factory.mktemp("store")) as running:
        yield running


@pytest.fixture
def bench(server):
    with asyncio.Runner() as runner:
        bench = Bench(server.url, runner.run)
        yield bench
        runner.run(bench.store.close())
        bench.leases.close()
