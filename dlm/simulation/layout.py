"""Where simulated sensors stand."""

import math

import numpy as np

from dlm.base.arrays import Floats
from dlm.model.site import Area

PAPER_AREA = Area(x_min=-100, x_max=100, y_min=-100, y_max=100, resolution_m=1)
PAPER_SENSORS = ((40.0, -55.0), (-45.0, -40.0), (-50.0, 55.0), (60.0, 60.0), (5.0, 0.0))
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def sensor_layout(count: int, area: Area = PAPER_AREA) -> Floats:
    """x and y of `count` sensors, stretched to `area`: shape (count, 2).

    Five are the paper's. Otherwise they ring the area, and from six on a quarter spread over its inside.
    The ring is a little uneven, because a regular one lines sensors up in threes.
    An area with heights adds z: masts on its floor, of unequal lengths.
    """
    if count == len(PAPER_SENSORS):
        unit = np.array(PAPER_SENSORS) / PAPER_AREA.x_max
    else:
        inside = np.arange(count // 4 if count > 4 else 0)
        ring = np.arange(count - len(inside))
        angles = 2 * np.pi * (ring + 0.15 * np.sin(_GOLDEN_ANGLE * ring)) / len(ring) - np.pi / 4
        points = np.append(
            0.8 * np.exp(1j * angles),
            0.5 * np.sqrt((inside + 0.25) / max(len(inside), 1)) * np.exp(1j * _GOLDEN_ANGLE * inside),
        )
        unit = np.column_stack([points.real, points.imag])
    low, high = np.array([area.x_min, area.y_min]), np.array([area.x_max, area.y_max])
    places = (low + high) / 2 + unit * (high - low) / 2
    if area.z_min is not None and area.z_max is not None:
        masts_m = (area.z_max - area.z_min) * (0.15 + 0.1 * np.cos(_GOLDEN_ANGLE * np.arange(count)))
        places = np.column_stack([places, area.z_min + masts_m])
    return np.asarray(np.round(places, 3))
