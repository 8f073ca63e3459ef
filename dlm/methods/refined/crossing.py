"""Where the fitted first paths cross, by weighted least squares.

The posterior's mode carries the noise of the Markov chains and the pull of each link's unlikely explanations.
Where nothing is in doubt the crossing is the same place without either, so nearly equal captures give nearly
equal positions.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from dlm.base.arrays import Floats, Ints
from dlm.geometry.measurement import MeasurementModel

_NEWTON_STEPS = 6
_SETTLED = 1e-3  # of the least deviation of an arrival
_REFUSED = 0.01  # of the crossings whose arrivals are sound


class Ranges(NamedTuple):
    """First paths: each one's arrival times the speed, and the standard deviation that noise gives that."""

    arrivals_m: Floats
    noise_m: Floats

    def of(self, rows: Ints) -> "Ranges":
        return Ranges(self.arrivals_m[rows], self.noise_m[rows])


class Crossing(NamedTuple):
    state: Floats
    misses_m: Floats  # by how much each is late
    sound: bool  # noise and the range error explain the misses


def crossing(model: MeasurementModel, ranges: Ranges, error_m: float, start: Floats) -> Crossing | None:
    """The one near `start`, with a range for each of the model's sensors and the range error `error_m`."""
    deviations_m, state = np.hypot(ranges.noise_m, error_m), start
    for _ in range(_NEWTON_STEPS):
        predicted_m, gradients = model.linearize(state)
        misses = (ranges.arrivals_m - predicted_m) / deviations_m
        step = np.linalg.lstsq(gradients / deviations_m[:, None], misses, 1e-3)[0]
        state = model.space.moved(state, np.asarray(step, float))
        if np.abs(step).max() < _SETTLED * deviations_m.min():
            spare = len(misses) - model.space.unknowns
            sound = misses @ misses < (chdtri(spare, _REFUSED) if spare else _REFUSED)
            return Crossing(state, misses * deviations_m, bool(sound))
    return None
