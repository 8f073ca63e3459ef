"""Four antennas a sensor against one, in ray-traced cities and in the paper's scene.

python -m benchmarks.method.arrays [FILE...]

A file has the layout of `dlm evaluate --paths`, with angles. Only its emitters at street level are used.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import dlm
from dlm.evaluation.case import Case
from dlm.evaluation.datasets import PathSet, Signal
from dlm.evaluation.outcome import score
from dlm.evaluation.trials import generator, stage1
from dlm.simulation import Scene

STREET_M = 2.0
SETUPS = {
    "one antenna": {"antennas": 1},
    "four": {"antennas": 4},
    "four, 5° and 2° off": {"antennas": 4, "phase_error_deg": 5.0, "heading_error_deg": 2.0},
}


def measured(case):
    """Its outcome, and the processor time of Stage 2."""
    localizer = dlm.Localizer(case.site)
    captures, started = stage1(localizer, case), time.process_time()
    result = localizer.fuse(captures)
    return score(case, result, 0)[0], time.process_time() - started


def compare(title, trials):
    """Each trial is a case for each of `SETUPS`. They take turns, so that all meet the same load."""
    print(f"\n{title:22}within 10 m  3+ paths   1 or 2  median m  fixes  wrong  held  Stage 2")
    columns = list(zip(*([measured(case) for case in cases] for cases in trials), strict=True))
    single_s = sum(elapsed_s for _, elapsed_s in columns[0])
    for name, column in zip(SETUPS, columns, strict=True):
        outcomes = [outcome for outcome, _ in column]
        errors_m, paths = np.array([(each.error_m, each.direct_paths) for each in outcomes]).T
        near, fixes = errors_m < 10, [each for each in outcomes if each.quality == "fix"]
        many, few = (
            f"{near[which].sum()}/{which.sum()}" for which in (paths > 2, (paths > 0) & (paths <= 2))
        )
        wrong, held = sum(each.error_m >= 10 for each in fixes), sum(each.in_ellipse for each in fixes)
        print(
            f"{name:22}{near.mean():11.1%}{many:>10}{few:>9}{np.median(errors_m):10.2f}{len(fixes):7}{wrong:7}"
            f"{held:6}{sum(elapsed_s for _, elapsed_s in column) / single_s:8.1f}×",
            flush=True,
        )


def city_trials(path, seed):
    sets = [PathSet(path, Signal(**setup)) for setup in SETUPS.values()]
    for emitter in np.flatnonzero(sets[0].emitters[:, 2] < STREET_M).tolist():
        yield [each.case(emitter, generator(seed, emitter)) for each in sets]


def scene_trials(blocked, count, seed):
    for trial in range(count):
        scenes = (Scene(blocked=blocked, receiver_seed=trial, **setup) for setup in SETUPS.values())
        yield [Case.simulated(*scene.trial(generator(seed, trial))) for scene in scenes]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, metavar="FILE")
    parser.add_argument("--trials", type=int, default=50, help="for each row of the paper's scene")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    dlm.warm_up(["refined"], explain=False)
    for path in options.paths:
        compare(path.stem, city_trials(path, options.seed))
    for blocked in (1, 3, 4) if options.trials else ():
        compare(f"scene, {blocked} of 5 blocked", scene_trials(blocked, options.trials, options.seed))


if __name__ == "__main__":
    main()
