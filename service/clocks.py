"""Puts reports of clocks that run free on the site's time, and passes them on to be grouped.

Every API process runs this, and the store gives each site to one of them at a time.
"""

import asyncio
import logging
import secrets
import time
from collections import Counter
from itertools import islice

from dlm import CaptureError
from dlm.model.site_time import references, retimed
from fusion_store import SiteVersion, StoreError
from fusion_store.reports import PostedReport
from fusion_store.untied import Held, Turn
from service.center import CenterState
from service.errors import UnknownSite
from service.intake import deliver_reports

SHORTEST_PAUSE_S = 0.25
BUSY_SHARE = 0.5  # of the time, at most
MOST_AT_ONCE = 10_000  # reports that a step takes up
_BATCH = 500
_WARN_AFTER_S = 30.0

log = logging.getLogger("fusion.clocks")


class _SiteClocks:
    """What this process remembers of a site between its turns."""

    def __init__(self, name: str, entry: SiteVersion, state: bytes) -> None:
        from dlm.learning.clocks.live import Follower  # SciPy, which most API processes never need

        self.name, self.entry, self.follower = name, entry, Follower(entry.site, state)
        self.after: int | None = None  # the number of the last report that it has read
        self.waiting: dict[int, Held] = {}
        self.ready: dict[int, PostedReport] = {}  # until their windows take them
        self.done: list[int] = []
        self.given_up = 0
        self._heard_s = self._stepped_s = 0.0
        self._passed_s: float | None = None

    def is_due(self, turn: Turn) -> bool:
        """While no report comes, only time can release those that wait, so it looks ever more seldom."""
        if turn.reports:
            self._heard_s = turn.now_s
        return turn.now_s - self._stepped_s >= (turn.now_s - self._heard_s) / 4

    def step(self, turn: Turn) -> None:
        self._stepped_s = turn.now_s
        site, new = self.entry.site, dict[int, PostedReport]()
        for held in turn.reports:
            self.after, self.waiting[held.number] = held.number, held
            try:
                (posted := held.posted()).check(site)
                new[held.number] = posted
            except CaptureError as error:  # its sensor has left the site
                log.warning("a report was given up", extra={"site": self.name, "reason": str(error)})
                self._give_up(held.number)
        numbers = list(new)
        received_s = [self.waiting[each].received_s for each in numbers]
        self.follower.add(numbers, [each.report for each in new.values()], received_s)
        timed, given_up = self.follower.step(turn.now_s)
        for number, on_time in timed.items():
            held = self.waiting.pop(number)
            posted = new.get(number) or held.posted()
            if on_time:
                report = retimed(site, posted.report, on_time)
                posted = posted._replace(report=report, document=report.model_dump_json().encode())
            age_s = (posted.making.age_s or 0) + max(turn.now_s - held.received_s, 0)
            self.ready[number] = posted._replace(making=posted.making._replace(age_s=age_s))
        if given_up:
            sensors = Counter(self.waiting[number].posted().sensor for number in given_up)
            fields = {"site": self.name, "sensors": dict(sensors)}
            log.warning("reports given up: no reference tied their clocks", extra=fields)
        for number in given_up:
            self._give_up(number)
        if timed or self._passed_s is None:
            self._passed_s = turn.now_s
        elif turn.now_s > self._passed_s + _WARN_AFTER_S:
            self._passed_s, heard = float("inf"), {"site": self.name, "references": references(site)}
            log.warning("reports wait: two sensors must hear three emissions of a reference", extra=heard)

    def _give_up(self, number: int) -> None:
        del self.waiting[number]
        self.done.append(number)
        self.given_up += 1


async def follow_clocks(center: CenterState) -> None:
    holder, known = secrets.token_hex(8), dict[str, _SiteClocks]()
    while True:
        started = time.monotonic()
        try:
            for name in await center.store.untied.sites():
                clocks = known.pop(name, None)  # after any failure, the store's state counts
                try:
                    if clocks := await _turn(center, name, holder, clocks):
                        known[name] = clocks
                except UnknownSite:
                    await center.store.untied.take(name, holder, None, 1)  # which strikes it off
                except StoreError:
                    raise
                except Exception:
                    log.exception("following the clocks raised an error", extra={"site": name})
        except StoreError:
            pass  # housekeeping says so
        await asyncio.sleep(
            max(SHORTEST_PAUSE_S, min((time.monotonic() - started) * (1 / BUSY_SHARE - 1), 2))
        )


async def _turn(
    center: CenterState, name: str, holder: str, clocks: _SiteClocks | None
) -> _SiteClocks | None:
    store, entry = center.store.untied, await center.site(name)
    if clocks and clocks.entry.version != entry.version:
        clocks = None
    turn = await store.take(name, holder, clocks.after if clocks else None, MOST_AT_ONCE)
    if turn is None:
        return clocks
    if clocks is None or turn.state is not None:
        clocks = await asyncio.to_thread(_SiteClocks, name, entry, turn.state or b"")
    if not clocks.ready and clocks.is_due(turn):
        await asyncio.to_thread(clocks.step, turn)
    while some := dict(islice(clocks.ready.items(), _BATCH)):
        verdicts = await deliver_reports(center, name, list(some.values()))
        taken = [number for number, each in zip(some, verdicts, strict=True) if each.status not in (429, 503)]
        if refused := Counter(
            each.status for each in verdicts if each.status >= 400 and each.status not in (429, 503)
        ):
            log.warning(
                "reports given up: refused after their clocks were tied",
                extra={"site": name, "statuses": sorted(refused)},
            )
            clocks.given_up += refused.total()
        clocks.done += taken
        for number in taken:
            del clocks.ready[number]
        if len(taken) < len(some):
            return clocks
    if clocks.done:
        await store.settle(name, holder, clocks.follower.save(), clocks.done, clocks.given_up)
        clocks.done, clocks.given_up = [], 0
    return clocks
