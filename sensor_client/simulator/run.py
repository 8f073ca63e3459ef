"""Feed a center from simulated sensors, and follow the results."""

import logging
import math
import queue
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import dlm
from dlm import Result, Site
from dlm.base.arrays import Floats
from sensor_client.center import Center
from sensor_client.delivery import Counts, Delivery
from sensor_client.errors import CenterError
from sensor_client.retry import retry
from sensor_client.simulator.registration import register
from sensor_client.simulator.report import Report
from sensor_client.simulator.truth import TruthSender
from sensor_client.simulator.windows import RunPlan

UNPACED_WINDOWS_AHEAD = 8
PACED_WINDOWS_AHEAD = 100_000  # sensors go on through an outage
FIRST_RESULT_TIMEOUT_S = 300  # a center that has just been installed is still compiling
START_PATIENCE_S = 4.0  # a center that was started a moment ago is not yet listening
POLL_S = 10.0

log = logging.getLogger(__name__)


class Sent(NamedTuple):
    window: str
    truth: Floats
    tickets: list[int]


class Simulation:
    """One thread makes windows, each sensor posts from its own, and the caller's waits for results."""

    def __init__(
        self,
        plan: RunPlan,
        center: Center,
        spool: Path | None = None,
        spool_bytes: int | None = None,
        patience_s: float = math.inf,
    ) -> None:
        self.plan = plan
        self.center = center
        self.patience_s = patience_s
        self._spool = (spool, spool_bytes)
        self._deliveries: list[Delivery] = []
        self._stop = threading.Event()
        self._room = threading.Semaphore(PACED_WINDOWS_AHEAD if plan.rate_hz else UNPACED_WINDOWS_AHEAD)
        self._sent: queue.SimpleQueue[Sent | Exception | None] = queue.SimpleQueue()

    def run(self, report: Report) -> None:
        site = self.plan.site()
        changed = retry(lambda: register(self.center, site), min(self.patience_s, START_PATIENCE_S))
        with ExitStack() as stack:
            for sensor in site.sensor_ids:
                delivery = Delivery(self.center, sensor, *self._spool, self.patience_s)
                if changed and (stale := delivery.spool.clear()):
                    log.info("%s: discarding %d simulated captures of a site that is gone", sensor, stale)
                self._deliveries.append(stack.enter_context(delivery))
            for delivery in self._deliveries:
                delivery.flush()
                delivery.counts = Counts()  # an earlier run's refusals do not fail this one
            dlm.warm_up((), explain=False, arrays=site.has_arrays)
            first = retry(self.center.last_window, self.patience_s) + 1
            known = site if changed else retry(self.center.get_site, self.patience_s)[0]  # maybe calibrated
            maker = threading.Thread(target=self._make, args=(site, known, first), daemon=True)
            maker.start()
            try:
                self._follow(report)
            finally:
                self._stop.set()
                self._room.release()
                maker.join(1)

    def _make(self, site: Site, known: Site, first: int) -> None:
        try:
            localizer = dlm.Localizer(known)
            truth = TruthSender(self.center, site.source_ids)
            due = -math.inf
            for number, seen in enumerate(self.plan.observations(site), first):
                captures = [
                    localizer.clean(sensor, samples, noise_variance=float(variance))
                    for sensor, samples, variance in zip(
                        site.sensor_ids, seen.samples, seen.noise_variance, strict=True
                    )
                ]
                if self.plan.rate_hz:
                    due = max(due + 1 / self.plan.rate_hz, time.monotonic())
                    self._stop.wait(due - time.monotonic())
                self._room.acquire()
                if self._stop.is_set():
                    return
                truth.send(str(number), seen.positions)
                tickets = [
                    delivery.submit(str(number), capture, sync=False)
                    for delivery, capture in zip(self._deliveries, captures, strict=True)
                ]
                self._sent.put(Sent(str(number), seen.positions, tickets))
            self._sent.put(None)
        except Exception as error:
            self._sent.put(error)

    def _follow(self, report: Report) -> None:
        while sent := self._sent.get():
            if isinstance(sent, Exception):
                raise sent
            for delivery, ticket in zip(self._deliveries, sent.tickets, strict=True):
                delivery.flush(ticket)
                if delivery.counts.refused:
                    raise CenterError(f"captures were refused; is another sender using {self.center.site!r}?")
            patience_s = self.patience_s if report.windows else max(self.patience_s, FIRST_RESULT_TIMEOUT_S)
            report.add(sent.window, sent.truth, self._result(sent.window, patience_s))
            self._room.release()

    def _result(self, window: str, patience_s: float) -> Result:
        deadline, told = time.monotonic() + patience_s, False
        while time.monotonic() < deadline:
            try:
                if result := retry(lambda: self.center.result(window, POLL_S), self.patience_s):
                    return result
            except CenterError as error:
                if error.status != 404:
                    raise
                return Result(status="failed", reason="the center does not have this window", method="")
            if not told:
                log.info("window %s is waiting for a worker", window)
                told = True
        raise CenterError(f"window {window} has no result after {patience_s:g} s; is a worker running?")
