"""A waveform as samples at the site's rate, and its exact band-limited delays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dlm.base.arrays import Complexes, Floats

# A waveform that does not repeat rings for this many samples on either side before it is cut to zero.
RINGING_SAMPLES = 256


class Turn(NamedTuple):
    """When a source sends, in a cell that hands out slots."""

    period: int
    offset: int
    symbols: range

    def meets(self, other: "Turn") -> bool:
        same_slot = (self.offset - other.offset) % math.gcd(self.period, other.period) == 0
        return same_slot and bool(set(self.symbols) & set(other.symbols))


@dataclass(frozen=True, eq=False)
class SampledWaveform:
    """s(t), with `samples[n]` at t = `start_s` + n / `sample_rate_hz` after emission."""

    samples: Complexes
    sample_rate_hz: float
    periodic: bool = False
    start_s: float = 0.0
    turn: Turn | None = None  # None if it may send at any time

    @cached_property
    def spectrum(self) -> Complexes:
        """The DFT of one period, or of the samples followed by enough zeros to keep their ends apart."""
        size = len(self.samples)
        if not self.periodic:
            size = 1 << (size + 2 * RINGING_SAMPLES - 1).bit_length()
        return np.fft.fft(self.samples, size)

    @cached_property
    def frequencies_hz(self) -> Floats:
        """Of `spectrum`."""
        return np.asarray(np.fft.fftfreq(len(self.spectrum), 1 / self.sample_rate_hz), float)

    def filtered(self, gains: Complexes) -> "SampledWaveform":
        """After a filter with these gains at `frequencies_hz`. A burst grows by the filter's ringing."""
        ringing = 0 if self.periodic else RINGING_SAMPLES
        samples = self.take(np.fft.ifft(self.spectrum * gains), -ringing, len(self.samples) + 2 * ringing)
        return replace(self, samples=samples, start_s=self.start_s - ringing / self.sample_rate_hz)

    def take(self, cycle: Complexes, first: int, count: int) -> Complexes:
        """Read `count` values from index `first` of `cycle`, an inverse DFT of a filtered `spectrum`."""
        index = first + np.arange(count)
        values = cycle[index % len(cycle)]
        if not self.periodic:
            values[(index < -RINGING_SAMPLES) | (index >= len(self.samples) + RINGING_SAMPLES)] = 0
        return values

    def delayed(self, delays_s: ArrayLike, count: int, start_s: float = 0.0) -> Complexes:
        """Return s(`start_s` + n / rate − τ) for each delay τ: shape (delays, count)."""
        shifts = (start_s - self.start_s - np.atleast_1d(np.asarray(delays_s, float))) * self.sample_rate_hz
        whole = np.floor(shifts)
        ramps = np.exp(2j * np.pi * np.outer(shifts - whole, np.fft.fftfreq(len(self.spectrum))))
        cycles = np.fft.ifft(self.spectrum * ramps)
        rows = [self.take(cycle, int(first), count) for cycle, first in zip(cycles, whole, strict=True)]
        return np.array(rows, dtype=complex).reshape(len(shifts), count)

    @cached_property
    def rms_bandwidth_hz(self) -> float:
        """The standard deviation of frequency under the power spectrum: B / √12 for a flat band B."""
        power = np.abs(self.spectrum / np.abs(self.spectrum).max()) ** 2
        frequency = np.fft.fftfreq(len(power), 1 / self.sample_rate_hz)
        mean = np.average(frequency, weights=power)
        return float(np.sqrt(np.average((frequency - mean) ** 2, weights=power)))
