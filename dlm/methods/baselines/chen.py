"""Residual-weighted multilateration (Chen, 1999), the second step of `toa-cs` and `toa-mf`.

Each subset S of the ranges with more members than there are unknowns gives a least-squares position p_S and
a mean squared residual R_S. A blocked path inflates the residual of every subset that holds it, so

    p̂ = Σ_S p_S / R_S  /  Σ_S 1 / R_S
"""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dlm.base.arrays import Bools, Floats
from dlm.geometry.measurement import MeasurementModel
from dlm.geometry.state import EMISSION, Z
from dlm.methods.problem import Problem
from dlm.methods.verdict import direct_paths_needed, judge, silent, stands_out
from dlm.model.result import Location

MAX_SUBSETS = 256  # holds every subset of up to eight sensors
_START_POINTS = 33  # a side, of the grid on which each subset's search starts
_STEPS = 10
_LEAST_RESIDUAL_M2 = 1e-12

Fit = Callable[[MeasurementModel, Floats, float], Floats]


@lru_cache(maxsize=64)
def subsets(count: int, smallest: int) -> Floats:
    """Rows of 0 and 1: all `count` ranges, then subsets from the smallest up until there are `MAX_SUBSETS`.

    Small ones come first because they are the likeliest to hold no blocked path.
    """
    rows, rng = [np.ones(count)], np.random.default_rng(0)  # fixed, so that equal input gives an equal result
    for size in range(smallest, count):
        room = MAX_SUBSETS - len(rows)
        if math.comb(count, size) <= room:
            chosen = list(itertools.combinations(range(count), size))
        else:
            chosen = [tuple(rng.permutation(count)[:size]) for _ in range(room)]
        rows += [np.bincount(members, minlength=count).astype(float) for members in chosen]
    return np.array(rows)


def _starts(model: MeasurementModel, ranges_m: Floats, members: Floats) -> Floats:
    """The best point of a coarse grid for each subset, which keeps it out of a mirror minimum."""
    space, shares = model.space, (np.arange(_START_POINTS) + 0.5) / _START_POINTS
    axes = space.low[:Z, None] + shares * (space.high - space.low)[:Z, None]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    misfits_m = (ranges_m - model.ranges_m(points)).T
    means = members / members.sum(axis=1, keepdims=True)
    offsets_m = means @ misfits_m * space.solves(EMISSION)
    best = (means @ misfits_m**2 - offsets_m**2).argmin(axis=1)
    return space.at(points[best], offsets_m[np.arange(len(best)), best])


def least_squares(model: MeasurementModel, ranges_m: Floats, members: Floats) -> tuple[Floats, Floats]:
    """Levenberg–Marquardt for all subsets at once: their states, and their sums of squared residuals."""
    states = trial = _starts(model, ranges_m, members)
    costs, damping = np.full(len(members), np.inf), np.full(len(members), 0.01)
    for _ in range(_STEPS):
        trial_costs = (members * (ranges_m - model.arrivals_m(trial)) ** 2).sum(axis=1)
        better = trial_costs < costs
        states, costs = np.where(better[:, None], trial, states), np.minimum(trial_costs, costs)
        damping *= np.where(better, 0.3, 10)
        predicted_m, gradients = model.linearize(states)
        used = gradients.swapaxes(1, 2) * members[:, None]
        normal = used @ gradients + damping[:, None, None] * np.eye(model.space.unknowns)
        steps = np.linalg.solve(normal, used @ (ranges_m - predicted_m)[..., None])[..., 0]
        trial = model.space.clip(model.space.moved(states, steps))
    return states, costs


def multilaterate(model: MeasurementModel, ranges_m: Floats) -> Floats:
    """The residual-weighted state for one range a sensor."""
    members = subsets(len(ranges_m), model.space.unknowns + 1)
    states, costs = least_squares(model, ranges_m, members)
    weights = 1 / np.maximum(costs / members.sum(axis=1), _LEAST_RESIDUAL_M2)
    return np.asarray(weights @ states / weights.sum())


def locate_from_arrivals(
    problem: Problem,
    source: int,
    arrivals_s: Floats,
    profiles: Floats,
    fit: Fit = lambda model, ranges_m, _: multilaterate(model, ranges_m),
) -> Location:
    """A location from each row's first arrival, NaN where it detected none.

    If too few did and yet the source is heard, the strongest peaks of the other rows' `profiles` fill in.
    `fit` turns ranges into a state, and is told the residual in metres up to which a path counts as direct.
    """
    site, speed = problem.site, problem.site.propagation_speed_m_s
    detected: Bools = ~np.isnan(arrivals_s)
    rows, needed = np.flatnonzero(detected), direct_paths_needed(problem.model.space.level())
    if len(rows) < needed:
        if not stands_out(problem, source, problem.best_cell(profiles)[1]):
            return silent(site.sources[source].id)
        arrivals_s = np.where(detected, arrivals_s, profiles.argmax(axis=1) * problem.grid.step_s)
        rows = np.arange(len(arrivals_s))
    model, tolerance_s = problem.model.level().of(rows), problem.cleaned.tables.resolutions_s[source] / 3
    state = fit(model, arrivals_s[rows] * speed, tolerance_s * speed)
    misfits_s = np.abs(arrivals_s[rows] - model.arrivals_m(state) / speed)
    return judge(problem, source, state, rows[detected[rows] & (misfits_s < tolerance_s)].tolist())
