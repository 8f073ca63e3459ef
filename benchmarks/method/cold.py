"""From an empty kernel cache to the demo's first location, beside the last release."""

import os
import sys
import tempfile
import time

from benchmarks.method.trees import python_in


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


def compare(folders):
    (was_s, was_used_s), (now_s, now_used_s) = map(first_location, folders)
    print(
        f"Cold start on {os.cpu_count()} cores: {was_s:.0f} s then, {now_s:.0f} s now, "
        f"{now_s / was_s:.2f} x the wall time; "
        f"{was_used_s:.0f} s of processor time then, {now_used_s:.0f} s now"
    )
