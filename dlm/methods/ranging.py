"""Ranges from a source to sensors, and their derivatives, for the baselines' Newton steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlm.base.arrays import Floats
from dlm.model.site import Area, Site


@dataclass(frozen=True, eq=False)
class Ranging:
    """A state is x and y, followed with `tdoa` timing by the emission time as a length, c·t."""

    sensors: Floats  # (L, 3); z is the height above the source
    area: Area
    unknowns: int

    @classmethod
    def of(cls, site: Site, sensors: Sequence[int]) -> "Ranging":
        places = site.sensor_positions[list(sensors)] - (0, 0, site.source_height_m)
        return cls(places, site.area, 2 if site.timing == "toa" else 3)

    def distances_m(self, points: Floats) -> Floats:
        """From points (..., 2) to each sensor: shape (..., L)."""
        x, y, z = self.sensors.T
        return np.asarray(np.sqrt((points[..., :1] - x) ** 2 + (points[..., 1:2] - y) ** 2 + z**2))

    def linearize(self, states: Floats) -> tuple[Floats, Floats]:
        """c times each arrival time (..., L), and its gradient (..., L, unknowns)."""
        distances_m = self.distances_m(states)
        gradients = np.ones((*distances_m.shape, self.unknowns))
        offsets_m = states[..., None, :2] - self.sensors[:, :2]
        gradients[..., :2] = offsets_m / np.maximum(distances_m, 1e-12)[..., None]
        return distances_m + states[..., 2:].sum(axis=-1, keepdims=True), gradients

    def clip(self, states: Floats) -> Floats:
        """The nearest states inside the area."""
        low, high = (self.area.x_min, self.area.y_min, -np.inf), (self.area.x_max, self.area.y_max, np.inf)
        return np.asarray(np.clip(states, low[: self.unknowns], high[: self.unknowns]))
