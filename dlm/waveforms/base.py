"""What the waveforms that a site names by their parameters share."""

import math
from abc import abstractmethod
from fractions import Fraction

import numpy as np
from pydantic import Field

from dlm.base.arrays import Complexes, Ints
from dlm.base.schema import InputModel
from dlm.waveforms.sampled import SampledWaveform

MAX_WAVEFORM_SAMPLES = 1 << 20


class NamedWaveform(InputModel):
    """A waveform made from a few numbers. `size` is cheap, and bounds what `render` allocates."""

    periodic: bool = Field(True, description="Repeats for ever; otherwise it is sent once")
    start_s: float = Field(0.0, ge=-1e3, le=1e3, description="Time at which it begins, after emission")

    @abstractmethod
    def _period_samples(self, sample_rate_hz: float, window_samples: int) -> float:
        """One period, which need not be whole. Raises `ValueError` if the rate cannot carry the waveform."""

    @abstractmethod
    def _cycle(self, sample_rate_hz: float, size: int, periods: int) -> Complexes:
        """`size` samples that hold exactly `periods` periods."""

    def _plan(self, sample_rate_hz: float, window_samples: int) -> tuple[int, int]:
        """The fewest samples that hold a whole number of periods, and that number."""
        period = self._period_samples(sample_rate_hz, window_samples)
        if not 2 <= period <= MAX_WAVEFORM_SAMPLES:
            raise ValueError(f"it lasts {period:.6g} samples, and must last 2 to {MAX_WAVEFORM_SAMPLES}")
        ratio = Fraction(period).limit_denominator(int(MAX_WAVEFORM_SAMPLES / period))
        if abs(ratio - period) > 1e-9 * period:
            raise ValueError(
                f"it lasts {period:.10g} samples, so it does not line up with the sample clock again within "
                f"{MAX_WAVEFORM_SAMPLES} samples; choose a sample_rate_hz in a simple ratio to it"
            )
        return ratio.numerator, ratio.denominator

    def size(self, sample_rate_hz: float, window_samples: int) -> int:
        return self._plan(sample_rate_hz, window_samples)[0]

    def _prefix_share(self) -> float:
        """The share of a period that precedes it when it is sent once."""
        return 0.0

    def render(self, sample_rate_hz: float, window_samples: int) -> SampledWaveform:
        """The waveform at unit power."""
        size, periods = self._plan(sample_rate_hz, window_samples)
        samples = self._cycle(sample_rate_hz, size, periods)
        samples = samples / np.sqrt(np.mean(np.abs(samples) ** 2))
        if self.periodic:
            return SampledWaveform(samples, sample_rate_hz, True, self.start_s)
        prefix = round(self._prefix_share() * size / periods)
        once = samples[np.arange(-prefix, math.ceil(size / periods))]
        return SampledWaveform(once, sample_rate_hz, False, self.start_s - prefix / sample_rate_hz)


def from_lines(bins: Ints, values: Complexes, size: int) -> Complexes:
    """Σ_k `values`_k · exp(2πj · `bins`_k · n / `size`), up to scale."""
    spectrum = np.zeros(size, complex)
    spectrum[bins] = values
    return np.fft.ifft(spectrum)


def check_band(what: str, width_hz: float, sample_rate_hz: float) -> None:
    if width_hz > sample_rate_hz * (1 + 1e-12):
        raise ValueError(
            f"{what} needs a sample rate of {width_hz / 1e6:g} MS/s or more, "
            f"and sample_rate_hz gives {sample_rate_hz / 1e6:g} MS/s"
        )
