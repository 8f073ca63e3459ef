"""One window's correlations, as scores that noise alone gives a mean of 0 and a variance of 1.

They hold no carrier phase, which differs from window to window, so they can be summed.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from dlm.base.arrays import Floats
from dlm.frontend.unknown.alignment import in_band
from dlm.kernels.paths.deconvolve import fitted_link
from dlm.kernels.spline import correlate_at
from dlm.methods.parts import UnknownPart
from dlm.methods.problem import Problem

EPOCH = -1  # in place of a sensor
STEPS = 6  # of delay, to a resolution
_LEAST_REACH = 24  # resolutions, so that most of a curve shows the noise
_BANDS = 32  # to which a spectrum is smoothed, before it is flattened


class Profiles(NamedTuple):
    """For each pair of sensors, by their index in the site, a score for each time by which the first is later."""

    first_m: float
    step_m: float
    curves: dict[tuple[int, int], Floats]


def of_unknown(part: UnknownPart) -> Profiles:
    """The power of each pair's cross-correlation. It is circular, so noise is as strong at every lag."""
    source, received, site = part.source, part.received, part.site
    rows = in_band(source.flattened(received), source.plan)
    count, rate = rows.shape[1], site.sample_rate_hz
    bins = np.sort(np.rint(np.fft.fftfreq(count) * count)[source.plan.band(count)]).astype(int)
    spectra = fft.fft(rows)[:, bins]
    # A neighbour that one sensor hears must not drown the rest, so what stands above the median is lowered to it.
    levels = uniform_filter1d(np.abs(spectra) ** 2, max(len(bins) // _BANDS, 16))
    spectra /= np.sqrt(np.maximum(levels, np.median(levels, axis=1, keepdims=True)) + 1e-300)
    spectra *= np.exp(-2j * np.pi * np.outer(received.starts_s * rate, bins / count))
    size = fft.next_fast_len(STEPS * len(bins))
    reach = min(max(math.ceil(source.plan.span * size / count), _LEAST_REACH * STEPS), size // 2 - 1)
    curves, spectra = {}, spectra.astype(np.complex64)
    for one, other in itertools.combinations(range(len(rows)), 2):
        products = spectra[one] * spectra[other].conj()
        noise = float(np.vdot(products, products).real)
        if noise and abs(received.starts_s[one] - received.starts_s[other]) * rate < count / 2:
            powers = np.abs(fft.ifft(products, size, norm="forward")[np.arange(-reach, reach + 1)]) ** 2
            curves[received.sensors[one], received.sensors[other]] = powers / noise - 1
    step_m = count / size / rate * site.propagation_speed_m_s
    return Profiles(-reach * step_m, step_m, curves)


def of_known(problem: Problem, source: int) -> Iterator[Profiles]:
    """Each link against the epoch. Before that, if the time of emission is unknown, each pair of links."""
    channels, site = problem.channels, problem.site
    window, step_s = channels.window, float(channels.window.tables.resolutions_s[source]) / STEPS
    knots = np.arange(0, site.max_delay_s, step_s) / window.tables.knot_s
    sizes = {}
    for row in np.flatnonzero(window.energies).tolist():
        alone = fitted_link(window.links, row, source, channels.paths[row], channels.delay_range)
        found = correlate_at(alone.link.correlation, window.links.norms[row, source], alone.origin + knots)
        sizes[window.sensors[row]] = np.abs(found)
    step_m, count = step_s * site.propagation_speed_m_s, len(knots)
    if site.timing == "tdoa":
        size, lags = fft.next_fast_len(2 * count), np.arange(1 - count, count)
        # Amplitudes, since the product of two powers has too long a tail. Noise gives them a variance of 1 − π/4.
        spectra = {sensor: fft.rfft(each - each.mean(), size) for sensor, each in sizes.items()}
        scale = (1 - math.pi / 4) * math.sqrt(count * STEPS)
        pairs = itertools.combinations(spectra, 2)
        curves = {(a, b): fft.irfft(spectra[a] * spectra[b].conj(), size)[lags] / scale for a, b in pairs}
        yield Profiles((1 - count) * step_m, step_m, curves)
    yield Profiles(0.0, step_m, {(sensor, EPOCH): each**2 - 1 for sensor, each in sizes.items()})
