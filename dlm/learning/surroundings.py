"""How loud a site's direct paths and echoes are, how often a link is silent, and the chances of its faults."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, softmax

from dlm import priors
from dlm.base.arrays import Floats
from dlm.fusion.estimate import Estimate
from dlm.fusion.hypotheses import Fault
from dlm.fusion.laws import expected_powers
from dlm.learning.measurements import Origins
from dlm.model.learned import Surroundings

_ASSUMED = 10.0  # links that the starting values count as
_LEAST_SPREAD_DB = 3.5  # evidence gives powers in steps of 8 dB
_ASSUMED_WINDOWS, _ROUNDS = 5.0, 30
_SHARE_EDGES = np.r_[0, np.geomspace(1e-4, 1, 60)]  # of a beta law of the share of windows with a fault
_MIXED = 0.1  # the concentration of that law


def _moments(values_db: Floats, weights: Floats, start: priors.Power) -> tuple[float, float]:
    """A mean and a spread, which outliers do not move."""
    mean_db, spread_db = start.mean_db, start.spread_db
    for _ in range(5):
        inside = weights * (np.abs(values_db - mean_db) < 3 * spread_db)
        total = inside.sum() + _ASSUMED
        mean_db = (inside @ values_db + _ASSUMED * start.mean_db) / total
        spread_db = math.sqrt((inside @ (values_db - mean_db) ** 2 + _ASSUMED * start.spread_db**2) / total)
    return round(float(mean_db), 1), round(math.hypot(spread_db, _LEAST_SPREAD_DB), 1)


def surroundings_of(estimates: Sequence[Estimate], origins: Origins, direct: Floats) -> Surroundings:
    """`direct` is the chance that each of these measurements, which are all of time, is a direct path's."""
    likeliest = max(
        priors.ENVIRONMENTS, key=lambda one: sum(each.posterior.chance_of(one) for each in estimates)
    )
    timed = sum(np.count_nonzero(each.setting.timed) for each in estimates)
    unheard = (timed - len(direct) + _ASSUMED * likeliest.unheard) / (timed + _ASSUMED)
    around = tuple(likeliest._replace(path_loss_exponent=exponent) for exponent in (0.0, 1.0, 2.0, 3.0))
    expected = [expected_powers(each.setting, around) for each in estimates]
    pairs = list(zip(origins.windows.tolist(), origins.links.tolist(), strict=True))
    snrs = np.array([estimates[window].setting.links[link].solid_snr for window, link in pairs])
    solid = snrs > 0
    excess_db = 10 * np.log10(
        snrs[solid, None] / np.reshape([expected[w][link] for w, link in pairs], (-1, 4))[solid]
    )
    fits = [_moments(each, direct[solid], likeliest.direct_power) for each in excess_db.T]
    best = min(range(len(around)), key=lambda index: fits[index][1])
    return Surroundings(
        unheard=round(min(max(unheard, 0.005), 0.9), 3),
        aligned=likeliest.aligned,
        path_loss_exponent=around[best].path_loss_exponent,
        direct_power_db=fits[best],
        echo_power_db=_moments(excess_db[:, best], 1 - direct[solid], likeliest.echo_power),
    )


def _shares(posteriors: Floats, assumed: Floats) -> Floats:
    """The share of windows of each class, from each window's chances (n, classes) after and before its evidence."""
    tried = assumed > 0
    likelihoods, start = posteriors / np.where(tried, assumed, 1.0), assumed.mean(axis=0)
    shares = start
    for _ in range(_ROUNDS):
        weights = likelihoods * shares + 1e-300
        shares = ((weights / weights.sum(axis=1, keepdims=True)).sum(axis=0) + _ASSUMED_WINDOWS * start) / (
            tried.sum(axis=0) + _ASSUMED_WINDOWS
        )
    return np.asarray(shares)


def fault_odds(ratios: Floats, start: float) -> float:
    """Of a fault, from how much likelier it makes each window. `start` is its chance at a site that has seen none.

    Most sites never have a given fault and a few nearly always. So windows that cannot tell a rare fault from
    none still speak against it.
    """
    shares = np.sqrt(_SHARE_EDGES[1:] * np.maximum(_SHARE_EDGES[:-1], _SHARE_EDGES[1] / 2))
    logs = np.log(np.diff(betainc(_MIXED * start, _MIXED * (1 - start), _SHARE_EDGES))) + np.log1p(
        np.outer(shares, ratios - 1)
    ).sum(axis=1)
    share = float(softmax(logs) @ shares)
    return share / (1 - share)


def chances_of(estimates: Sequence[Estimate]) -> dict[str, float]:
    """`Learned.chances`, from estimates that were made with none."""
    names = ["sound", *(fault.key for fault in list(Fault)[1:]), priors.LARGER_ERROR]
    after, before = np.zeros((2, len(estimates), len(names)))
    fidelities = np.zeros((len(estimates), len(priors.FIDELITIES)))
    for index, estimate in enumerate(estimates):
        posterior, tried, receivers = (
            estimate.posterior,
            estimate.posterior.hypotheses,
            estimate.setting.evidence.receivers,
        )
        larger = (tried.steps >= len(receivers)) & (tried.faults == Fault.NONE)
        labels = np.where(larger, len(Fault), tried.faults)
        after[index] = np.bincount(labels[posterior.owners], posterior.weights, len(names))
        before[index] = np.bincount(labels, np.exp(tried.log_priors), len(names))
        each = np.array([one.fidelity for one in receivers])[posterior.errors.receivers[tried.steps]]
        fidelities[index] = np.bincount(each[posterior.owners], posterior.weights, len(priors.FIDELITIES))
    found, shares = {}, _shares(after, before)
    likelihoods = after / np.where(before > 0, before, 1.0) + 1e-100
    for column, name in enumerate(names[1:], 1):
        if (open_to := before[:, column] > 0).any():
            others = np.average(np.delete(likelihoods[open_to], column, 1), 1, np.delete(shares, column))
            found[name] = fault_odds(
                likelihoods[open_to, column] / others, float(before[open_to, column].mean())
            )
    if estimates[0].setting.evidence.resolution_m:
        start = np.array([each.chance for each in priors.FIDELITIES])
        shares = _shares(fidelities, np.tile(start / start.sum(), (len(estimates), 1)))
        found |= {each.name: share for each, share in zip(priors.FIDELITIES, shares, strict=True)}
    return {name: float(f"{max(share, priors.LEAST_CHANCE):.2g}") for name, share in found.items()}
