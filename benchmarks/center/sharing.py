"""Keep one site's backlog at its limit, and see how long another site's windows wait.

python -m benchmarks.center.sharing
"""

import argparse
import itertools
import tempfile
from collections import Counter
from pathlib import Path

from dlm.simulation import Scene
from fusion_store import Cursor
from tests.support.center import RunningCenter, eventually
from tests.support.traffic import Traffic

BACKLOG = 200
BATCH_WINDOWS = 100


def fill(busy, captures, numbers):
    """Post batches, as a spool does, until the center refuses some."""
    for _ in range(100):
        windows = itertools.islice(numbers, BATCH_WINDOWS)
        response = busy.batch((window, capture) for window in windows for capture in captures)
        if response.status_code == 429 or response.json()["outcomes"][-1]["status"] == 429:
            return
    raise SystemExit("the workers keep up with the batches, so no backlog forms")


def place_of(window, light, busy):
    """Post a window. Returns the answers, the other site's backlog, and its place among the next results."""
    *first, last = light.captures()
    answers = [light.post(window, capture).status_code for capture in first]
    waiting = busy.get(f"/sites/{busy.name}/status").json()["queued_windows"]
    head = Cursor.parse(busy.get("/locations", limit=1).headers["Fusion-Cursor"])
    answers.append(light.post(window, last).status_code)
    earlier = busy.get("/locations", limit=1000, before=light.result(window)["cursor"]).json()
    return answers, waiting, 1 + sum(Cursor.parse(result["cursor"]) > head for result in earlier)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        RunningCenter(Path(folder), options.workers, max_backlog=BACKLOG) as center,
    ):
        eventually(lambda: center.metric("fusion_workers") == options.workers, 120)
        busy, light = (Traffic(center.http, name, scene=Scene()).register() for name in ("busy", "light"))
        captures, numbers, trials = busy.captures(), itertools.count(), []
        for window in range(options.trials):
            fill(busy, captures, numbers)
            trials.append(place_of(window, light, busy))

    answers, waiting, places = zip(*trials, strict=True)
    print(f"windows of the busy site waiting   {min(waiting)} to {max(waiting)}")
    print(f"answers to the light site          {dict(Counter(itertools.chain(*answers)))}")
    print(f"its place among the next results   {dict(sorted(Counter(places).items()))}")


if __name__ == "__main__":
    main()
