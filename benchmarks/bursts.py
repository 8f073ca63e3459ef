"""The burst detector on noise alone: its speed beside the stream's own, its memory, and its false alarms.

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

RATE_HZ = 2.4e6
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    seconds = parser.parse_args().seconds
    for name, (waveform, offset_hz) in CASES.items():
        site = dlm.Site.model_validate(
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
        noise, began = Noise(seconds), time.process_time()
        recording = Recording("noise", Pipe(noise), Encoding.named("cu8"), RATE_HZ)
        alarms = sum(1 for _ in cut_windows(recording, site, "s1"))
        share = (time.process_time() - began - noise.spent_s) / seconds
        growth = peak_mb() / noise.early_mb
        print(
            f"{name}: {share:.2f} of a core, memory × {growth:.2f} after the first tenth, {alarms} detections"
        )


if __name__ == "__main__":
    main()
