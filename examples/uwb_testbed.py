"""What a UWB testbed gives: six anchors with clocks that run free, a sync beacon at the first, and two tags.

python examples/uwb_testbed.py          writes anchors.csv, beacons.csv and log.csv
python examples/uwb_testbed.py --live   prints the log as it happens
"""

import argparse
import time
from pathlib import Path

import numpy as np

import dlm
from dlm.simulation.anchors import Anchors

ANCHORS = {"a1": (0, 0), "a2": (15, 0), "a3": (30, 0), "a4": (30, 20), "a5": (15, 20), "a6": (0, 20)}
CEILING_M = 3.0
PATHS = {
    "cart": lambda t: (15 + 11 * np.cos(t / 10), 10 + 7 * np.sin(t / 10)),
    "worker": lambda t: (15 + 8 * np.sin(t / 8), 10 + 4 * np.sin(t / 4)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    site = dlm.Site(
        sensors=[{"id": name, "x": x, "y": y, "z": CEILING_M} for name, (x, y) in ANCHORS.items()],
        sources=[{"id": "sync", "position": {"x": 0, "y": 0, "z": CEILING_M}}],
        area={"x_min": 0, "x_max": 30, "y_min": 0, "y_max": 20},
        source_height_m=1,
    )
    boards = Anchors()
    reports, times_s = boards.log(
        site, PATHS, options.seconds, np.random.default_rng(None if options.live else 1)
    )
    ticks = [round((each.time_ns / 1e9 + each.arrival_s) / boards.tick_s) for each in reports]
    rows = [f"{r.sensor},{r.source},{r.emission},{count}" for r, count in zip(reports, ticks, strict=True)]
    if not options.live:
        places = [f"{name},{x},{y},{CEILING_M}" for name, (x, y) in ANCHORS.items()]
        Path("anchors.csv").write_text("\n".join(["id,x,y,z", *places, ""]))
        Path("beacons.csv").write_text(f"id,x,y,z\nsync,0,0,{CEILING_M}\n")
        Path("log.csv").write_text("\n".join(["anchor,tag,seq,ticks", *rows, ""]))
        return
    print("anchor,tag,seq,ticks")
    start = time.monotonic()
    for row, time_s in zip(rows, times_s, strict=True):
        time.sleep(max(start + time_s - time.monotonic(), 0))
        print(row, flush=True)


if __name__ == "__main__":
    main()
