"""Runs: the recordings that the sensors made together, at a site whose windows have no time to tell them by.

Each recording counts its windows from its own start. A run has a range of window numbers to itself, so two runs
never share a window.
"""

from collections.abc import Sequence
from typing import Self

from pydantic import BaseModel, Field, TypeAdapter
from redis.asyncio import Redis

from dlm import CaptureError, Site
from dlm.base.schema import Id, InputModel
from fusion_store.connection import run_async
from fusion_store.sites import SiteActivity, Sites

KEPT_RUNS = 200
STARTS_APART_S = 30  # the most by which the timestamps of one run's recordings differ
SENT_APART_S = 3600  # with no timestamps, the longest pause before another sensor sends its recording
_WINDOWS_A_RUN = 10**9
_NANOSECONDS_A_RUN = 10**15  # a burst's window is numbered by these


class Recorded(InputModel):
    """One sensor's recording."""

    sensor: Id
    digest: Id = Field(description="The same whenever this recording is sent, and for no other")
    name: Id | None = Field(None, description="The run's, if its sensors agree on one")
    start_s: float | None = Field(None, description="Its timestamp, in seconds since 1970")
    age_s: float = Field(0.0, ge=0, le=1e10, description="How long ago the sensor began to send it")


class Run(BaseModel):
    first: int = Field(description="Added to the numbers of its windows")
    name: str | None = None
    start_s: float | None = None
    joined_s: float = Field(description="When a sensor last began to send")
    digests: dict[str, str] = Field(description="Of each sensor's recording")

    @classmethod
    def before_any(cls, activity: SiteActivity) -> list[Self]:
        """What sensors have posted with no word of a run is one run too."""
        if activity.last_window is None:
            return []
        last_s = max((time.timestamp() for time in activity.last_reports.values()), default=0)
        return [cls(first=0, joined_s=last_s, digests=dict.fromkeys(activity.last_reports, ""))]


_RUNS = TypeAdapter(list[Run])


def _own_run(runs: Sequence[Run], recorded: Recorded, sent_s: float) -> Run | None:
    sensor, start_s = recorded.sensor, recorded.start_s
    if recorded.name:
        named = next((run for run in runs if run.name == recorded.name), None)
        if named and named.digests.get(sensor, recorded.digest) != recorded.digest:
            raise CaptureError(
                "run", f"{recorded.name!r} has another recording of {sensor!r}; give a new name"
            )
        return named
    runs = [run for run in runs if not run.name]
    if again := [run for run in runs if run.digests.get(sensor) == recorded.digest]:
        return again[-1]
    lacking = [run for run in runs if sensor not in run.digests]
    if start_s is not None:
        apart_s = [(abs(run.start_s - start_s), run) for run in lacking if run.start_s is not None]
        if near := [pair for pair in apart_s if pair[0] <= STARTS_APART_S]:
            return min(near, key=lambda pair: pair[0])[1]
        lacking = [run for run in lacking if run.start_s is None]
    # A run that this sensor has gone past is over for it.
    passed = max((run.first for run in runs if sensor in run.digests), default=-1)
    recent = [run for run in lacking if run.first > passed and abs(sent_s - run.joined_s) <= SENT_APART_S]
    if len(recent) > 1:
        raise CaptureError(
            "run",
            f"{len(recent)} recent runs lack {sensor!r}, and nothing tells which one this recording belongs to; "
            "send each run's recordings with the same --run NAME",
        )
    return recent[0] if recent else None


class Runs:
    def __init__(self, client: Redis, sites: Sites) -> None:
        self._client = client
        self._sites = sites

    async def join(self, name: str, site: Site, recorded: Recorded) -> int:
        """What to add to the recording's window numbers. Raises `CaptureError` if its run cannot be told."""
        step = _NANOSECONDS_A_RUN if site.trigger == "burst" else _WINDOWS_A_RUN
        while True:
            activity = await self._sites.activity(name)
            now_us, before = await run_async(self._client, "runs", name)
            runs, sent_s = (
                _RUNS.validate_json(before) or Run.before_any(activity),
                now_us / 1e6 - recorded.age_s,
            )
            if (run := _own_run(runs, recorded, sent_s)) is None:
                taken = max([run.first for run in runs] + [activity.last_window or 0]) if runs else -1
                run = Run(first=(taken // step + 1) * step, name=recorded.name, joined_s=sent_s, digests={})
                runs.append(run)
            run.digests[recorded.sensor], run.joined_s = recorded.digest, max(run.joined_s, sent_s)
            run.start_s = recorded.start_s if run.start_s is None else run.start_s
            if await run_async(self._client, "runs", name, before, _RUNS.dump_json(runs[-KEPT_RUNS:])):
                return run.first
