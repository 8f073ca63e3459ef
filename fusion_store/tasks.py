"""A site's tasks: an API process starts one, and a worker sums its windows when it has listened."""

import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from pydantic import Field
from pydantic_core import from_json
from redis import Redis
from redis.asyncio import Redis as AsyncRedis

from dlm.io.export.handover import Answer
from dlm.model.task import Task
from fusion_store.connection import pairs, run, run_async


class TaskState(Task):
    id: int
    site: str
    site_version: str
    status: Literal["listening", "queued", "summing", "done", "failed"]
    reason: str | None = Field(None, description="Why it failed")
    begun_at: datetime
    ends_at: datetime = Field(description="When it stops listening")
    answer: Answer | None = None

    @classmethod
    def from_reply(cls, site: str, reply: list[bytes]) -> "TaskState | None":
        if not (fields := {name: value.decode() for name, value in pairs(reply).items()}):
            return None
        plain = {name: fields.get(name) for name in ("id", "site_version", "status", "reason")}
        times = {
            f"{name}_at": datetime.fromtimestamp(int(fields[f"{name}_us"]) / 1e6, UTC)
            for name in ("begun", "ends")
        }
        answer = {"answer": from_json(fields.get("answer", "null")), "site": site, "id": int(fields["id"])}
        return cls.model_validate(from_json(fields["task"]) | plain | times | answer)


class Tasks:
    def __init__(self, client: AsyncRedis) -> None:
        self._client = client

    async def start(
        self, site: str, task: Task, version: str, listen_s: float, wait_s: float
    ) -> TaskState | None:
        """Its last windows get `wait_s` to be solved. None for an unknown site."""
        arguments = (
            secrets.token_hex(8),
            task.model_dump_json(),
            version,
            round(1e6 * listen_s),
            round(1e6 * wait_s),
        )
        return TaskState.from_reply(site, await run_async(self._client, "tasks", "start", site, *arguments))

    async def read(self, site: str, number: int) -> TaskState | None:
        return TaskState.from_reply(site, await run_async(self._client, "tasks", "read", site, number))

    async def latest(self, site: str, limit: int) -> list[TaskState]:
        """Newest first."""
        replies = await run_async(self._client, "tasks", "list", site, limit)
        return [state for reply in replies if (state := TaskState.from_reply(site, reply))]

    async def advance(self) -> None:
        """Hand the tasks of all sites that have listened to the workers."""
        await run_async(self._client, "tasks", "advance", "")


@dataclass(frozen=True)
class TaskClaim:
    """A task in a worker's hands. Every method may be repeated after a `StoreUnavailableError`."""

    client: Redis
    worker: str
    site: str
    id: str
    site_version: str

    @classmethod
    def take(cls, client: Redis, worker: str, site: str, number: str) -> "TaskClaim | None":
        """None if another worker has it, or the site is gone."""
        version = run(client, "tasks", "take", site, number, worker)
        return cls(client, worker, site, number, version.decode()) if version else None

    def windows(self) -> list[str]:
        """In the order of their numbers."""
        found, start = set[bytes](), b""
        while start is not None:
            start, more = run(self.client, "tasks", "windows", self.site, self.id, start)
            found.update(more)
        return sorted((window.decode() for window in found), key=lambda window: (len(window), window))

    def captures(self, window: str) -> list[bytes]:
        """Empty if they have just passed their retention."""
        return list(run(self.client, "tasks", "captures", self.site, window))

    def finish(self, outcome: Answer | str) -> None:
        """With its answer, or the reason for having none."""
        ending = ("failed", outcome) if isinstance(outcome, str) else ("done", outcome.model_dump_json())
        run(self.client, "tasks", "finish", self.site, self.id, self.worker, *ending)
