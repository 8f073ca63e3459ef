"""Each sensor's readings as seconds that rise, through a counter's wraps and a sensor's restarts.

Whole turns are added where their length is known. After any other step back, the gap is guessed, and a new run
begins, which the references must tie afresh.
"""

from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.learning.clocks.log import Log, seconds_since

DW1000_WRAP_S = 2**40 / (128 * 499.2e6)
_DISORDER = 0.1  # of a turn: by how much a report may be overtaken
_LEAP_S = 1e7  # a step ahead by more is a clock that has been set


class Readings(NamedTuple):
    """For each row of a log."""

    seconds: Floats  # since about the sensor's first
    zero_ns: Ints  # the reading at which `seconds` would be 0 in this row's run, but for whole turns
    runs: Ints  # counted for each sensor
    laps: Ints  # its runs and whole turns together


def rising(log: Log, wrap_s: float | None) -> Readings:
    readings = Readings(np.zeros(len(log)), *np.zeros((3, len(log)), np.int64))
    for sensor in np.unique(log["sensor"]):
        rows = np.flatnonzero(log["sensor"] == sensor)
        for whole, part in zip(readings, _rising(log[rows], wrap_s), strict=True):
            whole[rows] = part
    return readings


def usual_wrap_s(log: Log) -> float | None:
    """That of the DW1000 and DW3000, if the readings fit it. Any other is learned from the references."""
    drops, span_s = [], 0.0
    for sensor in np.unique(log["sensor"]):
        own = log[log["sensor"] == sensor]
        seconds = seconds_since(own, own["whole_ns"][0])
        drops += (seconds[(steps := _steps_back(own, seconds)) - 1] - seconds[steps]).tolist()
        span_s = max(span_s, float(np.ptp(seconds)))
    fits = drops and max(drops) > 0.7 * DW1000_WRAP_S and span_s < 1.001 * DW1000_WRAP_S
    return DW1000_WRAP_S if fits else None


def _rising(own: Log, wrap_s: float | None) -> Readings:
    zero_ns, turns = np.full(len(own), own["whole_ns"][0]), np.zeros(len(own), np.int64)
    seconds = seconds_since(own, zero_ns)
    if wrap_s and np.ptp(seconds) < 1.001 * wrap_s:
        turns[1:] = np.cumsum(-np.floor(np.diff(seconds) / wrap_s + _DISORDER))
        seconds += turns * wrap_s
    steps = np.diff(seconds)
    starts = np.union1d(_steps_back(own, seconds), np.flatnonzero(np.abs(steps) > _LEAP_S) + 1).astype(
        np.int64
    )
    shifts_ns, runs = np.zeros((2, len(own)), np.int64)
    if len(starts):
        gap_s = min(float(np.median(np.abs(steps))), _LEAP_S) + 1e-3
        turned_s = np.diff(turns)[starts - 1] * (wrap_s or 0.0)
        shifts_ns[starts] = np.diff(own["whole_ns"])[starts - 1] + np.round((turned_s - gap_s) * 1e9).astype(
            np.int64
        )
        runs[starts] = 1
        zero_ns += np.cumsum(shifts_ns)
        seconds = seconds_since(own, zero_ns) + turns * (wrap_s or 0.0)
    return Readings(seconds, zero_ns, np.cumsum(runs), np.cumsum(runs) + turns)


def _steps_back(own: Log, seconds: Floats) -> Ints:
    """Where the counter began again: the greatest step back between two falling readings of a reference.

    There are none if the order of the rows means nothing. Past a reference's last reading, a step counts if all
    later rows stay far behind.
    """
    steps, found, pairs = np.diff(seconds), set(), 0
    heard = np.flatnonzero(own["reference"] >= 0)
    falls = []
    for reference in np.unique(own["reference"][heard]):
        rows = heard[own["reference"][heard] == reference]
        pairs += len(rows) - 1
        falls += [(rows[k], rows[k + 1]) for k in np.flatnonzero(np.diff(seconds[rows]) < 0)]
    if len(falls) > 0.35 * pairs + 2:
        return np.zeros(0, np.int64)
    for first, last in falls:
        found.add(first + 1 + int(steps[first:last].argmin()))
    if len(heard) and (tail := seconds[heard[-1] :]).size > 1:
        fall = int(np.diff(tail).argmin()) + 1
        behind_s = tail[0] - tail[fall:].max()
        if behind_s > 10 * np.median(np.abs(steps)) and not any(start > heard[-1] for start in found):
            found.add(heard[-1] + fall)
    if len(heard) and (head := seconds[: heard[0] + 1]).size > 1:
        fall = int(np.diff(head).argmin()) + 1
        if head[:fall].min() - head[-1] > 10 * np.median(np.abs(steps)):
            found.add(fall)
    return np.array(sorted(found), np.int64)
