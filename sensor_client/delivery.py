"""Get one sensor's captures and reports to the center, through outages and restarts."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dlm import DlmError, Report
from dlm.base.schema import check_id
from dlm.model.estimates import AnyCapture
from sensor_client.center import Center
from sensor_client.errors import AccessError, CenterError, RefusedError, SpoolError, UnavailableError
from sensor_client.posting import Outcomes, Poster
from sensor_client.retry import pause_s
from sensor_client.runs import Recorded
from sensor_client.spool import REPORT, Spool, SpooledCapture, default_spool_folder, spool_path

BATCH_CAPTURES = 100
BATCH_REPORTS = 500
BATCH_BYTES = 500_000
SYNC_PAUSE_S = 0.01
MOST_WARNINGS = 100  # of refusals; the spool has every reason

log = logging.getLogger(__name__)


@dataclass
class Counts:
    delivered: int = 0
    refused: int = 0  # and set aside, for `sensor_client resend`
    dropped: int = 0  # pushed out of a full spool

    def check(self, what: str) -> None:
        """Raise `CenterError` if any did not arrive."""
        causes = [f"{self.refused} {what} were refused, and are set aside for `sensor_client resend`"] * bool(
            self.refused
        )
        causes += [f"{self.dropped} {what} left a full spool unsent"] * bool(self.dropped)
        if causes:
            raise CenterError("; ".join(causes))


class Delivery:
    """Writes each capture to the spool, and posts the spool in order from a thread of its own.

        with Delivery(center, "s1") as delivery:
            delivery.submit("17", capture)
            delivery.flush()

    A capture leaves the spool only when the center has taken it, or to make room; one that is refused is set
    aside. What an earlier run left is sent first. Waiting calls raise `UnavailableError` once the center has been
    unavailable for `patience_s`. A bad token or an unknown site stops the delivery, keeps the spool, and is
    raised by the next call.
    """

    def __init__(
        self,
        center: Center,
        sensor: str,
        folder: Path | None = None,
        max_bytes: int | None = None,
        patience_s: float = math.inf,
    ) -> None:
        self.center = center
        self.sensor = check_id(sensor)
        self.patience_s = patience_s
        self.counts = Counts()
        path = spool_path(folder or default_spool_folder(), center.url, center.site, sensor)
        self.spool = Spool(path, max_bytes)
        self._changed = threading.Condition()
        self._closing = False
        self._failure: Exception | None = None
        self._outage: tuple[float, UnavailableError] | None = None  # since when, and the latest cause
        self.poster = Poster(center, self.sensor)
        self._batch_size = BATCH_REPORTS
        self._unsynced = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"delivery-{sensor}", daemon=True)

    def __enter__(self) -> Self:
        if waiting := len(self.spool):
            log.info("%s: sending %d captures left by an earlier run", self.sensor, waiting)
        self._thread.start()
        threading.Thread(target=self._keep_syncing, name=f"sync-{self.sensor}", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._unsynced.set()
        self._thread.join(1)  # a request still in flight is sent again by the next run, which is harmless
        self.spool.close()

    @property
    def waiting(self) -> int:
        """How many captures the spool holds; 0 once the delivery is closed."""
        with self._changed:
            return 0 if self._closing else len(self.spool)

    @property
    def is_held_up(self) -> bool:
        """Whether the latest attempt found the center away or busy."""
        return self._outage is not None

    def submit(
        self,
        window: str,
        capture: AnyCapture,
        *,
        wait: bool = False,
        sync: bool = True,
        version: str | None = None,
        run: Recorded | None = None,
    ) -> int:
        """Spool a capture, and return a ticket for `flush`.

        A full spool drops its oldest capture, which suits a live stream. With `wait`, it waits for room. Without
        `sync`, it returns while the disk is still syncing, so that a quick stream's captures share a sync. The
        capture is solved under the `version` of the site: by default the one that a `KnownSite` has, or else the
        one that is current at the center now.
        """
        body = capture.model_dump_json(exclude_defaults=True).encode()
        return self._add(check_id(window), body, wait, sync, version, run.model_dump_json() if run else None)

    def submit_report(self, report: Report, *, wait: bool = False, sync: bool = True) -> int:
        """The same for a report, of any sensor that the token allows."""
        return self._add(REPORT, report.model_dump_json().encode(), wait, sync, None, None)

    def _add(
        self, window: str, body: bytes, wait: bool, sync: bool, version: str | None, run: str | None
    ) -> int:
        version, made_s = version or self.center.followed_version, time.time()
        with self._changed:
            self._wait(lambda: not wait or self.spool.has_room(len(body)) or not len(self.spool))
            ticket, dropped = self.spool.add(window, body, version, made_s, run)
            if dropped and not self.counts.dropped:
                log.warning("%s: the spool is full, so its oldest captures are being dropped", self.sensor)
            self.counts.dropped += dropped
            self._changed.notify_all()
        if sync:
            self.spool.sync()
        else:
            self._unsynced.set()
        return ticket

    def flush(self, ticket: float = math.inf) -> None:
        """Wait until the captures up to `ticket` (by default, all) have left the spool, and any loss is told."""
        with self._changed:
            self._wait(
                lambda: (
                    all(entry.id > ticket for entry in self.spool.oldest(1))
                    and not self.spool.untold_losses()
                )
            )

    def _wait(self, done: Callable[[], bool]) -> None:
        while True:
            if self._failure:
                raise self._failure
            if self._closing:
                raise SpoolError("the delivery is closed")
            if done():
                return
            if self._outage and time.monotonic() - self._outage[0] > self.patience_s:
                raise UnavailableError(
                    f"{self._outage[1]}; unsent captures wait in {self.spool.path.parent} for the next run"
                )
            self._changed.wait(0.25)

    def _keep_syncing(self) -> None:
        with self._failing():
            while self._unsynced.wait() and not self._closing:
                self._unsynced.clear()
                self.spool.sync()
                time.sleep(SYNC_PAUSE_S)

    def _run(self) -> None:
        failures = 0
        with self._failing():
            while (entries := self._next()) is not None:
                try:
                    if entries:
                        self._settle(entries, self._post(entries))
                    self._tell_losses()
                except UnavailableError as error:
                    failures = failures + 1 if self._outage else 1
                    self._back_off(error, pause_s(failures, error.retry_after_s))

    @contextmanager
    def _failing(self) -> Iterator[None]:
        """Hand a thread's error to the next caller."""
        try:
            yield
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()
            if not isinstance(error, DlmError) and not self._closing:
                raise

    def _next(self) -> list[SpooledCapture] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or len(self.spool) or self.spool.untold_losses())
            if self._closing:
                return None
            reports = all(entry.window == REPORT for entry in self.spool.oldest(1))
            return self.spool.oldest(
                min(self._batch_size, BATCH_REPORTS if reports else BATCH_CAPTURES), BATCH_BYTES
            )

    def _post(self, entries: list[SpooledCapture]) -> Outcomes:
        outcomes = self.poster.post(entries)
        self._batch_size = self._batch_size + 1 if outcomes else len(entries) // 2
        return outcomes

    def _tell_losses(self) -> None:
        if losses := self.spool.untold_losses():
            with suppress(
                AccessError, RefusedError
            ):  # the token is of a sensor that the spool is not named after
                self.center.post_losses({"sensor": self.sensor} | losses._asdict())
            with self._changed:
                self.spool.note_told(losses)
                self._outage = None
                self._changed.notify_all()

    def _back_off(self, error: UnavailableError, wait_s: float) -> None:
        with self._changed:
            if not self._outage:
                log.warning("%s: %s; keeping captures and trying again", self.sensor, error)
            self._outage = (self._outage[0] if self._outage else time.monotonic(), error)
            self._changed.wait_for(lambda: self._closing, wait_s)

    def _settle(self, entries: list[SpooledCapture], outcomes: Outcomes) -> None:
        """Remove what the center took, set aside what it refused, then raise the reason for keeping any other."""
        refused: list[tuple[SpooledCapture, str]] = []
        taken, postponed = [], None
        with self._changed:
            for entry, error in zip(entries, outcomes, strict=False):
                if error is None:
                    taken.append(entry)
                elif isinstance(error, RefusedError):
                    if self.counts.refused + len(refused) < MOST_WARNINGS:
                        what = f"window {entry.window}" if entry.window else "a report"
                        log.warning("%s: %s: %s", self.sensor, what, error)
                    refused.append((entry, str(error)))
                else:
                    postponed = postponed or error
            self.spool.remove(taken, refused)
            self.counts.delivered += len(taken)
            self.counts.refused += len(refused)
            if (taken or refused) and self._outage:
                log.info("%s: the center is taking captures again", self.sensor)
                self._outage = None
            self._changed.notify_all()
        if postponed:
            raise postponed
