"""One attempt to post some of a spool's entries."""

import time
from collections.abc import Sequence

from sensor_client.center import Center, Made
from sensor_client.errors import CenterError, RefusedError
from sensor_client.runs import Recorded
from sensor_client.spool import REPORT, SpooledCapture

Outcomes = list[CenterError | None]


class Poster:
    def __init__(self, center: Center, sensor: str) -> None:
        self._center = center
        self._sensor = sensor
        self.firsts: dict[str, int] = {}

    def first_of(self, run: str) -> int:
        """What the center adds to the window numbers of a recording."""
        if run not in self.firsts:
            question = Recorded.model_validate_json(run).question(self._sensor)
            self.firsts[run] = self._center.join_run(question)
        return self.firsts[run]

    def post(self, entries: Sequence[SpooledCapture]) -> Outcomes:
        """Returns for each entry why it was not taken, or None; or nothing, to be called again with fewer."""
        now_s = time.time()
        try:
            if entries[0].window == REPORT:
                return self._center.post_reports([(each.body, _made(each, now_s)) for each in entries])
            captures = [(self._window(each), each.body, _made(each, now_s)) for each in entries]
            if len(captures) > 1:
                return self._center.post_captures(captures)
            self._center.post_capture(*captures[0])
        except RefusedError as error:
            return [error] if len(entries) == 1 else []  # too large for a proxy, or one entry spoils it
        return [None]

    def _window(self, entry: SpooledCapture) -> str:
        return str(int(entry.window) + self.first_of(entry.run)) if entry.run else entry.window


def _made(entry: SpooledCapture, now_s: float) -> Made:
    made: Made = {"version": entry.version} if entry.version else {}
    if entry.made_s is not None:
        made["age_s"] = round(max(now_s - entry.made_s, 0), 6)
    return made
