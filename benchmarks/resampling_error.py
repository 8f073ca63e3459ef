"""How far a location moves when its recordings are taken at another rate and resampled to the site's.

python benchmarks/resampling_error.py [--windows 30] [--seed 0]

The simulator's recordings at 20 MS/s are converted by SciPy's FFT, which adds no error of its own. A hundredth of
a sample is 0.15 m. `error` is the median distance from the truth.

A slower recording cannot hold the noise at the ends of the original's band, so each slower rate has two rows. In
`filtered`, the original has passed a receiver's filter for that rate too, and both hold the same signal. In `cut`,
it has not, and the two differ by that noise. The last row is for scale: the original with 1% more noise.
"""

import argparse
import logging
import tempfile
from collections.abc import Iterator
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
from sensor_client.simulator.windows import RunPlan

RATE = 20e6
FASTER, SLOWER = (20.002e6, 25e6, 30.72e6, 61.44e6), (15e6, 12.5e6)
PASSED, STOPPED = 0.8, 0.95  # the filter's edges, as shares of the slower rate's band
SCENES = {"direct": Scene(channel="none", blocked=0), "multipath": Scene()}
WHOLE = 10_000  # samples that are a whole number at each rate


def located(
    site: dlm.Site, folder: Path, rate: float, *, band: float | None = None, more_noise: float = 0.0
) -> np.ndarray:
    rng, recordings = np.random.default_rng(0), {}
    with ExitStack() as stack:
        for sensor in site.sensor_ids:
            original = stack.enter_context(open_recording(folder / sensor))
            samples = np.fromfile(folder / f"{sensor}.sigmf-data", "<c8").astype(complex)
            level = np.sqrt(np.median(np.abs(samples) ** 2) / np.log(2) / 2)
            samples += np.sqrt(more_noise) * level * rng.standard_normal(2 * len(samples)).view(complex)
            samples = np.pad(samples, (0, WHOLE + -len(samples) % WHOLE))
            if band:
                edge = np.interp(
                    2 * np.abs(np.fft.fftfreq(len(samples), 1 / RATE)) / band, (PASSED, STOPPED), (1, 0)
                )
                samples = np.fft.ifft(np.fft.fft(samples) * np.sin(np.pi / 2 * edge) ** 2)
            file = stack.enter_context(tempfile.TemporaryFile())
            size = file.write(resample(samples, round(len(samples) * rate / RATE)).astype("<c8").tobytes())
            recordings[sensor] = replace(original, storage=Stretches(file, [(0, size)]), sample_rate_hz=rate)
        localizer = dlm.Localizer(site)
        found = [localizer.fuse(captures).locations for _, captures in shared_windows(site, recordings)]
    return np.array([(each[0].x, each[0].y) for each in found], float)


def pairs(site: dlm.Site, folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each row's label, its locations, and those that they are compared with."""
    original = located(site, folder, RATE)
    for rate in FASTER:
        yield f"{rate / 1e6:g}", located(site, folder, rate), original
    for rate in SLOWER:
        yield f"{rate / 1e6:g} filtered", *(located(site, folder, each, band=rate) for each in (rate, RATE))
    for rate in SLOWER:
        yield f"{rate / 1e6:g} cut", located(site, folder, rate), original
    yield "noise", located(site, folder, RATE, more_noise=0.01), original


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"{'scene':10} {'MS/s':>13} {'median':>7} {'90%':>7} {'worst':>7} {'error':>7}  over 0.15 m")
    for name, scene in SCENES.items():
        with tempfile.TemporaryDirectory() as folder:
            site = record(RunPlan(scene, windows=options.windows, seed=options.seed), Path(folder))
            truth = np.loadtxt(Path(folder) / "truth.csv", delimiter=",", skiprows=1, usecols=(4, 5))
            for label, *both in pairs(site, Path(folder)):
                found, original = (each[: options.windows] for each in both)
                metres, errors = (np.linalg.norm(found - each, axis=1) for each in (original, truth))
                figures = " ".join(
                    f"{m:7.3f}" for m in (*np.quantile(metres, (0.5, 0.9, 1)), np.median(errors))
                )
                print(f"{name:10} {label:>13} {figures}  {np.sum(metres > 0.15)}", flush=True)


if __name__ == "__main__":
    main()
