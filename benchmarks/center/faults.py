"""Kill workers, API processes and the store, fail over, and cut the network, while four sites' windows flow.

python -m benchmarks.center.faults
"""

import argparse
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

from tests.support.fault_run import FaultRun
from tests.support.servers import RunningPostgres

FAULTS = [
    "kill_worker",
    "kill_api",
    "kill_store",
    "fail_over",
    "kill_worker_host",
    "kill_store",
    "kill_api",
    "cut_network",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=1000, help="of each site")
    parser.add_argument("--rate", type=float, default=10, help="windows a second and site, at most")
    parser.add_argument("--server", help="a redis-server program, in place of the embedded Valkey")
    parser.add_argument("--postgresql", action="store_true", help="keep the history there, and crash it too")
    options = parser.parse_args()
    faults = FAULTS + ["kill_history"] * options.postgresql
    with (
        tempfile.TemporaryDirectory() as folder,
        RunningPostgres() if options.postgresql else nullcontext() as postgres,
    ):
        report = FaultRun(Path(folder), options.windows, faults, options.rate, options.server, postgres).run()

    print(f"windows sent         {report.windows} by each of {', '.join(report.stored)}")
    print(f"faults               {dict(report.faults)}")
    print(f"answers to captures  {dict(report.answers)}")
    print(f"revisions published  {sum(map(len, report.stored.values()))}")
    print(f"windows lost         {len(report.lost)}")
    print(f"published twice      {len(report.published_twice)}")
    print(f"subscriber has all, once and in order: {report.heard == report.stored}")
    print(f"history has each window and event once: {report.history_is_whole}")
    for fault, seconds in report.recovery_s.items():
        print(f"{fault}: recovered after at most {max(seconds):.2f} s ({len(seconds)} times)")
    sys.exit(
        bool(
            report.lost
            or report.published_twice
            or report.heard != report.stored
            or not report.history_is_whole
        )
    )


if __name__ == "__main__":
    main()
