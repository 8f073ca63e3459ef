"""The live track along ray-traced walks through a city, where buildings hide most sensors for long stretches.

python -m benchmarks.map.walks FILE...

A file has the layout of `dlm evaluate --paths`, and an array `walk` that numbers each emitter's walk.
"""

import argparse
import math
from pathlib import Path

import numpy as np

import dlm
from dlm.evaluation.datasets import PathSet, Signal
from dlm.evaluation.outcome import holds
from dlm.tracking import follow, measure

ROWS = {"locations": (0, 0), "live": (0, 1), "smoothed": (0, 2), "live, backwards": (1, 1)}


def scored(place, truth):
    """Its error, whether its ellipse holds the truth, and that ellipse's major semi-axis."""
    if place is None or place.x is None:
        return math.inf, False, math.inf
    east_m, north_m = truth - (place.x, place.y)
    return math.hypot(east_m, north_m), holds(place.ellipse, east_m, north_m), place.ellipse.semi_major_m


def walked(path, seed, step_s, antennas):
    """For each walk, forwards and backwards: each step's scores of its location, live track and smoothed one."""
    cases, numbers = list(PathSet(path, Signal(antennas=antennas)).cases(seed)), np.load(path)["walk"]
    for number in np.unique(numbers):
        steps = [cases[index] for index in np.flatnonzero(numbers == number)]
        found = [
            dlm.Localizer(each.site).locate(each.samples, each.noise_variance).locations[0] for each in steps
        ]
        site, times_s = steps[0].site, (step_s * np.arange(len(steps))).tolist()
        seen = [measure(site, location) for location in found]
        yield [tracked(steps, found, seen, times) for times in (times_s, times_s[::-1])]


def tracked(steps, found, seen, times_s):
    tracks = [follow(times_s, seen, steps[0].site.tracking, smooth=smooth) for smooth in (False, True)]
    rows = zip(steps, found, *tracks, strict=True)
    return np.array([[scored(place, case.positions[0]) for place in places] for case, *places in rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, metavar="FILE")
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[0, 1, 2], help="of the noise; each walks once"
    )
    parser.add_argument("--step", type=float, default=0.7, help="seconds from one emitter to the next")
    parser.add_argument("--antennas", type=int, default=1, help="at each sensor, on a level ring")
    options = parser.parse_args()
    scores = {
        path.stem: [
            row for seed in options.seeds for row in walked(path, seed, options.step, options.antennas)
        ]
        for path in options.paths
    }
    scores["together"] = [row for rows in scores.values() for row in rows]
    print(f"{'':32}within 10 m  in ellipse  worst walk  median error  median semi-axis")
    for name, walks in scores.items():
        for kind, (way, column) in ROWS.items():
            errors_m, held, axes_m = np.concatenate([walk[way][:, column] for walk in walks]).T
            worst = min(walk[way][:, column, 1].mean() for walk in walks)
            print(
                f"{name:16}{kind:16}{np.mean(errors_m < 10):11.1%} {held.mean():11.1%} {worst:11.1%} "
                f"{np.median(errors_m):11.2f} m {np.median(axes_m):15.2f} m"
            )


if __name__ == "__main__":
    main()
