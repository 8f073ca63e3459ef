"""All clocks on one time.

One stretch's clock dates the emissions that it heard. Each stretch that heard some of those is fitted to them, and
dates more; so the time spreads from sensor to sensor, through restarts and to places where other references are
heard. Then each emission is dated by all who heard it, and each clock is fitted again.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from dlm.base.arrays import Floats, Ints
from dlm.learning.clocks.log import Log
from dlm.learning.clocks.pairing import Scales
from dlm.learning.clocks.smoother import LEAST_TIES, Piece, fit
from dlm.learning.clocks.stability import Noise, Series, measure_noise
from dlm.learning.clocks.stretches import Stretch, Witnessed

_ROUNDS = 3
_MAJORITY = 5  # sensors that hear an emission, so that their median is better than any one
_LATE = 0.3  # the weight of a link that is late against one that is as early


class Tie(NamedTuple):
    """The site's time is a sensor's plus the piece's offset plus `level_s`."""

    sensor: int
    rows: Ints  # of the log, that it rests on
    piece: Piece
    level_s: float
    level_variance: float  # from references that disagree, as they do if a place or the speed is wrong


def tie_together(log: Log, found: Witnessed, scales: Scales) -> tuple[list[Tie], Floats]:
    """Also when each report's reference emitted, or NaN. Such times as the log gives set the site's time."""
    own_s, dated = _spread(log, found, scales)
    for _ in range(_ROUNDS):
        emitted_s, hearers = _agreed(log, own_s, scales)
        known = [_series(log, stretch, emitted_s) for stretch in dated]
        if noise := hearers >= _MAJORITY and _cleaner([series for _, series in known], dated, scales):
            dated = [each._replace(noise=noise) for each in dated]
        fits = [
            fit(series, each.noise, scales.flight_s) for (_, series), each in zip(known, dated, strict=True)
        ]
        links = []  # a stretch, a reference, and its mean offset from the stretch's fit
        for index, ((rows, series), (pieces, biases)) in enumerate(zip(known, fits, strict=True)):
            misses_s = np.full(len(rows), np.nan)
            for piece in pieces:
                within = np.arange(piece.ties[0], piece.ties[-1] + 1)
                offsets_s = piece.at(series.times[within])[0]
                misses_s[piece.ties] = series.values[piece.ties] - offsets_s[piece.ties - within[0]]
                offsets_s += [biases[each] for each in series.groups[within].tolist()]
                own_s[rows[within]] = series.times[within] + offsets_s
            for each in np.unique(series.groups[tied := np.isfinite(misses_s)]):
                links.append((index, each, misses_s[tied & (series.groups == each)].mean()))
        if not noise:
            break
    if not links:
        return [], emitted_s
    levels = _levels(np.array(links), len(dated), min(each.noise.reading for each in dated))
    return [
        Tie(stretch.sensor, rows[piece.ties], piece, float(level_s), float(variance))
        for stretch, (rows, _), (pieces, _), level_s, variance in zip(
            dated, known, fits, *levels, strict=True
        )
        for piece in pieces
    ], emitted_s


def _series(log: Log, stretch: Stretch, emitted_s: Floats) -> tuple[Ints, Series]:
    """The stretch's rows whose emission is dated, and its offset at each."""
    known = np.isfinite(emitted_s[stretch.rows])
    rows, times = stretch.rows[known], stretch.times[known]
    return rows, Series(times, emitted_s[rows] - times, log["reference"][rows])


def _cleaner(series: list[Series], stretches: list[Stretch], scales: Scales) -> Noise | None:
    """The noise that the clocks show against a majority, if it is far less than they showed in pairs.

    Where many links are blocked, most differences between two sensors hold an echo.
    """
    before = float(np.median([each.noise.reading for each in stretches]))
    after, count = measure_noise(series, scales.least_noise)
    return Noise(*(2 * each for each in after)) if count > 100 and 4 * after.reading < before else None


def _spread(log: Log, found: Witnessed, scales: Scales) -> tuple[Floats, list[Stretch]]:
    """When each reference emitted by each sensor's own fitted clock, and the stretches that this reached."""
    stretches, (first, second) = found
    graph = coo_array((np.ones(len(first)), (first, second)), (len(log), len(log)))
    emissions = connected_components(graph, directed=False)[1]
    dates_s, own_s, owners = (
        np.full(len(log), np.nan),
        np.full(len(log), np.nan),
        np.full(len(log), len(stretches)),
    )
    known = np.isfinite(log["emitted_s"])
    dates_s[emissions[known]] = log["emitted_s"][known]
    for index, stretch in enumerate(stretches):
        owners[stretch.rows] = index
    paired = np.zeros(len(log), bool)
    paired[found.pairs.ravel()] = True
    tried, dated = np.zeros(len(stretches), np.int64), dict[int, Stretch]()
    while len(dated) < len(stretches):
        counts = np.bincount(owners[np.isfinite(dates_s[emissions])], minlength=len(stretches) + 1)[:-1]
        counts[(counts < LEAST_TIES) | (counts <= tried)] = 0
        if counts[index := int(counts.argmax())]:
            stretch, tried[index] = stretches[index], counts[index]
            pieces, biases = fit(_series(log, stretch, dates_s[emissions])[1], stretch.noise, scales.flight_s)
            if not pieces:
                continue
            parts = np.split(
                stretch.times, np.searchsorted(stretch.times, [each.times[0] for each in pieces[1:]])
            )
            offsets_s = np.concatenate([each.at(part)[0] for each, part in zip(pieces, parts, strict=True)])
            offsets_s += [biases.get(each, 0.0) for each in log["reference"][stretch.rows].tolist()]
        elif seed := _seed(stretches, dated, own_s, dates_s):
            stretch, offsets_s = stretches[index := seed[0]], np.array(seed[1])
        else:
            break
        dated[index], tried[index], own_s[stretch.rows] = stretch, len(log), stretch.times + offsets_s
        new = stretch.rows[paired[stretch.rows] & np.isnan(dates_s[emissions[stretch.rows]])]
        dates_s[emissions[new]] = own_s[new]
    return own_s, list(dated.values())


def _seed(
    stretches: list[Stretch], dated: dict[int, Stretch], own_s: Floats, dates_s: Floats
) -> tuple[int, float] | None:
    """A stretch to carry the time, and its offset: the first of all, or the next after all have restarted.

    One that runs beside the dated ones, and shares no emission with them, stays untied.
    """
    if not np.isfinite(dates_s).any():
        return max(range(len(stretches)), key=lambda index: len(stretches[index].rows)), 0.0
    first_s, last_s, gaps = np.nanmin(dates_s), np.nanmax(dates_s), []
    for index, stretch in enumerate(stretches):
        own = [each for each in dated.values() if each.sensor == stretch.sensor]
        if index in dated or not own:
            continue
        step_s = float(np.median(np.diff(stretch.times)))
        near = min(own, key=lambda each: abs(each.times[0] - stretch.times[0]))
        is_later = bool(stretch.times[0] > near.times[0])
        offset_s = own_s[near.rows[-is_later]] - near.times[-is_later]
        gap_s = stretch.times[0] + offset_s - last_s if is_later else first_s - stretch.times[-1] - offset_s
        if gap_s > -2 * LEAST_TIES * step_s:
            gaps.append((gap_s, index, offset_s + max(step_s - gap_s, 0) * (1 if is_later else -1)))
    return min(gaps)[1:] if gaps else None


def _agreed(log: Log, own_s: Floats, scales: Scales) -> tuple[Floats, float]:
    """Each emission's time as the median of its sensors', or NaN if only one heard it; and how many usually did."""
    rows = np.flatnonzero(np.isfinite(own_s))
    rows = rows[np.lexsort((own_s[rows], log["key"][rows]))]
    times, sensors, agreed = own_s[rows], log["sensor"][rows], np.full(len(log), np.nan)
    if not len(rows):
        return agreed, 0
    starts = np.flatnonzero(np.r_[True, (np.diff(log["key"][rows]) != 0) | (np.diff(times) > scales.slack_s)])
    sizes = np.diff(np.r_[starts, len(rows)])
    middle = (times[starts + (sizes - 1) // 2] + times[starts + sizes // 2]) / 2
    shared = np.minimum.reduceat(sensors, starts) < np.maximum.reduceat(sensors, starts)
    agreed[rows] = np.repeat(np.where(shared, middle, np.nan), sizes)
    return agreed, float(np.median(sizes))


def _levels(links: Floats, count: int, noise_variance: float) -> tuple[Floats, Floats]:
    """Each stretch's level, and its variance, from rows of a stretch, a reference and their offset.

    offset = level + a constant of the reference − how late the link is. Most links are not late at all.
    """
    stretches, references = links[:, 0].astype(int), np.unique(links[:, 1], return_inverse=True)[1]
    size, rows = count + references.max() + 1, np.arange(len(links))
    counts = np.bincount(stretches, minlength=count)
    if counts.max() == 1:
        return np.bincount(stretches, links[:, 2], count).astype(float), np.zeros(count)
    design = coo_array(
        (np.ones(2 * len(rows)), (np.r_[rows, rows], np.r_[stretches, count + references]))
    ).tocsr()
    design.resize(len(rows), size)
    weights, spare = np.ones(len(rows)), len(rows) - np.count_nonzero(counts) - references.max()
    ridge = 1e-9 * eye_array(size) + diags_array(1e-6 * (np.arange(size) >= count))
    for _ in range(6):
        weighted = design.T @ diags_array(weights)
        found = spsolve((weighted @ design + ridge).tocsc(), weighted @ links[:, 2])
        misses = links[:, 2] - design @ found
        telling = np.abs(misses[counts[stretches] > 1])
        variance = (np.median(telling) / 0.6745) ** 2 * len(telling) / max(spare, 1)
        weights = 1 / (1 + misses**2 / (variance + noise_variance / 8) / np.where(misses < 0, _LATE, 1) / 4)
    own = np.bincount(stretches, weights * misses**2, count)
    return found[:count], (variance + own) / np.maximum(np.bincount(stretches, weights, count), 1)
