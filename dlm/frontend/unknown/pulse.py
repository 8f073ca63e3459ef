"""A waveform that is one short pulse, such as a spark or a shot.

Each capture then shows its channel directly. That still holds where echoes are too many to be solved as paths, or
the pulse differs from one direction to the next, and the captures have little in common but their onsets.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from dlm import priors
from dlm.base.arrays import Bools, Complexes, Floats, Ints
from dlm.model.site import MIN_SENSORS

_MARGIN = 12.0  # noise alone has such a peak in about one capture of e to the this
_FAINTEST = 0.003  # of a capture's peak, for an onset: a filter rings about as strongly
_EDGE_PULSES = 8  # the length of a leading edge


class Pulse(NamedTuple):
    samples: Complexes
    heard: Bools  # whether each capture has a peak
    edges: Complexes  # each capture about its onset, or zeros. What follows is echoes, which only cost time
    firsts: Ints  # the index at which each edge begins
    noise_variances: Floats  # in each capture's quiet part


def find_pulse(samples: Complexes, resolution: float) -> Pulse | None:
    """The peak of the capture that has the fewest echoes, if it is short enough. `resolution` is in samples."""
    count, powers = samples.shape[1], np.abs(samples) ** 2
    noise = np.quantile(powers, 0.2, axis=1) / -math.log(0.8)
    bar = math.log(count) + _MARGIN
    heard = powers.max(axis=1) > bar * np.median(powers, axis=1) / math.log(2)
    half = math.ceil(priors.UNKNOWN.pulse_length * resolution / 2)
    if np.count_nonzero(heard) < MIN_SENSORS or 8 * half > count:
        return None
    held = uniform_filter1d(powers, 2 * half + 1, mode="constant") * (2 * half + 1)
    middles, apart = held.argmax(axis=1)[:, None], 2 * half + 1
    beside = np.take_along_axis(
        np.pad(held, ((0, 0), (apart, apart))), middles + np.array([0, 2 * apart]), axis=1
    )
    alone = held.max(axis=1) > priors.UNKNOWN.pulse_contrast * beside.max(axis=1)
    shares = (heard & alone) * held.max(axis=1) / (powers.sum(axis=1) + 1e-300)
    if not shares[row := int(shares.argmax())]:
        return None
    peak = int(powers[row].argmax())
    cut = np.pad(samples[row], half)[peak : peak + 2 * half + 1] * np.hanning(2 * half + 3)[1:-1]
    bars = np.maximum(bar * noise, _FAINTEST * powers.max(axis=1))
    onsets = (powers >= np.minimum(bars, powers.max(axis=1))[:, None]).argmax(axis=1)
    length = min(count, 2 * _EDGE_PULSES * half)
    firsts = np.clip(onsets - 2 * length // 3, 0, count - length)
    edges = np.take_along_axis(samples, firsts[:, None] + np.arange(length), axis=1) * heard[:, None]
    return Pulse(cut / np.abs(cut).max(), heard, edges, firsts, noise)
