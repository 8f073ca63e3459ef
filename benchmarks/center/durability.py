"""What a request takes with this tree's defaults, beside another tree's with and without a sync for each request.

git worktree add ../earlier b73817e && python -m benchmarks.center.durability ../earlier
"""

import argparse
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.center.load import Load, await_result, machine
from benchmarks.center.speed import cpu_s
from tests.support.center import RunningCenter

BATCH = 100  # windows in a request, as a spool sends them
SINGLES = 20


def sync_ms(folder):
    with open(folder / "probe", "ab", buffering=0) as file:
        started = time.perf_counter()
        for _ in range(100):
            file.write(bytes(1500))
            os.fsync(file)
    return (time.perf_counter() - started) * 10


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tree", type=Path)
    parser.add_argument("--rounds", type=int, default=40, help="the centers take turns; at most 80")
    parser.add_argument(
        "--workers", type=int, default=0, help="with any, the time runs until the last result"
    )
    options = parser.parse_args()
    load, other = Load(), {"PYTHONPATH": str(options.tree.resolve()), "PYTHONSAFEPATH": "1"}
    cases = {"this tree": {}, "other": other, "other, always": other | {"FUSION_FSYNC": "always"}}
    requests = {
        "single POST": (5 * SINGLES, lambda port: [load.send_window(port) for _ in range(SINGLES)][-1]),
        f"batch of {BATCH}": (5, lambda port: load.send_batches(port, BATCH)),
    }
    times_ms = {(kind, name): [] for kind in requests for name in cases}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        print(f"{machine()}; a sync takes {sync_ms(Path(folder)):.2f} ms")
        centers = {}
        for number, (name, env) in enumerate(cases.items()):
            centers[name] = RunningCenter(Path(folder, str(number)), options.workers)
            centers[name].env |= env
            stack.enter_context(centers[name]).http.put("/sites/default", json=load.site).raise_for_status()
        for _ in range(min(options.rounds, 80)):
            for (kind, name), found in times_ms.items():
                count, send = requests[kind]
                pids = [centers[name].process.pid, *(each.pid for each in centers[name].children())]
                used_s, started = sum(map(cpu_s, pids)), time.perf_counter()
                last = send(centers[name].port)
                if options.workers:
                    await_result(centers[name], last)
                took_s = time.perf_counter() - started, sum(map(cpu_s, pids)) - used_s
                found.append(np.array(took_s) * 1e3 / count)
    print(
        "Medians over the rounds: ms a request and this tree's ratio to it, by the clock and in processor time"
    )
    for (kind, name), found in times_ms.items():
        pairs = zip(
            np.median(found, 0), np.median(np.divide(times_ms[kind, "this tree"], found), 0), strict=True
        )
        print(f"{kind:14}{name:16}" + "".join(f"{each:9.2f}{ratio:6.2f}" for each, ratio in pairs))


if __name__ == "__main__":
    main()
