"""Where each clock ran without a jump, as another sensor witnesses, and how steadily.

All of it comes from differences between two sensors, so it needs neither the emissions' times nor a master clock.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from dlm.base.arrays import Floats, Ints
from dlm.learning.clocks.pairing import Heard, Scales, pair
from dlm.learning.clocks.smoother import LEAST_TIES, fit
from dlm.learning.clocks.stability import Noise, Series, blended, measure_noise

_PARTNERS = 5  # that a sensor tries for reports that are still unpaired


class Stretch(NamedTuple):
    sensor: int
    rows: Ints  # of the log: its reports of references, in order of time
    times: Floats  # their readings, less the time of flight
    noise: Noise  # against another sensor


class Witnessed(NamedTuple):
    stretches: list[Stretch]
    pairs: Ints  # (2, n): rows of the log that are of one emission


class _Match(NamedTuple):
    sensors: tuple[int, int]
    places: tuple[Ints, Ints]
    series: Series


def witnessed(heard: dict[int, Heard], scales: Scales) -> Witnessed:
    matches = _matches(heard, scales)
    least = scales.least_noise
    common, count = measure_noise([each.series for each in matches], least)
    if not count:  # no reference has been heard three times
        return Witnessed([], np.zeros((2, 0), np.int64))
    by_pair, noises = defaultdict(list), {}
    for match in matches:
        by_pair[match.sensors].append(match.series)
    for sensors, shared in by_pair.items():
        noises[sensors] = blended(*measure_noise(shared, least), common)
    spans, pairs = defaultdict(list), [np.zeros((2, 0), np.int64)]
    for sensors, places, series in matches:
        for piece in fit(series, noises[sensors], scales.flight_s).pieces:
            own = [each[piece.ties] for each in places]
            pairs.append(
                np.array([heard[s].references.rows[each] for s, each in zip(sensors, own, strict=True)])
            )
            for sensor, each in zip(sensors, own, strict=True):
                spans[sensor].append((int(each.min()), int(each.max())))
    stretches = []
    for sensor, found in spans.items():
        train = heard[sensor].references
        noise = Noise(*np.median([each for key, each in noises.items() if sensor in key], axis=0).tolist())
        for first, last in _merged(found):
            stretches.append(
                Stretch(sensor, train.rows[first : last + 1], train.times[first : last + 1], noise)
            )
    return Witnessed(stretches, np.concatenate(pairs, axis=1))


def _matches(heard: dict[int, Heard], scales: Scales) -> list[_Match]:
    """Of the pairs of sensors that share the most reports: enough to join all, and to witness all reports."""
    sensors = list(heard)
    width = 1 + max((int(each.references.references.max(initial=0)) for each in heard.values()), default=0)
    counts = np.array([np.bincount(heard[each].references.references, minlength=width) for each in sensors])
    shared = np.triu([np.minimum(row, counts).sum(axis=1) for row in counts], 1)
    loose = {sensor: np.ones(len(each.references.rows), bool) for sensor, each in heard.items()}
    joined, tries, matches = DisjointSet(sensors), dict.fromkeys(sensors, 0), []
    for place in np.argsort(-shared, axis=None, kind="stable")[
        : np.count_nonzero(shared >= LEAST_TIES)
    ].tolist():
        both = a, b = sensors[place // len(sensors)], sensors[place % len(sensors)]
        if joined.connected(a, b):
            needy = [each for each in both if loose[each].any() and tries[each] < _PARTNERS]
            if not needy:
                continue
        else:
            needy = [each for each in both if joined.subset_size(each) == 1]
            if needy and all(tries[each] >= _PARTNERS for each in needy):
                continue
        for each in needy:
            tries[each] += 1
        one, other = heard[a].references, heard[b].references
        for first, second in pair(heard[a], heard[b], scales):
            series = Series(one.times[first], other.times[second] - one.times[first], one.references[first])
            matches.append(_Match(both, (first, second), series))
            loose[a][first[0] : first[-1] + 1] = loose[b][second.min() : second.max() + 1] = False
            joined.merge(a, b)
    return matches


def _merged(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], last)
        else:
            merged.append((first, last))
    return merged
