"""The 5G NR sounding reference signal: 3GPP TS 38.211, 5.2.2 and 6.4.1.4."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dlm.base.arrays import Complexes, Ints
from dlm.waveforms.base import NamedWaveform, check_band, from_lines

CYCLIC_SHIFTS = {2: 8, 4: 12, 8: 6}  # by comb
_SHORTEST = 36  # the standard tabulates shorter sequences
_SHORTEST_WITH_TWO_BASES = 72


def low_papr_sequence(group: int, base: int, alpha: float, length: int) -> Complexes:
    """r(n) = exp(jαn) · exp(−jπ·q·m(m + 1)/N), m = n mod N, for u = `group` and v = `base`.

    N is the largest prime below `length` ≥ 36, q̄ = N(u + 1)/31 and q = ⌊q̄ + ½⌋ + v·(−1)^⌊2q̄⌋.
    """
    prime = next(n for n in range(length - 1, 1, -1) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    twice = 2 * prime * (group + 1) // 31
    root = (twice + 1) // 2 + (-base if twice % 2 else base)
    n = np.arange(length)
    m = n % prime
    return np.asarray(np.exp(1j * alpha * n - 1j * np.pi * (root * m * (m + 1) % (2 * prime)) / prime))


class SrsWaveform(NamedWaveform):
    """One OFDM symbol of SRS. Its time zero is the end of the cyclic prefix. The defaults fill 100 MHz."""

    kind: Literal["srs"] = "srs"
    subcarrier_spacing_hz: float = Field(30e3, ge=1, le=1e9)
    resource_blocks: int = Field(272, ge=1, le=275, description="m_SRS, of 12 subcarriers each")
    comb: Literal[2, 4, 8] = Field(4, description="K_TC: every so many subcarriers is used")
    comb_offset: int = Field(0, ge=0, le=7)
    cyclic_shift: int = Field(0, ge=0, le=11, description="Of 8 on comb 2, 12 on comb 4 and 6 on comb 8")
    sequence_id: int = Field(0, ge=0, le=65535, description="Its remainder by 30 is the group u")
    base_sequence: Literal[0, 1] = Field(0, description="v")
    subcarrier_offset: int = Field(
        0, ge=-100_000, le=100_000, description="From the receiver's centre frequency to the band's middle"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.comb_offset >= self.comb:
            raise ValueError(f"comb_offset must be less than comb ({self.comb})")
        if self.cyclic_shift >= CYCLIC_SHIFTS[self.comb]:
            raise ValueError(f"cyclic_shift must be less than {CYCLIC_SHIFTS[self.comb]} on comb {self.comb}")
        if 12 * self.resource_blocks % self.comb:
            raise ValueError("resource_blocks must be even on comb 8")
        shortest = _SHORTEST_WITH_TWO_BASES if self.base_sequence else _SHORTEST
        if 12 * self.resource_blocks < shortest * self.comb:
            raise ValueError(
                f"resource_blocks must be {shortest * self.comb // 12} or more "
                f"on comb {self.comb} with base_sequence {self.base_sequence}"
            )
        return self

    def subcarriers(self) -> Ints:
        """Those that are sounded, from the lowest up; 0 is at the receiver's centre frequency."""
        half = 6 * self.resource_blocks
        return np.arange(self.comb_offset - half, half, self.comb) + self.subcarrier_offset

    def sequence(self) -> Complexes:
        """What is sent on each of `subcarriers`, with the cyclic shift."""
        alpha = 2 * np.pi * self.cyclic_shift / CYCLIC_SHIFTS[self.comb]
        return low_papr_sequence(self.sequence_id % 30, self.base_sequence, alpha, len(self.subcarriers()))

    def _period_samples(self, sample_rate_hz: float, window_samples: int) -> float:
        width = 12 * self.resource_blocks + 2 * abs(self.subcarrier_offset)
        what = f"SRS on {self.resource_blocks} resource blocks"
        check_band(what, width * self.subcarrier_spacing_hz, sample_rate_hz)
        return sample_rate_hz / self.subcarrier_spacing_hz

    def _prefix_share(self) -> float:
        return 144 / 2048

    def _cycle(self, sample_rate_hz: float, size: int, periods: int) -> Complexes:
        return from_lines(self.subcarriers() * periods, self.sequence(), size)


def symbol_time_s(slot: int, symbol: int, subcarrier_spacing_hz: float = 30e3) -> float:
    """From a frame's start to the end of a symbol's normal cyclic prefix (5.3.1). Both count from 0."""
    halves, before = divmod(14 * slot + symbol, round(7 * subcarrier_spacing_hz / 15e3))
    longer_s = 16 / 30.72e6  # the first prefix of each half millisecond
    return halves * 0.5e-3 + longer_s + (before * 2192 + 144) / 2048 / subcarrier_spacing_hz
