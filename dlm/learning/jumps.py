"""Find the sensor that was moved, or whose clock jumped, part of the way through the windows.

Its arrivals then stop being on time. So do those of a link that has gone behind a wall, but not at places where
they were on time before.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import xlogy

from dlm.base.arrays import Floats

_FEWEST = 10  # measurements on either side of a jump
_LEAST_EVIDENCE = 10.0  # ln of the likelihood ratio
_LEAST_CHANGE = 0.45  # of the share that is on time, at the same places
_NEAR = 0.03  # of the extent of all places


class Jump(NamedTuple):
    evidence: float
    first: int  # the first measurement after it
    share: float  # on time, on the better side


def _fit(hits: Floats, count: Floats) -> Floats:
    misses = np.maximum(count - hits, 0)
    return np.asarray(xlogy(hits, hits / count) + xlogy(misses, misses / count))


def find_jump(on_time: Floats, points: Floats) -> Jump | None:
    """From the chance that each of one sensor's measurements is on time, in order, and where the source was."""
    count, before = len(on_time), np.cumsum(on_time)
    if not len(splits := np.arange(_FEWEST, count - _FEWEST + 1, dtype=float)):
        return None
    hits = before[_FEWEST - 1 : count - _FEWEST]
    gains = _fit(hits, splits) + _fit(before[-1] - hits, count - splits)
    first, evidence = int(splits[gains.argmax()]), float(gains.max() - _fit(before[-1], np.array(count)))
    good, poor = sorted((slice(first), slice(first, None)), key=lambda side: -on_time[side].mean())
    apart_m, nearest = KDTree(points[good]).query(points[poor], 3)
    usual_m = np.median(KDTree(points[good]).query(points[good], 2)[0][:, 1])
    visited = apart_m[:, 0] <= max(1.5 * usual_m, _NEAR * np.ptp(points, axis=0).max())
    change = (on_time[good][nearest].mean(axis=1) - on_time[poor]) @ visited / len(visited)
    found = evidence > _LEAST_EVIDENCE and change > _LEAST_CHANGE * on_time[good].mean()
    return Jump(evidence, first, float(on_time[good].mean())) if found else None
