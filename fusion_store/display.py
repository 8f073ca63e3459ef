"""What is kept only to be shown: a simulator's truth, and explanations on their way from a worker."""

import secrets
from typing import Literal, NamedTuple, cast

from redis.asyncio import Redis

from dlm import Explanation
from fusion_store.connection import run, run_async
from fusion_store.leases import Leases

EXPLANATION_TIMEOUT_S = 30
MAX_WAITING_JOBS = 16

Refused = Literal["unknown", "unsolved", "expired", "busy"]


class WindowExplanation(Explanation):
    site: str
    window: str
    revision: int


class Answer(NamedTuple):
    """A worker's explanation as JSON, or its reason for having none."""

    explained: bool
    text: bytes


class Subject(NamedTuple):
    """The window that a worker is asked to explain."""

    site_version: str
    revision: int
    captures: list[bytes]
    learned: str  # names what that version has learned by now


class Display:
    def __init__(self, client: Redis) -> None:
        self._client = client

    async def put_truth(self, site: str, window: str, document: bytes, keep_s: float) -> None:
        """The store adds `document` to each result of the window that it publishes within `keep_s`."""
        await run_async(self._client, "truth_put", site, window, document, round(keep_s * 1e3))

    async def ask(self, site: str, window: str) -> tuple[str, Refused | None]:
        """Queue a job to explain a solved window. Returns a ticket for `answer`, and why not if refused."""
        ticket = secrets.token_hex(12)
        arguments = site, window, EXPLANATION_TIMEOUT_S, MAX_WAITING_JOBS
        refused = await run_async(self._client, "explanation", "ask", ticket, *arguments)
        return ticket, cast(Refused, refused.decode()) if refused else None

    async def answer(self, ticket: str) -> Answer | None:
        reply = await run_async(self._client, "explanation", "collect", ticket)
        return Answer(reply[:1] == b"+", reply[1:]) if reply else None

    async def withdraw(self, ticket: str) -> None:
        """Forget the question and its answer. A job that has yet to start then does nothing."""
        await run_async(self._client, "explanation", "withdraw", ticket)


def take_question(leases: Leases, worker: str, ticket: str, site: str, window: str) -> Subject | None:
    """The window's captures, or None if nobody waits for the answer any more."""
    reply = run(leases.client, "explanation", "take", ticket, site, window, worker)
    return Subject(reply[0].decode(), int(reply[1]), reply[2], reply[3].decode()) if reply else None


def give_answer(leases: Leases, worker: str, ticket: str, answer: Answer) -> None:
    text = (b"+" if answer.explained else b"-") + answer.text
    run(leases.client, "explanation", "give", ticket, text, worker)
