"""A site's latest calibration: an API process asks for it, and a worker registers the site that it gives."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from redis import Redis
from redis.asyncio import Redis as AsyncRedis

from fusion_store.connection import pairs, run, run_async
from fusion_store.sites import SiteVersion


class CalibrationState(BaseModel):
    site: str
    status: Literal["queued", "running", "done", "failed"]
    reason: str | None = Field(None, description="Why it failed. It has then changed nothing.")
    asked_at: datetime
    windows: int | None = Field(None, description="How many windows it was given, once it has ended")
    from_version: str | None = Field(None, description="The version of the site that it started from")
    version: str | None = Field(None, description="The version that it registered")
    summary: str | None = Field(None, description="What it found: a line a sensor, and some for the site")

    @classmethod
    def from_reply(cls, site: str, reply: list[bytes]) -> "CalibrationState | None":
        fields = {name: value.decode() for name, value in pairs(reply).items()}
        return cls.model_validate(fields | {"site": site}) if fields else None


class Calibrations:
    def __init__(self, client: AsyncRedis) -> None:
        self._client = client

    async def ask(self, site: str, max_windows: int, truth: bool = False) -> CalibrationState | None:
        """Queue a calibration, unless one is under way. None for an unknown site."""
        reply = await run_async(self._client, "calibration", "ask", site, max_windows, int(truth))
        return CalibrationState.from_reply(site, reply)

    async def latest(self, site: str) -> CalibrationState | None:
        return CalibrationState.from_reply(site, await run_async(self._client, "calibration", "read", site))


@dataclass(frozen=True)
class CalibrationClaim:
    """A calibration in a worker's hands. Every method may be repeated after a `StoreUnavailableError`."""

    client: Redis
    worker: str
    site: str
    site_version: str
    max_windows: int
    with_truth: bool

    @classmethod
    def take(cls, client: Redis, worker: str, site: str) -> "CalibrationClaim | None":
        """None if another worker has it, or the site is gone."""
        reply = run(client, "calibration", "take", site, worker)
        return (
            cls(client, worker, site, reply[0].decode(), int(reply[1]), reply[2] == b"1") if reply else None
        )

    def finish(self, windows: int, outcome: SiteVersion | str, summary: str = "") -> CalibrationState | None:
        """Register the calibrated site, or record the reason for having none, in one atomic step."""
        ending = (outcome,) if isinstance(outcome, str) else (summary, outcome.version, outcome.document)
        reply = run(self.client, "calibration", "finish", self.site, self.worker, windows, *ending)
        return CalibrationState.from_reply(self.site, reply)
