"""Tones Δf apart tell a delay only to within whole periods of 1/Δf. The site's layout tells how many."""

import math

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.geometry.measurement import MeasurementModel

_CELLS = 160  # along the area's longer side
_STRAY = 0.03  # the likelihood of a link that fits no direct path, over that of one that does
_CLEAR = 3.0  # in ln likelihood
_SLACK = 1.25


def reach_m(model: MeasurementModel, resolution_m: float, *, timed: bool) -> float:
    """The length of the interval in which a first arrival lies: after the emission, or about another link's."""
    return _SLACK * (model.farthest_m() if timed else 2 * model.span_m) + 2 * resolution_m


def whole_periods(
    firsts_m: Floats, period_m: float, resolution_m: float, model: MeasurementModel, *, timed: bool
) -> tuple[Ints, bool]:
    """The periods to add to each link's first arrival, and whether others fit nearly as well.

    The first link is the loudest. If the emission is `timed`, it was at 0. An arrival that no period brings within
    reach stays, since a clock may be off.
    """
    if (most_m := reach_m(model, resolution_m, timed=timed)) > period_m:
        return _searched(firsts_m, period_m, resolution_m, model, timed)
    apart_m = firsts_m - (model.farthest_m() / 2 if timed else firsts_m[0])
    periods = -np.rint(apart_m / period_m).astype(int)
    return np.where(
        (np.abs(periods) == 1) & (np.abs(apart_m + periods * period_m) < most_m), periods, 0
    ), False


def _searched(
    firsts_m: Floats, period_m: float, resolution_m: float, model: MeasurementModel, timed: bool
) -> tuple[Ints, bool]:
    low, high = model.space.low[:2], model.space.high[:2]
    step_m = float((high - low).max()) / _CELLS
    axes = [np.linspace(a, b, math.ceil((b - a) / step_m) + 1) for a, b in zip(low, high, strict=True)]
    late_m = firsts_m - model.ranges_m(np.stack(np.meshgrid(*axes), -1).reshape(-1, 2))
    if not timed:
        late_m = late_m - late_m[:, :1]
    periods = -np.rint(late_m / period_m).astype(int)
    misses = (late_m + periods * period_m) / (step_m + resolution_m / 8)
    scores = np.log(_STRAY + np.exp(-0.5 * misses**2)).sum(axis=1)
    best = int(scores.argmax())
    direct = np.abs(misses[best]) < 2
    rivals = scores[(periods != periods[best])[:, direct].any(axis=1)]
    return periods[best], bool(rivals.max(initial=-math.inf) > scores[best] - _CLEAR)
