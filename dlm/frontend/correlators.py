"""Three ways to correlate captures with a table's basis, each the cheapest for some sites.

The basis vector b_j of source q is `phases[q, j % 2]`, from index `lead` − j // 2 on, for `count` samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dlm.base.arrays import Complexes, Ints

_SMALL_BASIS = 1 << 15  # entries up to which a matrix product beats the FFT
_PIECE = 1 << 16  # entries at a time, so that they stay in the processor's cache
_EMPTY = 1e-10  # of the largest amplitude in a spectrum


class ByMatrix(NamedTuple):
    matrix: Complexes  # (samples, sources, knots)

    @classmethod
    def of(cls, phases: Complexes, count: int) -> "ByMatrix":
        basis = sliding_window_view(phases, count, axis=2)[:, :, ::-1]
        return cls(basis.transpose(3, 0, 2, 1).reshape(count, len(phases), -1).conj())

    def __call__(self, samples: Complexes) -> Complexes:
        return (samples @ self.matrix.reshape(len(self.matrix), -1)).reshape(-1, *self.matrix.shape[1:])


class Sliding(NamedTuple):
    """A linear correlation for each phase."""

    spectra: Complexes  # (sources, 2, size)
    lags: Ints

    @classmethod
    def of(cls, phases: Complexes, count: int) -> "Sliding":
        size = fft.next_fast_len(phases.shape[2])
        return cls(fft.fft(phases, size).conj(), np.arange(count - phases.shape[2], 1))

    def __call__(self, samples: Complexes) -> Complexes:
        sources, phases, size = self.spectra.shape
        out = np.empty((len(samples), sources, len(self.lags), phases), complex)
        spectra, rows = fft.fft(samples, size)[:, None, None], max(1, _PIECE // self.spectra.size)
        for row in range(0, len(samples), rows):
            products = fft.ifft(spectra[row : row + rows] * self.spectra, overwrite_x=True)
            out[row : row + rows] = products[..., self.lags].swapaxes(2, 3)
        return out.reshape(len(samples), sources, -1)


class Cyclic(NamedTuple):
    """For waveforms that repeat in the window. If each uses only every K-th bin, as SRS does, it costs 1/K."""

    bins: Ints  # (sources, size): of the window's DFT, in the order of an inverse DFT with twice the band
    weights: Complexes  # (sources, size)
    ramps: Complexes  # (sources, knots): the turn that a source's first bin gives each knot

    @classmethod
    def of(cls, phases: Complexes, count: int) -> "Cyclic":
        spectra, knots = fft.fft(phases[:, 0, -count:]), 2 * (phases.shape[2] - count + 1)
        used = [np.flatnonzero(np.abs(each) >= _EMPTY * np.abs(each).max()) for each in spectra]
        comb = int(np.gcd.reduce(np.concatenate([[count], *map(np.diff, used)])))
        size, firsts = 2 * count // comb, np.array([[each[0] % comb] for each in used])
        signed = firsts + comb * ((np.arange(size) + size // 2) % size - size // 2)
        inside = (2 * signed >= -count) & (2 * signed < count)
        weights = np.take_along_axis(spectra, signed % count, 1).conj() * inside * (size / count)
        return cls(signed % count, weights, np.exp(1j * np.pi * firsts * np.arange(knots) / count))

    def __call__(self, samples: Complexes) -> Complexes:
        out, lags = np.empty((len(samples), *self.ramps.shape), complex), np.arange(self.ramps.shape[1])
        spectra, rows = fft.fft(samples), max(1, _PIECE // self.bins.size)
        for row in range(0, len(samples), rows):
            cycles = fft.ifft(
                spectra[row : row + rows].take(self.bins, axis=1) * self.weights, overwrite_x=True
            )
            np.multiply(cycles.take(lags, axis=2, mode="wrap"), self.ramps, out=out[row : row + rows])
        return out


def correlator(phases: Complexes, count: int, *, cyclic: bool) -> ByMatrix | Sliding | Cyclic:
    """It gives b_jᴴ·r for each row r of its argument: shape (rows, sources, knots)."""
    if 2 * len(phases) * (phases.shape[2] - count + 1) * count <= _SMALL_BASIS:
        return ByMatrix.of(phases, count)
    return (Cyclic if cyclic else Sliding).of(phases, count)
