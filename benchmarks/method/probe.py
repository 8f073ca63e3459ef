"""Solve one window of a scene for each line of input, and print what it cost. `release.py` runs this.

It also runs on the last release's code, so it uses only what that had.
"""

import json
import resource
import sys
from pathlib import Path

import numpy as np

import dlm
from benchmarks.method.growth import SRS_SCENE, SRS_WAVEFORMS, peak_megabytes, square
from benchmarks.method.timing import Bench, prepare
from dlm.simulation import PAPER_SENSORS, Scene

EXAMPLE = Path(__file__).parents[2] / "examples/srs-site.toml"
MOST_BYTES = 4 << 30


def example_bench():
    site = dlm.Site.load(EXAMPLE)
    scene = Scene(
        sensors=len(site.sensors),
        sources=len(site.sources),
        positions=(),
        snr_db=31,  # 23 dB on a direct path, as in the paper's scene
        timing=site.timing,
        window_samples=site.window_samples,
        area=site.area,
    )
    return Bench(scene, 0, site=site)


def span_bench(span_s):
    """A burst of 256 samples at 2.4 MS/s, sent at any time within `span_s`, across a town."""
    rate = 2.4e6
    scene = Scene(
        sensors=(10 * np.array(PAPER_SENSORS)).tolist(),
        positions=(),
        blocked=0,
        timing="tdoa",
        emission_range_s=(0, 0.9 * span_s),
        delay_spread_s=2e-6,
        arrival_gap_s=span_s / 4,
        sample_rate_hz=rate,
        bandwidth_hz=rate / 2,
        window_samples=round(span_s * rate) + 256,
        max_delay_s=span_s,
        area=square(2400, 10),
        snr_db=37 + 10 * np.log10(span_s * rate / 256 + 1),  # 30 dB on a direct path
    )
    burst = {"kind": "gaussian", "seed": 1, "bandwidth_hz": rate / 2, "length": 256, "periodic": False}
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    return Bench(scene, 0, [burst])


BENCHES = {
    "paper": lambda: Bench(Scene(), 0),
    "srs": lambda: Bench(SRS_SCENE, 0, SRS_WAVEFORMS),
    "example": example_bench,
    "span": span_bench,
}


def serve(bench, methods):
    for _ in sys.stdin:
        bench.window()
        figures = {method: bench.fuse(method) for method in methods}
        sources = len(bench.seen.positions)
        errors_m = {method: bench.errors_m[method, "native"][-sources:] for method in methods}
        figures |= {"stage1": bench.stage1_ms[-1], "errors_m": errors_m, "megabytes": peak_megabytes()}
        print(json.dumps(figures), flush=True)


def main():
    name, methods, *numbers = sys.argv[1:]
    prepare()
    try:
        serve(BENCHES[name](*map(float, numbers)), methods.split(","))
    except (MemoryError, dlm.DlmError) as error:
        print(f"  ({type(error).__name__}: {error})", file=sys.stderr)


if __name__ == "__main__":
    main()
