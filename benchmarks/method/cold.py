"""From an empty kernel cache to the demo's first location, beside the last release."""

import compileall
import os
import sys
import tempfile
import time

import numpy as np

from benchmarks.method.trees import PRODUCT, python_in


def processor_s():
    times = os.times()
    return times.children_user + times.children_system


def first_location(tree):
    """The wall time until it is printed, and the processor time of the whole demo, in seconds."""
    with tempfile.TemporaryDirectory(prefix="dlm-cache-") as cache:
        began, used_s = time.monotonic(), processor_s()
        with python_in(
            tree, "scripts/lib/demo.py", "--port", "0", "--windows", "1", DLM_CACHE_DIR=cache
        ) as demo:
            times_s = [time.monotonic() - began for line in demo.stdout if " ue1 " in line]
    if demo.returncode or not times_s:
        sys.exit(f"error: the demo in {tree} gave no location")
    return times_s[0], processor_s() - used_s


def compare(folders, rounds=3):
    """The medians of runs in turn. Both trees have their bytecode, as an installed package does."""
    for folder in folders:
        for package in PRODUCT:
            compileall.compile_dir(folder / package, quiet=1)
    runs = [list(map(first_location, folders)) for _ in range(rounds)]
    (was_s, was_used_s), (now_s, now_used_s) = np.median(runs, axis=0)
    print(
        f"Cold start on {os.cpu_count()} cores: {was_s:.1f} s then, {now_s:.1f} s now, "
        f"{now_s / was_s:.2f} x the wall time; "
        f"{was_used_s:.1f} s of processor time then, {now_used_s:.1f} s now"
    )
