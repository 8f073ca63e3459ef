"""What a window costs with an unknown waveform, beside the same scene with a known one.

python -m benchmarks.method.unknown [WINDOWS]
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.method.timing import Bench, prepare
from dlm.evaluation.emitters import UNKNOWN_WAVEFORM


def main(windows):
    prepare()
    for point in UNKNOWN_WAVEFORM.points:
        benches = [Bench(replace(point.trials.scene, unknown_waveforms=each), 0) for each in (False, True)]
        for _ in range(windows):
            for bench in benches:
                bench.window()
                bench.fuse("refined")
        known, unknown = (
            np.mean(each.stage1_ms) + np.mean(each.stage2_ms["refined", "native"]) for each in benches
        )
        print(f"{point.label}: known {known:.0f} ms, unknown {unknown:.0f} ms, {unknown / known:.1f} times")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
