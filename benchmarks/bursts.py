"""The burst detector's speed, memory and false alarms on noise alone, and the weakest bursts that it finds.

python benchmarks/bursts.py [--seconds 60]

The stream is 8-bit noise at 2.4 MS/s, read as from a pipe. Making the noise is not counted.
"""

import argparse
import resource
import time

import numpy as np

import dlm
from dlm.formats.encoding import Encoding
from dlm.formats.storage import Pipe
from dlm.recordings import Recording, cut_windows
from dlm.recordings.bursts.watch import Watcher

RATE_HZ = 2.4e6
BURSTS, GAP = 100, 8000  # for the sensitivity: how many, and the samples of noise on either side of each
KNOWN = {"kind": "gaussian", "seed": 1, "length": 2400, "bandwidth_hz": RATE_HZ}
CASES = {
    "known 1 ms burst": (KNOWN, 0),
    "known 1 ms burst, ±20 kHz": (KNOWN, 20e3),
    "unknown waveform": ({"kind": "unknown"}, 0),
    "unknown waveform in 200 kHz": ({"kind": "unknown", "bandwidth_hz": 200e3, "offset_hz": 300e3}, 0),
}


class Noise:
    def __init__(self, seconds):
        self.rng, self.left = np.random.default_rng(0), 2 * round(seconds * RATE_HZ)
        self.tenth, self.spent_s, self.early_mb = self.left // 10, 0.0, 0.0
        self.total = self.left

    def read(self, count):
        began, count = time.process_time(), min(count, self.left)
        if self.total - self.left < self.tenth:
            self.early_mb = peak_mb()
        self.left -= count
        data = (self.rng.standard_normal(count, np.float32) * 8 + 128).astype(np.uint8).tobytes()
        self.spent_s += time.process_time() - began
        return data


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def site_of(waveform, offset_hz):
    return dlm.Site.model_validate(
        {
            "sample_rate_hz": RATE_HZ,
            "window_samples": 2500,
            "max_delay_s": 30e-6,
            "trigger": "burst",
            "max_frequency_offset_hz": offset_hz,
            "area": {"x_min": -2e3, "x_max": 2e3, "y_min": -2e3, "y_max": 2e3, "resolution_m": 20},
            "sensors": [{"id": f"s{n}", "x": 1e3 * np.cos(n), "y": 1e3 * np.sin(n)} for n in range(5)],
            "sources": [{"id": "tag", "waveform": waveform}],
        }
    )


def weakest_db(site):
    """The least whole SNR after correlation at which nine bursts in ten are detected, each on one path."""
    rng, wave, length = np.random.default_rng(0), site.sources[0].waveform, KNOWN["length"]
    sent = site_of(KNOWN | {"bandwidth_hz": wave.bandwidth_hz or RATE_HZ}, 0).waveforms()[0].samples
    offsets_hz = getattr(wave, "offset_hz", 0) + site.max_frequency_offset_hz * rng.uniform(
        -1, 1, (BURSTS, 1)
    )
    bursts = sent / np.linalg.norm(sent) * np.exp(2j * np.pi * offsets_hz / RATE_HZ * np.arange(length))
    signal = np.pad(bursts, ((0, 0), (GAP, GAP))).ravel()
    noise = rng.standard_normal(2 * len(signal)).view(complex) / np.sqrt(2)
    for snr_db in range(12, 50):
        samples = noise + signal * 10 ** (snr_db / 20)
        found = Watcher(site).detections(lambda first, count, held=samples: held[first : first + count])
        if len({each.epoch // (length + 2 * GAP) for each in found}) >= 0.9 * BURSTS:
            return snr_db
    return np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    seconds = parser.parse_args().seconds
    for name, (waveform, offset_hz) in CASES.items():
        site = site_of(waveform, offset_hz)
        noise, began = Noise(seconds), time.process_time()
        recording = Recording("noise", Pipe(noise), Encoding.named("cu8"), RATE_HZ)
        alarms = sum(1 for _ in cut_windows(recording, site, "s1"))
        share = (time.process_time() - began - noise.spent_s) / seconds
        growth = peak_mb() / noise.early_mb
        print(
            f"{name}: {share:.2f} of a core, memory × {growth:.2f} after the first tenth, {alarms} detections"
        )
    for name, case in CASES.items():  # last, since it holds its whole stream in memory
        print(f"{name}: nine bursts in ten are detected at {weakest_db(site_of(*case))} dB")


if __name__ == "__main__":
    main()
