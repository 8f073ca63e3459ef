"""Health checks and Prometheus metrics."""

from collections.abc import Iterator
from dataclasses import dataclass

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, PROCESS_COLLECTOR, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.utils import floatToGoString
from pydantic import BaseModel

from fusion_store import Status
from fusion_store.status import LATENCY_BOUNDS_S, STAGES
from service.center import CenterState, center_of
from service.errors import Refusal

router = APIRouter(tags=["operations"])

_CAPTURE_OUTCOMES = ("stored", "repeat", "conflict", "expired", "backlog", "too_many_open")


class Alive(BaseModel):
    status: str = "ok"


class Ready(BaseModel):
    status: str = "ready"
    workers: int


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def alive() -> Alive:
    """This process answers."""
    return Alive()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def ready(request: Request) -> Ready:
    """The store answers, at least one worker is warm, and workers are not suspended."""
    status = await center_of(request).store.status()
    if status.suspended:
        raise Refusal(503, "the workers are suspended; `rq resume` lets them solve again")
    if not status.workers:
        raise Refusal(503, "no worker is warm yet")
    return Ready(workers=len(status.workers))


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request) -> Response:
    """Prometheus metrics."""
    center = center_of(request)
    snapshot = _Snapshot(center, await center.store.status())
    return Response(generate_latest(snapshot), media_type=CONTENT_TYPE_LATEST)


def _counter(name: str, meaning: str, label: str, totals: dict[str, int]) -> Metric:
    family = CounterMetricFamily(name, meaning, labels=[label])
    for value, total in totals.items():
        family.add_metric([value], total)
    return family


@dataclass(frozen=True)
class _Snapshot:
    center: CenterState
    status: Status

    def collect(self) -> Iterator[Metric]:
        yield from self._of_the_store()
        refusals = {str(status): total for status, total in self.center.refusals.items()}
        yield _counter("fusion_refusals", "Requests that this process refused", "status", refusals)
        listeners = self.center.feeds.listener_count
        yield GaugeMetricFamily("fusion_subscribers", "This process's websockets and long polls", listeners)
        yield from PROCESS_COLLECTOR.collect()

    def _of_the_store(self) -> Iterator[Metric]:
        status = self.status
        captures = {outcome: status.total("captures", outcome) for outcome in _CAPTURE_OUTCOMES}
        yield _counter("fusion_captures", "Valid captures", "outcome", captures)
        windows = {outcome: status.total("windows", outcome) for outcome in ("done", "failed")}
        yield _counter("fusion_windows", "Published revisions", "outcome", windows)
        yield CounterMetricFamily(
            "fusion_retries", "Windows taken back from a worker", status.total("retries")
        )
        yield GaugeMetricFamily("fusion_open_windows", "Windows that wait for sensors", status.collecting)
        yield GaugeMetricFamily("fusion_queue_depth", "Windows that wait for a worker", status.queued)
        depths = GaugeMetricFamily("fusion_site_queue_depth", "The same, by site", labels=["site"])
        for site, queued in status.queued_by_site.items():
            depths.add_metric([site], queued)
        yield depths
        yield GaugeMetricFamily("fusion_solving_windows", "Windows in a worker's hands", status.solving)
        yield GaugeMetricFamily("fusion_workers", "Warm workers", len(status.workers))
        yield GaugeMetricFamily(
            "fusion_suspended", "1 while `rq suspend` holds the workers", status.suspended
        )
        latency = HistogramMetricFamily(
            "fusion_latency_seconds", "A window's time in each stage", labels=["stage"]
        )
        bounds = [floatToGoString(bound) for bound in LATENCY_BOUNDS_S]  # type: ignore[no-untyped-call]
        for stage in STAGES:
            counts, total_s = status.latency(stage)
            latency.add_metric([stage], list(zip(bounds, counts, strict=True)), total_s)
        yield latency
