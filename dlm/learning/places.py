"""Which windows tell something new. A source that stands still cannot tell an echo from a clock."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.evidence import Evidence

_SAME_PLACE = 0.004  # of the span, between two windows' measurements
_AGREEING = 0.7  # of the measurements of two windows from one place
_NOISE = 3.0  # standard deviations
REPEATS = 2  # windows that are kept of one place
_FEWEST_STILL = 6  # windows, from which a source shows that it stands still
_STILL = 2.5  # then those far apart in time differ at most so much more than neighbours do
_ROUGHEST = 0.05  # of the span: larger steps from window to window are no noise
_STEPS = 6.0  # median absolute differences, which are four standard deviations

Signature = dict[tuple[str, int], tuple[float, float]]


def _signature(evidence: Evidence, span_m: float) -> Signature:
    """Each measurement as a length, and its noise. Neither depends on what the site has wrong."""
    found = {}
    for link in evidence.links:
        if link.arrivals:
            noise_m = min(_NOISE * link.arrivals[0].spread, evidence.resolution_m / 4 or math.inf)
            found[link.sensor, int(link.is_range)] = link.shift_m + link.arrivals[0].median, noise_m
        if link.direction:
            azimuth = (
                math.tau * link.direction.overall.argmax() / len(link.direction.overall) - link.direction.turn
            )
            found[link.sensor, 2] = azimuth % math.tau * span_m / 2, 0.0
    return found


def _step_m(signatures: Sequence[Signature], lag: int, relative: bool) -> float:
    """The median difference of a measurement between windows so far apart. `relative` times have no known start."""
    steps_m: list[float] = []
    for before, now in zip(signatures, signatures[lag:], strict=False):
        keys = sorted(before.keys() & now.keys())
        own_m, timed = np.array([now[key][0] - before[key][0] for key in keys]), [key[1] == 0 for key in keys]
        if relative and any(timed):
            own_m[timed] -= np.median(own_m[timed])
        steps_m += np.abs(own_m).tolist()
    return float(np.median(steps_m)) if steps_m else math.inf


def _still_noises_m(
    windows: Sequence[Evidence], signatures: Sequence[Signature], span_m: float
) -> dict[str, float]:
    """How far the reports of each source that mostly stands still differ, which may be more than they state."""
    by_source, most_m, found = defaultdict(list), dict[str, float](), {}
    for window, signature in zip(windows, signatures, strict=True):
        if not window.resolution_m:
            by_source[window.source, window.emission_m[1] > window.emission_m[0]].append(signature)
            stated_m = [
                link.arrivals[0].spread for link in window.links if link.arrivals and link.error_known
            ]
            most_m[window.source] = min(_STEPS * max(stated_m, default=math.inf), _ROUGHEST * span_m)
    for (source, relative), own in by_source.items():
        if len(own) >= _FEWEST_STILL:  # the long lags alone could be whole laps of a route
            step_m, *later_m = (_step_m(own, lag, relative) for lag in (1, 4, len(own) // 3, len(own) // 2))
            if step_m < most_m[source] and max(later_m) < _STILL * step_m:
                found[source] = _STEPS * step_m
    return found


def varied(windows: Sequence[Evidence], span_m: float, most: int) -> dict[int, int]:
    """At most so many, spread evenly over the given ones, with few from any one place. Each index has its place."""
    tried = np.unique(np.linspace(len(windows) - 1, 0, min(len(windows), 4 * most)).round().astype(int))
    signatures = [_signature(windows[index], span_m) for index in tried]
    columns = {key: column for column, key in enumerate({key: None for each in signatures for key in each})}
    table, timed = np.full((len(tried), len(columns)), np.nan), np.array([key[1] == 0 for key in columns])
    kept, places, homes = list[int](), dict[int, int](), dict[str, int]()
    still_m = _still_noises_m([windows[index] for index in tried], signatures, span_m)
    for row in reversed(range(len(tried))):
        own = [columns[key] for key in signatures[row]]
        table[row, own], noise_m = np.reshape(list(signatures[row].values()), (-1, 2)).T
        gaps_m = table[np.ix_(kept, own)] - table[row, own]
        low_m, high_m = windows[tried[row]].emission_m
        if high_m > low_m and timed[own].any():
            gaps_m[:, timed[own]] -= medians(gaps_m[:, timed[own]])[:, None]
        near = np.abs(gaps_m) < np.maximum(_SAME_PLACE * span_m, noise_m)
        if len(same := np.flatnonzero(near.mean(axis=1) > _AGREEING)) < REPEATS:
            # Only a place's first window is joined, or one place would run along a whole walk.
            places[row] = kept[same[0]] if len(same) and places[kept[same[0]]] == kept[same[0]] else row
            if (source := windows[tried[row]].source) in still_m:
                if source in homes and np.mean(np.abs(gaps_m[homes[source]]) < still_m[source]) > _AGREEING:
                    places[row] = places[kept[homes[source]]]
                else:
                    homes[source] = len(kept)
            kept.append(row)
    picks = np.unique(np.linspace(0, len(kept) - 1, min(len(kept), most)).round().astype(int))
    return {int(tried[row]): places[row] for row in sorted(kept[pick] for pick in picks)}


def medians(rows: Floats) -> Floats:
    """Of the finite values of each row."""
    return np.asarray(
        np.sort(rows, axis=1)[np.arange(len(rows)), np.isfinite(rows).sum(axis=1) // 2 % rows.shape[1]]
    )


def extent_m(points: Floats) -> float:
    """The median distance of `points` (n, 2) from their middle."""
    return float(np.median(np.hypot(*(points - np.median(points, axis=0)).T)))


def distinct(points: Floats, apart_m: float) -> list[int]:
    """The indices of those of `points` (n, 2) that lie so far from one another, preferring the first."""
    found, left = [], np.arange(len(points))
    while len(left):
        found.append(int(left[0]))
        left = left[np.hypot(*(points[left] - points[left[0]]).T) > apart_m]
    return found


def regions(points: Floats, halvings: int) -> Ints:
    """Numbers 2 to the `halvings` compact groups of equal size, so that neighbours have numbers in a row."""
    groups = np.zeros(len(points), np.int64)
    for _ in range(halvings):
        halves = np.zeros_like(groups)
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            halves[rows[np.argsort(points[rows, points[rows].std(axis=0).argmax()])[len(rows) // 2 :]]] = 1
        groups = 2 * groups + halves
    return groups
