"""What doubt about a site's corrections adds to each position.

Corrections that an earlier run made pass for stated values in the next, and are no surer for that.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats
from dlm.learning.corrections import Kind
from dlm.learning.models import Choice, Model
from dlm.learning.places import extent_m
from dlm.learning.training import FEWEST_PLACES, Training
from dlm.model.learned import Learned

# The corrections' one error is in every window, so holding on average over sites is too little.
_MARGIN = 1.8
_PATCH = 0.15  # set where ellipses held along eight short walks in the paper's scene
_DEVIATION = 1.48  # of a normal law, over its median absolute value
_MEDIAN_MISS = 0.48  # of a normal law in the plane, over the radius that holds 95%


class Doubt(NamedTuple):
    whole_m: float
    survey_m: float  # that of a run that moved sensors, which only truth can lessen


def doubt_of(training: Training, choice: Choice, before: Learned | None) -> Doubt:
    """`before` is what the site had learned when its sensors were given their present corrections."""
    earlier = Doubt(before.doubt_m, before.survey_doubt_m) if before else Doubt(0.0, 0.0)
    if (model := choice.model) is None:
        return earlier
    theta, data = model.fitted.theta, training.data
    known = len(np.unique(data.centres[data.spreads[:, 0] == 0, :2], axis=0))  # places
    kept_m = earlier.survey_m if known < FEWEST_PLACES else min(earlier.survey_m, _missed_m(training, choice))
    survey_m = _survey_m(training, theta) if known < FEWEST_PLACES else 0.0
    offsets_m = theta[training.corrections.are_offsets]
    patch_m = 0.0 if known or not len(offsets_m) else _patch_m(training, model)
    own_m = math.hypot(
        _MARGIN * model.sampler.doubt_m(theta, choice.covariance),
        patch_m and min(patch_m, _MARGIN * math.sqrt(np.mean(offsets_m**2))),
        survey_m,
    )
    kept_or_moved_m = max(kept_m, own_m if survey_m else 0.0)
    return Doubt(max(own_m, kept_m, min(earlier.whole_m, patch_m)), kept_or_moved_m)


def _missed_m(training: Training, choice: Choice) -> float:
    """How far positions miss the truth, beyond their own errors. A little truth may show that and not mend it."""
    data = training.data
    pairs = [(choice.estimates[at], data.centres[at, :2]) for at in np.flatnonzero(data.spreads[:, 0] == 0)]
    miss_m = np.median([math.dist(each.state[:2], truth) for each, truth in pairs])
    own_m = _MEDIAN_MISS * np.median([each.ellipse.semi_major_m for each, _ in pairs])
    return math.sqrt(max(miss_m**2 - own_m**2, 0.0))


def _survey_m(training: Training, theta: Floats) -> float:
    """A survey whose sensors are off one by one is also off as a whole, which no window shows."""
    moves_m = theta[np.isin(training.corrections.kinds, (Kind.EAST, Kind.NORTH))]
    if not moves_m.any():
        return 0.0
    return math.sqrt(priors.LEARNED_SHARED) * _DEVIATION * float(np.median(np.abs(moves_m)))


def _patch_m(training: Training, model: Model) -> float:
    """How far the sources' whole patch may lie from where the offsets put it, if it is small.

    Offsets can imitate a shift of a small patch, and only the curve of the ranges across it tells the two apart.
    The sampler underrates that, since the scatter of its own positions passes for a larger patch.
    """
    points = model.sampler.draws.states[:, :2]
    middle = np.median(points, axis=0)
    range_m = np.median(np.hypot(*(training.data.layout.sensors[:, :2] - middle).T))
    error_m = math.hypot(training.mixture.typical_m(model.fitted.chances), training.mixture.noise_m)
    return float(_PATCH * error_m * (range_m / (extent_m(points) + 1e-9)) ** 2)
