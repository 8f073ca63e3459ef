"""Find where the power in a band rises, for a waveform that is not known."""

import math

import numpy as np
from scipy import fft, special

from dlm.base.arrays import Complexes, Floats

_PIECE = 64  # independent samples, over which the noise is judged
_QUIET = 2.2  # times the lower quartile of the pieces' powers, up to which a piece is noise alone
_NOISE_MARGIN = 1.05


class EnergyDetector:
    """Sums the power over spans from one sample to half a window, so that clicks and long bursts both show."""

    def __init__(self, band: tuple[float, float], block: int, window: int, log_odds: float) -> None:
        """`band` is its middle and width in turns a sample. Noise passes with a chance of exp(−`log_odds`)."""
        middle, width = band
        apart = np.abs((fft.fftfreq(block) - middle + 0.5) % 1 - 0.5) / max(width, 16 / block)
        self._gains = None if width >= 1 else np.sin(np.pi / 2 * np.clip((0.6 - apart) / 0.2, 0, 1)) ** 2
        self._longest, self._gap = max(window // 2, 1), max(window // 4, 1)
        self._shortest = min(math.ceil(1 / width), self._longest)
        spans = self._shortest * 4 ** np.arange(16)
        self._spans: list[int] = [*spans[spans < self._longest].tolist(), self._longest]
        self._piece = min(fft.next_fast_len(math.ceil(_PIECE / width)), block // 16)
        self._chance = math.exp(-log_odds) / len(self._spans)
        self._earlier: tuple[float, float] | None = None

    def find(self, samples: Complexes, spectrum: Complexes, first: int, last: int) -> list[tuple[int, float]]:
        """Where bursts begin, from about `first` to about `last`. A long one is found once."""
        heard = samples if self._gains is None else fft.ifft(spectrum * self._gains)[: len(samples)]
        powers = heard.real**2 + heard.imag**2
        measured = self._noise(samples, heard, powers)
        known = [each for each in (measured, self._earlier) if each]  # a long burst may fill this block
        self._earlier = measured
        if not known:
            return []
        noise, independent = min(known)
        powers /= noise
        running, loud = np.concatenate([[0.0], np.cumsum(powers)]), np.zeros(len(powers), bool)
        for span in self._spans:
            count = max(span * independent, 1)
            least = span * special.gammainccinv(count, self._chance) / count
            loud[span - 1 :] |= running[span:] - running[:-span] > least
        places = np.flatnonzero(loud)
        rises = places[np.diff(places, prepend=-self._gap - 1) > self._gap]
        earliest = first - self._gap // 2  # blocks overlap, since each has its own estimate of the noise
        return [(self._onset(running, rise), 0.0) for rise in rises.tolist() if earliest <= rise < last]

    def _noise(self, samples: Complexes, heard: Complexes, powers: Floats) -> tuple[float, float] | None:
        """Its power, at the most, and the share of its samples that are independent."""
        whole = len(heard) // self._piece * self._piece
        levels = powers[:whole].reshape(-1, self._piece).mean(axis=1)
        # Dropped samples may be filled in with zeros.
        recorded = (samples[:whole] != 0).reshape(-1, self._piece).mean(axis=1) > 0.5
        if np.count_nonzero(recorded) < 2:
            return None
        quiet = recorded & (levels < _QUIET * np.quantile(levels[recorded], 0.25))
        spectrum = (np.abs(fft.fft(heard[:whole].reshape(-1, self._piece)[quiet][:256])) ** 2).mean(axis=0)
        independent = float(spectrum.mean() ** 2 / np.mean(spectrum**2))
        doubt = 3 / math.sqrt(independent * self._piece * np.count_nonzero(quiet))
        return float(levels[quiet].mean()) * (_NOISE_MARGIN + doubt), independent

    def _onset(self, running: Floats, rise: int) -> int:
        """The likeliest step in power about the place where it first showed."""
        ends = np.minimum(rise + np.array(self._spans[min(2, len(self._spans) - 1) :]), len(running) - 1)
        levels = (running[ends] - running[rise]) / (ends - rise)
        level = max(float(levels.max()), 1.2)
        between = max(math.log(level) / (1 - 1 / level), level / 30)  # a filter rings ahead of a strong burst
        places = np.arange(max(rise - self._longest, 0), ends[levels.argmax()])
        return int(places[(running[places] - between * places).argmin()])
