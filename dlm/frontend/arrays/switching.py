"""Antennas that one radio samples in turn."""

import math

import numpy as np
from scipy import fft

from dlm.base.arrays import Complexes
from dlm.model.site import Site


def unswitched(site: Site, sensor: int, samples: Complexes) -> Complexes:
    """A capture as if all its antennas had been sampled at once.

    Each row is delayed by its own time. That also undoes the phase by which any carrier offset has turned it.
    """
    if (times_s := site.sensors[sensor].antenna_times_s) is None:
        return samples
    count, late = samples.shape[1], np.array(times_s) * site.sample_rate_hz
    size = fft.next_fast_len(count + min(math.ceil(np.abs(late).max()), count) + 8)
    delays = np.exp(-2j * np.pi * np.outer(late, np.fft.fftfreq(size)))
    return np.asarray(fft.ifft(fft.fft(samples, size) * delays)[:, :count])
