"""Clocks that run free: simulated UWB anchors, and the measured hydrophones if their folder is given.

python -m benchmarks.method.clocks [--hydrophones FOLDER]

The folder has sensors.csv and references.csv (id, x, y, z), reports.csv (sensor, source, time_ns) and truth.csv
(source, time_ns, x, y), whose times are those of sensor h5.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import dlm
from dlm.evaluation.outcome import holds
from dlm.simulation.anchors import Anchors

SCENES = {
    "5 Hz reference": Anchors(),
    "1 Hz reference": Anchors(reference_period_s=1),
    "not numbered": Anchors(numbers=None),
    "restarts": Anchors(restarts=[("a0", 10, 3), ("a3", 20, 0.1)]),
    "one wired clock": Anchors(offset_s=0, drift=0, wander=0, bits=None),
}


def show(name, site, windows, truths):
    """Learns from all `windows`, and scores those that have a truth."""
    localizer = dlm.Localizer(dlm.Localizer(site).calibrate_captures(windows).site)
    rows = []
    for window, truth in zip(windows, truths, strict=True):
        if truth is not None and (found := localizer.fuse(window).locations[0]).x is not None:
            miss = np.subtract(truth, (found.x, found.y))
            rows.append((np.hypot(*miss), holds(found.ellipse, *miss), found.ellipse.semi_major_m))
    errors_m, held, axes_m = np.transpose(rows)
    print(
        f"{name:16} {len(rows):4} windows  {np.median(errors_m):.3f} / {np.quantile(errors_m, 0.9):.3f} m  "
        f"ellipses hold {held.mean():.0%}, median half-axis {np.median(axes_m):.2f} m",
        flush=True,
    )


def anchors(name, scene):
    site = dlm.Site(
        timing="tdoa",
        source_height_m=1,
        sensors=[{"id": f"a{k}", "x": 10 * (k // 2), "y": 20 * (k % 2), "z": 3} for k in range(8)],
        sources=[{"id": "sync", "position": {"x": 0, "y": 0, "z": 3}}],
        area={"x_min": 0, "x_max": 30, "y_min": 0, "y_max": 20},
    )

    def path(time_s):
        return 15 + 12 * np.cos(time_s / 5), 10 + 7 * np.sin(time_s / 5)

    reports, emitted_s = scene.log(site, {"tag": path}, 36, np.random.default_rng(0))
    tag_s = np.unique(
        [time_s for each, time_s in zip(reports, emitted_s, strict=True) if each.source == "tag"]
    )
    windows = [
        each
        for each in dlm.group_reports(site, dlm.tie_clocks(site, reports).reports)
        if each.source == "tag"
    ]
    after_s = [(each.time_ns - windows[0].time_ns) / 1e9 for each in windows]
    show(name, site, [each.reports for each in windows], [path(tag_s[0] + each) for each in after_s])


def hydrophones(folder):
    def rows(name):
        return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))

    site = dlm.Site(
        timing="tdoa",
        propagation_speed_m_s=1521,
        source_height_m=-1,
        sensors=rows("sensors"),
        sources=[{"id": row.pop("id"), "position": row} for row in rows("references")],
        area={"x_min": -100, "x_max": 240, "y_min": 60, "y_max": 450},
        clocks={"master": "h5"},
    )
    windows = dlm.group_reports(
        site, dlm.tie_clocks(site, (dlm.Report(**row) for row in rows("reports"))).reports
    )
    truths, known = [None] * len(windows), rows("truth")
    times_ns = np.array([each.time_ns * (each.source == known[0]["source"]) for each in windows])
    for row in known:
        truths[np.abs(times_ns - int(row["time_ns"])).argmin()] = float(row["x"]), float(row["y"])
    show("hydrophones", site, [each.reports for each in windows], truths)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hydrophones", type=Path, metavar="FOLDER")
    if folder := parser.parse_args().hydrophones:
        hydrophones(folder)
    for name, scene in SCENES.items():
        anchors(name, scene)


if __name__ == "__main__":
    main()
