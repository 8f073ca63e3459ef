"""Watch one sensor's stream, block by block, and keep one detection of each burst."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dlm.base.arrays import Complexes
from dlm.model.schedule import BURST_LEAD, burst_tolerance_s
from dlm.model.site import Site
from dlm.recordings.bursts.energy import EnergyDetector
from dlm.recordings.bursts.matched import MatchedFilter, Peak
from dlm.recordings.bursts.steady import without_steady
from dlm.waveforms import UnknownWaveform

_QUIET_S = 86_400  # noise alone is to be taken for a burst about once in this time
_BLOCK, _LEAST_BLOCK, _BLOCK_S = 1 << 16, 1 << 12, 0.25  # a slow stream's blocks are shorter, to be prompt
_LEAK_MARGIN = 4.0
_SAME_LEVEL, _LIKENESS = 2.5, 0.3  # ratios of energies
_HEAP_BYTES = 24 << 20

Detector = MatchedFilter | EnergyDetector


@dataclass(frozen=True, eq=False)
class Detection:
    epoch: int  # the sample at which its window should begin
    first: int  # where `samples` do begin, which differs at the ends of a stream
    samples: Complexes
    detector: Detector
    peak: Peak

    @property
    def power(self) -> float:
        return self.peak.power

    @property
    def cut_off(self) -> bool:
        """Whether more than half of its window lies beyond an end of the stream."""
        return bool(abs(self.first - self.epoch) > self.samples.shape[-1] // 2)


class Watcher:
    """Holds one block of samples and the detections that a later one may yet outrank, so its memory is flat."""

    def __init__(self, site: Site) -> None:
        rate, self._window = site.sample_rate_hz, site.window_samples
        self._span = math.ceil(site.max_delay_s * rate)
        self._together = math.ceil(burst_tolerance_s(site) * rate)
        self._lead = min(round(BURST_LEAD * site.max_delay_s * rate), self._window // 2)
        self._edge = 2 * self._window  # of a block, at either end, which only serves as context
        wanted = max(self._window * (12 if self._window < _BLOCK else 6), min(_BLOCK, rate * _BLOCK_S))
        self._block = max(1 << math.ceil(math.log2(wanted)), _LEAST_BLOCK)
        self._scale = 0.0  # of the whole stream, to keep it within single precision
        self._leaks: dict[tuple[MatchedFilter, MatchedFilter], float] = {}
        self._leads: dict[Detector, int] = {}  # from a window's epoch to the place that a detector reports
        log_odds = math.log(_QUIET_S * rate * len(site.sent))
        for wave in site.sent.values():
            if isinstance(wave, UnknownWaveform):
                band = wave.offset_hz / rate, (wave.bandwidth_hz or rate) / rate
                detector = EnergyDetector(band, self._block, self._window, log_odds)
                self._leads[detector] = min(self._lead + self._window // 16, self._window // 2)
                continue
            sent = wave.render(rate, self._window)
            begins = round(sent.start_s * rate)
            early = max(-begins - self._span, 0)  # no window holds what comes before, or after its end
            burst = sent.samples[early : min(self._window - begins, early + self._window)]
            matched = MatchedFilter(burst, self._block, site.max_frequency_offset_hz / rate, log_odds)
            self._leads[matched] = self._lead + begins + early

    def detections(self, read: Callable[[int, int], Complexes]) -> Iterator[Detection]:
        """In order. `read(first, count)` gives an unbroken stream's samples, or fewer at its end.

        If they have a row for each antenna, two are watched and all are kept.
        """
        near = self._window + max(self._span, self._together)
        block, origin, judged = read(0, self._block), 0, -math.inf
        found: list[Detection] = []
        packets: dict[Detector, Peak] = {}  # the latest of each
        # Having freed this much, glibc reuses smaller pieces. Page faults otherwise double an FFT's time.
        np.empty(_HEAP_BYTES, np.uint8)
        while True:
            # A block's last window cannot be searched, so a stream that ends there takes one more block.
            ended = block.shape[-1] <= self._block - self._window
            found += self._in_block(block, origin, ended)
            settled = math.inf if ended else origin + self._block - self._edge - 2 * self._window - near
            due = [index for index, each in enumerate(found) if judged <= each.epoch < settled]
            for index in sorted(due, key=lambda index: found[index].epoch):
                own = found[index]
                if any(self._outranks(other, own, at < index) for at, other in enumerate(found)):
                    continue
                if own.detector not in packets or not _is_payload(own.peak, packets[own.detector]):
                    packets[own.detector] = own.peak
                    yield own
            if ended:
                return
            judged, found = settled, [each for each in found if each.epoch >= settled - near]
            step = self._block - 2 * self._edge
            block = np.concatenate([block[..., step:], read(origin + block.shape[-1], step)], axis=-1)
            origin += step

    def _in_block(self, rows: Complexes, origin: int, ended: bool) -> Iterator[Detection]:
        count, watched = rows.shape[-1], _watched(rows)
        if count < self._window or not watched:
            return
        self._scale = self._scale or max(np.abs(row.view(float)).max() for row in watched)
        first, last = self._edge * bool(origin), count if ended else self._block - self._edge
        for row in watched:
            samples, spectrum = without_steady(row * (1 / self._scale), self._block, self._window)
            for detector, lead in self._leads.items():
                if isinstance(detector, EnergyDetector):
                    places = [Peak(place) for place in detector.find(samples, first, last)]
                else:
                    places = detector.find(samples, spectrum, first, last)
                for peak in places:
                    place = peak.place
                    begin = min(max(place - lead, 0), count - self._window)
                    cut = rows[..., begin : begin + self._window]
                    yield Detection(origin + place - lead, origin + begin, cut, detector, peak)

    def _outranks(self, other: Detection, own: Detection, came_first: bool) -> bool:
        """Whether `own` is the same burst as `other`, an echo or sidelobe of it, or its image in another filter."""
        apart, mine, theirs = abs(other.epoch - own.epoch), own.detector, other.detector
        if isinstance(mine, EnergyDetector):
            earlier = other.epoch < own.epoch or (other.epoch == own.epoch and came_first)
            return apart < max(self._window * 3 // 4, self._together) and (earlier or other.power > 0)
        if isinstance(theirs, EnergyDetector) or (other.power, came_first) <= (own.power, False):
            return False
        if apart <= self._together:
            return True
        if apart >= max(mine.size, theirs.size) + self._span:
            return False
        if mine is theirs:
            return apart < 0.9 * mine.size or own.power < other.power / 10
        if (mine, theirs) not in self._leaks:
            self._leaks[mine, theirs] = mine.leak_from(theirs)
        return own.power < _LEAK_MARGIN * self._leaks[mine, theirs] * other.power


def _is_payload(own: Peak, packet: Peak) -> bool:
    """Whether it is a slight likeness to the preamble, in a signal that has gone on as loud as `packet` began."""
    goes_on = packet.during / _SAME_LEVEL < own.before < packet.during * _SAME_LEVEL
    return goes_on and own.power < _LIKENESS * min(packet.power, max(own.during, own.before / 4))


def _watched(rows: Complexes) -> list[Complexes]:
    """The first and the last antenna that are not all zero. One may be dead, and each costs as much as a sensor."""
    live = [row for row in np.atleast_2d(rows) if row.any()]
    return [np.ascontiguousarray(row, complex) for row in live[:1] + live[1:][-1:]]
