"""Find a known waveform in a block of samples, at any carrier offset that the site allows."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from dlm.base.arrays import Complexes, Floats, Ints

_SPACING = 2 / 3  # between searched offsets, in turns a burst; it loses at most 1.7 dB
_FOLDED, _FEW, _MOST = 9, 7, 47  # offsets that share a filter, unless the filters are then so few or many
_TOGETHER = 4  # transforms that the processor's vectors do in little more than the time of one
_CANDIDATE = 9.5  # times the noise, at which a shared filter's peak is looked at more closely
_LEAST_SHARE = 0.1  # of the power in a burst's time and band, that its strongest path must explain
_TURN = 1 / 8  # that the largest offset may make within samples that are summed; it loses 0.2 dB
_BANDS = 64  # over which the waveform's spectrum is smoothed
_QUARTILE = -math.log(0.75)  # of an exponential distribution


class Peak(NamedTuple):
    """Energies are in the samples' units."""

    place: int
    power: float = 0.0  # that the waveform explains
    before: float = 0.0  # all that was on the air beyond the noise, for a burst's length before it...
    during: float = 0.0  # ...and with it


class MatchedFilter:
    """Several offsets are summed into each filter, and the few peaks that come out are then tested one by one.

    A peak must stand above the block's noise, and above whatever else is on the air at its own time.
    """

    def __init__(self, burst: Complexes, block: int, max_offset: float, log_odds: float) -> None:
        """`max_offset` is in turns a sample. Noise passes with a chance of exp(−`log_odds`) a sample."""
        self.burst = burst / np.abs(burst).max()
        self.burst /= np.linalg.norm(self.burst)
        self.size = size = len(burst)
        self._max_offset = 0.0 if self._slides(max_offset) else min(max_offset, 0.5)
        group = max(int(_TURN / max(self._max_offset, _TURN / size)), 1)
        self._replica = np.pad(self.burst.conj(), (0, -size % group)).astype(np.complex64).reshape(-1, group)
        steps = math.ceil(self._max_offset * size / _SPACING - 0.5)
        self._shifts = np.rint(np.arange(-steps, steps + 1) * _SPACING / size * block).astype(int)
        count = min(max(math.ceil(len(self._shifts) / _FOLDED), min(len(self._shifts), _FEW)), _MOST)
        spectrum = fft.fft(self.burst, block).conj()
        self._rows = np.zeros((1 + count, block), np.complex64)  # the band that the filters hear, then each
        self._filters = self._rows[1:]
        for index, shift in enumerate(self._shifts.tolist()):
            self._filters[index % count] += np.roll(spectrum, shift)
        self._filters /= np.sqrt((np.abs(self._filters) ** 2).mean(axis=1, keepdims=True))
        band = (np.abs(self._filters) ** 2).mean(axis=0).reshape(_BANDS, -1).mean(axis=1)
        middles = (np.arange(_BANDS) + 0.5) * block / _BANDS
        self._rows[0] = np.sqrt(np.interp(np.arange(block), middles, band, period=block))
        self._band_gain = float(np.average(np.abs(self._rows[0]) ** 2, weights=np.abs(spectrum) ** 2))
        self._threshold = log_odds + math.log(len(self._shifts))
        self._own_threshold = min(self._threshold, _LEAST_SHARE * size / float(np.mean(band**2)))
        self._lenience = _CANDIDATE / self._threshold if count < len(self._shifts) else 0.6

    def _slides(self, max_offset: float) -> bool:
        """Whether an offset only moves the peak, as a chirp's. Sensors that searched would each pick another."""
        for offset in (min(0.5 / self.size, max_offset), max_offset / 3, max_offset):
            powers = _correlation_powers(self.burst * _turning(offset, self.size), self.burst)
            lag = abs(int(powers.argmax()) - self.size + 1)
            if powers.max() < 0.3 or lag > 2 + self.size * min(0.5, 50 * offset):
                return False
        return True

    def leak_from(self, other: "MatchedFilter") -> float:
        """The largest share of the other's power that this filter takes for its own."""
        offsets = (self._shifts / self._filters.shape[1]).tolist()
        turned = (other.burst * _turning(offset, other.size) for offset in offsets)
        return max(float(_correlation_powers(each, self.burst).max()) for each in turned)

    def find(self, samples: Complexes, spectrum: Complexes, first: int, last: int) -> list[Peak]:
        """Where bursts may begin from `first` to before `last`. Sidelobes are among them."""
        piece = max(self.size // 16, 8)
        peaks = np.zeros(-(-(last - first) // piece) * piece, np.float32)
        for row in range(0, len(self._rows), _TOGETHER):
            outputs = np.abs(fft.ifft(self._rows[row : row + _TOGETHER] * spectrum, overwrite_x=True))
            if row == 0:
                heard, outputs = outputs[0] ** 2, outputs[1:]
            np.maximum(peaks[: last - first], outputs[:, first:last].max(axis=0), out=peaks[: last - first])
        some = slice(0, len(samples), max(len(samples) >> 13, 1))
        recorded = heard[some][samples[some] != 0]  # dropped samples may be filled in with zeros
        if not len(recorded):
            return []
        noise = float(np.partition(recorded, len(recorded) // 4)[len(recorded) // 4]) / _QUARTILE
        lags = peaks.reshape(-1, piece).argmax(axis=1) + np.arange(0, len(peaks), piece)
        powers, lags = peaks[lags].astype(float) ** 2, lags + first
        running = np.concatenate([[0.0], np.cumsum(heard, dtype=float)])
        on_air = (running[lags + self.size] - running[lags]) / self.size
        needed = np.maximum(self._threshold * noise, self._own_threshold * on_air)
        chosen = powers > self._lenience * needed
        lags, needed = lags[chosen], needed[chosen]
        powers = self._powers_at(samples, lags)
        lags, powers = lags[powers > needed], powers[powers > needed]
        edges = np.clip(lags + self.size * np.arange(-1, 2)[:, None], 0, len(heard))
        before, during = (np.diff(running[edges], axis=0) - noise * np.diff(edges, axis=0)) / self._band_gain
        return list(map(Peak, lags.tolist(), powers.tolist(), before.tolist(), during.tolist()))

    def _powers_at(self, samples: Complexes, lags: Ints) -> Floats:
        """Each at its best carrier offset."""
        groups, size = self._replica.shape
        padded = np.concatenate([samples, np.zeros(self._replica.size, samples.dtype)])
        sums = np.empty((len(lags), groups), samples.dtype)
        for row, lag in zip(sums, lags.tolist(), strict=True):
            np.einsum(
                "gi,gi->g", padded[lag : lag + groups * size].reshape(groups, size), self._replica, out=row
            )
        count = fft.next_fast_len(3 * groups)
        reach = math.ceil(self._max_offset * size * count)
        peaks = np.abs(fft.fft(sums, count)[:, np.arange(-reach, reach + 1)]).max(axis=1)
        return np.asarray(peaks.astype(float) ** 2)


def _turning(offset: float, count: int) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * offset * np.arange(count)))


def _correlation_powers(heard: Complexes, burst: Complexes) -> Floats:
    """From a lag of 1 − len(`burst`) on."""
    size = fft.next_fast_len(len(heard) + len(burst))
    return np.asarray(np.abs(fft.ifft(fft.fft(heard, size) * fft.fft(burst[::-1].conj(), size))) ** 2)
