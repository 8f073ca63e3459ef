"""Where the fitted first paths cross, by weighted least squares.

The posterior's mode carries the noise of the Markov chains and the pull of each link's unlikely explanations.
Where nothing is in doubt the crossing is the same place without either, so nearly equal captures give nearly
equal positions.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from dlm.base.arrays import Floats
from dlm.frontend.fidelity import first_delay
from dlm.geometry.measurement import MeasurementModel
from dlm.kernels.paths.local import Fitted

_NEWTON_STEPS = 6
_SETTLED = 1e-3  # of the least deviation of an arrival
_REFUSED = 0.01  # of the crossings whose arrivals are sound
_FLAT_BAND = math.sqrt(1.5) / math.pi  # a delay's deviation in resolutions, at an SNR of 1


def crossing(
    model: MeasurementModel, fits: Sequence[Fitted], knot_m: float, error_m: float, start: Floats
) -> Floats | None:
    """The state near `start`, with a fit for each of the model's sensors.

    None if the paths miss it by more than their noise and the range error `error_m` explain.
    """
    arrivals_m = np.array([first_delay(fit) for fit in fits]) * knot_m
    noise_m = np.array([_FLAT_BAND * fit.link.cell / abs(fit.amplitudes[0]) for fit in fits]) * knot_m
    deviations_m, state = np.hypot(noise_m, error_m), start
    for _ in range(_NEWTON_STEPS):
        predicted_m, gradients = model.linearize(state)
        misses = (arrivals_m - predicted_m) / deviations_m
        step = np.linalg.lstsq(gradients / deviations_m[:, None], misses, 1e-3)[0]
        state = model.space.moved(state, step)
        if np.abs(step).max() < _SETTLED * deviations_m.min():
            spare = len(fits) - model.space.unknowns
            return state if misses @ misses < (chdtri(spare, _REFUSED) if spare else _REFUSED) else None
    return None
