"""Feed a center the reports of simulated tags and follow the results, or write them to a folder."""

import csv
import itertools
import time
from pathlib import Path

from dlm import Location, OptionError, Result
from dlm.model.schedule import NANOSECONDS
from sensor_client.center import Center
from sensor_client.delivery import Delivery
from sensor_client.errors import CenterError, UnavailableError
from sensor_client.retry import retry
from sensor_client.simulator.registration import register
from sensor_client.simulator.report import Report
from sensor_client.simulator.run import FIRST_RESULT_TIMEOUT_S, START_PATIENCE_S
from sensor_client.simulator.tags import Round, Tags

POLL_S = 0.2
RECORDED_FROM_NS = 1_767_268_800 * NANOSECONDS


def record_tags(tags: Tags, rounds: int, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "site.toml").write_text(tags.site().to_toml(), encoding="utf-8")
        with (
            (folder / "reports.csv").open("w", newline="") as table,
            (folder / "truth.csv").open("w", newline="") as truth,
        ):
            reports, places = csv.writer(table), csv.writer(truth)
            places.writerow(["source", "time_ns", "x", "y"])
            for index, each in enumerate(itertools.islice(tags.rounds(RECORDED_FROM_NS), rounds)):
                rows = [report.model_dump() for report in each.reports]
                reports.writerows([rows[0].keys()] * (not index) + [row.values() for row in rows])
                for first, place in zip(each.reports[:: tags.sensors], each.positions.round(3), strict=True):
                    places.writerow([first.source, first.time_ns, *place])
    except OSError as error:
        raise OptionError(f"--record: cannot write to {folder}: {error.strerror}") from None


class TagRun:
    """One gateway sends every anchor's reports. Results are fetched between rounds, so sending keeps its pace."""

    def __init__(self, tags: Tags, center: Center, delivery: Delivery, report: Report) -> None:
        self._tags, self._center, self._delivery, self._report = tags, center, delivery, report
        self._waiting: list[tuple[Round, int]] = []  # each with its last ticket
        self._moved_s = time.monotonic()

    def run(self, rounds: int | None) -> None:
        tags, delivery = self._tags, self._delivery
        if retry(lambda: register(self._center, tags.site()), min(delivery.patience_s, START_PATIENCE_S)):
            delivery.spool.clear()
        with delivery:
            for each in itertools.islice(tags.rounds(time.time_ns()), rounds):
                due_s = each.time_ns / NANOSECONDS + 0.5 / tags.rate_hz
                self._follow(until_s=due_s)
                time.sleep(max(due_s - time.time(), 0))
                tickets = [delivery.submit_report(report, sync=False) for report in each.reports]
                self._waiting.append((each._replace(reports=[]), tickets[-1]))
            delivery.flush()
            while self._follow(until_s=float("inf")):
                time.sleep(POLL_S)
        delivery.counts.check("reports")

    def _follow(self, until_s: float) -> bool:
        """Print the rounds that are solved: one, and more while there is time. Returns whether any is left."""
        while (
            self._waiting and not self._delivery.is_held_up and (locations := self._solved(*self._waiting[0]))
        ):
            sent, _ = self._waiting.pop(0)
            self._report.add(
                str(self._report.windows + 1), sent.positions, Result(method="", locations=locations)
            )
            self._moved_s = time.monotonic()
            if time.time() > until_s and len(self._waiting) < 2:
                break
        patience_s = max(self._delivery.patience_s, 0 if self._report.windows else FIRST_RESULT_TIMEOUT_S)
        if not self._waiting:
            self._moved_s = time.monotonic()
        elif time.monotonic() - self._moved_s > patience_s:
            raise CenterError(f"a round has no result after {patience_s:g} s; is a worker running?")
        return bool(self._waiting)

    def _solved(self, sent: Round, ticket: int) -> list[Location] | None:
        if any(entry.id <= ticket for entry in self._delivery.spool.oldest(1)):
            return None
        period_ns = round(NANOSECONDS / self._tags.rate_hz)
        try:
            results = self._center.results_between(
                sent.time_ns - period_ns // 4, sent.time_ns + period_ns * 3 // 4
            )
        except UnavailableError:
            return None
        found = {
            each.source: each for result in results if not result.missing_sensors for each in result.locations
        }
        names = sent.names or self._tags.names
        return [found[name] for name in names] if found.keys() >= set(names) else None
