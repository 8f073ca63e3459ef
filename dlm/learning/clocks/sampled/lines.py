"""The straight line through a clock's readings, where echoes make many a little late and some very late.

Lines through one reading or two are weighed by how well they explain the others, and averaged. Least squares would
be pulled by every close echo, and most where it matters, at the line's end. Values are in resolutions.
"""

from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats, Ints

_SAME_LINE = 0.06  # lines that end this close are averaged; others are rivals


class ClockPriors(NamedTuple):
    """A clock's readings of a reference source, in resolutions."""

    scatters: tuple[float, ...]  # of those from a direct path, equally likely
    late: float  # the chance of one from an echo...
    early: float  # ...and of one that is too early
    excess: float  # the median error of those
    same_rate: float  # the chance that a clock holds still, or keeps its rate through a jump
    rate: float  # otherwise its median drift between readings, unless the site's clocks show more


# From the readings of the harsh scene, with one link in five blocked. The rates are a judgement.
CLOCKS = ClockPriors(
    scatters=(0.002, 0.008, 0.03, 0.12), late=0.2, early=0.01, excess=0.7, same_rate=0.5, rate=0.1
)


class Line(NamedTuple):
    time: float
    level: float
    rate: float
    unknowns: int  # 1 if it keeps the rate that was expected, otherwise 2

    def at(self, times: Floats, reach: float = np.inf) -> Floats:
        """The rate is carried on for no longer than `reach`."""
        return np.asarray(self.level + self.rate * np.clip(times - self.time, -reach, reach))


def pairs(times: Floats) -> tuple[Ints, Ints]:
    """Of readings at different times, near and far, in rising `times`."""
    count = len(times)
    first, lags = np.divmod(np.arange(6 * count), 6)
    second = first + 2**lags
    first, second = first[second < count], second[second < count]
    apart = times[second] > times[first]
    return first[apart], second[apart]


def usual_rate(times: Floats, table: Floats) -> float:
    """How fast a site's clocks may well move, from all their readings, shape (times, clocks)."""
    steps = np.diff(times)
    if not (apart := steps > 0).any():
        return 0.0
    rates = np.abs(np.diff(table, axis=0)[apart] / steps[apart, None])
    seen = np.median(rates[np.isfinite(rates)]) if np.isfinite(rates).any() else 0.0
    return float(max(seen, CLOCKS.rate / np.median(steps[apart])))


def fit_line(times: Floats, values: Floats, expected: float, usual: float, *, echoes_late: bool) -> Line:
    """`expected` is the rate that held before, and `usual` the median size of a change from it."""
    prior, own, (first, second) = CLOCKS, np.arange(len(times)), pairs(times)
    spans = times[second] - times[first]
    rates = np.r_[np.full(len(own), expected), (values[second] - values[first]) / spans]
    new = _wide(rates[len(own) :] - expected, usual) / 2 / spans
    chances = np.r_[np.full(len(own), prior.same_rate / len(own)), (1 - prior.same_rate) * new / len(spans)]
    first, second, lines = np.r_[own, first], np.r_[own, second], np.arange(len(rates))
    ends = values[second] + rates * (times[-1] - times[second])
    misses = (values - ends[:, None] - rates[:, None] * (times - times[-1])).astype(np.float32)
    late, early = (prior.late, prior.early) if echoes_late else (prior.late, prior.late)
    echoes = np.where(misses > 0, np.float32(late), np.float32(early)) * _wide(misses, prior.excess)
    scatters = np.array(prior.scatters, np.float32)[:, None, None]
    squares = misses**2 + 2 * scatters**2  # Student's t, with two degrees of freedom
    densities = (1 - late - early) * scatters**2 / (squares * np.sqrt(squares)) + echoes
    densities[:, lines, first] = densities[:, lines, second] = 1
    logs = np.logaddexp.reduce(np.log(densities).sum(axis=2, dtype=float)) + np.log(chances)
    weights, order = np.exp(logs - logs.max()), np.argsort(ends)
    median = ends[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
    weights *= np.abs(ends - median) < _SAME_LINE
    weights /= weights.sum()
    unknowns = 1 if weights[own].sum() > 0.5 else 2
    return Line(float(times[-1]), float(weights @ ends), float(weights @ rates), unknowns)


def _wide(values: Floats, median: float) -> Floats:
    """A density of the values' sizes, with a tail that allows any."""
    return np.asarray(median / (median + np.abs(values)) ** 2)
