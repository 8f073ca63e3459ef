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
from scipy.special import ndtr

from dlm.base.arrays import Bools, Floats
from dlm.fusion.estimate import Estimate
from dlm.geometry.state import Z
from dlm.learning.corrections import Kind
from dlm.learning.heights import first_height_m
from dlm.learning.measurements import states_of
from dlm.learning.places import distinct, extent_m
from dlm.learning.sampler import Fitted, Sampler
from dlm.learning.training import FEWEST_PLACES, Training, too_alike
from dlm.model.ellipses import CONFIDENCE

_FOLDS = 4
_ANNEALING, _SETTLING, _KEPT = 100, 40, 20  # sweeps
_SLIP_SPAN = 0.01  # an offset beyond this is large, and so is a move beyond twice this
_ELSEWHERE_SPAN, _WAYS = 0.25, 8
_CLEAR = 3.0  # standard deviations
_MOST_GAIN = 10.0  # in ln likelihood, that one window counts for or against a model
_APART_DOUBTS = 3.0  # between two places
_INNER = 0.5  # of the windows
_AS_SHARP, _SHARPER, _FAR_SHARPER = 0.9, 1.5, 3.0
_OFFSETS = (Kind.CLOCK,), (Kind.RANGE,), (Kind.HEADING,), (Kind.SLOWNESS,), (Kind.HEIGHT,)
_SURVEY = (Kind.EAST, Kind.NORTH)


class Model(NamedTuple):
    sampler: Sampler
    fitted: Fitted


class Choice(NamedTuple):
    model: Model | None  # None if the starting priors are best
    estimates: list[Estimate]  # what it made of each window when it had not seen it
    covariance: Floats  # of all corrections, whether they are used or not


class Trial(NamedTuple):
    model: Model
    estimates: list[Estimate]
    scores: Floats  # ln of each window's evidence, when the model had not seen it

    @property
    def fits(self) -> Floats:
        """`scores`, less what they owe to the posteriors' area.

        Evidence is a mean over the whole area. So it favours offsets that put a walk where the geometry is poor.
        """
        xx, xy, yy = np.transpose([each.mode.scatter for each in self.estimates])
        return np.asarray(self.scores - np.median(np.log(xx * yy - xy**2)) / 2)


def choose(training: Training) -> Choice:
    """Raises `CalibrationError` if the sources were at too few places."""
    if training.places < FEWEST_PLACES:
        raise too_alike(training.places)
    plain = training.sampler()
    plain.start_at(training.states)
    models = [Model(plain, plain.fit(_SETTLING, _KEPT))]
    offsets = _corrected(training, _OFFSETS, 0.0)[0]
    if {Kind.CLOCK, Kind.HEADING} <= set(training.corrections.kinds):  # clocks can settle in headings' stead
        turned = _corrected(training, ((Kind.HEADING,),), 0.0)[0]
        offsets = turned if _is_simpler(training, turned, offsets) else offsets
    if height_m := first_height_m(training):  # wrong clocks also pass for a height in single windows
        raised = _corrected(training, _OFFSETS, height_m)[0]
        if _is_simpler(training, raised, offsets):
            offsets = raised
        else:
            height_m = 0.0
    survey, doubted = _corrected(training, (*_OFFSETS, _SURVEY), height_m)
    for model in (offsets, survey):
        theta, last = model.fitted.theta, models[-1].fitted.theta
        gain = training.mixture.sharpening(model.fitted.chances, models[-1].fitted.chances)
        least = _least_sharpening(training, theta, last) if theta[last == 0].any() else _SHARPER
        if theta.any() and gain > least:
            models = [model] if gain > _SHARPER else [*models, model]
    if (places := _count_places(training, models[-1])) < FEWEST_PLACES:
        raise too_alike(places)
    models = [each if each.sampler is plain else _placed_again(training, each) for each in models]
    return _best(training, models, doubted.covariance)


def _best(training: Training, models: list[Model], covariance: Floats) -> Choice:
    """Its doubt covers any rival that may be the better after all."""
    best, others = None, list[Trial]()
    scores = np.array([each.posterior.log_evidence for each in training.estimates])
    for model in models:
        trials = [Trial(each, *_held_out(training, each)) for each in _rivals(training, model)]
        others += trials if trials[1:] else []
        if beats(training, trials[0].scores, scores):  # the best of several would pass too often
            best = max(trials, key=lambda each: _gains(training, each.fits, trials[0].fits).sum())
            scores = max((each.scores for each in trials), key=np.sum)
    if best is None:
        return Choice(None, training.estimates, covariance)
    for other in others:
        apart = other.model.fitted.theta - best.model.fitted.theta
        covered = min(ndtr(_lead(training, other.fits, best.fits)) / (1 - CONFIDENCE), 1.0)
        covariance = covariance + covered * np.outer(apart, apart) / 4
    return Choice(best.model, best.estimates, covariance)


def _rivals(training: Training, model: Model) -> list[Model]:
    """`model`, and fits that start with all sources elsewhere, and end apart from it and as sharp.

    Offsets can imitate a shift of a short walk, and even its mirror image. A single fit sees neither.
    """
    found, points, move_m = [model], model.sampler.draws.states[:, :Z], _ELSEWHERE_SPAN * training.span_m
    if not (extent_m(points) < move_m and model.fitted.theta[training.corrections.are_offsets].any()):
        return found
    for turn in np.arange(_WAYS) * math.tau / _WAYS:
        sampler = model.sampler.shifted(move_m * np.array([math.cos(turn), math.sin(turn)]))
        fitted = sampler.fit(_SETTLING, _KEPT // 2)
        as_sharp = training.mixture.sharpening(fitted.chances, model.fitted.chances) > _AS_SHARP
        if as_sharp and all(_are_apart(fitted, each.fitted) for each in found):
            found.append(Model(sampler, fitted))
    return found


def _are_apart(one: Fitted, other: Fitted) -> bool:
    variances = (one.covariance + other.covariance).diagonal()
    return bool(((one.theta - other.theta) ** 2 > _CLEAR**2 * variances).any())


def _corrected(
    training: Training, groups: tuple[tuple[Kind, ...], ...], height_m: float
) -> tuple[Model, Fitted]:
    """With those of `groups` that the windows clearly show. Also the fit with them all."""
    sampler, kinds = training.sampler(), training.corrections.kinds
    free = np.isin(kinds, sum(groups, ())) & training.learnable()
    sampler.anneal(training.states, _ANNEALING, free, height_m)
    whole = sampler.fit(_KEPT, _KEPT)
    shown = np.zeros(len(kinds), bool)
    for which in (free & np.isin(kinds, group) for group in groups):
        if _is_clear(whole, which):  # if only a few sensors need one, the others are left as they are
            others = which & (whole.theta**2 < _CLEAR**2 * whole.covariance.diagonal())
            few = int((which & ~others).sum()) <= max(int(which.sum()) // 4, 1)
            shown |= which & ~others if few and not _is_clear(whole, others) else which
    sampler.hold(~shown)
    fitted = sampler.fit(_KEPT // 2, _KEPT // 2) if shown.any() else whole._replace(theta=0 * whole.theta)
    return Model(sampler, fitted), whole


def _is_simpler(training: Training, model: Model, other: Model) -> bool:
    """Whether it is much sharper, or as sharp with fewer corrections."""
    fewer = np.count_nonzero(model.fitted.theta) < np.count_nonzero(other.fitted.theta)
    gain = training.mixture.sharpening(model.fitted.chances, other.fitted.chances)
    return gain > (_AS_SHARP if fewer else _SHARPER)


def _is_clear(fitted: Fitted, which: Bools) -> bool:
    """Whether these corrections together, or one alone, stand well clear of their doubt."""
    theta, covariance = fitted.theta[which], fitted.covariance[np.ix_(which, which)]
    if not len(theta):
        return False
    squares = theta @ np.linalg.lstsq(covariance, theta)[0]
    return bool(
        squares > len(theta) + 4 * math.sqrt(2 * len(theta)) or (theta**2 > 16 * covariance.diagonal()).any()
    )


def _least_sharpening(training: Training, theta: Floats, last: Floats) -> float:
    """That `theta` must bring over `last`. The less a few sensors' slips explain it, the more it has to prove."""
    corrections, sensors = training.corrections, training.corrections.sensors
    slip_m = max(_SLIP_SPAN * training.span_m, 3 * (training.site.parameters.range_error_m or 0))
    few = max(1, len(sensors) // 6)
    east_m, north_m, clocks_m = (
        np.array([corrections.value(theta - last, kind, each) for each in sensors])
        for kind in (*_SURVEY, Kind.CLOCK)
    )
    moved, shifted = np.hypot(east_m, north_m) > 2 * slip_m, np.abs(clocks_m - np.median(clocks_m)) > slip_m
    if moved.any() and np.count_nonzero(moved | shifted) > few:
        return _FAR_SHARPER
    added_m = theta[corrections.are_offsets & (last == 0)]
    return _SHARPER if np.count_nonzero(np.abs(added_m) > slip_m) > few else _AS_SHARP


def _count_places(training: Training, model: Model) -> int:
    """Echoes that come and go scatter a few of a still source's windows. Those count only if surely elsewhere."""
    draws = model.sampler.draws
    doubt_m = min(_APART_DOUBTS * math.sqrt(np.median(draws.doubts)), training.span_m / 10)
    points, apart_m = draws.states[:, :Z], max(training.place_m, doubt_m)
    middle = np.median(points, axis=0)
    inner, outer = np.split(np.argsort(np.hypot(*(points - middle).T)), [math.ceil(_INNER * len(points))])
    if len(distinct(points[inner], apart_m)) > _INNER * FEWEST_PLACES:
        return len(distinct(points, apart_m))
    sure = [
        training.data.spreads[index, 0] == 0
        or math.dist(each.state[:Z], middle) > 2 * each.ellipse.semi_major_m
        for index, each in zip(outer, training.estimated(model.fitted, outer.tolist()), strict=True)
    ]
    return len(distinct(points[np.r_[inner, outer[sure]]], apart_m))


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
        own = model.sampler.without(training.groups % _FOLDS == fold).fit(_KEPT // 2, _KEPT // 2)
        estimates = training.estimated(own._replace(shares=model.fitted.shares), left_out.tolist())
        found.update(zip(left_out.tolist(), estimates, strict=True))
        # A slower wave makes each second a shorter length, and so each density of lengths larger.
        slowness = training.corrections.value(own.theta, Kind.SLOWNESS)
        scores[left_out] -= math.log1p(slowness) * np.diff(training.data.starts)[left_out]
    estimates = [found[index] for index in range(len(found))]
    return estimates, scores + [each.posterior.log_evidence for each in estimates]


def _gains(training: Training, scores: Floats, others: Floats) -> Floats:
    """By region."""
    gains = np.clip(scores - others, -_MOST_GAIN, _MOST_GAIN)
    return np.asarray(np.bincount(training.groups, gains)[np.unique(training.groups)], float)


def _lead(training: Training, scores: Floats, others: Floats) -> float:
    """In standard errors, which come from how the regions differ."""
    gains = _gains(training, scores, others)
    return float(gains.mean() * math.sqrt(len(gains)) / (gains.std(ddof=1) + 1e-100))


def beats(training: Training, scores: Floats, others: Floats) -> bool:
    return _lead(training, scores, others) > 1
