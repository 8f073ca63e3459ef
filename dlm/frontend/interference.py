"""What a capture holds besides its paths and white noise: lines, and bands of noise that stand out.

A line is a DC offset, a spur or a carrier. It is fitted as a sinusoid, since one that lies between two bins of a
DFT leaks into all of them. A band is anything wider: it is estimated by a Wiener filter, which leaves it at the
level of the rest. Both are sought in what the fitted paths leave, so the waveforms' own lines do not count.
"""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from dlm.base.arrays import Bools, Complexes, Floats

_MOST_LINES = 12
_LINE_MARGIN = 10.0  # noise alone passes for a line in about one capture of e to the this
_PADDING = 2
_NEWTON_STEPS = 3
_BAND_DEVIATIONS = 7.0  # of the smoothed spectrum, above the level in the waveforms' band
_TAPER = 8.0  # Kaiser's β: sidelobes 58 dB down
_MOST_ITERATIONS = 100
_BANDS = 32  # the spectrum is smoothed to about this many, of 8 bins or more


def _level(powers: Floats, occupied: Bools) -> float:
    """The noise in one bin, from the median of all bins or of those with signal."""
    return float(max(np.median(powers), np.median(powers[occupied]))) / math.log(2) + 1e-300


def _sinusoids(frequencies: list[float], count: int) -> Complexes:
    return np.exp(2j * np.pi * np.outer(np.arange(count) - (count - 1) / 2, frequencies))


def _sharpened(samples: Complexes, frequency: float) -> float:
    """The nearest peak of the periodogram, by Newton's method."""
    count = len(samples)
    turns = 2 * np.pi * (np.arange(count) - (count - 1) / 2)
    for _ in range(_NEWTON_STEPS):
        shifted = samples * np.exp(-1j * turns * frequency)
        value, slope, bend = shifted.sum(), -1j * (turns @ shifted), -(turns**2 @ shifted)
        curvature = (value.conjugate() * bend).real + abs(slope) ** 2
        if curvature >= 0:
            break
        frequency -= float(np.clip((value.conjugate() * slope).real / curvature, -0.3 / count, 0.3 / count))
    return frequency


def fit_lines(samples: Complexes, frequencies: list[float]) -> Complexes:
    """The least-squares fit of lines near `frequencies`, in cycles a sample, which it brings up to date."""
    if not frequencies:
        return np.zeros(len(samples), complex)
    lines = _sinusoids(frequencies, len(samples))
    amplitudes = np.linalg.lstsq(lines, samples, 1e-3)[0]
    left = samples - lines @ amplitudes
    frequencies[:] = [
        _sharpened(left + lines[:, k] * amplitudes[k], each) for k, each in enumerate(frequencies)
    ]
    lines = _sinusoids(frequencies, len(samples))
    return np.asarray(lines @ np.linalg.lstsq(lines, samples, 1e-3)[0])


def find_lines(residual: Complexes, occupied: Bools) -> list[float]:
    """The frequencies of the lines in `residual`. `occupied` marks the bins in which the waveforms have power."""
    count, left = len(residual), residual
    frequencies: list[float] = []
    while len(frequencies) < min(_MOST_LINES, count // 16):
        powers = np.abs(fft.fft(left, _PADDING * count)) ** 2
        if powers.max() < (math.log(count) + _LINE_MARGIN) * _level(powers[::_PADDING], occupied):
            break
        frequencies.append(_sharpened(left, int(powers.argmax()) / len(powers)))
        left = residual - fit_lines(residual, frequencies)
    return frequencies


def loud_bands(residual: Complexes, occupied: Bools) -> Complexes | None:
    """The part of `residual` in bands that stand out, or None if none does."""
    count, width = len(residual), max(8, len(residual) // _BANDS)
    powers = np.abs(fft.fft(residual)) ** 2
    bar = max(1 + _BAND_DEVIATIONS / math.sqrt(width), 3.0)
    if uniform_filter1d(powers, width, mode="wrap").max() <= bar * np.median(powers[occupied]) / math.log(2):
        return None
    # Untapered, a loud band leaks into every bin, and would hide the level of the rest.
    taper = np.kaiser(count, _TAPER)
    density = np.abs(fft.fft(residual * taper, 2 * count)) ** 2 / (taper @ taper)
    level = float(np.median(density[::2][occupied])) / math.log(2) + 1e-12 * density.max()
    smooth = uniform_filter1d(density, 2 * width, mode="wrap") / level
    return _wiener(residual, np.where(smooth > bar, smooth - 1, 0)) if smooth.max() > bar else None


def _wiener(samples: Complexes, excess: Floats) -> Complexes:
    """R·(R + I)⁻¹·samples, for the Toeplitz R of a process whose spectrum is `excess` on twice as many bins."""
    from scipy.sparse.linalg import LinearOperator, cg  # most captures never need it

    count = len(samples)

    def filtering(gains: Floats) -> LinearOperator:
        return LinearOperator(
            (count, count), lambda x: fft.ifft(fft.fft(x, 2 * count) * gains)[:count], dtype=complex
        )

    whole, inverse = filtering(1 + excess), filtering(1 / (1 + excess))
    rest = cg(whole, samples, rtol=0.01 / math.sqrt(1 + excess.mean()), maxiter=_MOST_ITERATIONS, M=inverse)[
        0
    ]
    return np.asarray(samples - rest)
