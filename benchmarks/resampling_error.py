"""How far a location moves when its recordings are taken at another rate and resampled to the site's.

python benchmarks/resampling_error.py [--windows 30] [--seed 0]

The simulator's recordings at 20 MS/s are converted by SciPy's FFT, which adds no error of its own. A hundredth of
a sample is 0.15 m. `error` is the median distance from the truth.
The last row is for scale: the same recordings at their own rate, with 1% more noise.
"""

import argparse
import logging
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import resample

import dlm
from dlm.formats.storage import Stretches
from dlm.recordings import open_recording
from dlm.recordings.shared import shared_windows
from dlm.simulation import Scene
from sensor_client.simulator.record import record
from sensor_client.simulator.windows import Plan

RATE = 20e6
RATES = (20.002e6, 25e6, 30.72e6, 61.44e6, 15e6, 12.5e6)
SCENES = {"direct": Scene(channel="none", blocked=0), "multipath": Scene()}
WHOLE = 10_000  # samples that are a whole number at each rate


def located(site: dlm.Site, folder: Path, rate: float, more_noise: float = 0.0) -> np.ndarray:
    rng, recordings = np.random.default_rng(0), {}
    with ExitStack() as stack:
        for sensor in site.sensor_ids:
            original = stack.enter_context(open_recording(folder / sensor))
            samples = np.fromfile(folder / f"{sensor}.sigmf-data", "<c8").astype(complex)
            level = np.sqrt(np.median(np.abs(samples) ** 2) / np.log(2) / 2)
            samples += np.sqrt(more_noise) * level * rng.standard_normal(2 * len(samples)).view(complex)
            samples = np.pad(samples, (0, WHOLE + -len(samples) % WHOLE))
            file = stack.enter_context(tempfile.TemporaryFile())
            size = file.write(resample(samples, round(len(samples) * rate / RATE)).astype("<c8").tobytes())
            recordings[sensor] = replace(original, storage=Stretches(file, [(0, size)]), sample_rate_hz=rate)
        localizer = dlm.Localizer(site)
        found = [localizer.fuse(captures).locations for _, captures in shared_windows(site, recordings)]
    return np.array([(each[0].x, each[0].y) for each in found], float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"{'scene':10} {'MS/s':>8} {'median':>7} {'90%':>7} {'worst':>7} {'error':>7}  over 0.15 m")
    for name, scene in SCENES.items():
        with tempfile.TemporaryDirectory() as folder:
            site = record(Plan(scene, windows=options.windows, seed=options.seed), Path(folder))
            original = located(site, Path(folder), RATE)[: options.windows]
            truth = np.loadtxt(Path(folder) / "truth.csv", delimiter=",", skiprows=1, usecols=(4, 5))
            for rate, noise in [*((rate, 0.0) for rate in RATES), (RATE, 0.01)]:
                found = located(site, Path(folder), rate, noise)[: options.windows]
                metres, errors = (np.linalg.norm(found - each, axis=1) for each in (original, truth))
                figures = " ".join(
                    f"{m:7.3f}" for m in (*np.quantile(metres, (0.5, 0.9, 1)), np.median(errors))
                )
                label = "noise" if noise else f"{rate / 1e6:g}"
                print(f"{name:10} {label:>8} {figures}  {np.sum(metres > 0.15)}", flush=True)


if __name__ == "__main__":
    main()
