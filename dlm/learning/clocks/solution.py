"""The clocks of one log, solved: which rows they date, and how."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Bools, Floats
from dlm.learning.clocks.counters import Readings, rising
from dlm.learning.clocks.log import Log, quantum_s, seconds_since
from dlm.learning.clocks.network import Tie, tie_together
from dlm.learning.clocks.pairing import Heard, Scales, Train
from dlm.learning.clocks.smoother import LEAST_TIES
from dlm.learning.clocks.stretches import witnessed
from dlm.model.site import Site

_CLEARLY = 5.0  # standard deviations


class Span(NamedTuple):
    """A tie, and the readings that it serves: beyond its own, as long as nothing shows a jump."""

    tie: Tie
    first_s: float
    last_s: float
    zero_ns: int  # as in `Readings`

    def at(self, seconds: Floats) -> tuple[Floats, Floats]:
        """What to add to the sensor's seconds, and the standard deviation of that."""
        offsets_s, variances = self.tie.piece.at(seconds)
        return offsets_s + self.tie.level_s, np.sqrt(variances + self.tie.level_variance)


class Dates(NamedTuple):
    """For each row of a log."""

    seconds: Floats  # on the solution's time, whose zero is arbitrary; NaN if its clock was not tied
    errors_s: Floats
    enclosed: Bools  # a later report of a reference confirms it


class Solution(NamedTuple):
    log: Log
    readings: Readings
    scales: Scales
    spans: list[Span]
    emitted_s: Floats

    def dates(self) -> Dates:
        log, (seconds, _, runs, _) = self.log, self.readings
        dates = Dates(np.full(len(log), np.nan), np.full(len(log), np.inf), np.zeros(len(log), bool))
        for span in self.spans:
            own = (log["sensor"] == span.tie.sensor) & (runs == runs[span.tie.rows[0]])
            rows = np.flatnonzero(own & (seconds >= span.first_s) & (seconds <= span.last_s))
            offsets_s, errors_s = span.at(seconds[rows])
            better = errors_s < np.minimum(dates.errors_s[rows], self.scales.flight_s)
            rows = rows[better]
            dates.seconds[rows], dates.errors_s[rows] = seconds[rows] + offsets_s[better], errors_s[better]
            dates.enclosed[rows] = seconds[rows] <= seconds[span.tie.rows[-1]]
        return dates

    def wraps_s(self) -> Floats:
        """For each step back between two spans: the row after it, the length of a turn, and its error."""
        found, (seconds, _, _, laps) = [], self.readings
        for one, other in pairwise(self.spans):
            last, first = one.tie.rows[-1], other.tie.rows[0]
            if one.tie.sensor == other.tie.sensor and laps[first] == laps[last] + 1:
                middle_s = (seconds[[last]] + seconds[[first]]) / 2
                (before_s, doubt_s), (after_s, other_s) = one.at(middle_s), other.at(middle_s)
                raw_s = (self.log["whole_ns"][first] - self.log["whole_ns"][last]) / 1e9
                raw_s += self.log["rest_s"][first] - self.log["rest_s"][last]
                jump_s = (after_s - before_s) / (1 + one.tie.piece.forward[-1, 1])
                length_s = seconds[first] - seconds[last] - raw_s + jump_s[0]
                found.append((first, length_s, np.hypot(doubt_s, other_s)[0]))
        return np.array(found).reshape(-1, 3)

    def leads(self, site: Site, zero_ns: int) -> Floats:
        """(sensors, 9): by how much each sensor's corrected reading is ahead of `zero_ns` plus the solution's time.

        The columns are evenly spread over the time that is tied; NaN where a sensor is not.
        """
        times_s = np.linspace(np.nanmin(self.emitted_s), np.nanmax(self.emitted_s), 11)[1:-1]
        leads_s = np.full((len(site.sensors), len(times_s)), np.nan)
        for span in self.spans:
            own_s, sensor = span.tie.piece.times, span.tie.sensor
            offsets_s = span.at(own_s)[0]
            found_s = -np.interp(times_s, own_s + offsets_s, offsets_s, np.nan, np.nan)
            found_s += (span.zero_ns - zero_ns) / 1e9 - site.sensors[sensor].clock_offset_s
            leads_s[sensor] = np.where(np.isnan(found_s), leads_s[sensor], found_s)
        return leads_s

    def in_step(self, site: Site) -> bool:
        """Whether the clocks agree as they are, but for a few at which the references are steadily a little late.

        That may be an echo, which only sources in other places can tell from an offset.
        """
        leads_s = self.leads(site, self.spans[0].zero_ns)
        leads_s = leads_s[np.isfinite(leads_s).any(axis=1)][:, np.isfinite(leads_s).any(axis=0)]
        if not leads_s.size or self.readings.laps.any():
            return False
        leads_s -= np.nanmedian(leads_s, axis=0)
        pieces = [span.tie.piece for span in self.spans]
        noise_s = (
            _CLEARLY * np.median([each.noise.reading + each.at(each.times[:1])[1] for each in pieces]) ** 0.5
        )
        least_s, most_s = np.nanmin(leads_s, axis=1), np.nanmax(leads_s, axis=1)
        return bool(
            (most_s - least_s).max() < noise_s
            and -noise_s < least_s.min() <= most_s.max() < self.scales.flight_s
            and np.nanmedian(np.abs(leads_s)) < noise_s / 2
        )


def solve(site: Site, log: Log, wrap_s: float | None, *, is_guess: bool = False) -> Solution:
    """If `wrap_s` is a guess, each turn of a counter is tied afresh, which measures its length."""
    readings = rising(log, wrap_s)
    finest_s = max(quantum_s(log), 4 * float(np.spacing(np.abs(readings.seconds).max())))
    scales = Scales(site.farthest_m / site.propagation_speed_m_s, finest_s)
    if is_guess:
        readings = readings._replace(runs=readings.laps)
    is_reference, heard = log["reference"] >= 0, {}
    for sensor in np.unique(log["sensor"][is_reference]).tolist():
        own = log["sensor"] == sensor
        heard[sensor] = Heard(
            *(Train(log, readings, np.flatnonzero(own & kind)) for kind in (is_reference, ~is_reference))
        )
    ties, emitted_s = list[Tie](), np.full(len(log), np.nan)
    if len(heard) > 1 and (found := witnessed(heard, scales)).stretches:
        ties, emitted_s = tie_together(log, found, scales)
    ties.sort(key=lambda tie: (tie.sensor, tie.piece.times[0]))
    return Solution(
        log, readings, scales, [_span(tie, heard[tie.sensor].references, readings) for tie in ties], emitted_s
    )


def _span(tie: Tie, train: Train, readings: Readings) -> Span:
    """Reports of its references beyond it show a jump, unless they are so few that they may be echoes."""
    own = (train.runs == readings.runs[tie.rows[0]]) & np.isin(
        train.references, train.references[np.isin(train.rows, tie.rows)]
    )
    limits_s = []
    for end, sign in ((0, -1), (-1, 1)):
        beyond = train.rows[own & (sign * (train.times - tie.piece.times[end]) > 0)]
        limits_s.append(sign * np.inf if len(beyond) <= LEAST_TIES else readings.seconds[tie.rows[end]])
    return Span(tie, limits_s[0], limits_s[1], int(readings.zero_ns[tie.rows[0]]))


def agreed_wrap_s(wraps_s: Floats, guess_s: float | None) -> float | None:
    """The length that most of `Solution.wraps_s` share: the guess, or one that three show. Restarts share none."""
    lengths_s, errors_s = wraps_s[-256:, -2:].T
    if guess_s and 2 * np.count_nonzero(np.abs(lengths_s - guess_s) < _CLEARLY * errors_s) > len(lengths_s):
        return guess_s
    near = np.abs(lengths_s[:, None] - lengths_s) < _CLEARLY * np.hypot(errors_s[:, None], errors_s)
    if near.sum(axis=1).max(initial=0) < max(3, len(lengths_s) / 2):
        return None
    same = near[near.sum(axis=1).argmax()]
    length_s = float(np.average(lengths_s[same], weights=errors_s[same] ** -2))
    return length_s if 1e-3 < length_s < 1e9 else None


def agree_already(site: Site, log: Log, slack_s: float = 0.0) -> Bools:
    """For each sensor, whether its reports meet others' far more often than by chance, as most sensors' do."""
    offsets_s, sensors = np.array([sensor.clock_offset_s for sensor in site.sensors]), log["sensor"]
    across_s = 2 * site.farthest_m / site.propagation_speed_m_s
    reach_s = np.where(log["reference"] < 0, across_s, across_s / 32)
    reach_s += site.parameters.max_clock_error_s or slack_s
    times = seconds_since(log, log["whole_ns"][0]) - log["flight_s"] - offsets_s[sensors]
    counts, shares = np.bincount(sensors, minlength=len(offsets_s)), []
    for shifted in (times, times + 7.3 * reach_s * sensors):
        order = np.lexsort((shifted, log["key"]))
        near = (np.diff(log["key"][order]) == 0) & (np.diff(shifted[order]) <= reach_s[order[1:]])
        near &= np.diff(sensors[order]) != 0
        met = np.bincount(sensors[order], np.r_[near, False] | np.r_[False, near], len(counts))
        shares.append(met / np.maximum(counts, 1))
    agree = shares[0] > np.maximum(0.5, 2 * shares[1])
    return np.asarray(agree & (3 * agree.sum() > 2 * np.count_nonzero(counts)))
