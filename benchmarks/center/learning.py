"""A moving source in the paper's scene (harsh), through a center that starts cold and learns.

python -m benchmarks.center.learning
"""

import argparse
import math
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import dlm
from dlm.evaluation.outcome import holds
from dlm.simulation import Scene
from tests.support.center import RunningCenter, eventually
from tests.support.traffic import Traffic

WINDOWS = 150  # in each part of a run
RIGHT_M = 10


def run(center, name, scenes, seed, rate_hz):
    """Returns a line for each scene, which takes the place of the last without notice."""
    traffic = Traffic(center.http, name, seed=seed, scene=scenes[0]).register()
    (walk,), localizer = scenes[0].draw_walks(traffic.rng, 5.0), dlm.Localizer(traffic.site)
    places, started = walk.position(np.arange(WINDOWS * len(scenes)) / 10), time.monotonic()
    for number, place in enumerate(places):
        seen = scenes[number // WINDOWS].observe(traffic.site, traffic.rng, [place])
        captures = map(localizer.clean, traffic.site.sensor_ids, seen.samples, seen.noise_variance)
        traffic.batch((number, each.model_dump(mode="json")) for each in captures).raise_for_status()
        time.sleep(max(started + number / rate_hz - time.monotonic(), 0))
    lines = []
    for first in range(0, len(places), WINDOWS):
        found = [traffic.result(number)["locations"][0] for number in range(first, first + WINDOWS)]
        near = [
            each["x"] is not None and math.dist((each["x"], each["y"]), place) < RIGHT_M
            for each, place in zip(found, places[first:], strict=False)
        ]
        fixes = [
            holds(dlm.Ellipse(**each["ellipse"]), *(place - (each["x"], each["y"])))
            for each, place in zip(found, places[first:], strict=False)
            if each["quality"] == "fix"
        ]
        lines.append(f"{name:12}{first:6}{len(fixes):7}{fixes.count(False):7}{np.mean(near):13.0%}")
    flagged = [each["sensor"] for each in traffic.get("/sensors").json() if each["flagged"]]
    return [*lines, f"{name:12} flagged at the end: {', '.join(flagged) or 'none'}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rate", type=float, default=5, help="windows a second of each site")
    parser.add_argument("--case", choices=["clocks", "two-direct", "jump"], help="only this one")
    options = parser.parse_args()
    clocks = Scene(clock_error_s=np.random.default_rng(options.seed).uniform(-200e-9, 200e-9, 5).tolist())
    jumped = replace(Scene(), clock_error_s=[0, 0, 150e-9, 0, 0])
    cases = {"clocks": [clocks] * 2, "two-direct": [Scene(blocked=3)] * 2, "jump": [Scene(), jumped, jumped]}
    cases = {name: scenes for name, scenes in cases.items() if options.case in (None, name)}
    with tempfile.TemporaryDirectory() as folder, RunningCenter(Path(folder), learning=True) as center:
        eventually(lambda: "learner ready" in center.output(), 120)
        print(f"{'':12}{'from':>6}{'fixes':>7}{'wrong':>7}{'within 10 m':>13}")
        with ThreadPoolExecutor(len(cases)) as pool:
            runs = [pool.submit(run, center, *case, options.seed, options.rate) for case in cases.items()]
            print(*(line for each in runs for line in each.result()), sep="\n")


if __name__ == "__main__":
    main()
