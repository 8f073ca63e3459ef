"""Find where the power in a band rises, for a waveform that is not known."""

import math

import numpy as np
from scipy import fft, special

from dlm.base.arrays import Complexes, Floats

_PIECE = 64  # independent samples, over which the noise is judged
_QUIET = 2.2  # times the lower quartile of the pieces' powers, up to which a piece is noise alone
_NOISE_MARGIN = 1.05
_RISEN = 1.1
_RINGING = 300  # independent samples, after which the band's filter has died away


class EnergyDetector:
    """Sums the power over spans from one sample to half a window, so that clicks and long bursts both show."""

    def __init__(self, band: tuple[float, float], block: int, window: int, log_odds: float) -> None:
        """`band` is its middle and width in turns a sample. Noise passes with a chance of exp(−`log_odds`)."""
        middle, width = band
        size = fft.next_fast_len(block + min(math.ceil(_RINGING / width), block))
        apart = np.abs((fft.fftfreq(size) - middle + 0.5) % 1 - 0.5) / max(width, 16 / block)
        self._gains = None if width >= 1 else np.sin(np.pi / 2 * np.clip((0.6 - apart) / 0.2, 0, 1)) ** 2
        self._longest, self._gap = max(window // 2, 1), max(window // 4, 1)
        self._shortest = min(math.ceil(1 / width), self._longest)
        spans = self._shortest * 4 ** np.arange(16)
        self._spans: list[int] = [*spans[spans < self._longest].tolist(), self._longest]
        self._piece = min(fft.next_fast_len(math.ceil(_PIECE / width)), block // 16)
        self._fade = np.sin(np.linspace(0, np.pi / 2, self._piece // 4, endpoint=False)) ** 2
        self._chance = math.exp(-log_odds) / len(self._spans)
        self._earlier: tuple[float, float] | None = None

    def find(self, samples: Complexes, first: int, last: int) -> list[int]:
        """Where bursts begin, from about `first` to about `last`. A long one is found once."""
        heard = self._in_band(samples)
        powers = np.abs(heard).astype(float) ** 2
        measured = self._noise(samples, heard, powers)
        floors = sorted(each for each in (measured, self._earlier) if each)
        self._earlier = measured
        # A block that is much louder than the last is filled by one long burst, or else the noise has risen.
        if len(floors) == 2 and (floors[1] != measured or floors[1][0] < _RISEN * floors[0][0]):
            del floors[1]
        earliest = first - self._gap // 2  # blocks overlap, since each has its own estimate of the noise
        running = np.concatenate([[0.0], np.cumsum(powers)])
        return [
            self._onset(running, rise, noise)
            for noise, independent in floors
            for rise in self._rises(running, noise, independent)
            if earliest <= rise < last
        ]

    def _rises(self, running: Floats, noise: float, independent: float) -> list[int]:
        """Where some span's power first passes its threshold, after a quiet gap."""
        loud = np.zeros(len(running) - 1, bool)
        for span in self._spans:
            count = max(span * independent, 1)
            least = noise * span * special.gammainccinv(count, self._chance) / count
            loud[span - 1 :] |= running[span:] - running[:-span] > least
        places = np.flatnonzero(loud)
        return list(places[np.diff(places, prepend=-self._gap - 1) > self._gap].tolist())

    def _in_band(self, samples: Complexes) -> Complexes:
        """The ends are faded, since a strong signal outside the band would click there."""
        if self._gains is None:
            return samples
        faded, fade = samples.copy(), self._fade[: len(samples) // 2]
        faded[: len(fade)] *= fade
        faded[len(faded) - len(fade) :] *= fade[::-1]
        return np.asarray(fft.ifft(fft.fft(faded, len(self._gains)) * self._gains)[: len(samples)])

    def _noise(self, samples: Complexes, heard: Complexes, powers: Floats) -> tuple[float, float] | None:
        """Its power, at the most, and the share of its samples that are independent."""
        whole = len(heard) // self._piece * self._piece
        levels = powers[:whole].reshape(-1, self._piece).mean(axis=1)
        # Dropped samples may be filled in with zeros.
        recorded = (samples[:whole] != 0).reshape(-1, self._piece).mean(axis=1) > 0.5
        if np.count_nonzero(recorded) < 2:
            return None
        quiet = recorded & (levels < _QUIET * np.quantile(levels[recorded], 0.25))
        pieces = heard[:whole].reshape(-1, self._piece)[np.flatnonzero(quiet)[:256]].astype(complex)
        spectrum = (np.abs(fft.fft(pieces)) ** 2).mean(axis=0)
        independent = float(spectrum.mean() ** 2 / np.mean(spectrum**2))
        doubt = 3 / math.sqrt(independent * self._piece * np.count_nonzero(quiet))
        return float(levels[quiet].mean()) * (_NOISE_MARGIN + doubt), independent

    def _onset(self, running: Floats, rise: int, noise: float) -> int:
        """The likeliest step in power about the place where it first showed."""
        ends = np.minimum(rise + np.array(self._spans[min(2, len(self._spans) - 1) :]), len(running) - 1)
        levels = (running[ends] - running[rise]) / (ends - rise) / noise
        level = max(float(levels.max()), 1.2)
        between = max(math.log(level) / (1 - 1 / level), level / 30)  # a filter rings ahead of a strong burst
        places = np.arange(max(rise - self._longest, 0), ends[levels.argmax()])
        return int(places[(running[places] / noise - between * places).argmin()])
