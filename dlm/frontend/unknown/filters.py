"""Whether a fit's extra paths only imitate the receivers' filters.

What all receivers share is part of the waveform, but their differences are fitted as paths, some ahead of the true
one. The links' phases then differ by little more than delays, and yet a path comes before a link's strongest, or
the first paths move further than such phases could account for.
"""

import math

import numpy as np

from dlm import priors
from dlm.frontend.unknown.likelihood import Fit


def filter_error(fit: Fit, plain: Fit) -> float | None:
    """The error in samples of the delays of `plain`, which has one path a link, if it is the one to believe."""
    ratios = fit.directions * plain.directions.conj()
    turns = ratios * (ratios.sum(axis=0) - ratios).conj()  # each link's against the others'
    weights = np.abs(turns) * fit.weights**2 * fit.along
    deviation = math.sqrt(np.average(np.angle(turns) ** 2, axis=1, weights=weights).max())
    if deviation > priors.UNKNOWN.filter_phase:
        return None
    error = deviation * fit.resolution * math.sqrt(12) / (2 * math.pi)  # had the phase as much of a slope
    links, delays, gains = fit.paths
    own = [np.flatnonzero(links == link) for link in range(len(plain.gains))]
    firsts = np.array([each[delays[each].argmin()] for each in own])
    ahead = (firsts != [each[np.abs(gains[each]).argmax()] for each in own]).any()
    return error if ahead or np.ptp(delays[firsts] - plain.paths.delays) > 2 * error else None
