"""Fit the posterior's own numbers to many windows, and keep what predicts windows that it was not fitted to.

There are three models, each with all of the last: the laws of error; offsets of clocks, ranges and headings, with
the speed and the sources' height; and the survey. Corrections must stand clear of their doubt, and must put more
arrivals on time. Walls delay far links more than near ones, and a stretched survey would explain that well, but
less sharply.

A model that passes is fitted again without each quarter of the area in turn, and scored there by the posterior's
own evidence. It is kept only if it clearly beats the last that was kept, beginning with the starting priors.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Bools, Floats
from dlm.fusion.estimate import Estimate
from dlm.fusion.hypotheses import Fault
from dlm.geometry.state import Z
from dlm.learning.corrections import Kind
from dlm.learning.measurements import states_of
from dlm.learning.places import count_places
from dlm.learning.sampler import Fitted, Sampler
from dlm.learning.training import FEWEST_PLACES, Training, too_alike

_FOLDS = 4
_ANNEALING, _SETTLING, _KEPT = 100, 40, 20  # sweeps
_MOST_GAIN = 10.0  # in ln likelihood, that one window counts for or against a model
_APART_SPAN, _APART_DOUBTS = 0.02, 3.0  # between two places
_AS_SHARP, _SHARPER = 0.9, 1.5  # what corrections of a few sensors must reach, and those of most
_OFFSETS = (Kind.CLOCK,), (Kind.RANGE,), (Kind.HEADING,), (Kind.SLOWNESS,), (Kind.HEIGHT,)
_SURVEY = (Kind.EAST, Kind.NORTH)


class Model(NamedTuple):
    sampler: Sampler
    fitted: Fitted


class Choice(NamedTuple):
    model: Model | None  # None if the starting priors are best
    estimates: list[Estimate]  # what it made of each window when it had not seen it
    doubted: Fitted  # whose corrections might be the true ones


def choose(training: Training) -> Choice:
    """Raises `CalibrationError` if the sources were at too few places."""
    plain = training.sampler()
    plain.start_at(training.states)
    models = [Model(plain, plain.fit(_SETTLING, _KEPT))]
    offsets, doubted = _corrected(training, _OFFSETS)
    for model, added in ((offsets, _OFFSETS), (_corrected(training, (*_OFFSETS, _SURVEY))[0], (_SURVEY,))):
        which = np.isin(training.corrections.kinds, sum(added, ())) & (model.fitted.theta != 0)
        gain = training.ladder.sharpening(model.fitted.chances, models[-1].fitted.chances)
        if which.any() and gain > (_SHARPER if _is_sweeping(training, model.fitted, which) else _AS_SHARP):
            models = [model] if gain > _SHARPER else [*models, model]
    if (places := _count_places(training, models[-1].sampler)) < FEWEST_PLACES:
        raise too_alike(places)
    best, scores = (
        Choice(None, training.estimates, doubted),
        np.array([each.posterior.log_evidence for each in training.estimates]),
    )
    for model in models:
        if model.sampler is not plain:
            model = _placed_again(training, model)
        estimates, own = _held_out(training, model)
        if _beats(training, own, scores):
            unused = doubted._replace(theta=0 * doubted.theta)
            best, scores = Choice(model, estimates, unused if model.sampler is plain else model.fitted), own
    return best


def _corrected(training: Training, groups: tuple[tuple[Kind, ...], ...]) -> tuple[Model, Fitted]:
    """With those of `groups` that the windows clearly show. Also the fit with them all."""
    sampler, kinds = training.sampler(), training.corrections.kinds
    sampler.anneal(training.states, _ANNEALING, np.isin(kinds, sum(groups, ())), _first_height_m(training))
    whole = sampler.fit(_KEPT, _KEPT)
    shown = [group for group in groups if _is_clear(whole, np.isin(kinds, group))]
    sampler.hold(~np.isin(kinds, sum(shown, ())))
    fitted = sampler.fit(_KEPT // 2, _KEPT // 2) if shown else whole._replace(theta=0 * whole.theta)
    return Model(sampler, fitted), whole


def _first_height_m(training: Training) -> float:
    """From the sensors' own plane no height shows, so the search starts away from it."""
    site, estimates = training.site, training.estimates
    wrong = [each.state[Z] - each.model.space.height_m for each in estimates if each.fault == Fault.HEIGHT]
    if 3 * len(wrong) > len(estimates):
        return float(np.median(wrong))
    above_m = site.source_height_m - float(np.median(site.sensor_positions[:, Z]))
    return math.copysign(max(_APART_SPAN * training.span_m - abs(above_m), 0.0), above_m)


def _is_clear(fitted: Fitted, which: Bools) -> bool:
    """Whether these corrections together, or one alone, stand well clear of their doubt."""
    theta, covariance = fitted.theta[which], fitted.covariance[np.ix_(which, which)]
    if not len(theta):
        return False
    squares = theta @ np.linalg.lstsq(covariance, theta)[0]
    return bool(
        squares > len(theta) + 4 * math.sqrt(2 * len(theta)) or (theta**2 > 16 * covariance.diagonal()).any()
    )


def _is_sweeping(training: Training, fitted: Fitted, which: Bools) -> bool:
    """Whether most of these corrections are about as large as the errors that remain."""
    lengths = fitted.theta[which & np.isin(training.corrections.kinds, (Kind.CLOCK, Kind.RANGE, *_SURVEY))]
    error_m = math.hypot(training.ladder.typical_m(fitted.chances), training.ladder.noise_m)
    return bool(len(lengths) and np.median(np.abs(lengths)) > error_m / 2)


def _count_places(training: Training, sampler: Sampler) -> int:
    doubt_m = min(_APART_DOUBTS * math.sqrt(np.median(sampler.draws.doubts)), training.span_m / 10)
    return count_places(sampler.draws.states[:, :Z], max(_APART_SPAN * training.span_m, doubt_m))


def _placed_again(training: Training, model: Model) -> Model:
    """Small steps may leave a window at a wrong peak, so the whole posterior places each once more."""
    again = training.estimated(model.fitted, range(len(training.estimates)))
    model.sampler.start_at(states_of(training.data, again))
    return model._replace(fitted=model.sampler.fit(_SETTLING, _KEPT))


def _held_out(training: Training, model: Model) -> tuple[list[Estimate], Floats]:
    """Each window's estimate, and ln of its evidence, under a fit to other regions."""
    found, scores = dict[int, Estimate](), np.zeros(len(training.estimates))
    for fold in range(_FOLDS):
        left_out = np.flatnonzero(training.groups % _FOLDS == fold)
        own = model.sampler.without(training.groups[left_out]).fit(_KEPT // 2, _KEPT // 2)
        estimates = training.estimated(own._replace(shares=model.fitted.shares), left_out.tolist())
        found.update(zip(left_out.tolist(), estimates, strict=True))
        # A slower wave makes each second a shorter length, and so each density of lengths larger.
        slowness = training.corrections.value(own.theta, Kind.SLOWNESS)
        scores[left_out] -= math.log1p(slowness) * np.diff(training.data.starts)[left_out]
    estimates = [found[index] for index in range(len(found))]
    return estimates, scores + [each.posterior.log_evidence for each in estimates]


def _beats(training: Training, scores: Floats, others: Floats) -> bool:
    """By more than the standard error, which comes from how the regions differ."""
    gains = np.clip(scores - others, -_MOST_GAIN, _MOST_GAIN)
    by_region = np.bincount(training.groups, gains)[np.unique(training.groups)]
    return bool(by_region.mean() > by_region.std(ddof=1) / math.sqrt(len(by_region)))
