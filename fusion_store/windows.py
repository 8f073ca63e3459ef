"""Captures going in, and the state of the windows they belong to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Literal, NamedTuple, cast

from redis.asyncio import Redis

from dlm import Capture
from dlm.model.estimates import AnyCapture
from dlm.model.schedule import NANOSECONDS
from fusion_store.bursts import stored_form
from fusion_store.connection import Argument, run_async
from fusion_store.results import Cursor, Entry
from fusion_store.sites import SiteVersion

Outcome = Literal["stored", "repeat", "conflict", "expired", "backlog", "too_many_open", "other_version"]
State = Literal["collecting", "queued", "solving", "solved", "archived"]


class PostedCapture(NamedTuple):
    """A capture for a window. `document` is its JSON as sent, which keeps the samples' full precision."""

    window: str
    capture: AnyCapture
    document: bytes

    def digest(self) -> bytes:
        """Equal for equal captures, however their JSON was laid out."""
        capture = self.capture
        rest = capture.model_dump_json(exclude={"samples", "estimates"}, exclude_defaults=True)
        arrays = {"": capture.samples} if isinstance(capture, Capture) else capture.estimates
        values = b"".join(name.encode() + arrays[name].tobytes() for name in sorted(arrays))
        return blake2b(values + rest.encode(), digest_size=12).digest()


@dataclass(frozen=True)
class WindowState:
    head: Cursor
    state: State | None
    sensors: list[str]
    latest: Entry | None

    @property
    def settled(self) -> bool:
        """Every capture of the window is in its latest result."""
        return self.state in ("solved", "archived")


class Windows:
    def __init__(self, client: Redis) -> None:
        self._client = client

    async def ingest(
        self,
        site: str,
        entry: SiteVersion,
        deliveries: Sequence[PostedCapture],
        max_open: int,
        max_backlog: int,
        *,
        in_bulk: bool = False,
    ) -> list[tuple[Outcome, str]]:
        """Store captures that fit `entry`, and queue each window that they complete, in one atomic step.

        The limits are the site's own, and refuse only a capture that would open a window. Windows that open
        `in_bulk` wait behind the site's live ones. `other_version` means that the capture must be checked
        against the version that its window uses. Each outcome comes with the capture's window, which for a burst
        may be one that another sensor opened.
        """
        period_s = str(1 / NANOSECONDS if entry.site.trigger == "burst" else entry.site.window_period_s)
        timeout_us = round(entry.site.window_timeout_s * 1e6)
        arguments: list[Argument] = [site, entry.version, len(entry.site.sensors), timeout_us]
        arguments += max_open, max_backlog, period_s, int(in_bulk)
        arguments.append(str(entry.site.epoch_offset_s))
        for delivery in deliveries:
            arguments += delivery.window, delivery.capture.sensor, delivery.digest()
            arguments += stored_form(entry.site, delivery.window, delivery.document)
        outcomes = await run_async(self._client, "ingest", *arguments)
        pairs = (each.decode().split() for each in outcomes)
        return [(cast(Outcome, outcome), window) for outcome, window in pairs]

    async def read(self, site: str, window: str) -> WindowState:
        head, state, sensors, entry = await run_async(self._client, "window_read", site, window)
        return WindowState(
            head=Cursor.parse(head.decode()),
            state=state.decode() if state else None,
            sensors=sorted(sensor.decode() for sensor in sensors),
            latest=Entry.from_stream(entry) if entry else None,
        )

    async def dispatch(self) -> float:
        """Queue windows that timed out or whose worker fell silent. Returns seconds to the next timeout."""
        wait_us = await run_async(self._client, "dispatch")
        return math.inf if wait_us is None else float(wait_us) / 1e6

    async def sweep(self, capture_retention_s: float, result_retention_s: float, max_results: int) -> bool:
        """Remove a bounded share of what is past retention. Returns whether more is left."""
        ages_ms = round(capture_retention_s * 1e3), round(result_retention_s * 1e3)
        return bool(await run_async(self._client, "sweep", *ages_ms, max_results))
