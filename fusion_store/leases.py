"""The store as workers and their supervisor see it: claim a window under a lease, then commit it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rq import Queue
from rq.serializers import JSONSerializer

from fusion_store.connection import Argument, connect, run
from fusion_store.results import PublishedResult
from fusion_store.status import Status, latency_increments
from fusion_store.tracks import NO_UPDATE, TrackUpdate, Trail

LEASE_S = 5.0  # a worker that is not vouched for within this time loses its window
_LEASE_US = round(LEASE_S * 1e6)


@dataclass(frozen=True)
class Claim:
    """A window in a worker's hands. Times are Unix seconds on the store's clock."""

    site: str
    window: str
    captures: list[bytes]
    trail: Trail
    token: str
    site_version: str
    revision: int
    attempt: int
    last_fault: str
    time_ns: int
    opened_s: float
    ready_s: float
    claimed_s: float

    @classmethod
    def from_reply(cls, reply: Any) -> "Claim":
        ref, captures, trail, (token, version, revision, attempt, fault, time_ns, *times_us) = reply
        site, window = ref.decode().split("/")
        return cls(
            site,
            window,
            captures,
            Trail.from_reply(trail),
            token.decode(),
            version.decode(),
            int(revision or 0) + 1,
            int(attempt),
            (fault or b"").decode(),
            int(time_ns),
            *(float(time_us) / 1e6 for time_us in times_us),
        )


class Work(NamedTuple):
    """What a worker is doing: a "solve", an "explanation", or a "calibration", which has no window."""

    task: str
    site: str
    window: str


class Leases:
    """Every method may be repeated after a `StoreUnavailableError`."""

    def __init__(self, url: str) -> None:
        self.client = connect(url)

    def queue(self) -> Queue:
        return Queue("fusion", connection=self.client, serializer=JSONSerializer)

    def claim(self, worker: str) -> Claim | None:
        """Take the next window of the site whose turn it is."""
        _, claimed = run(self.client, "advance", worker, _LEASE_US, 1)
        return Claim.from_reply(claimed) if claimed else None

    def commit(
        self,
        worker: str,
        claim: Claim,
        result: PublishedResult,
        tracks: TrackUpdate = NO_UPDATE,
        *,
        claim_next: bool,
    ) -> Claim | None:
        """Publish `result` unless the window has been claimed since, and claim the next in the same call."""
        arguments: list[Argument] = [worker, _LEASE_US, int(claim_next)]
        arguments += claim.site, claim.window, claim.token, result.status
        arguments += result.model_dump_json(exclude={"cursor", "truth"}), *tracks
        arguments += round(result.timings_ms.solve * 1e3), *latency_increments(result.timings_ms)
        _, claimed = run(self.client, "advance", *arguments)
        return Claim.from_reply(claimed) if claimed else None

    def release(self, worker: str, fault: str, *, gone: bool = False) -> None:
        """Put the worker's window back in the queue; with `gone`, forget the worker too."""
        run(self.client, "release", worker, fault, int(gone))

    def heartbeat(self, workers: Sequence[str]) -> list[float]:
        """Vouch for warm workers. Returns the seconds for which each has been at its current work."""
        return [held_us / 1e6 for held_us in run(self.client, "heartbeat", _LEASE_US, *workers)]

    def work_of(self, worker: str) -> Work | None:
        reply = run(self.client, "lease_read", worker)
        return Work(reply[0].decode(), *reply[1].decode().split("/")) if reply else None

    def site_document(self, site: str, version: str) -> bytes | None:
        document: bytes | None = run(self.client, "site_read", "document", site, version)
        return document

    def status(self) -> Status:
        return Status.from_reply(run(self.client, "status"))

    def close(self) -> None:
        self.client.close()
