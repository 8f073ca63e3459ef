"""One clock against another: Kalman's filter on the offset and its rate, run both ways.

    x ← [1 Δt; 0 1] x,     Q = q₁ [Δt 0; 0 0] + q₂ [Δt³/3 Δt²/2; Δt²/2 Δt]

The offset is known a million times better than the rate is at first, so the covariance's determinant is carried
along and never found by subtraction.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.learning.clocks.stability import Noise, Series

MOST_DRIFT = 2e-4  # of one clock against another
LEAST_TIES = 3  # two make a line, and a third confirms it
_GATE = 4.0**2
_JUMP = 3  # misses in a row that show a jump...
_SMALL_JUMP = 12  # ...or one that is no larger than an echo's delay

_State = tuple[float, float, float, float, float, float]  # offset, rate, P₀₀, P₀₁, P₁₁, det P


class Piece(NamedTuple):
    """A clock between two jumps."""

    ties: Ints  # the series' rows that it rests on
    times: Floats  # of those
    forward: Floats  # (ties, 6): the state that each tie and the earlier ones give
    backward: Floats  # the same for the later ones, with time reversed
    noise: Noise

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The offset and its variance."""
        later = np.searchsorted(self.times, times, side="right")
        before, after = np.maximum(later - 1, 0), np.minimum(later, len(self.times) - 1)
        level, rate = self.forward[before, 0], self.forward[before, 1]
        level = level + rate * (times - self.times[before])
        a, b, c, pull, turn = np.zeros((5, len(times)))  # the information, and its product with the state
        for states, step_s, sign, counts in (
            (self.forward[before], times - self.times[before], 1, later > 0),
            (self.backward[after], self.times[after] - times, -1, later < len(self.times)),
        ):
            x, v, xx, xv, vv, det = _predicted(states.T, np.abs(step_s), self.noise)
            x, v, xv, weight = x - level, sign * v - rate, sign * xv, counts / det
            a, b, c = a + weight * vv, b - weight * xv, c + weight * xx
            pull, turn = pull + weight * (vv * x - xv * v), turn + weight * (xx * v - xv * x)
        det = np.maximum(a * c - b * b, 1e-14 * a * c)
        return level + (c * pull - b * turn) / det, c / det


class Fit(NamedTuple):
    pieces: list[Piece]
    biases: dict[int, float]  # of each group, against the one with the most rows


def fit(series: Series, noise: Noise, echo_s: float) -> Fit:
    """`echo_s` is the most by which an echo is usually late."""
    if len(series.times) < LEAST_TIES:
        return Fit([], {})
    rate = _usual_rate(series)
    biases = _biases(series._replace(values=series.values - rate * (series.times - series.times[0])))
    times = series.times.tolist()
    values = [
        value - biases[group]
        for value, group in zip(series.values.tolist(), series.groups.tolist(), strict=True)
    ]
    pieces, start = [], 0
    while start + LEAST_TIES <= len(times):
        ties, forward, jumped = _filtered(times, values, start, rate, noise, echo_s)
        if len(ties) < LEAST_TIES or 4 * len(ties) < ties[-1] - start:
            start += 1
            continue
        states = [_first(values[ties[-1]], -rate, noise)]
        for later, k in pairwise(ties[::-1]):
            states.append(_updated(_predicted(states[-1], times[later] - times[k], noise), values[k], noise))
        pieces.append(
            Piece(np.array(ties), series.times[ties], np.array(forward), np.array(states[::-1]), noise)
        )
        start = ties[-1] + 1 if jumped else len(times)
    return Fit(pieces, biases)


def _predicted(state: Any, dt: Any, noise: Noise) -> tuple[Any, ...]:
    """Of one state, or of arrays of them."""
    x, v, xx, xv, vv, det = state
    xx, xv = xx + dt * (2 * xv + dt * vv), xv + dt * vv
    qv = noise.rate * dt
    qc = qv * dt / 2
    qx = qc * dt * (2 / 3) + noise.phase * dt
    det = det + (qx * qv - qc * qc) + (xx * qv + vv * qx - 2 * xv * qc)
    return x + v * dt, v, xx + qx, xv + qc, vv + qv, det


def _first(value: float, rate: float, noise: Noise) -> _State:
    return value, rate, noise.reading, 0.0, MOST_DRIFT**2, noise.reading * MOST_DRIFT**2


def _updated(state: tuple[float, ...], value: float, noise: Noise) -> _State:
    x, v, xx, xv, vv, det = state
    total = xx + noise.reading
    kept, pull = noise.reading / total, (value - x) / total
    return x + xx * pull, v + xv * pull, xx * kept, xv * kept, vv * kept + det / total, det * kept


def _filtered(
    times: list[float], values: list[float], start: int, rate: float, noise: Noise, echo_s: float
) -> tuple[list[int], list[_State], bool]:
    """The rows from `start` that pass the gate, their states, and whether a jump ended them."""
    ties, states, misses, last = [start], [_first(values[start], rate, noise)], 0.0, 0.0
    for k in range(start + 1, len(times)):
        ahead = _predicted(states[-1], times[k] - times[ties[-1]], noise)
        miss = values[k] - ahead[0]
        square = miss * miss / (ahead[2] + noise.reading)
        if square > _GATE and len(ties) > LEAST_TIES:  # it may be the last tie that was an echo
            without = _predicted(states[-2], times[k] - times[ties[-2]], noise)
            if (other := (values[k] - without[0]) ** 2 / (without[2] + noise.reading)) < last:
                del ties[-1], states[-1]
                ahead, square = without, other
        if square > _GATE:
            misses += 1 / (_JUMP if abs(miss) > echo_s or len(ties) <= LEAST_TIES else _SMALL_JUMP)
            if misses > 0.999:
                return ties, states, True
            continue
        states.append(_updated(ahead, values[k], noise))
        ties.append(k)
        misses, last = 0.0, square
    return ties, states, False


def _usual_rate(series: Series) -> float:
    order = np.argsort(series.groups, kind="stable")
    steps_s, changes = np.diff(series.times[order]), np.diff(series.values[order])
    within = (np.diff(series.groups[order]) == 0) & (steps_s > 0)
    rates = changes[within] / steps_s[within]
    return float(np.clip(np.median(rates), -MOST_DRIFT, MOST_DRIFT)) if len(rates) else 0.0


def _biases(level: Series) -> dict[int, float]:
    """Each group's median miss of the line through those that have more rows."""
    groups, counts = np.unique(level.groups, return_counts=True)
    biases, values, done = (
        dict.fromkeys(groups.tolist(), 0.0),
        level.values.copy(),
        np.zeros(len(level.times), bool),
    )
    for group in groups[np.argsort(-counts, kind="stable")].tolist():
        own, times = level.groups == group, level.times[done]
        if len(times):
            step_s = (times[-1] - times[0]) / max(len(times) - 1, 1)
            if (amid := own & (level.times >= times[0] - step_s) & (level.times <= times[-1] + step_s)).any():
                biases[group] = float(
                    np.median(values[amid] - np.interp(level.times[amid], times, values[done]))
                )
                values[own] -= biases[group]
        done |= own
    return biases
