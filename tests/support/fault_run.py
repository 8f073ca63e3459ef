"""Send four sites' windows through two API processes and two worker hosts while each part fails in turn."""

import itertools
import json
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial

import httpx
import psutil
import redis
from websockets.exceptions import ConnectionClosed, WebSocketException

from tests.support.center import (
    READY_TIMEOUT_S,
    RunningCenter,
    RunningStore,
    RunningWorkers,
    eventually,
    receive,
)
from tests.support.network import Relay
from tests.support.traffic import BurstTraffic, TagTraffic, Traffic

CUT_S = 6  # longer than a lease
AT_ONCE = {
    "steady": 1,
    "batches": 40,
    "triggered": 3,
    "tags": 8,
}  # by site: the windows that a sensor sends together
MAX_BACKLOG = 30  # so that a batch is refused in part
MAX_RESULTS = 20  # so that only the history has most of them
TAKEN = (200, 202)
ZONE = {"polygon": [{"x": x, "y": y} for x, y in [(-500, -500), (500, -500), (500, 500), (-500, 500)]]}


def _by_site():
    return {site: [] for site in AT_ONCE}


def _number(result):
    """Of the window or burst that was sent."""
    if result["site"] == "tags":
        return TagTraffic.number_of(result)
    window = int(result["window"])
    return BurstTraffic.burst_of(window) if result["site"] == "triggered" else window


def _await_window(websocket, window):
    while receive(websocket, 60)["window"] != str(window):
        pass


@dataclass
class Report:
    windows: int  # of each site
    faults: Counter = field(default_factory=Counter)
    recovery_s: dict = field(default_factory=dict)  # by fault: until a result that it held up
    answers: Counter = field(default_factory=Counter)  # to captures
    heard: dict = field(default_factory=_by_site)  # by one subscriber that resumes from its cursor
    stored: dict = field(default_factory=_by_site)
    history: dict = field(default_factory=_by_site)  # as GET /locations gives it
    events: dict = field(default_factory=_by_site)  # of a zone that the source is in all along

    @property
    def history_is_whole(self):
        """It has each window's last revision, once, and each source's one entry."""
        for site, heard in self.heard.items():
            latest = {result["window"]: result for result in heard}
            if self.history[site] != [result for result in heard if latest[result["window"]] is result]:
                return False
            sources = sorted({each["source"] for result in heard for each in result["locations"]})
            if sorted((each["source"], each["kind"]) for each in self.events[site]) != [
                (name, "entry") for name in sources
            ]:
                return False
        return True

    @property
    def lost(self):
        whole = {
            (result["site"], _number(result))
            for result in itertools.chain(*self.heard.values())
            if result["status"] == "done" and not result["missing_sensors"]
        }
        return sorted(set(itertools.product(AT_ONCE, range(self.windows))) - whole)

    @property
    def published_twice(self):
        """A burst that was given two windows is among them, since each has a first revision."""
        counts = Counter(
            (r["site"], _number(r), r["revision"]) for r in itertools.chain(*self.stored.values())
        )
        return [revision for revision, count in counts.items() if count > 1]


class FaultRun:
    """`faults` names methods of this class. They run in turn until all are done and every window is sent."""

    def __init__(self, folder, windows, faults, windows_per_s, server=None, postgres=None):
        self.folder, self.faults, self.interval_s, self.server = folder, faults, 1 / windows_per_s, server
        self.report, self.postgres = Report(windows), postgres
        self.traffic = {
            site: {"triggered": BurstTraffic, "tags": TagTraffic}.get(site, Traffic)(name=site, seed=seed)
            for seed, site in enumerate([*AT_ONCE, "probe"])
        }
        self.finished = threading.Event()

    def run(self):
        with ExitStack() as stack:
            self._start(stack)
            pool = stack.enter_context(ThreadPoolExecutor(2 * len(AT_ONCE)))
            stack.callback(self.finished.set)
            listening = [pool.submit(self._listen, site) for site in AT_ONCE]
            sending = [pool.submit(self._send, site) for site in AT_ONCE]
            for turn, fault in enumerate(itertools.cycle(self.faults)):
                if all(sender.done() for sender in sending) and turn >= len(self.faults):
                    break
                self.turn = self.report.faults[fault] % 2
                getattr(self, fault)()
                self.report.faults[fault] += 1
            for sender in sending:
                sender.result()
            with suppress(AssertionError):
                eventually(lambda: not self.report.lost and self._heard_all(), 60, 0.2)
            self.finished.set()
            for site, listener in zip(AT_ONCE, listening, strict=True):
                listener.result()
                with self.apis[0].subscribe(site=site, after=0) as websocket:
                    self.report.stored[site] = [receive(websocket) for _ in range(self._published(site))]
                self.report.history[site] = self._listed("/locations", site)
                self.report.events[site] = self._listed("/events", site)
        return self.report

    def _listed(self, path, site):
        page = self.apis[1].http.get(path, params={"site": site, "order": "oldest", "limit": 1000})
        items = page.raise_for_status().json()
        while "next" in page.links:
            items += (page := self.apis[1].http.get(page.links["next"]["url"])).json()
        return items

    @property
    def redis(self):
        return self.clients[self.store]

    def _published(self, site):
        stream = f"fusion:results:{site}"
        return self.redis.exists(stream) and self.redis.xinfo_stream(stream)["entries-added"]

    def _heard_all(self):
        return all(len(heard) >= self._published(site) for site, heard in self.report.heard.items())

    def _start(self, stack):
        self.store = stack.enter_context(RunningStore(self.folder / "store0", server=self.server))
        self.replica = stack.enter_context(RunningStore(self.folder / "store1", server=self.server))
        self.clients = {store: stack.enter_context(store.client()) for store in (self.store, self.replica)}
        self.clients[self.replica].replicaof("127.0.0.1", self.store.port)
        self.relay = stack.enter_context(Relay(self.store.port))
        url = f"redis://127.0.0.1:{self.relay.port}/0"
        self.hosts = [stack.enter_context(RunningWorkers(self.folder / f"host{n}", url)) for n in range(2)]
        history_url = self.postgres.new_database() if self.postgres else ""
        self.apis = [
            stack.enter_context(
                RunningCenter(
                    self.folder / f"api{n}",
                    0,
                    redis_url=url,
                    max_backlog=MAX_BACKLOG,
                    history_url=history_url,
                    max_results=MAX_RESULTS,
                )
            )
            for n in range(2)
        ]
        for site, traffic in self.traffic.items():
            self.apis[0].http.put(f"/sites/{site}", json=traffic.document).raise_for_status()
            self.apis[1].http.put("/zones/all", params={"site": site}, json=ZONE).raise_for_status()
        eventually(lambda: self.apis[0].metric("fusion_workers") == 2, READY_TIMEOUT_S)

    def _send(self, site):
        urls, count = itertools.cycle(api.url for api in self.apis), AT_ONCE[site]
        with httpx.Client(timeout=20, trust_env=False, params={"site": site}) as http:
            for first in range(0, self.report.windows, count):
                for items in self.traffic[site].by_sensor(
                    range(first, min(first + count, self.report.windows))
                ):
                    self._deliver(http, urls, items)
                if self.finished.wait(count * self.interval_s):
                    return

    def _deliver(self, http, urls, items):
        """Each capture goes to the APIs in turn until one acknowledges it, and is never sent after that."""
        while items:
            answers = self._post(http, next(urls), items)
            self.report.answers.update(answers)
            items = [item for item, answer in zip(items, answers, strict=True) if answer not in TAKEN]
            if items and self.finished.wait(0.02 * len(items)):
                return

    def _post(self, http, url, items):
        try:
            if items[0][0] is None:
                response = http.post(f"{url}/reports", json={"reports": [report for _, report in items]})
            elif len(items) == 1:
                return [http.post(f"{url}/windows/{items[0][0]}/samples", json=items[0][1]).status_code]
            else:
                captures = [{"window": str(window), "capture": capture} for window, capture in items]
                response = http.post(f"{url}/captures", json={"captures": captures})
        except httpx.TransportError:
            return ["no answer"] * len(items)
        if not response.is_success:
            return [response.status_code] * len(items)
        return [outcome["status"] for outcome in response.json()["outcomes"]]

    def _listen(self, site):
        heard = self.report.heard[site]
        for api in itertools.cycle(self.apis):
            with (
                suppress(OSError, WebSocketException),
                api.subscribe(site=site, after=heard[-1]["cursor"] if heard else 0) as ws,
            ):
                while not self.finished.is_set():
                    with suppress(TimeoutError):
                        heard.append(receive(ws, 0.1))
            if self.finished.wait(0.05):
                return

    def _freeze_in_a_solve(self, host):
        """Stop the host's worker while it holds a window, if it takes one soon. Returns both."""

        def warm_worker():
            lines = [json.loads(line) for line in host.output().splitlines() if "worker ready" in line]
            pids = [child.pid for child in host.children()]
            return next((line for line in lines if line["worker_pid"] in pids), None)

        line = eventually(warm_worker, 120)
        worker, deadline = psutil.Process(line["worker_pid"]), time.monotonic() + 5
        while time.monotonic() < deadline:
            with suppress(redis.RedisError):
                if self.redis.hget("fusion:leases", line["worker"]):
                    worker.suspend()
                    time.sleep(0.02)
                    if ref := self.redis.hget("fusion:leases", line["worker"]):
                        return worker, ref.decode()
                    worker.resume()
            time.sleep(0.001)
        return worker, None

    def _time_recovery(self, fault, ref, since):
        if ref is not None:
            site, window = ref.split("/")
            answer = self.apis[0].http.get(f"/locations/{window}", params={"site": site, "wait": 50})
            assert answer.status_code == 200, answer.text
            self.report.recovery_s.setdefault(fault, []).append(time.monotonic() - since)

    def kill_worker(self):
        worker, ref = self._freeze_in_a_solve(self.hosts[self.turn])
        worker.kill()
        self._time_recovery("kill_worker", ref, time.monotonic())

    def kill_worker_host(self):
        """The supervisor dies too, so only the lease can bring the window back."""
        host = self.hosts[1 - self.turn]
        worker, ref = self._freeze_in_a_solve(host)
        host.kill()
        with suppress(psutil.NoSuchProcess):
            worker.kill()
        killed_at = time.monotonic()
        host.start()
        self._time_recovery("kill_worker_host", ref, killed_at)

    def kill_api(self):
        self.apis[self.turn].kill()
        self.apis[self.turn].start()

    def kill_store(self):
        self.store.kill()
        time.sleep(0.3)
        self.store.start()

    def kill_history(self):
        self.postgres.kill()
        time.sleep(1)
        self.postgres.start()

    def cut_network(self):
        self.relay.cut.set()
        time.sleep(CUT_S)
        self.relay.cut.clear()
        eventually(lambda: self.apis[0].http.get("/readyz").is_success, 60)

    def fail_over(self):
        """The replica takes over, and connections to the old primary stay open.

        The center has recovered when a new window, posted through both APIs, has reached a subscriber of each.
        """
        window, captures = self.report.faults["fail_over"], self.traffic["probe"].captures()
        with self.apis[0].subscribe(site="probe") as first, self.apis[1].subscribe(site="probe") as second:
            self.store.hand_over(self.replica)
            since = time.monotonic()
            self.store, self.replica = self.replica, self.store
            self.relay.target_port = self.store.port
            for api, capture in zip(itertools.cycle(self.apis), captures):
                post = partial(Traffic(api.http, "probe").post, window, capture)
                eventually(lambda post=post: post().status_code in TAKEN, 60)
            for api, websocket in zip(self.apis, (first, second), strict=True):
                try:
                    _await_window(websocket, window)
                except ConnectionClosed:  # it was still catching up while there was no primary
                    with api.subscribe(site="probe", after=0) as again:
                        _await_window(again, window)
        self._time_recovery("fail_over", f"probe/{window}", since)
