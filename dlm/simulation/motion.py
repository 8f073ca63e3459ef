"""Sources that move."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dlm.base.arrays import Floats

_POINTS = 4096


@dataclass(frozen=True, eq=False)
class Walk:
    """A closed curve, walked at a constant speed for ever."""

    points: Floats  # (count, 2), the last the same as the first
    speed_m_s: float

    def position(self, time_s: ArrayLike) -> Floats:
        """x and y at each time: shape (..., 2)."""
        along_m = np.append(0, np.cumsum(np.hypot(*np.diff(self.points, axis=0).T)))
        walked_m = np.asarray(time_s, float) * self.speed_m_s % along_m[-1]
        return np.stack([np.interp(walked_m, along_m, axis) for axis in self.points.T], axis=-1)


def draw_walk(rng: np.random.Generator, box: ArrayLike, speed_m_s: float) -> Walk:
    """A smooth loop with a few bends, inside `box` (x_min, x_max, y_min, y_max)."""
    low, high = np.asarray(box, float).reshape(2, 2).T
    size = rng.uniform(0.55, 0.8)
    centre = rng.uniform(-1, 1, 2) * (1 - 1.25 * size)
    start, second, third = rng.uniform(0, 2 * np.pi, 3)
    angle = start + rng.choice([-1, 1]) * np.linspace(0, 2 * np.pi, _POINTS)
    radius = size * (1 + 0.13 * np.cos(2 * angle + second) + 0.12 * np.cos(3 * angle + third))
    unit = centre + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return Walk((low + high) / 2 + unit * (high - low) / 2, speed_m_s)
