"""Readings of reference sources, carried from window to window and shared by all workers.

They belong to one version of a site, because they are relative to its positions and fixed offsets.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from zlib import crc32

from redis import Redis

from dlm import Site
from dlm.learning.clocks.sampled.history import KEPT_READINGS, Dated, Reading
from dlm.model.schedule import window_number
from fusion_store.connection import run

FORGET_AFTER_S = 600  # with no new reading for this long, the clocks may have moved


def clock_basis(version: str, learned: Site | None) -> str:
    """Names the positions and offsets that readings are relative to, which learning may move."""
    if learned is None:
        return version
    basis = [(each.x, each.y, each.z, each.clock_offset_s) for each in learned.sensors]
    return f"{version}-{crc32(repr(basis).encode()):x}"


@dataclass(frozen=True)
class ClockLog:
    """As one window sees it: its own readings are left out, so that a revision does not count them twice."""

    client: Redis
    site: str
    version: str
    window: str

    def earlier(self) -> Sequence[Reading]:
        """Dated by the windows' numbers, whatever order they finished in. Other ids keep that order."""
        entries = run(self.client, "clocks", self.site, self.version, self.window)
        parts = [entry.decode().split("/", 1) for entry in entries]
        numbers = [window_number(window) for window in (*(window for window, _ in parts), self.window)]
        times = [number for number in numbers if number is not None]
        if len(times) < len(numbers):
            times = list(range(len(numbers)))
        return [
            Dated(reading, times[-1] - time)
            for time, (_, readings) in zip(times, parts, strict=False)
            for reading in json.loads(readings)
        ][-KEPT_READINGS:]

    def record(self, readings: Sequence[Reading]) -> None:
        if readings:
            where = self.site, self.version, self.window
            run(self.client, "clocks", *where, json.dumps(readings), KEPT_READINGS, FORGET_AFTER_S)
