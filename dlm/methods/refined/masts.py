"""How many measurements check a position. Sensors on one mast hear the same echo, so they count once."""

from itertools import compress

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.frontend.arrays.directions import Direction
from dlm.geometry.measurement import MeasurementModel

_ONE_MAST = 0.03  # of the size of the scene


def _masts(positions: Floats, size_m: float) -> list[int]:
    """For each position, the index of the first that stands with it."""
    together = np.linalg.norm(positions[:, None] - positions, axis=-1) <= _ONE_MAST * size_m
    return list(together.argmax(axis=1).tolist()) if len(positions) else []


def count_masts(model: MeasurementModel, state: Floats) -> int:
    """Of the model's sensors. Their median range is the scene's size, since one far sensor would set the span."""
    ranges_m = np.sort(model.ranges_m(state))
    return len(set(_masts(model.sensors, ranges_m[len(ranges_m) // 2]))) if len(ranges_m) else 0


def count_measurements(
    model: MeasurementModel, rows: Ints, directions: dict[int, Direction], span_m: float
) -> int:
    """The ranges of `rows`, and their bearings if clear."""
    masts = _masts(model.sensors[rows], span_m)
    clear = [row in directions and directions[row].informative for row in rows.tolist()]
    return len(set(masts)) + len(set(compress(masts, clear)))
