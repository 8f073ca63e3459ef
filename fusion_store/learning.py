"""What a site has learned. It is kept beside the version that its user stated, which never changes."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple, cast

from pydantic_core import from_json
from redis import Redis
from redis.asyncio import Redis as AsyncRedis

from dlm import Report, Site
from dlm.model.estimates import AnyCapture
from dlm.model.site import STORED
from fusion_store.bursts import read_capture
from fusion_store.connection import Argument, run, run_async
from fusion_store.sites import SiteVersion
from fusion_store.tracks import TrackRow

LEARNER_LEASE_MS = 10_000
MOST_BYTES = 128 << 20  # of the stored captures that one run holds

Why = Literal["doubled", "routine", "trouble"]


class KeptWindow(NamedTuple):
    held: list[AnyCapture | Report]
    truth: dict[str, list[float]] | None  # as it was posted


def kept_windows(client: Redis, site: str, version: str, most: int) -> list[KeptWindow]:
    """Up to `most` that were solved under this version, in order of time. The newest are always among them."""

    def newest_first() -> Iterator[KeptWindow]:
        room = MOST_BYTES
        for place in sorted(run(client, "learning", "windows", site, version, most), reverse=True):
            window = TrackRow(place, {}).window
            stored, truth = run(client, "learning", "window", site, window)
            if stored:  # else they have just passed their retention
                places = truth and {source: [at["x"], at["y"]] for source, at in from_json(truth).items()}
                yield KeptWindow([read_capture(window, each) for each in sorted(stored)], places)
            if (room := room - sum(map(len, stored))) < 0:
                return

    return list(newest_first())[::-1]


def learned_document(client: Redis, site: str, version: str) -> bytes | None:
    return cast(bytes | None, run(client, "learning", "read", site, version, "document")[0]) or None


def lead(client: Redis, host: str, lease_ms: int = LEARNER_LEASE_MS) -> bool:
    """Whether this host is the one that runs the center's learner. It has to ask again every few seconds."""
    return bool(run(client, "learning", "lead", host, lease_ms))


@dataclass(frozen=True)
class Lesson:
    """One run of learning, in the learner's hands."""

    client: Redis
    site: str
    version: str
    token: str
    why: Why
    windows_before: int  # that the last state was learned from
    begun_s: float = field(default_factory=time.process_time)

    @classmethod
    def take(cls, client: Redis) -> "Lesson | None":
        if not (reply := run(client, "learning", "take")):
            return None
        site, version, token, why = (each.decode() for each in reply[:4])
        return cls(client, site, version, token, why, reply[4])

    def finish(self, learned: SiteVersion | None, summary: list[str], windows: int) -> bool:
        """`learned` is None if the stated site is right as it is. Returns whether it was still wanted."""
        state: tuple[Argument, ...] = (learned.version, learned.document) if learned else ("", "")
        return self._end("", *state, "\n".join(summary), windows)

    def give_up(self, reason: str) -> bool:
        """The last state stays."""
        return self._end(reason)

    def _end(self, *outcome: Argument) -> bool:
        took_us = round((time.process_time() - self.begun_s) * 1e6)
        where = self.site, self.version, self.token
        return bool(run(self.client, "learning", "finish", *where, took_us, *outcome))


@dataclass(frozen=True)
class LearnedState:
    entry: SiteVersion | None  # the site that windows are solved under, if it is not the stated one
    summary: list[str]
    windows: int
    learned_at: datetime | None
    reason: str | None  # why the last run changed nothing


class Learning:
    def __init__(self, client: AsyncRedis) -> None:
        self._client = client
        self._last: SiteVersion | None = None

    async def state(self, site: str, version: str) -> LearnedState:
        fields = "state", "document", "summary", "windows", "learned_at", "reason"
        state, document, summary, windows, learned_ms, reason = await run_async(
            self._client, "learning", "read", site, version, *fields
        )
        entry = self._last if document else None
        if document and (entry is None or entry.version != state.decode()):
            model = await asyncio.to_thread(Site.model_validate_json, document, context=STORED)
            entry = self._last = SiteVersion(state.decode(), model, document)
        return LearnedState(
            entry,
            (summary or b"").decode().splitlines(),
            int(windows or 0),
            datetime.fromtimestamp(int(learned_ms) / 1e3, UTC) if learned_ms else None,
            reason.decode() if reason else None,
        )

    async def reset(self, site: str, version: str) -> None:
        await run_async(self._client, "learning", "reset", site, version)
