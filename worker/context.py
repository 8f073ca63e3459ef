"""What lasts from job to job in a worker process."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from fusion_store import Leases, StoreUnavailableError
from fusion_store.status import RELIEF
from worker.localizers import Localizers
from worker.settings import WorkerSettings

RETRY_INTERVAL_S = 0.2

log = logging.getLogger("fusion.worker")
T = TypeVar("T")


class Busy(NamedTuple):
    since: float
    solving_for: str  # the site, whose next windows would take as long; "" for other work


class Context:
    def __init__(self, settings: WorkerSettings) -> None:
        self.settings = settings
        self.name = settings.name
        self.leases = Leases(settings.redis_url)
        self.localizers = Localizers(self.leases, settings.max_table_bytes)
        self.relief_name = self.name + RELIEF
        self.busy: Busy | None = None
        self.stopping = False

    @contextmanager
    def at_work(self, solving_for: str = "") -> Iterator[None]:
        """Lets the relief know, should it take long."""
        self.busy = Busy(time.monotonic(), solving_for)
        try:
            yield
        finally:
            self.busy = None

    def persist(self, step: Callable[[], T]) -> T:
        """Repeat `step` until the store answers, so that an outage costs no finished work and no attempt."""
        while True:
            try:
                return step()
            except StoreUnavailableError:
                if self.stopping:
                    raise
                time.sleep(RETRY_INTERVAL_S)


current: ContextVar[Context] = ContextVar("current")
