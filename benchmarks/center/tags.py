"""Time for a window of reports, and memory, with 200 and with 2,000 tags that walk among 8 anchors.

python -m benchmarks.center.tags
"""

import argparse
import itertools
import json
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from benchmarks.center.load import machine
from benchmarks.center.speed import cpu_s
from sensor_client.simulator.tags import Tags
from tests.support.center import RunningCenter, eventually

TAGS_A_REQUEST = 100


class Hall:
    def __init__(self, center, tags):
        self.center, self.tags, self.windows = center, tags, 0
        center.http.put("/sites/default", content=tags.site().model_dump_json()).raise_for_status()
        (store,), (worker,) = center.children("valkey"), center.children("-m worker")
        self.pids = {"API": center.process.pid, "store": store.pid, "worker": worker.pid}
        self.rounds, self.spent, self.timed = tags.rounds(time.time_ns()), Counter(), 0

    def resident_mb(self):
        return {part: psutil.Process(pid).memory_info().rss / 1e6 for part, pid in self.pids.items()}

    def send_round(self, timed):
        self.last = next(self.rounds)
        reports, step = [each.model_dump(mode="json") for each in self.last.reports], 8 * TAGS_A_REQUEST
        bodies = [
            json.dumps({"reports": reports[first : first + step]}) for first in range(0, len(reports), step)
        ]
        before = {part: cpu_s(pid) for part, pid in self.pids.items()}
        for body in bodies:
            outcomes = self.center.http.post("/reports", content=body).json()["outcomes"]
            assert {each["status"] for each in outcomes} == {202}
        self.windows += self.tags.sources
        eventually(
            lambda: self.center.metric('fusion_windows_total{outcome="done"}') >= self.windows, 300, 0.25
        )
        self.center.http.get("/sources?limit=1")  # waits for the history
        if timed:
            self.spent.update({part: cpu_s(pid) - before[part] for part, pid in self.pids.items()})
            self.timed += self.tags.sources

    def track_errors_m(self):
        tracks = {each["source"]: each["track"] for each in self.center.http.get("/sources").json()}
        places = [(tracks[name]["x"], tracks[name]["y"]) for name in self.tags.names]
        return np.hypot(*(places - self.last.positions).T)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tags", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--rounds", type=int, default=12, help="the first two are not timed")
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        halls = [
            Hall(
                stack.enter_context(RunningCenter(Path(folder, str(count)))),
                Tags(sources=count, speed_m_s=1, rate_hz=2, seed=1),
            )
            for count in options.tags
        ]
        idle_mb = [hall.resident_mb() for hall in halls]
        for number, hall in itertools.product(
            range(options.rounds), halls
        ):  # in turn, to share the machine's moods
            hall.send_round(timed=number >= 2)
        for hall, idle in zip(halls, idle_mb, strict=True):
            spent = {part: seconds * 1e3 / hall.timed for part, seconds in hall.spent.items()}
            grown = {part: megabytes - idle[part] for part, megabytes in hall.resident_mb().items()}
            errors_m = hall.track_errors_m()
            print(
                f"\n{len(errors_m)} tracks; median error {np.median(errors_m):.2f} m, worst {errors_m.max():.2f} m"
            )
            for title, parts in (("CPU ms a window", spent), ("MB over idle", grown)):
                each = ", ".join(f"{part} {value:.2f}" for part, value in parts.items())
                print(f"{title:18}{sum(parts.values()):8.2f}  ({each})")


if __name__ == "__main__":
    main()
