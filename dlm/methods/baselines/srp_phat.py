"""`srp-phat`: steered response power with the phase transform (DiBiase, 2000), for a waveform that is unknown.

    p̂ = argmax_p Σ_{l<m} |Σ_f X_l·conj(X_m) / |X_l·X_m| · exp(2πj·f·(τ_l(p) − τ_m(p)))|

The sum is over the source's band. Each pair counts by its envelope, since the sensors share no carrier phase.
"""

import itertools
import math

import numpy as np
from scipy import fft

from dlm.base.arrays import Floats
from dlm.geometry.state import Z
from dlm.methods.problem import Estimate, Problem
from dlm.methods.verdict import judge, silent

_STEPS_PER_SAMPLE = 8
_MOST_POINTS, _ZOOM = 400, 8  # along a side of the first grid, and how much finer the second is
_MARGIN = 5.0  # noise alone passes in about one pair of captures of e to the this


def locate(problem: Problem) -> Estimate:
    window, site, model = problem.restored, problem.site, problem.model.level()
    rate, size = site.sample_rate_hz, 2 * site.window_samples
    bins = np.flatnonzero(site.unknown_waveforms[site.source_ids[0]].bins(rate, size))
    spectra = fft.fft(window.samples, size)[:, bins]
    spectra /= np.abs(spectra) + 1e-300
    pairs = np.array(list(itertools.combinations(range(len(spectra)), 2)))
    lags = np.arange(-size // 2 * _STEPS_PER_SAMPLE, size // 2 * _STEPS_PER_SAMPLE) / _STEPS_PER_SAMPLE
    curves = []
    for one, other in pairs:
        padded = np.zeros(len(lags), complex)
        padded[np.where(bins < size // 2, bins, bins - size)] = spectra[one] * spectra[other].conj()
        differences_s = lags / rate + window.starts_s[one] - window.starts_s[other]
        near = np.abs(differences_s) <= site.max_delay_s + 1 / rate
        curves.append((differences_s[near], np.abs(fft.fftshift(fft.ifft(padded, norm="forward")))[near]))

    def responses(points: Floats) -> Floats:
        delays_s = model.ranges_m(points).T / site.propagation_speed_m_s
        return np.array(
            [
                np.interp(delays_s[one] - delays_s[other], *curve, 0, 0) if len(curve[0]) else 0 * delays_s[0]
                for (one, other), curve in zip(pairs, curves, strict=True)
            ]
        )

    low, high = model.space.low[:Z], model.space.high[:Z]
    step_m = max(site.area.resolution_m, (high - low).max() / _MOST_POINTS)
    for _ in range(2):
        axes = (np.arange(first, last + step_m / 2, step_m) for first, last in zip(low, high, strict=True))
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        best = points[responses(points).sum(axis=0).argmax()]
        low, high = (
            np.maximum(best - step_m, model.space.low[:Z]),
            np.minimum(best + step_m, model.space.high[:Z]),
        )
        step_m /= _ZOOM
    here, peaks = responses(best[None])[:, 0], np.array([curve[1].max(initial=0) for curve in curves])
    bar = math.sqrt(2 * len(bins) * (math.log(2 * site.max_delay_s * rate + 2) + _MARGIN))
    if np.count_nonzero(peaks > bar) < 2:
        return Estimate([silent(site.source_ids[0])])
    # The model has one path a sensor, so it holds where the position explains most of a sensor's peaks.
    shares = np.bincount(pairs.ravel(), (here > np.maximum(peaks / 2, bar)).repeat(2)) / (len(spectra) - 1)
    location = judge(problem, 0, model.space.at(best), np.flatnonzero(shares >= 0.5).tolist())
    return Estimate([location.model_copy(update={"emission_time_s": None})])
