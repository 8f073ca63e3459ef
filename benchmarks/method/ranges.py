"""The time of a window of ten ranges, beside one Cauchy fit by SciPy from a single start.

python -m benchmarks.method.ranges
"""

import time

import numpy as np
from scipy.optimize import least_squares

import dlm

WINDOWS, ROUNDS = 200, 5


def main():
    rng = np.random.default_rng(0)
    places = rng.uniform((0, 0, 2.5), (50, 30, 2.5), (10, 3))
    sensors = [dlm.Sensor(id=f"a{n}", x=x, y=y, z=z) for n, (x, y, z) in enumerate(places.tolist())]
    site = dlm.Site(sensors=sensors, area=dlm.Area(x_min=0, x_max=50, y_min=0, y_max=30))
    ranges_m = np.linalg.norm(rng.uniform((5, 3, 0), (45, 27, 0), (WINDOWS, 1, 3)) - places, axis=2)
    ranges_m += rng.normal(0, 0.3, ranges_m.shape) + rng.exponential(3, ranges_m.shape) * (
        rng.random(ranges_m.shape) < 0.3
    )
    windows = [
        [dlm.Report(sensor=f"a{n}", source="tag", range_m=each) for n, each in enumerate(row)]
        for row in ranges_m
    ]
    localizer, spent_s = dlm.Localizer(site), np.zeros(2)
    localizer.fuse(windows[0])

    def misses_m(point, measured_m):
        return np.linalg.norm(places - (*point, 0), axis=1) - measured_m

    for _ in range(ROUNDS):
        began = time.process_time()
        for each in windows:
            localizer.fuse(each)
        between = time.process_time()
        for row in ranges_m:
            least_squares(misses_m, (25, 15), loss="cauchy", args=(row,))
        spent_s += between - began, time.process_time() - between
    ours_ms, theirs_ms = 1e3 * spent_s / (WINDOWS * ROUNDS)
    print(f"fuse {ours_ms:.2f} ms, least_squares {theirs_ms:.2f} ms: {ours_ms / theirs_ms:.2f} times")


if __name__ == "__main__":
    main()
