"""Where a link's first path came from."""

from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats, Ints

STEPS = 720  # of azimuth, from +x anticlockwise
AZIMUTHS = 2 * np.pi * np.arange(STEPS) / STEPS
ELEVATIONS = np.radians(np.arange(-89.5, 90))


class Direction(NamedTuple):
    """Likelihoods at `AZIMUTHS`, over that of a path from anywhere. They know nothing of the mount's errors."""

    overall: Floats  # (STEPS,): over the likely elevations, with a mean of 1
    cones: Floats  # (rings, STEPS): for each ring of elevations that the sensor can tell apart
    rings: Ints  # the ring of each of `ELEVATIONS`
    turn: float = 0.0  # radians by which all of it is to be turned clockwise
    error_known: bool = True  # False for a bare bearing, whose error the site must infer
