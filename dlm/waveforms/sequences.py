"""Zadoff–Chu sequences, linear chirps and seeded Gaussian noise."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dlm.base.arrays import Complexes, Ints
from dlm.waveforms.base import MAX_WAVEFORM_SAMPLES, NamedWaveform, check_band, from_lines


def _signed_bins(count: int) -> Ints:
    return np.fft.ifftshift(np.arange(count) - count // 2)


class ZadoffChuWaveform(NamedWaveform):
    """x[n] = exp(−jπ·u·m(m + N mod 2)/N) with m = n + `cyclic_shift`, band-limited between chips."""

    kind: Literal["zadoff-chu"] = "zadoff-chu"
    length: int = Field(ge=3, le=MAX_WAVEFORM_SAMPLES, description="N, in chips")
    root: int = Field(1, ge=1, le=MAX_WAVEFORM_SAMPLES, description="u, with no factor in common with N")
    cyclic_shift: int = Field(0, ge=0, le=MAX_WAVEFORM_SAMPLES, description="In chips")
    chip_rate_hz: float | None = Field(None, ge=1e-3, description="The site's sample rate if absent")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if math.gcd(self.root, self.length) > 1:
            raise ValueError(f"root ({self.root}) must have no factor in common with length ({self.length})")
        return self

    def _period_samples(self, sample_rate_hz: float, window_samples: int) -> float:
        chip_rate_hz = self.chip_rate_hz or sample_rate_hz
        check_band("chip_rate_hz", chip_rate_hz, sample_rate_hz)
        return self.length * (sample_rate_hz / chip_rate_hz)

    def _cycle(self, sample_rate_hz: float, size: int, periods: int) -> Complexes:
        m = (np.arange(self.length) + self.cyclic_shift) % self.length
        half_turns = self.root * m * (m + self.length % 2) % (2 * self.length)
        chips = np.exp(-1j * np.pi * half_turns / self.length)
        return from_lines(_signed_bins(self.length) * periods, np.fft.fft(chips), size)


class ChirpWaveform(NamedWaveform):
    """s(t) = exp(±jπ·(B/T)·(t − T/2)²) for 0 ≤ t < T: a sweep over B about the centre frequency."""

    kind: Literal["chirp"] = "chirp"
    bandwidth_hz: float = Field(gt=0)
    duration_s: float | None = Field(None, gt=0, le=1e6, description="Of one sweep; a window if absent")
    direction: Literal["up", "down"] = "up"

    def _period_samples(self, sample_rate_hz: float, window_samples: int) -> float:
        check_band("bandwidth_hz", self.bandwidth_hz, sample_rate_hz)
        return self.duration_s * sample_rate_hz if self.duration_s else window_samples

    def _cycle(self, sample_rate_hz: float, size: int, periods: int) -> Complexes:
        share = np.arange(size) * periods % size / size  # t / T
        product = self.bandwidth_hz * size / periods / sample_rate_hz  # B·T
        sign = 1 if self.direction == "up" else -1
        return np.asarray(np.exp(1j * np.pi * sign * product * (share - 0.5) ** 2))


class GaussianWaveform(NamedWaveform):
    """White Gaussian noise cut to −B/2 ≤ f < B/2. A seed means the same waveform in every release."""

    kind: Literal["gaussian"] = "gaussian"
    seed: int = Field(ge=0, lt=1 << 32)
    bandwidth_hz: float | None = Field(None, gt=0, description="Half the site's sample rate if absent")
    length: int | None = Field(None, ge=2, le=MAX_WAVEFORM_SAMPLES, description="Samples; a window if absent")

    def _period_samples(self, sample_rate_hz: float, window_samples: int) -> float:
        check_band("bandwidth_hz", self.bandwidth_hz or 0, sample_rate_hz)
        return self.length or window_samples

    def _cycle(self, sample_rate_hz: float, size: int, periods: int) -> Complexes:
        edge = max(round(size * (self.bandwidth_hz or sample_rate_hz / 2) / sample_rate_hz / 2, 9), 0.5)
        bins = np.arange(math.ceil(-edge), math.ceil(edge))
        # NumPy promises never to change RandomState's numbers, and makes no such promise for Generator.
        parts = np.random.RandomState(self.seed).standard_normal((len(bins), 2))
        return from_lines(bins, parts[:, 0] + 1j * parts[:, 1], size)
