"""Get one sensor's captures to the center, through outages and restarts."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dlm import DlmError
from dlm.base.schema import check_id
from dlm.model.estimates import AnyCapture
from sensor_client.center import Center
from sensor_client.errors import CenterError, RefusedError, SpoolError, UnavailableError
from sensor_client.retry import pause_s
from sensor_client.spool import DEFAULT_SPOOL_BYTES, Spool, SpooledCapture, default_spool_folder, spool_path

BATCH_CAPTURES = 100
BATCH_BYTES = 500_000

log = logging.getLogger(__name__)


@dataclass
class Counts:
    delivered: int = 0
    refused: int = 0  # the center will never take them
    dropped: int = 0  # pushed out of a full spool


class Delivery:
    """Writes each capture to the spool, and posts the spool in order from a thread of its own.

        with Delivery(center, "s1") as delivery:
            delivery.submit("17", capture)
            delivery.flush()

    A capture leaves the spool only when the center has taken it or refused it for good, or to make room.
    What an earlier run left is sent first. Waiting calls raise `UnavailableError` once the center has been
    unavailable for `patience_s`. A bad token or an unknown site stops the delivery, keeps the spool, and is
    raised by the next call.
    """

    def __init__(
        self,
        center: Center,
        sensor: str,
        folder: Path | None = None,
        max_bytes: int = DEFAULT_SPOOL_BYTES,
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
        self._batch_captures = BATCH_CAPTURES
        self._thread = threading.Thread(target=self._run, name=f"delivery-{sensor}", daemon=True)

    def __enter__(self) -> Self:
        if waiting := len(self.spool):
            log.info("%s: sending %d captures left by an earlier run", self.sensor, waiting)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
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

    def submit(self, window: str, capture: AnyCapture, *, wait: bool = False) -> int:
        """Spool a capture, and return a ticket for `flush`.

        A full spool drops its oldest capture, which suits a live stream. With `wait`, it waits for room.
        """
        body = capture.model_dump_json(exclude_defaults=True).encode()
        with self._changed:
            self._wait(lambda: not wait or self.spool.has_room(len(body)) or not len(self.spool))
            ticket, dropped = self.spool.add(check_id(window), body)
            if dropped and not self.counts.dropped:
                log.warning("%s: the spool is full, so its oldest captures are being dropped", self.sensor)
            self.counts.dropped += dropped
            self._changed.notify_all()
        return ticket

    def flush(self, ticket: float = math.inf) -> None:
        """Wait until the captures up to `ticket` (by default, all) have left the spool."""
        with self._changed:
            self._wait(lambda: all(entry.id > ticket for entry in self.spool.oldest(1)))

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

    def _run(self) -> None:
        try:
            failures = 0
            while entries := self._next():
                try:
                    self._settle(entries, self._post(entries))
                except UnavailableError as error:
                    failures = failures + 1 if self._outage else 1
                    self._back_off(error, pause_s(failures, error.retry_after_s))
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()
            if not isinstance(error, DlmError) and not self._closing:
                raise

    def _next(self) -> list[SpooledCapture]:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or len(self.spool))
            return [] if self._closing else self.spool.oldest(self._batch_captures, BATCH_BYTES)

    def _post(self, entries: list[SpooledCapture]) -> list[CenterError | None]:
        """Return for each entry why it was not taken, or None; or nothing, to be called again with fewer."""
        outcomes: list[CenterError | None] = [None]
        try:
            if len(entries) == 1:
                self.center.post_capture(entries[0].window, entries[0].body)
            else:
                outcomes = self.center.post_captures([(entry.window, entry.body) for entry in entries])
        except RefusedError as error:
            if len(entries) == 1:
                return [error]
            self._batch_captures = len(entries) // 2  # too large for a proxy, or one capture spoils it
            return []
        self._batch_captures = min(self._batch_captures + 1, BATCH_CAPTURES)
        return outcomes

    def _back_off(self, error: UnavailableError, wait_s: float) -> None:
        with self._changed:
            if not self._outage:
                log.warning("%s: %s; keeping captures and trying again", self.sensor, error)
            self._outage = (self._outage[0] if self._outage else time.monotonic(), error)
            self._changed.wait_for(lambda: self._closing, wait_s)

    def _settle(self, entries: list[SpooledCapture], outcomes: list[CenterError | None]) -> None:
        """Remove what the center took or refused for good, then raise the reason for keeping any other."""
        settled, postponed = [], None
        with self._changed:
            for entry, error in zip(entries, outcomes, strict=False):
                if error is None:
                    self.counts.delivered += 1
                elif isinstance(error, RefusedError):
                    log.warning("%s: window %s: %s", self.sensor, entry.window, error)
                    self.counts.refused += 1
                else:
                    postponed = postponed or error
                    continue
                settled.append(entry)
            self.spool.remove(settled)
            if settled and self._outage:
                log.info("%s: the center is taking captures again", self.sensor)
                self._outage = None
            self._changed.notify_all()
        if postponed:
            raise postponed
