"""A sensor's antennas, on a signal whose waveform is unknown.

Their beam is the sensor's capture. What each antenna shares with the beam gives a direction, which needs no other
sensor and so no clock. Once the beam's paths are known, it gives the direction of the first of them alone.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from dlm.base.arrays import Bools, Complexes, Floats
from dlm.frontend.unknown.likelihood import phasors
from dlm.kernels.antennas.joint import PathVector

_DEVIATIONS = 5.0  # by which the beam's power must pass what it would gather of noise alone
_LEAST_COHERENCE = 0.1  # antennas that stand close together share about this much of their noise
_FADE = 0.01  # of the beam's mean power: a frequency at which it fades deeper says little of the waveform
_SAME_PATH = 0.5  # resolutions, within which two paths' directions cannot be had apart


@dataclass(frozen=True, eq=False)
class Beam:
    samples: Complexes  # (antennas, N)
    band: Bools  # of their DFT

    @cached_property
    def _spectra(self) -> Complexes:
        """In the band, and without the receivers' DC offsets."""
        return np.asarray(fft.fft(self.samples - self.samples.mean(axis=1, keepdims=True))[:, self.band])

    @cached_property
    def _covariance(self) -> Complexes:
        return np.asarray(self._spectra @ self._spectra.conj().T / self._spectra.shape[1])

    @cached_property
    def _eigen(self) -> tuple[Floats, Complexes]:
        values, vectors = np.linalg.eigh(self._covariance)
        return values, vectors[:, -1]

    @property
    def _noise(self) -> float:
        values = self._eigen[0]
        return max(float(np.median(values[:-1])), 1e-9 * float(values[-1]))

    @property
    def formed(self) -> Complexes:
        return np.asarray(self._eigen[1].conj() @ self.samples)

    @property
    def hears(self) -> bool:
        """Whether the antennas share a signal, whatever their gains."""
        (antennas, looks), sizes = self._spectra.shape, np.sqrt(self._covariance.diagonal().real) + 1e-150
        largest = np.linalg.eigvalsh(self._covariance / np.outer(sizes, sizes))[-1]
        chance = (1 + math.sqrt(antennas / looks)) ** 2 + _DEVIATIONS / math.sqrt(looks)
        return bool(largest > max(chance, 1 + _LEAST_COHERENCE * (antennas - 1)))

    def strongest(self) -> PathVector:
        """All its paths together, in which the strongest weighs most."""
        (values, vector), looks = self._eigen, self._spectra.shape[1]
        snr = max(values[-1] / self._noise - 1, 1e-3)
        return PathVector(vector.copy(), (1 + snr) / snr**2 / looks, np.zeros(len(vector), complex))

    def first(self, delays: Floats, gains: Complexes, resolution: float) -> PathVector:
        """The first of the beam's paths (`delays` in samples). The waveform is the beam over its channel."""
        cycles, weights = np.asarray(np.fft.fftfreq(len(self.band))[self.band], float), self._eigen[1]
        channel = gains @ phasors(cycles, delays)
        powers, beam = np.abs(channel) ** 2, weights.conj() @ self._spectra
        inverse = channel.conj() / (powers + _FADE * powers.mean())
        apart = np.sort(delays)
        apart = apart[np.diff(apart, prepend=-math.inf) > _SAME_PATH * resolution]
        atoms = phasors(cycles, apart) * inverse
        # Each antenna's own noise is in the beam too, and is taken out of both products.
        shared = self._spectra * beam.conj() - self._noise * weights[:, None]
        gram = (atoms.conj() * np.maximum(np.abs(beam) ** 2 - self._noise, 0)) @ atoms.T
        covariance = np.linalg.inv(gram + 1e-6 * np.diag(gram.diagonal()) + 1e-300 * np.eye(len(gram)))
        vector = covariance[0] @ (atoms.conj() @ shared.T)
        size = float(np.linalg.norm(vector)) + 1e-300
        variance = self._noise * float(covariance[0, 0].real) / size**2
        return PathVector(vector / size, max(variance, self.strongest().variance), 0 * vector)
