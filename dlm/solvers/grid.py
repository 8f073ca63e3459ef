"""The grids that Stage 2 searches: cells of the area, emission times and delays."""

import copy
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dlm.base.arrays import Floats, Ints
from dlm.geometry.state import EMISSION
from dlm.kernels.cone.search import Geometry
from dlm.model.site import Site


class Grid:
    """A cell is (column, row, emission time). The time has one value, zero, unless the timing is `tdoa`."""

    def __init__(self, site: Site) -> None:
        self.site, self.model = site, site.measurement_model()
        area, speed, self.step_s = site.area, site.propagation_speed_m_s, site.delay_step_s
        self.step_m = self.step_s * speed
        self.delays = max(math.floor(site.max_delay_s / self.step_s + 1e-9) + 1, 3)
        self.corner = np.array([area.x_min, area.y_min])
        self.first_time, times = 0, 1
        if self.model.space.solves(EMISSION):
            self.first_time = math.floor(self.model.space.low[EMISSION] / self.step_m)
            times = self.delays - self.first_time
        self.shape = (*area.shape, times)

    def about(self, state: Floats, reach_m: float, last_s: float) -> tuple["Grid", Ints]:
        """The cells within reach of a state, and the first of them. Delays end after their direct paths and
        `last_s`.
        """
        steps_m = np.array([self.site.area.resolution_m, self.site.area.resolution_m, self.step_m])
        middle = np.append(state[:2] - self.corner, state[EMISSION] - self.first_time * self.step_m)
        first, last = (
            np.rint((middle + side * reach_m) / steps_m).astype(int).clip(0, np.array(self.shape) - 1)
            for side in (-1, 1)
        )
        part = copy.copy(self)
        part.corner, part.first_time = self.points(first), self.first_time + int(first[2])
        part.shape = tuple((last - first + 1).tolist())
        last_m = max(float(self.model.arrivals_m(state).max()), last_s * self.site.propagation_speed_m_s)
        part.delays = min(max(math.ceil((last_m + 3 * reach_m) / self.step_m), 3), self.delays)
        return part, first

    def geometry(self, sensors: Sequence[int]) -> Geometry:
        """The grid as the search kernels take it, for the sensors with these indices."""
        columns, rows, times = self.shape
        spacing = self.site.area.resolution_m / self.step_m
        bend, true_height_m = self.model.earth
        positions = (self.model.of(sensors).sensors - (0, 0, true_height_m)) / self.step_m
        x, y, z = (np.append(self.corner, self.model.space.height_m - true_height_m) / self.step_m).tolist()
        return Geometry(
            positions,
            spacing,
            columns,
            rows,
            self.first_time,
            times,
            self.delays,
            (x, y, z),
            bend * self.step_m,
        )

    def points(self, cells: ArrayLike) -> Floats:
        """x and y of cells (..., 3)."""
        return np.asarray(self.corner + np.asarray(cells)[..., :2] * self.site.area.resolution_m)

    def emission_times_s(self, cells: ArrayLike) -> Floats:
        return np.asarray((self.first_time + np.asarray(cells)[..., 2]) * self.step_s)

    def states(self, cells: ArrayLike) -> Floats:
        return self.model.space.at(
            self.points(cells), self.emission_times_s(cells) * self.site.propagation_speed_m_s
        )

    def direct_delays_s(self, cells: ArrayLike, sensors: Sequence[int]) -> Floats:
        """When the cells' direct paths arrive, NaN if that is outside the delay grid: shape (..., sensors)."""
        delays_s = self.model.of(sensors).arrivals_m(self.states(cells)) / self.site.propagation_speed_m_s
        return np.where(
            (delays_s >= -self.step_s / 2) & (delays_s < (self.delays - 0.5) * self.step_s), delays_s, np.nan
        )
