"""The cost of SRS estimates as ratios to the last release's, and the size of a cleaned capture.

python -m benchmarks.method.cell [--paths FACTORY.npz] [--windows N]

The hall is the simulator's with 18 units, or one whose paths the file gives, as `dlm evaluate --paths` takes them.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import dlm
from benchmarks.method.trees import python_in, trees

HERTZ, LESSONS, HANDSETS = (np.arange(816) - 408) * 120e3, 100, 40


def drawn(paths, count):
    """A site, and for each window its handset's place and estimates with unit noise."""
    from dlm.simulation.hall import Hall

    rng, hall = np.random.default_rng(1), Hall(18)
    site = hall.site("ue").model_dump(mode="json", exclude_defaults=True)
    site |= {"max_delay_s": 2.5e-6, "sources": [{"id": "ue0", "waveform": {"kind": "srs"}}]}
    if not paths:
        places = rng.uniform(hall.box[::2], hall.box[1::2], (count, 2))
        late = np.exp(-2j * np.pi * HERTZ * 5e-7)  # the release takes no negative delay
        return site, places, np.array([hall.estimates(place, rng) * late for place in places])
    given = dict(np.load(paths))
    site["sensors"] = [
        dict(zip("xyz", each, strict=True), id=f"ru{n}") for n, each in enumerate(given["sensors"].tolist())
    ]
    site["area"] = dict(
        zip(("x_min", "x_max", "y_min", "y_max"), given["area"].tolist(), strict=True), resolution_m=0.25
    )
    rows, scale = [], np.sqrt(10) * 400 * np.pi * 3.5e9 / 299_792_458  # 10 dB on a subcarrier at 100 m
    for delays_s, gains in zip(given["delays"][:count].astype(float), given["gains"], strict=False):
        delays_s = delays_s + rng.uniform(2e-7, 5e-7)
        turns = np.exp(-2j * np.pi * np.nan_to_num(delays_s)[..., None] * HERTZ)
        values = np.einsum("lk,lkf->lf", np.where(delays_s < 2.4e-6, gains * scale, 0), turns)
        rows.append(values + rng.standard_normal((*values.shape, 2)) @ [1, 1j] / np.sqrt(2))
    return site, given["emitters"][:count, :2], np.array(rows)


def window(site, rows):
    """`rows` are each handset's estimates."""
    return [
        dlm.ChannelEstimates(
            sensor=name, estimates={f"ue{n}": each[unit] for n, each in enumerate(rows)}, noise_variance=1
        )
        for unit, name in enumerate(site.sensor_ids)
    ]


def timed(localizer, rows):
    given, began = window(localizer.site, rows), time.process_time()
    found = localizer.fuse(given).locations[0]
    return 1e3 * (time.process_time() - began), found.x or 1e9, found.y or 1e9


def serve(folder, name):
    """Solve the next window at each line of input."""
    localizer, rows = dlm.Localizer(dlm.Site.load(f"{folder}/{name}.json")), np.load(f"{folder}/rows.npy")
    timed(localizer, rows[:1])
    for each, _ in zip(rows, sys.stdin, strict=False):
        print(json.dumps(timed(localizer, [each])), flush=True)


def against_release(new, learned, places, rows):
    with tempfile.TemporaryDirectory() as folder, trees() as (release, today), ExitStack() as stack:
        np.save(f"{folder}/rows.npy", rows)
        Path(folder, "new.json").write_text(json.dumps(new))
        Path(folder, "learned.json").write_text(learned.model_dump_json())
        sides = {
            "the release": (release, "new"),
            "a new site": (today, "new"),
            "after learning": (today, "learned"),
        }
        code = "import sys; from benchmarks.method.cell import serve; serve(*sys.argv[1:])"
        processes = [
            stack.enter_context(python_in(tree, "-c", code, folder, name)) for tree, name in sides.values()
        ]
        figures = np.array([[next_of(each) for each in processes] for _ in rows])
    for name, side in zip(sides, figures.swapaxes(0, 1), strict=True):
        median_m, most_m = np.quantile(np.hypot(*(side[:, 1:] - places).T), [0.5, 0.9])
        speed = figures[:, 0, 0].mean() / side[:, 0].mean()
        print(
            f"{name}: {side[:, 0].mean():.0f} ms, {speed:.1f} x as fast; errors {median_m:.3f} / {most_m:.2f} m"
        )


def next_of(process):
    os.write(process.stdin.fileno(), b"\n")
    return json.loads(process.stdout.readline())


def crowds(learned, rows):
    turns = [{"kind": "srs", "period_slots": HANDSETS, "offset_slots": n} for n in range(HANDSETS)]
    sources = [{"id": f"ue{n}", "waveform": each} for n, each in enumerate(turns)]
    one, many = (
        dlm.Localizer(learned),
        dlm.Localizer(dlm.Site.model_validate(dict(learned) | {"sources": sources})),
    )
    alone_ms, listed_ms = np.sum(
        [[timed(each, [row])[0] for each in (one, many)] for row in rows[:HANDSETS]], axis=0
    )
    print(f"{HANDSETS} known, one present: {listed_ms / alone_ms:.2f} x the cost of one")
    print(f"all present: {timed(many, rows[:HANDSETS])[0] / alone_ms:.2f} x that of as many single ones")


def sizes(site, rows):
    localizer, found, gaps_m = dlm.Localizer(site), [], []
    for each in rows:
        raw = [given.capture(site) for given in window(site, [each])]
        cleaned = [localizer.clean(given.sensor, given.samples, 1) for given in raw]
        sent = [capture.model_dump_json(exclude_defaults=True) for capture in cleaned]
        whole, packed = (
            localizer.fuse(its).locations[0] for its in (cleaned, map(dlm.Capture.model_validate_json, sent))
        )
        found += map(len, sent)
        gaps_m.append(np.hypot(whole.x - packed.x, whole.y - packed.y))
    print(
        f"a cleaned capture: {np.mean(found):.0f} bytes; median move of the location {np.median(gaps_m):.3f} m"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--paths")
    parser.add_argument("--windows", type=int, default=100)
    options = parser.parse_args()
    count = max(options.windows, HANDSETS)
    new, places, rows = drawn(options.paths, count + LESSONS)
    site = dlm.Site.model_validate(new)
    learned = dlm.Localizer(site).calibrate_captures(window(site, [each]) for each in rows[count:]).site
    against_release(new, learned, places[:count], rows[:count])
    crowds(learned, rows)
    sizes(site, rows[:10])


if __name__ == "__main__":
    main()
