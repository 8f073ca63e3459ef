"""`toa-ls`: the first matched-filter peak at each sensor, then robust least squares.

This is what most deployed systems do. It believes little of the signal model: a peak far below the strongest
is never taken for a path, however clean the capture. With range residuals e_l and a scale s, the position
minimizes the Cauchy loss Σ_l ln(1 + e_l²/s²), under which a blocked link's residual hardly pulls.
"""

import numpy as np

from dlm.base.arrays import Floats
from dlm.geometry.measurement import MeasurementModel
from dlm.methods.baselines.chen import least_squares, locate_from_arrivals, subsets
from dlm.methods.baselines.toa_mf import first_peaks_s
from dlm.methods.problem import Estimate, Problem

_DYNAMIC_RANGE = 0.01  # of the strongest peak's power: ordinary filters leave precursors below −20 dB
_STEPS = 20
_DAMPING = 1e-6  # of the normal matrix's trace, which sensors in a line make singular


def robust_fit(model: MeasurementModel, ranges_m: Floats, scale_m: float) -> Floats:
    """The state of least Cauchy loss, by reweighted Gauss–Newton from the fit of each subset of the ranges."""
    space = model.space
    states = least_squares(model, ranges_m, subsets(len(ranges_m), space.unknowns + 1))[0]
    best, least = states[0], np.inf
    for _ in range(_STEPS):
        predicted_m, gradients = model.linearize(states)
        residuals_m = ranges_m - predicted_m
        inflations = 1 + (residuals_m / scale_m) ** 2
        losses = np.log(inflations).sum(axis=1)
        if losses.min() < least:
            best, least = states[losses.argmin()], losses.min()
        weighted = gradients.swapaxes(1, 2) / inflations[:, None]
        normal = weighted @ gradients
        normal += (_DAMPING * normal.trace(axis1=1, axis2=2)[:, None, None] + 1e-30) * np.eye(space.unknowns)
        steps = np.asarray(np.linalg.solve(normal, weighted @ residuals_m[..., None])[..., 0], float)
        states = space.clip(space.moved(states, steps))
    return np.asarray(best)


def locate(problem: Problem) -> Estimate:
    return Estimate(
        [
            locate_from_arrivals(problem, source, arrivals_s, profiles, robust_fit)
            for source, (arrivals_s, profiles) in enumerate(first_peaks_s(problem, _DYNAMIC_RANGE))
        ]
    )
