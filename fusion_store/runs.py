"""Runs: the recordings that the sensors made together, at a site whose windows have no time to tell them by.

Each recording counts its windows from its own start. A run has a range of window numbers to itself, so two runs
never share a window. Where neither a name nor a timestamp tells the run, a recording joins the one that lacks its
sensor only if it is like that run's recordings, and is otherwise refused.
"""

from collections.abc import Sequence
from typing import Self

from pydantic import BaseModel, Field, TypeAdapter
from redis.asyncio import Redis

from dlm import CaptureError, Site
from dlm.base.schema import Id, InputModel
from dlm.model.report import Nanoseconds
from fusion_store.connection import run_async
from fusion_store.sites import SiteActivity, Sites

KEPT_RUNS = 200
APART_S = 30  # recordings whose timestamps or files are further apart are of different runs
SENT_APART_S = 3600  # with no timestamps, the longest pause before another sensor sends its recording
_WINDOWS_A_RUN = 10**9
_NANOSECONDS_A_RUN = 10**15  # a burst's window is numbered by these


class Recorded(InputModel):
    """One sensor's recording."""

    sensor: Id
    digest: Id = Field(description="The same whenever this recording is sent, and for no other")
    name: Id | None = Field(None, description="The run's, if its sensors agree on one")
    start_ns: Nanoseconds | None = Field(None, description="Its timestamp, since 1970")
    age_s: float = Field(0.0, ge=0, le=1e10, description="How long ago the sensor began to send it")
    file_age_s: float | None = Field(None, ge=0, le=1e10, description="Since its file was written, if any")
    marks: list[Id] = Field(
        [], max_length=8, description="Of what a run's files often share, such as a folder"
    )


class Run(BaseModel):
    first: int = Field(description="Added to the numbers of its windows")
    name: str | None = None
    start_ns: int | None = None
    joined_s: float = Field(description="When a sensor last began to send")
    digests: dict[str, str] = Field(description="Of each sensor's recording")
    written_s: dict[str, float] = Field({}, description="When each sensor's file was written")
    marks: list[str] = Field([], description="Those that all its recordings have")

    @property
    def label(self) -> str:
        return self.name or f"from-{self.first + 1}"

    def add(self, recorded: Recorded, now_s: float) -> None:
        if self.start_ns is None:
            self.start_ns = recorded.start_ns
        elif recorded.start_ns is not None and (apart_ns := abs(recorded.start_ns - self.start_ns)):
            raise CaptureError(
                "run",
                f"its timestamp is {apart_ns / 1e9:.3g} s from that of the run {self.label}; set window_period_s "
                "in the site, so that windows follow the clock. If they did start together, send each with the "
                "same --first-window; if this is another run, give it a new --run NAME",
            )
        self.marks = [mark for mark in recorded.marks if mark in self.marks or not self.digests]
        self.digests[recorded.sensor] = recorded.digest
        self.joined_s = max(self.joined_s, now_s - recorded.age_s)
        if recorded.file_age_s is not None:
            self.written_s.setdefault(recorded.sensor, now_s - recorded.file_age_s)

    def doubt(self, recorded: Recorded, now_s: float, activity: SiteActivity) -> str | None:
        """How a recording is unlike this run's."""
        if recorded.file_age_s is not None and self.written_s:
            apart_s = min(abs(now_s - recorded.file_age_s - each) for each in self.written_s.values())
            if apart_s > APART_S:
                return f"its file was written {apart_s:.0f} s apart from theirs"
            if len(self.digests) > 1 and not set(self.marks) <= set(recorded.marks):
                return "their files are kept or named alike, and this one is not"
            return None
        heard_s = [
            time.timestamp() for sensor, time in activity.last_reports.items() if sensor in self.digests
        ]
        pause_s = now_s - recorded.age_s - max([self.joined_s, *heard_s])
        return f"it began {pause_s:.0f} s after they had ended" if pause_s > APART_S else None

    @classmethod
    def before_any(cls, activity: SiteActivity) -> list[Self]:
        """What sensors have posted with no word of a run is one run too."""
        if activity.last_window is None:
            return []
        last_s = max((time.timestamp() for time in activity.last_reports.values()), default=0)
        return [cls(first=0, joined_s=last_s, digests=dict.fromkeys(activity.last_reports, ""))]


_RUNS = TypeAdapter(list[Run])


def _own_run(runs: Sequence[Run], recorded: Recorded, now_s: float, activity: SiteActivity) -> Run | None:
    sensor, start_ns, sent_s = recorded.sensor, recorded.start_ns, now_s - recorded.age_s
    if recorded.name:
        named = next((run for run in runs if run.label == recorded.name), None)
        if named and named.digests.get(sensor, recorded.digest) != recorded.digest:
            raise CaptureError(
                "run", f"{recorded.name!r} has another recording of {sensor!r}; give a new name"
            )
        return named
    runs = [run for run in runs if not run.name]
    if again := [run for run in runs if run.digests.get(sensor) == recorded.digest]:
        return again[-1]
    lacking = [run for run in runs if sensor not in run.digests]
    if start_ns is not None:
        apart_s = [(abs(run.start_ns - start_ns) / 1e9, run) for run in lacking if run.start_ns is not None]
        if near := [pair for pair in apart_s if pair[0] <= APART_S]:
            return min(near, key=lambda pair: pair[0])[1]
        lacking = [run for run in lacking if run.start_ns is None]
    # A run that this sensor has gone past is over for it.
    passed = max((run.first for run in runs if sensor in run.digests), default=-1)
    recent = [run for run in lacking if run.first > passed and abs(sent_s - run.joined_s) <= SENT_APART_S]
    doubts = [run.doubt(recorded, now_s, activity) for run in recent]
    if doubts.count(None) == 1:
        return recent[doubts.index(None)]
    if not recent:
        return None
    raise CaptureError(
        "run",
        f"the recordings of the run {recent[-1].label} lack {sensor!r}, but "
        f"{doubts[-1] or 'so do those of an earlier run'}; send it with --run {recent[-1].label} if it belongs "
        "to them, or else send each recording of its own run with the same --run NAME",
    )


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
            runs, now_s = _RUNS.validate_json(before) or Run.before_any(activity), now_us / 1e6
            if (run := _own_run(runs, recorded, now_s, activity)) is None:
                taken = max([run.first for run in runs] + [activity.last_window or 0]) if runs else -1
                run = Run(first=(taken // step + 1) * step, name=recorded.name, joined_s=0, digests={})
                runs.append(run)
            run.add(recorded, now_s)
            if await run_async(self._client, "runs", name, before, _RUNS.dump_json(runs[-KEPT_RUNS:])):
                return run.first
