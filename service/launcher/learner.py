"""Run the center's one learner, on whichever host of workers holds the turn."""

import logging
import secrets
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress

from fusion_store import Leases, StoreError
from fusion_store.learning import lead
from service.launcher.children import Child, describe_exit, spawn

COMMAND = [sys.executable, "-P", "-c", "from worker.learner import main; main()"]
RESTART_DELAY_S = 10.0

log = logging.getLogger("fusion.supervisor")


class Learner:
    def __init__(self, leases: Leases, orders: bytes, environment: Mapping[str, str]) -> None:
        self._leases, self._orders, self._environment = leases, orders, environment
        self._name = secrets.token_hex(8)
        self._process: Child | None = None
        self._next_start = 0.0

    def tend(self) -> None:
        """Call it about once a second."""
        if self._process and (code := self._process.poll()) is not None:
            log.error(f"the learner {describe_exit(code)}; what has been learned is kept")
            self.stop()
        with suppress(StoreError, OSError):  # the supervisor reports both
            if not lead(self._leases.client, self._name):
                self.stop()
            elif not self._process and time.monotonic() >= self._next_start:
                self._next_start = time.monotonic() + RESTART_DELAY_S
                self._process = spawn(COMMAND, self._environment, stdin=subprocess.PIPE, bufsize=0)
                assert self._process.stdin
                self._process.stdin.write(self._orders)

    def stop(self) -> None:
        """It holds nothing that would be lost."""
        if self._process:
            with self._process:
                self._process.kill()
        self._process = None

    def close(self) -> None:
        """Another host, or this one's next start, need not wait for the turn."""
        self.stop()
        with suppress(StoreError):
            lead(self._leases.client, self._name, lease_ms=1)
