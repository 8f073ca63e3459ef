"""A sensor's antennas as one, pointed at each source's first path. Every method takes that as the capture.

The weights have unit norm, so the noise stays as it is while the first path gains as many times its power as there
are antennas, and echoes from elsewhere gain nothing. They come from the path's own vector, so they need no
calibration.
"""

from typing import NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Complexes
from dlm.frontend.arrays.paths import ArrayFit, loudest, signals
from dlm.frontend.noise import estimate_noise
from dlm.frontend.stage1 import PathList, first_guess, path_penalty, visible_range
from dlm.frontend.tables import Tables
from dlm.frontend.window import Window


class Beam(NamedTuple):
    """What Stage 1 would have posted from one such antenna."""

    samples: Complexes
    noise_variance: float
    removed: PathList | None
    fit: ArrayFit


def _weights(fit: ArrayFit, source: int) -> Complexes:
    """A first path that noise or a filter's ripple could have made leaves part of the beam to the next ones.

    Pointing at a peak of the noise raises it. So a path keeps only the power that it has beyond that gain.
    """
    vectors = fit.vectors(source)
    powers = (vectors.real**2 + vectors.imag**2).sum(axis=1)
    doubt = fit.penalty - path_penalty(fit.single) + priors.RIPPLED.floor * powers.max(initial=0.0)
    weights, left = np.zeros(len(fit.samples), complex), 1.0
    for vector, power in zip(vectors, powers.tolist(), strict=True):
        if power > doubt and left > 0.01:
            share, overlap = left * (1 - doubt / power), np.vdot(vector, weights)
            weights += vector * (np.sqrt(share / power) * (overlap / abs(overlap) if overlap else 1))
            left -= share
    if left > 0.01:
        rest = np.eye(len(weights), dtype=complex)[loudest(fit.samples)]
        rest -= weights * (np.vdot(weights, rest) / (np.vdot(weights, weights) + 1e-300))
        weights += rest * (np.sqrt(left) / (np.linalg.norm(rest) + 1e-9))
    return np.asarray(weights / np.linalg.norm(weights))


def form_beam(
    tables: Tables,
    sensor: int,
    posted: Complexes,
    variance: float | None,
    start_s: float,
    removed: PathList | None,
) -> Beam:
    """From the samples (antennas, N) that a sensor posted, and the paths that it had removed."""
    lead = loudest(posted)
    variance = variance or estimate_noise(tables, sensor, posted[lead], start_s)
    single = Window(tables, [sensor], posted[[lead]], np.array([variance]), np.array([start_s]))
    samples = posted if removed is None else posted + signals(removed, tables, start_s)
    fit = ArrayFit(single, samples, first_guess(single, 0, removed, visible_range(single, 0)))
    found, weights = fit.path_list, np.array([_weights(fit, each) for each in range(len(fit.counts))]).conj()
    amplitudes = (found.amplitudes * weights[found.sources]).sum(axis=1)
    # What the paths leave can go through one beam only. The faintest source that is heard needs it most.
    peaks = (np.abs(fit.amplitudes) ** 2).sum(axis=0).max(axis=1)
    common = weights[np.where(fit.counts > 0, peaks, np.inf).argmin()]
    beam = common @ samples
    if len(weights) > 1:
        others = PathList(found.sources, found.delays_s, amplitudes - found.amplitudes @ common)
        beam += others.signal(tables, start_s, sensor)
    if removed is None:
        return Beam(beam, variance, None, fit)
    later = PathList(found.sources, found.delays_s, amplitudes).later_arrivals()
    return Beam(beam - later.signal(tables, start_s), variance, later, fit)
