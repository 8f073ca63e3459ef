"""How the carriers of an unknown signal differ between captures. What all of them share is part of the waveform.

Times are in samples, and frequencies in cycles a sample.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.frontend.interference import fit_lines
from dlm.frontend.offset_scan import CLEARLY, Scan, scan_offsets, turned, widest_search
from dlm.model.site import MIN_SENSORS, Site

ENOUGH_REFERENCES = 8  # captures that all others are compared with, once these show a signal
_AS_GOOD = 0.7  # of a scan's peak: its grid and the echoes can take that much from the true offset's


class _Pair(NamedTuple):
    one: int
    other: int
    scan: Scan  # of the other against the one
    samples: Complexes  # the other's
    template: Complexes  # the one's, from a sample before the first lag to a sample after the last

    def cycles(self) -> float:
        best = int(self.scan.powers.argmax())
        found = [float(self.scan.cycles[best])]
        fit_lines(self.samples * self._at(int(self.scan.lags[best])).conj(), found)
        return found[0]

    def slide(self) -> float:
        """The RMS change of the lag over the offsets that fit about as well. A chirp's is large."""
        near = np.flatnonzero(self.scan.powers >= _AS_GOOD * self.scan.powers.max())
        return abs(self._lag(near[0]) - self._lag(near[-1])) / math.sqrt(12)

    def _at(self, lag: int) -> Complexes:
        return self.template[lag + 1 : lag + 1 + len(self.samples)]

    def _lag(self, offset: int) -> float:
        lag, samples = int(self.scan.lags[offset]), turned(self.samples, -self.scan.cycles[offset])
        before, peak, after = (abs(np.vdot(self._at(lag + step), samples)) for step in (-1, 0, 1))
        bend = 2 * peak - before - after
        return lag + (float(np.clip((after - before) / (2 * bend), -1, 1)) if bend > 0 else 0.0)


def _pairs(
    rows: Complexes, starts: Floats, span: float, most: float, which: Iterable[tuple[int, int]]
) -> Iterator[_Pair]:
    count, reach = rows.shape[1], math.ceil(span) + 1
    for one, other in which:
        middle = round(starts[other] - starts[one])
        low, high = max(middle - reach, -count // 2), min(middle + reach, count // 2)
        if low <= high:
            template = np.pad(rows[one], count)[count + low - 1 : 2 * count + high + 1]
            yield _Pair(
                one, other, scan_offsets(rows[other], template[None, 1:-1], most), rows[other], template
            )


def carrier_offsets(rows: Complexes, starts: Floats, span: float, most: float) -> tuple[Floats, Floats]:
    """Each row's against the one that matches the others best, and by pair, the delay that this leaves in doubt."""
    cycles, powers = np.zeros((2, len(rows), len(rows)))
    slides, met, matches = np.full(cycles.shape, np.nan), 0, 0
    while met < len(rows) and (met < ENOUGH_REFERENCES or matches < MIN_SENSORS):
        for pair in _pairs(
            rows, starts, span, 2 * most, ((met, other) for other in range(met + 1, len(rows)))
        ):
            both, found = ([pair.one, pair.other], [pair.other, pair.one]), pair.cycles()
            cycles[both], slides[both] = (found, -found), pair.slide()
            powers[both], matches = math.log(pair.scan.powers.max() + 1), matches + pair.scan.stands_out
        met += 1
    if (best := int(powers.sum(axis=1).argmax())) >= met:
        unmet = ((best, other) for other in range(met, len(rows)) if other != best)
        for pair in _pairs(rows, starts, span, 2 * most, unmet):
            cycles[best, pair.other] = pair.cycles()
    return cycles[best], slides


def stray_offset(site: Site, rows: Complexes, starts: Floats) -> float | None:
    """The largest difference, if two pairs match clearly best at one that the site does not allow for."""
    span, most = site.max_delay_s * site.sample_rate_hz, site.max_frequency_offset_hz / site.sample_rate_hz
    lags, found = min(2 * math.ceil(span) + 3, site.window_samples + 1), []
    if not (widest := widest_search(site, lags)):
        return None
    for pair in _pairs(rows, starts, span, widest, itertools.combinations(range(len(rows)), 2)):
        cycles, powers, _, bar = pair.scan
        noise = max(float(np.median(powers)) / math.log(lags), 1.0)  # more, if the noise is not white
        allowed = powers[np.abs(cycles) <= 2 * most].max()
        if powers.max() > max(bar * noise, CLEARLY * allowed):
            found.append(abs(float(cycles[powers.argmax()])))
    return max(found) if len(found) >= 2 else None
