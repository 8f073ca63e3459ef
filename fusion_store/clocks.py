"""Readings of reference sources, carried from window to window and shared by all workers.

They belong to one version of a site, because they are relative to its positions and fixed offsets.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from redis import Redis

from dlm.calibration.clocks import KEPT_READINGS, ClockHistory, Reading
from fusion_store.connection import run

FORGET_AFTER_S = 600  # with no new reading for this long, the clocks may have moved


@dataclass(frozen=True)
class ClockLog:
    """As one window sees it: its own readings are left out, so that a revision does not count them twice."""

    client: Redis
    site: str
    version: str
    window: str

    def earlier(self) -> Sequence[Reading]:
        entries = run(self.client, "clocks", self.site, self.version, self.window)
        return ClockHistory(
            reading for entry in entries for reading in json.loads(entry.partition(b"/")[2])
        ).readings

    def record(self, readings: Sequence[Reading]) -> None:
        if readings:
            where = self.site, self.version, self.window
            run(self.client, "clocks", *where, json.dumps(readings), KEPT_READINGS, FORGET_AFTER_S)
