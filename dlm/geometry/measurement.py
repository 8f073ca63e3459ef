"""The measurement model: when a source in some state is heard at each sensor.

    c·(arrival at sensor l) = ρ(p, p_l) + c·(emission time)

On a plane ρ is ‖p − p_l‖. On a geographic site x and y lie in an azimuthal equidistant map and z is a height
above the curved earth. With the earth's curvature κ, and heights h measured from where the map is true,

    ρ² = (z − z_l)² + (1 + κh)(1 + κh_l)·(d² − κ²·(x·y_l − y·x_l)²/3 − κ²·d⁴/12),

d being the distance on the map. The two small terms undo the map's stretching, and turn the arc into a chord.
Within 200 km of the origin this is within 0.5 m of the distance between the two points on the ellipsoid.
`dlm.kernels.ranges` is the same formula for compiled code.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dlm.base.arrays import Floats, Ints
from dlm.geometry.state import AXES, EMISSION, StateSpace, X, Y, Z


class Earth(NamedTuple):
    curvature: float = 0.0  # 1/m; 0 is a plane
    true_height_m: float = 0.0  # the z at which x and y are true metres


@dataclass(frozen=True, eq=False)
class MeasurementModel:
    sensors: Floats  # (L, 3)
    space: StateSpace
    earth: Earth

    def of(self, sensors: Sequence[int] | Ints) -> "MeasurementModel":
        """For the sensors with these indices alone."""
        return replace(self, sensors=self.sensors[list(sensors)])

    def level(self) -> "MeasurementModel":
        return replace(self, space=self.space.level())

    @property
    def span_m(self) -> float:
        """The diagonal of the sensors' outline."""
        return float(np.hypot(*np.ptp(self.sensors[:, :Z], axis=0)))

    def ranges_m(self, points: ArrayLike) -> Floats:
        """From points (..., 2), points with a height or states to each sensor: shape (..., L)."""
        places = np.asarray(points, float)
        x, y = places[..., X, None], places[..., Y, None]
        z = places[..., Z, None] if places.shape[-1] > Z else self.space.height_m
        east, north, up = self.sensors.T
        level = (x - east) ** 2 + (y - north) ** 2
        if bend := self.earth.curvature:
            level = np.maximum(level - bend**2 * ((x * north - y * east) ** 2 / 3 + level**2 / 12), 0)
            level *= (1 + bend * (z - self.earth.true_height_m)) * (
                1 + bend * (up - self.earth.true_height_m)
            )
        return np.asarray(np.sqrt(np.abs(level) + (z - up) ** 2))

    def arrivals_m(self, states: Floats) -> Floats:
        """The speed times each direct path's arrival, for states (..., 4): shape (..., L)."""
        return self.ranges_m(states) + states[..., EMISSION, None]

    def linearize(self, states: Floats) -> tuple[Floats, Floats]:
        """`arrivals_m`, and its gradient along the unknown axes (..., L, unknowns), as on a plane."""
        ranges_m = self.ranges_m(states)
        gradients = np.ones((*ranges_m.shape, AXES))
        gradients[..., :EMISSION] = states[..., None, :EMISSION] - self.sensors
        gradients[..., :EMISSION] /= np.maximum(ranges_m, 1e-12)[..., None]
        return ranges_m + states[..., EMISSION, None], gradients[..., self.space.free]

    def nearest_m(self) -> Floats:
        """The least range from the space to each sensor."""
        nearest = np.clip(self.sensors, self.space.low[:EMISSION], self.space.high[:EMISSION])
        return np.asarray(self.ranges_m(nearest).diagonal())

    def farthest_m(self) -> float:
        """The greatest range from the space to any sensor."""
        limits = np.array([self.space.low, self.space.high]).T[:EMISSION]
        return float(self.ranges_m(np.stack(np.meshgrid(*limits), axis=-1)).max())
