"""How much the readings of a clock scatter, and how much the clock wanders, from the readings themselves.

A reading less the line through two others, t₁ before it and t₂ after it, has the variance

    r (1 + (t₁² + t₂²) / T²)  +  q₁ t₁ t₂ / T  +  q₂ t₁² t₂² / 3T,        T = t₁ + t₂,

for white noise r, a random walk q₁ of the phase, and one of the rate, q₂. This is Allan's variance for uneven
times. It is measured with neighbours ever further away, until the wander drowns the noise.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from dlm.base.arrays import Floats, Ints

_ENOUGH = 16  # triples: a clock with so many counts as much as what the site's clocks have in common
_DROWNED = 30.0
_MOST = 4096  # triples of one series and lag


class Noise(NamedTuple):
    reading: float  # r, in s²
    phase: float  # q₁, in s² a second
    rate: float  # q₂, a second


class Series(NamedTuple):
    """One clock less another. Each group, a reference, has a steady bias of its own."""

    times: Floats  # rising
    values: Floats
    groups: Ints


def measure_noise(series: Iterable[Series], least: Noise) -> tuple[Noise, int]:
    """Also how many triples of neighbours that rests on."""
    links = [(each.times[own], each.values[own]) for each in series for own in _by_group(each)]
    terms, variances, weights = [], list[float](), []
    lag, count, span_s = 1, 0, max((times[-1] - times[0] for times, _ in links), default=0.0)
    while triples := [_triples(times, values, lag) for times, values in links if len(times) > 2 * lag]:
        table = np.concatenate(triples)
        if not len(table) or (variances and len(table) < 4 * lag):
            break
        count = count or len(table)
        table = table[table[:, 3] <= 20 * np.median(table[:, 3])]  # a long gap would count as an outlier
        variances.append(max(_trimmed(table[:, 0]), least.reading))
        terms.append(table[:, 1:].mean(axis=0))
        weights.append(np.sqrt(min(len(table) / lag, 100)) / variances[-1])
        if variances[-1] > _DROWNED * variances[0] and len(variances) > 2:
            break
        lag *= 2
    if not variances:
        return least, 0
    rows = np.array(terms) * np.array(weights)[:, None]
    scales = np.linalg.norm(rows, axis=0)
    found = nnls(rows / scales, np.array(variances) * weights)[0] / scales
    # Neighbours cannot tell noise from wander, so each is given a share. Nor is a clock trusted for much longer
    # than it was watched.
    reading = max(found[0], variances[0] / terms[0][0] / (4 if len(variances) > 2 else 1), least.reading)
    rate = max(
        found[2], 3 * reading / span_s**3, least.rate, variances[0] / terms[0][2] * (len(variances) < 2)
    )
    return Noise(float(reading), float(found[1]), float(rate)), count


def blended(own: Noise, count: int, common: Noise) -> Noise:
    share = count / (count + _ENOUGH)
    return Noise(*(share * one + (1 - share) * other for one, other in zip(own, common, strict=True)))


def _by_group(series: Series) -> list[Ints]:
    return [np.flatnonzero(series.groups == group) for group in np.unique(series.groups)]


def _triples(times: Floats, values: Floats, lag: int) -> Floats:
    """Rows of a squared miss and its three factors."""
    middle = np.arange(lag, len(times) - lag, 1 + len(times) // _MOST)
    middle = middle[(times[middle] > times[middle - lag]) & (times[middle + lag] > times[middle])]
    before, after = times[middle] - times[middle - lag], times[middle + lag] - times[middle]
    whole, own = before + after, values[middle]
    misses = ((values[middle - lag] - own) * after + (values[middle + lag] - own) * before) / whole
    both = before * after
    return np.column_stack(
        [misses**2, 1 + (before**2 + after**2) / whole**2, both / whole, both**2 / (3 * whole)]
    )


def _trimmed(squares: Floats) -> float:
    """The mean of squares of normal values among outliers, of which there may be over half."""
    if len(squares) < _ENOUGH:
        return float(np.median(squares)) / 0.455
    variance = float(np.partition(squares, third := len(squares) // 3)[third]) / 0.186
    limit, kept = (4, 0.774) if len(squares) > 8 * _ENOUGH else (9, 0.973)
    for _ in range(4):
        variance = float(squares[squares <= limit * variance].mean()) / kept
    return variance
