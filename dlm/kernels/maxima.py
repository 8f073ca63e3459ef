"""The largest of any run of values, in two look-ups.

A row's table has a level for each length 2ᵏ: table[k, i] = max values[i : i + 2ᵏ]. Two runs of one length cover any
other, so with k = ⌊log₂(high − low + 1)⌋,

    max values[low : high + 1] = max(table[k, low], table[k, high + 1 − 2ᵏ]).
"""

import numpy as np

from dlm.base.arrays import Floats
from dlm.kernels.jit import inlined


@inlined
def levels_for(count: int) -> int:
    """⌊log₂ `count`⌋ + 1, from the exponent's bits."""
    return int((np.float64(count).view(np.int64) >> 52) - 1022)


@inlined
def fill_levels(table: Floats, count: int) -> None:
    """From the first `count` values in level 0. What lies beyond them is not touched."""
    for level in range(1, len(table)):
        below, out = table[level - 1], table[level]
        shifted = below[1 << (level - 1) :]
        for i in range(count - (1 << level) + 1):
            out[i] = below[i] if below[i] > shifted[i] else shifted[i]


@inlined
def run_maximum(tables: Floats, row: int, low: int, high: int) -> float:
    """Of one row's values from `low` to `high`, both included."""
    level = levels_for(high - low + 1) - 1
    return float(max(tables[row, level, low], tables[row, level, high + 1 - (1 << level)]))
