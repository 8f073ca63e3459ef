"""What learning gains in a factory hall, and its cost beside that of locating the same windows.

python -m benchmarks.method.learning [--paths FACTORY.npz] [--windows N] [--faulty] [--truth]

With --faulty, clocks are within ±30 ns and the survey is 0.5 m off (RMS) in x and y. Other windows are scored.
"""

import argparse
import time

import numpy as np

import dlm
from benchmarks.method.cell import HERTZ, drawn, window
from dlm.evaluation.outcome import holds

SCORED = 100


def scored(name, site, windows, places):
    """Prints the figures, and returns the time of one window."""
    localizer, began = dlm.Localizer(site), time.process_time()
    found = [localizer.fuse(each).locations[0] for each in windows]
    spent_s, rows = time.process_time() - began, []
    for place, truth in zip(found, places, strict=True):
        error = truth - (place.x, place.y) if place.ellipse else np.full(2, 1e9)
        held = bool(place.ellipse) and holds(place.ellipse, *error)
        rows.append(
            (
                np.hypot(*error),
                held,
                place.ellipse.semi_major_m if place.ellipse else 1e9,
                place.quality == "fix",
            )
        )
    errors_m, held, reaches_m, fixes = np.array(rows).T
    median_m, most_m = np.quantile(errors_m, [0.5, 0.9])
    print(
        f"{name}: {median_m:.3f} / {most_m:.3f} m; {fixes.mean():.0%} fixes; ellipses hold {held.mean():.0%}, "
        f"at {np.median(reaches_m) / median_m:.1f} times the error",
        flush=True,
    )
    return spent_s / len(windows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths")
    parser.add_argument("--windows", type=int, default=150)
    parser.add_argument("--faulty", action="store_true")
    parser.add_argument("--truth", action="store_true")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    keys, places, rows = drawn(options.paths, options.windows + SCORED)
    if options.faulty:
        rows *= np.exp(-2j * np.pi * np.outer(rng.uniform(-3e-8, 3e-8, rows.shape[1]), HERTZ))
        for sensor in keys["sensors"]:
            sensor["x"], sensor["y"] = rng.normal((sensor["x"], sensor["y"]), 0.5)
    site = dlm.Site.model_validate(keys)
    windows, count = [window(site, [each]) for each in rows], options.windows
    dlm.Localizer(site).fuse(windows[0])
    each_s = scored("a new site", site, windows[count:], places[count:])
    truth, began = [{"ue0": each} for each in places[:count]] if options.truth else None, time.process_time()
    learned = dlm.Localizer(site).calibrate_captures(windows[:count], truth).site
    print(f"learning takes {(time.process_time() - began) / (count * each_s):.1f} times as long as locating")
    scored("after learning", learned, windows[count:], places[count:])


if __name__ == "__main__":
    main()
