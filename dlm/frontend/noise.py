"""A capture's noise variance, from what its paths leave."""

import math
from dataclasses import replace

import numpy as np

from dlm.base.arrays import Complexes
from dlm.frontend.stage1 import list_paths, no_paths, settle, visible_range
from dlm.frontend.tables import Tables
from dlm.frontend.window import Window
from dlm.kernels.paths.deconvolve import Paths
from dlm.kernels.paths.fit import MAX_PATHS
from dlm.model.estimates import takes_estimates

_NOISE_ROUNDS, _BAND_ROUNDS = 12, 3
_BAND_DEVIATIONS, _FEWEST_BINS = 4.0, 8
_FEWEST_SOUNDED = 32  # fewer subcarriers tell the level too poorly
_LEAST_VARIANCE = 1e-60


def estimate_noise(tables: Tables, sensor: int, samples: Complexes, start_s: float) -> float:
    """Where channel estimates could stand for the samples, it rests on the subcarriers that both have."""
    count, occupied = len(samples), tables.occupied_bins
    inside = int(np.count_nonzero(occupied))
    if _FEWEST_SOUNDED <= inside < count and takes_estimates(tables.site):
        spectrum = np.fft.fft(samples, norm="ortho")
        sounded = np.fft.ifft(spectrum * occupied, norm="ortho")
        variance = _settled(tables, sensor, sounded, start_s, inside)[0]
        if not _clearly_above(float(np.mean(np.abs(spectrum[~occupied]) ** 2)), variance, inside, count):
            return variance
    variance, window, paths = _settled(tables, sensor, samples, start_s, count)
    for _ in range(_BAND_ROUNDS):
        in_band = _band_variance(window, paths, variance)
        if in_band < 1.2 * variance:
            break
        variance = in_band
        _residual_variance(window, paths, variance, count)
    return variance


def _settled(
    tables: Tables, sensor: int, samples: Complexes, start_s: float, bins: int
) -> tuple[float, Window, Paths]:
    """The variance of noise in so many `bins`. It starts at their power, and falls as more paths stand out."""
    variance = max(float(np.vdot(samples, samples).real) / bins, _LEAST_VARIANCE)
    window = Window(tables, [sensor], samples[None], np.array([variance]), np.array([start_s]))
    paths = no_paths(len(tables.waveforms))
    for _ in range(_NOISE_ROUNDS):
        assumed = 0.6 * variance  # low enough that many equal paths do not hide one another
        variance = _residual_variance(window, paths, assumed, bins)
        if variance > 1.2 * assumed or paths.counts.max() >= MAX_PATHS - 1:
            break
    return _residual_variance(window, paths, variance, bins), window, paths


def _residual_variance(window: Window, paths: Paths, variance: float, bins: int) -> float:
    """RSS / (bins − 1.5·paths) of the fit that assumes `variance`; a path has three real unknowns."""
    window = replace(window, noise_variances=np.array([variance]))
    left = settle(window, 0, paths, visible_range(window, 0))[0] * window.noise_scales[0] ** 2
    return float(
        np.clip(left / max(bins - 1.5 * paths.counts.sum(), bins / 4), _LEAST_VARIANCE, 1 / _LEAST_VARIANCE)
    )


def _band_variance(window: Window, paths: Paths, variance: float) -> float:
    """The variance of white noise as dense as the residual in the waveforms' band, if it is clearly denser there.

    Otherwise 0. A receiver's filter confines its noise to the band, and only that part can pass for paths.
    """
    tables, count = window.tables, window.samples.shape[1]
    inside = int(np.count_nonzero(occupied := tables.occupied_bins))
    if min(inside, count - inside) < _FEWEST_BINS:
        return 0.0
    fitted = list_paths(replace(window, noise_variances=np.array([variance])), 0, paths)
    residual = window.samples[0] - fitted.signal(tables, window.starts_s[0], window.sensors[0])
    powers = np.abs(np.fft.fft(residual)) ** 2 / count
    level = float(powers[occupied].sum()) / max(inside - 1.5 * len(fitted.sources), inside / 4)
    denser = _clearly_above(level, float(powers[~occupied].mean()), inside, count)
    return min(level, 1 / _LEAST_VARIANCE) if denser else 0.0


def _clearly_above(level: float, other: float, inside: int, count: int) -> bool:
    """For the mean powers of `inside` bins of `count`, and of the others."""
    return level > other * math.exp(_BAND_DEVIATIONS * math.sqrt(1 / inside + 1 / (count - inside)))
