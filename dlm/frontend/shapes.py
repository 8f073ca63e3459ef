"""The smooth shapes of which a receiver's filter is made, as far as one waveform can show them.

They are the polynomials in frequency of degree 2 and up that are orthonormal under the waveform's spectrum. Degrees
0 and 1 are a gain and a delay, which no link can tell from its paths' own. Degree 2 is a droop towards the band's
edges, 3 the rise in group delay that every analog low-pass has there, and 4 a sharper edge.
"""

from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.paths.local import Filter
from dlm.waveforms import SampledWaveform

_HIGHEST = 4  # degree
_TAP_RESOLUTIONS = 0.5
_BANDS = 64
_RIDGE = 1e-4  # keeps the taps small where the spectrum is too narrow to need them all


class Shapes(NamedTuple):
    taps: Complexes  # (degrees, taps), about zero delay
    step: int  # between taps, in knots

    @property
    def none(self) -> Filter:
        return Filter(np.zeros(0, complex), self.taps[:0], self.step)

    def prior(self, variances: Floats, means: Complexes) -> Filter:
        """A filter made of the first few, each with its variance and its mean."""
        taps = self.taps[: len(variances)]
        return Filter(means @ taps, taps * np.sqrt(variances)[:, None], self.step)


def _spectrum(waveform: SampledWaveform, resolution_s: float) -> tuple[Floats, Floats]:
    """Frequencies, and the share of the power about each, within a bandwidth of the mean."""
    powers = np.abs(waveform.spectrum / np.abs(waveform.spectrum).max()) ** 2
    middle_hz = np.average(waveform.frequencies_hz, weights=powers)
    limits_hz = middle_hz - 1 / resolution_s, middle_hz + 1 / resolution_s
    shares, edges_hz = np.histogram(waveform.frequencies_hz, _BANDS, limits_hz, weights=powers / powers.sum())
    return (edges_hz[1:] + edges_hz[:-1]) / 2, shares


def filter_shapes(waveform: SampledWaveform, resolution_s: float, knot_s: float) -> Shapes:
    frequencies_hz, shares = _spectrum(waveform, resolution_s)
    roots, step = np.sqrt(shares)[:, None], max(1, round(_TAP_RESOLUTIONS * resolution_s / knot_s))
    shapes = np.linalg.qr(roots * np.vander(np.linspace(-1, 1, _BANDS), _HIGHEST + 1, increasing=True))[0][
        :, 2:
    ]
    delays_s = (np.arange(_HIGHEST + 1) - _HIGHEST // 2) * step * knot_s
    ramps = roots * np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s))
    taps = np.linalg.solve(ramps.conj().T @ ramps + _RIDGE * np.eye(len(delays_s)), ramps.conj().T @ shapes)
    return Shapes(np.ascontiguousarray(taps.T), step)
