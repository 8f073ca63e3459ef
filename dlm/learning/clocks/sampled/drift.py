"""One clock's course through readings that echoes make late: straight lines, joined by jumps."""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Bools, Floats, Ints
from dlm.learning.clocks.sampled.lines import fit_line, pairs, usual_rate


class ClockCosts(NamedTuple):
    """In ln likelihood, what each event costs when a clock's readings are split into straight lines."""

    late: float  # a reading behind its line...
    early: float  # ...and one ahead of it
    jump: float  # to another line
    usual_rate: float  # a line at the rate that most readings show, once they are enough to show one
    new_rate: float  # a line at any other rate but zero


# Judgements. Three late readings in line outweigh a jump, and so do two early ones.
_COSTS = ClockCosts(late=4.5, early=8.0, jump=11.0, usual_rate=0.5, new_rate=4.0)
_INLIER = math.sqrt(2 * _COSTS.late)  # standard deviations
_USUAL_SCATTER, _MOST_SCATTER, _LEAST_SCATTER = 0.06, 0.15, 1e-3  # of a reading, in resolutions
_ENOUGH = 6  # readings, to measure their scatter
_PAUSE = 10  # usual steps, beyond which the clock may well have moved
_RECENT = 9
_CLEARLY = 1.5  # standard deviations
_HORIZON = 4  # a rate is carried on for so many times as long as it was watched


class Course(NamedTuple):
    offsets: Floats
    confirmed: Bools  # more readings agree on it than its line needs, and none since has come earlier


def typical(values: Floats) -> float:
    """The mean of the shortest run that holds over half of the values, which echoes scatter but cannot move.

    Of two values that is the earlier, since an echo is always late. NaN if all are NaN.
    """
    values = np.sort(values[~np.isnan(values)])
    if len(values) <= 2:
        return float(values[0]) if len(values) else np.nan
    size = len(values) // 2 + 1
    start = int(np.argmin(values[size - 1 :] - values[: len(values) - size + 1]))
    run = values[start : start + size]
    return (
        float(values[np.abs(values - run.mean()) <= 1.5 * (run[-1] - run[0])].mean())
        if run[-1] > run[0]
        else float(run[0])
    )


def follow(times: Floats, table: Floats, wanted: Floats, *, echoes_late: bool = True) -> Course:
    """Each clock at the `wanted` times. `table` has a column for each, in resolutions or NaN.

    `times` rise, in any unit. Without `echoes_late`, a wrong reading is as likely to be early.
    """
    usual = usual_rate(times, table)
    courses = [_follow_one(times, values, wanted, usual, echoes_late) for values in table.T]
    return Course(*(np.column_stack(each) for each in zip(*courses, strict=True)))


def _follow_one(times: Floats, values: Floats, wanted: Floats, usual: float, echoes_late: bool) -> Course:
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    if len(values) == 0 or times[0] == times[-1]:
        level = typical(values)
        agreeing = np.count_nonzero(np.abs(values - level) < _INLIER * _USUAL_SCATTER)
        return Course(np.full(len(wanted), level), np.full(len(wanted), agreeing > 1))
    steps = np.diff(times)
    rate = typical(np.diff(values)[steps > 0] / steps[steps > 0])
    scatter = _USUAL_SCATTER
    if len(values) >= _ENOUGH:  # 35% of normal differences lie within 0.64 σ
        low = np.sort(np.abs(np.diff(values) - rate * steps))[math.ceil(0.35 * len(steps))]
        scatter = min(max(low / 0.64, _LEAST_SCATTER), _MOST_SCATTER)
    lines, entry = _candidates(times, values, rate)
    misses = (values - lines) / scatter
    costs = np.minimum(misses**2 / 2, np.where((misses < 0) & echoes_late, _COSTS.early, _COSTS.late))
    pause = _PAUSE * np.median(steps[steps > 0])
    path = _cheapest_path(costs, entry, _COSTS.jump * pause / np.maximum(steps, pause))
    misses = misses[path, np.arange(len(path))]
    agree = np.abs(misses) < _INLIER

    apart = np.abs(wanted[:, None] - times)
    nearest, offsets, rate = apart.argmin(axis=1), np.empty(len(wanted)), 0.0
    confirmed = misses[nearest] * scatter > -_INLIER * max(scatter, _USUAL_SCATTER)
    left = np.empty(len(values))
    for part in np.split(np.arange(len(path)), np.flatnonzero(np.diff(path)) + 1):
        line = fit_line(times[part], values[part], rate, usual, echoes_late=echoes_late)
        rate, left[part] = line.rate, values[part] - line.at(times[part])
        served = (part[0] <= nearest) & (nearest <= part[-1])
        offsets[served] = line.at(wanted[served], _HORIZON * (times[-1] - times[0]))
        confirmed[served] &= np.count_nonzero(np.abs(left[part]) < _INLIER * scatter) > line.unknowns
    left *= np.abs(left) < 2 * _INLIER * scatter
    offsets += _persistence(left) * left[nearest]
    # Where no line explains the readings, as when their times are not known, the nearest is the best there is.
    lost = agree[np.argsort(apart, axis=1)[:, :_RECENT]].mean(axis=1) < 0.3
    return Course(np.where(lost, values[nearest], offsets), confirmed & ~lost)


def _persistence(left: Floats) -> float:
    """The share of a reading's miss that is the clock's own wander: what the next one clearly repeats of it."""
    products = left[1:] * left[:-1]
    if products.sum() <= _CLEARLY * math.sqrt(products @ products):
        return 0.0
    return min(float(products.sum() / np.minimum(left[1:] @ left[1:], left[:-1] @ left[:-1])), 1.0)


def _candidates(times: Floats, values: Floats, rate: float) -> tuple[Floats, Floats]:
    """Lines at `times`, and the cost of taking each up: level, at the usual rate, or through two readings."""
    count, (first, second) = len(times), pairs(times)
    through = np.concatenate([np.arange(count), np.arange(count), second])
    paired = (values[second] - values[first]) / (times[second] - times[first])
    rates = np.concatenate([np.zeros(count), np.full(count, rate), paired])
    usual = _COSTS.usual_rate if count >= _ENOUGH else _COSTS.new_rate
    entry = np.repeat([0, usual, _COSTS.new_rate], [count, count, len(paired)])
    return values[through, None] + rates[:, None] * (times - times[through, None]), entry


def _cheapest_path(costs: Floats, entry: Floats, jumps: Floats) -> Ints:
    """Viterbi's choice of a line for each reading, where changing lines costs a jump."""
    totals, stays, best = entry + costs[:, 0], [], []
    for column, jump in zip(costs.T[1:], jumps.tolist(), strict=True):
        best.append(int(totals.argmin()))
        changed = entry + (totals[best[-1]] + jump)
        stays.append(totals <= changed)
        totals = np.minimum(totals, changed) + column
    path = [int(totals.argmin())]
    for stay, other in zip(stays[::-1], best[::-1], strict=True):
        path.append(path[-1] if stay[path[-1]] else other)
    return np.array(path[::-1])
