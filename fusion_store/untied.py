"""Reports that wait for their clocks to be tied, and the state of each site's clocks.

One API process at a time reads a site's reports in order, passes them on to their windows, and then removes them
and saves the clocks in one step. If it dies between the two, its successor passes them on again, as repeats.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pydantic_core import from_json, to_json
from redis.asyncio import Redis

from dlm import Report, Site
from dlm.model.site_time import references
from fusion_store.connection import Argument, Lines, packed, run_async
from fusion_store.reports import PostedReport
from fusion_store.windows import Making, Outcome


class Held(NamedTuple):
    number: int
    received_s: float
    entry: bytes

    def posted(self) -> PostedReport:
        head, _, document = self.entry.partition(b"\n")
        digest, version, age_s, window = from_json(head)
        return PostedReport(
            Report.model_validate_json(document), document, digest, Making(version, age_s), window
        )


class Turn(NamedTuple):
    state: bytes | None  # None if the holder may go on from what it remembers
    now_s: float
    reports: list[Held]


class Untied:
    def __init__(self, client: Redis, lines: Lines) -> None:
        self._client, self._lines = client, lines

    async def hold(self, name: str, site: Site, posted: Sequence[PostedReport]) -> list[tuple[Outcome, str]]:
        """As `Reports.ingest`, but that no report has a window yet."""
        arguments, listed = list[Argument]([name]), set(references(site))
        for each in posted:
            entry = to_json([each.digest, *each.making, each.window]) + b"\n" + each.document
            sensor = site.sensors[site.index_of(each.sensor)].id
            arguments += sensor, each.digest, int(each.report.source in listed), entry
        outcomes = await self._lines.run("untied", packed(arguments))
        return [(each.decode(), "") for each in outcomes or [b"other_version"] * len(posted)]

    async def sites(self) -> list[str]:
        return [each.decode() for each in await run_async(self._client, "tying")]

    async def take(self, site: str, holder: str, after: int | None, most: int) -> Turn | None:
        """The reports after the number `after`. None if no report waits, or it is another holder's turn."""
        reply = await run_async(
            self._client, "tying", "take", site, holder, "" if after is None else after, most
        )
        if not reply:
            return None
        afresh, state, now_us, entries = reply
        held = [Held(int(key.split(b"-")[0]), int(time_us) / 1e6, entry) for key, (time_us, entry) in entries]
        return Turn(state if afresh else None, int(now_us) / 1e6, held)

    async def settle(
        self, site: str, holder: str, state: bytes, numbers: Iterable[int], given_up: int
    ) -> None:
        await run_async(
            self._client, "tying", "settle", site, holder, state, given_up, " ".join(map(str, numbers))
        )
