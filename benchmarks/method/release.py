"""Today's cost as ratios to the last release's, which is taken from Git and solves the same windows in turn.

python -m benchmarks.method.release [srs] [example] [paper] [span] [cold]
"""

import argparse
import tomllib
from contextlib import ExitStack

import numpy as np

from benchmarks.method import cold
from benchmarks.method.trees import RELEASE, TODAY, probe, trees

SPANS_S = (0.25e-3, 0.5e-3, 1e-3, 5e-3, 10e-3)


def in_turns(folders, windows, *arguments):
    """For each folder, the figures of each window. Taking turns lets a noisy machine slow both alike."""
    with ExitStack() as stack:
        probes = [stack.enter_context(probe(folder, *arguments)) for folder in folders]
        rounds = [[window() for window in probes] for _ in range(windows)]
    return [[figures for figures in side if figures] for side in zip(*rounds, strict=True)]


def mean(side, name):
    return np.mean([figures[name] for figures in side])


def errors_m(side, method):
    return np.ravel([figures["errors_m"][method] for figures in side])


def stage2(folders, windows, scene, title, radius_m):
    was, now = in_turns(folders, windows, scene, "refined,dlm")
    print(f"{title}, {windows} windows")
    for name, label in (
        ("refined", "Stage 2"),
        ("dlm", "the same by dlm"),
        ("stage1", "Stage 1, all sensors"),
    ):
        then_ms, now_ms = mean(was, name), mean(now, name)
        line = f"  {label:22}{then_ms:8.1f} ms then {now_ms:8.1f} ms now  {now_ms / then_ms:.2f} x the time, "
        line += f"{then_ms / now_ms:.2f} x as fast"
        if name != "stage1":
            shares = (np.mean(errors_m(side, name) < radius_m) for side in (was, now))
            line += "; within {} m {:.1%} then, {:.1%} now".format(radius_m, *shares)
        print(line)
    same = np.isclose(errors_m(was, "dlm"), errors_m(now, "dlm"), equal_nan=True).mean()
    print(f"  the cone program picks the same cell for {same:.1%} of the sources")
    return was, now


def srs(folders, windows):
    stage2(folders, windows, "srs", "The large SRS site", 1)


def paper(folders, windows):
    stage2(folders, 10 * windows, "paper", "The paper's scene", 10)


def example(folders, windows):
    period_ms = 1e3 * tomllib.loads((TODAY / "examples/srs-site.toml").read_text())["window_period_s"]
    sides = stage2(folders, windows, "example", f"examples/srs-site.toml, a window every {period_ms:g} ms", 1)
    for name in ("refined", "dlm"):
        cores = (mean(side, name) / period_ms for side in sides)
        print("  cores for Stage 2 to keep up with {}: {:.1f} then, {:.1f} now".format(name, *cores))


def span(folders, _):
    print("Both stages against the delay span at 2.4 MS/s, capped at 4 GB")
    for span_s in SPANS_S:
        cells = [
            f"{mean(side, 'stage1') + mean(side, 'refined'):8.0f} ms {side[-1]['megabytes']:5.0f} MB"
            if side
            else f"{'does not fit':>20}"
            for side in in_turns(folders, 3, "span", "refined", span_s)
        ]
        print("  {:5g} ms {} then {} now".format(1e3 * span_s, *cells), flush=True)


PARTS = {
    "srs": srs,
    "example": example,
    "paper": paper,
    "span": span,
    "cold": lambda folders, _: cold.compare(folders),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="all by default")
    parser.add_argument("--windows", type=int, default=30, help="ten times as many of the paper's scene")
    parser.add_argument("--commit", default=RELEASE, help="to compare with")
    options = parser.parse_args()
    if not PARTS.keys() >= set(options.parts):
        parser.error(f"the parts are {', '.join(PARTS)}")
    with trees(options.commit) as folders:
        for part in options.parts or PARTS:
            PARTS[part](folders, options.windows)


if __name__ == "__main__":
    main()
