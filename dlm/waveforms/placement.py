"""Whether a window can hold a waveform that is sent once."""

import math

import numpy as np

from dlm.waveforms.sampled import SampledWaveform

_LEAST_SHARE = 0.25  # of the energy that a window in the best place would hold


def check_in_window(wave: SampledWaveform, window_samples: int, max_delay_s: float) -> None:
    """Raise `ValueError` if the window misses the burst at every delay. Noise would then be fitted instead."""
    if wave.periodic:
        return
    size, rate = len(wave.samples), wave.sample_rate_hz
    energy = np.concatenate([[0.0], np.cumsum(np.abs(wave.samples / np.abs(wave.samples).max()) ** 2)])

    def most(earliest: int, latest: int) -> float:
        """The energy in the best window that begins between these samples of the burst."""
        turns = np.concatenate([np.arange(size + 1), np.arange(size + 1) - window_samples])
        firsts = np.clip(turns, earliest, latest)
        return float((energy[(firsts + window_samples).clip(0, size)] - energy[firsts.clip(0, size)]).max())

    held = most(math.floor(-(wave.start_s + max_delay_s) * rate), math.ceil(-wave.start_s * rate))
    if held < _LEAST_SHARE * most(0, size):
        begins_s, ends_s = (
            wave.start_s + np.searchsorted(energy, energy[-1] * np.array([1e-9, 0.999999])) / rate
        )
        raise ValueError(
            f"its burst, from {begins_s - 1 / rate:.6g} to {ends_s:.6g} s after the epoch, lies outside the "
            f"window, from 0 to {window_samples / rate:.6g} s; move the epoch to the burst with "
            "epoch_offset_s, and leave the waveform's start_s at 0"
        )
