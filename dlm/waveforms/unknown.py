"""A source of which only the band is known."""

import itertools
from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import Field

from dlm.base.arrays import Bools
from dlm.base.schema import InputModel
from dlm.waveforms.sampled import SampledWaveform

_FEWEST_BINS = 16  # of a window's DFT; fewer cannot show both a waveform and a delay


class UnknownWaveform(InputModel):
    """Whatever the sensors hear in common within a band. Each window is solved for it."""

    kind: Literal["unknown"] = "unknown"
    bandwidth_hz: float | None = Field(None, gt=0, description="The site's sample rate if absent")
    offset_hz: float = Field(0.0, description="The middle of the source's band, above that of the site's")

    @property
    def periodic(self) -> bool:
        """Tables hold it as they hold a waveform that repeats with the window."""
        return True

    def band_hz(self, sample_rate_hz: float) -> tuple[float, float]:
        half_hz = (self.bandwidth_hz or sample_rate_hz) / 2
        return self.offset_hz - half_hz, self.offset_hz + half_hz

    def bins(self, sample_rate_hz: float, count: int) -> Bools:
        """Which bins of a DFT of `count` samples lie in the band."""
        low, high = np.round(np.array(self.band_hz(sample_rate_hz)) * count / sample_rate_hz, 6)
        bins = np.rint(np.fft.fftfreq(count) * count)
        return np.asarray((low <= bins) & (bins < high))

    def size(self, sample_rate_hz: float, window_samples: int) -> int:
        """Raises `ValueError` if the rate cannot carry the band, or the window is too short for it."""
        low_hz, high_hz = self.band_hz(sample_rate_hz)
        if self.offset_hz and not self.bandwidth_hz:
            raise ValueError("offset_hz needs bandwidth_hz")
        if max(-low_hz, high_hz) > sample_rate_hz / 2 * (1 + 1e-12):
            raise ValueError(
                f"its band, {low_hz:g} to {high_hz:g} Hz, goes beyond the ±{sample_rate_hz / 2:g} Hz "
                "that sample_rate_hz carries"
            )
        if (high_hz - low_hz) * window_samples < _FEWEST_BINS * sample_rate_hz:
            raise ValueError(
                f"a window must last {_FEWEST_BINS} / bandwidth_hz or more; raise window_samples or bandwidth_hz"
            )
        return window_samples

    def render(self, sample_rate_hz: float, window_samples: int) -> SampledWaveform:
        """A pulse that fills the band evenly. It stands in where only the band matters, as in a bound."""
        return SampledWaveform(np.fft.ifft(self.bins(sample_rate_hz, window_samples)), sample_rate_hz, True)


def check_bands(waveforms: Mapping[str, UnknownWaveform], sample_rate_hz: float) -> None:
    """Raise `ValueError` if two of these sources, by id, share part of a band."""
    bands = sorted((*wave.band_hz(sample_rate_hz), source) for source, wave in waveforms.items())
    for (_, high_hz, one), (low_hz, _, other) in itertools.pairwise(bands):
        if high_hz - low_hz > 1e-9 * sample_rate_hz:
            raise ValueError(
                f"{one!r} and {other!r} cannot be told apart: their waveforms are unknown and their bands "
                "overlap; give each its own bandwidth_hz and offset_hz"
            )
