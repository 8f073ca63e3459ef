"""How many measurements check a position. Sensors on one mast hear the same echo, so they count once."""

from collections.abc import Sequence

import numpy as np

from dlm.base.arrays import Floats

_ONE_MAST = 0.03  # of the size of the scene


def count_masts(places: Floats, size_m: float, *kinds: Sequence[int]) -> int:
    """Each of `kinds` lists the `places` that gave one kind of measurement."""
    together = np.square(places[:, None] - places).sum(axis=-1) <= (_ONE_MAST * size_m) ** 2
    masts = together.argmax(axis=1).tolist()
    return sum(len({masts[row] for row in rows}) for rows in kinds)
