"""Kill workers, API processes and the store, fail over, and cut the network, while three sites' windows flow.

python -m benchmarks.center.faults
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.support.fault_run import FaultRun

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
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        report = FaultRun(Path(folder), options.windows, FAULTS, options.rate, options.server).run()

    print(f"windows sent         {report.windows} by each of {', '.join(report.stored)}")
    print(f"faults               {dict(report.faults)}")
    print(f"answers to captures  {dict(report.answers)}")
    print(f"revisions published  {sum(map(len, report.stored.values()))}")
    print(f"windows lost         {len(report.lost)}")
    print(f"published twice      {len(report.published_twice)}")
    print(f"subscriber has all, once and in order: {report.heard == report.stored}")
    for fault, seconds in report.recovery_s.items():
        print(f"{fault}: recovered after at most {max(seconds):.2f} s ({len(seconds)} times)")
    sys.exit(bool(report.lost or report.published_twice or report.heard != report.stored))


if __name__ == "__main__":
    main()
