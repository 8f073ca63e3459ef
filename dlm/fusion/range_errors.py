"""The sizes of range error to try in one window, with their chances. All links share one."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.evidence import ReceiverModel
from dlm.fusion.setting import Setting


class RangeErrors(NamedTuple):
    """Rising: the least for each receiver model, then larger ones for the roughest."""

    errors_m: Floats
    chances: Floats
    receivers: Ints  # an index into the evidence's

    def first(self, count: int) -> "RangeErrors":
        return RangeErrors(self.errors_m[:count], self.chances[:count], self.receivers[:count])


def _usual_span(setting: Setting) -> float:
    return (priors.RANGE_ERRORS if setting.errors_known else priors.UNSTATED).usual_span


def gross_error_m(setting: Setting) -> float:
    """The range error beyond which the arrivals fit no position."""
    least_m = math.hypot(setting.least_error_m, setting.law_error_m)
    usual_m = max(_usual_span(setting) * setting.span_m, priors.RANGE_ERRORS.step * least_m)
    return max(1.5 * usual_m, (setting.evidence.resolution_m or 3 * setting.noise_m) / 3)


def range_errors(setting: Setting) -> RangeErrors:
    """Errors well below the links' own noise cannot be told from the least, so they count as that."""
    prior, evidence = priors.RANGE_ERRORS, setting.evidence
    if not setting.timed.any():
        return RangeErrors(np.zeros(1), np.ones(1), np.zeros(1, np.int64))
    least_m = max(math.hypot(setting.least_error_m, setting.law_error_m), 1e-5 * setting.span_m)
    odds, gross, rare_m = prior.larger, prior.gross, prior.rare_span * setting.span_m
    if setting.law:
        odds = setting.chance(priors.LARGER_ERROR, priors.CHANGED)
    elif not setting.errors_known:
        odds, gross = priors.UNSTATED.larger, priors.UNSTATED.gross
    elif (
        setting.site.parameters.range_error_m is None
    ):  # an error that the site states is more readily believed
        diffuse = 1 + prior.diffuse * evidence.crowded
        odds, gross = odds * diffuse * max(1.0, rare_m / least_m), gross / diffuse
    sizes_m = least_m, setting.noise_m, rare_m, _usual_span(setting) * setting.span_m, setting.span_m
    errors_m, larger = _larger_errors(*sizes_m, gross)
    shares = np.array([_chance(setting, each) for each in evidence.receivers])
    odds_of = odds * np.array([priors.FIDELITIES[each.fidelity].range_errors for each in evidence.receivers])
    enlarged = shares / (1 + 1 / odds_of)
    errors_m = np.concatenate([[setting.least_error_m] * len(shares), errors_m])
    chances = np.concatenate([shares - enlarged * larger.sum(), enlarged.sum() * larger]) / shares.sum()
    if (
        setting.learned
        and setting.learned.misfit_odds
        and (misfits := errors_m > gross_error_m(setting)).any()
    ):
        chances[misfits] *= setting.learned.misfit_odds * chances[~misfits].sum() / chances[misfits].sum()
        chances /= chances.sum()
    return RangeErrors(errors_m, chances, np.minimum(np.arange(len(chances)), len(shares) - 1))


def _chance(setting: Setting, receiver: ReceiverModel) -> float:
    """The front end weighed its models under the starting chances."""
    fidelity = priors.FIDELITIES[receiver.fidelity]
    return receiver.chance * setting.chance(fidelity.name, fidelity.chance) / fidelity.chance


@lru_cache(maxsize=256)
def _larger_errors(
    least_m: float, noise_m: float, rare_m: float, usual_m: float, span_m: float, gross: float
) -> tuple[Floats, Floats]:
    """They are log-uniform up to `usual_m`, and rarer below `rare_m`. The share `gross` lie beyond."""
    prior, least, rare = priors.RANGE_ERRORS, math.log(least_m), math.log(rare_m)
    usual = max(math.log(usual_m), least + math.log(prior.step))
    most = max(math.log(prior.gross_span * span_m), usual + math.log(prior.step))
    start = max(least, math.log(noise_m / 2 + 1e-300))
    count = max(round((most - start) / math.log(prior.step) - 0.5), 0)
    edges = [start + max(most - start, 0.0) * (edge + 0.5) / (count + 0.5) for edge in range(count + 1)]

    def integral(end: float) -> float:
        return math.exp(min(end - rare, 0.0)) + max(end - rare, 0.0)

    below = [
        (1 - gross) * (integral(min(edge, usual)) - integral(least)) / (integral(usual) - integral(least))
        + gross * max(edge - usual, 0.0) / (most - usual)
        for edge in edges
    ]
    return np.array([math.exp((low + high) / 2) for low, high in pairwise(edges)]), np.diff(below)
