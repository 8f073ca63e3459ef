"""Print truth beside estimate, and sum up."""

import math
from array import array
from typing import TextIO

import numpy as np

from dlm import Result
from dlm.base.arrays import Floats

HIT_RADIUS_M = 10.0  # the paper's bound on a correct recovery
_ROW = "{:>6}  {:<7}  {:>16}  {:>16}  {:>9}  {}"


def _point(x: float, y: float) -> str:
    return f"({x:6.1f}, {y:6.1f})"


class Report:
    """A source with no estimate counts as an infinite error."""

    def __init__(self, out: TextIO, rows: bool = True) -> None:
        self._out = out
        self._rows = rows
        self._errors_m = array("f")
        self.windows = 0
        self.failed = 0

    def _row(self, *cells: str) -> None:
        if self._rows:
            print(_ROW.format(*cells), file=self._out, flush=True)

    def add(self, window: str, truth: Floats, result: Result) -> None:
        if not self.windows:
            self._row("window", "source", "truth (m)", "estimate (m)", "error (m)", "quality")
        self.windows += 1
        if result.status == "failed":
            self.failed += 1
            self._errors_m.extend([math.inf] * len(truth))
            print(f"{window:>6}  failed: {result.reason}", file=self._out, flush=True)
            return
        for (x, y), found in zip(truth, result.locations, strict=True):
            estimate, error, error_m = "-", "-", math.inf
            if found.x is not None and found.y is not None:
                error_m = math.hypot(found.x - x, found.y - y)
                estimate, error = _point(found.x, found.y), f"{error_m:.2f}"
            self._errors_m.append(error_m)
            notes = [found.quality, found.reason]
            if found.z_error_m is not None:
                notes.append(f"height {found.z:.1f} ± {found.z_error_m:.1f} m")
            if result.missing_sensors:
                notes.append(f"without {', '.join(result.missing_sensors)}")
            self._row(window, found.source, _point(x, y), estimate, error, ": ".join(filter(None, notes)))

    def summarize(self) -> None:
        if not self.windows:
            return
        errors_m = np.array(self._errors_m)
        median_m, high_m = np.median(errors_m), np.quantile(errors_m, 0.9, method="inverted_cdf")
        parts = [f"{np.count_nonzero(errors_m <= HIT_RADIUS_M)} of {len(errors_m)} within {HIT_RADIUS_M:g} m"]
        for name, value_m in (("median error", median_m), ("90th percentile", high_m)):
            if math.isfinite(value_m):
                parts.append(f"{name} {value_m:.2f} m")
        if absent := np.count_nonzero(np.isinf(errors_m)):
            parts.append(f"{absent} with no estimate")
        plural = "" if self.windows == 1 else "s"
        print(f"\n{self.windows} window{plural}: {', '.join(parts)}", file=self._out, flush=True)
