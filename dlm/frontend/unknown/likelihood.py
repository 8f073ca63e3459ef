"""The likelihood of all links' paths at once, with the waveform that they share solved for.

In each frequency bin the sensors receive X = H·S + noise, H being their channels. The best S leaves all of X
that is not along H, so with R = X·Xᴴ and unit noise, ln of the likelihood is

    Σ_f w(f)·Hᴴ·R·H / ‖H‖²,      w = SNR / (1 + SNR).

A filter common to all links changes nothing. Only the fewness of the paths tells it from the waveform.
Delays are in samples, after each link's cut.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from dlm import priors
from dlm.base.arrays import Complexes, Floats, Ints
from dlm.frontend.unknown.alignment import Aligned

_BANDS = 32  # noise and SNR are smoothed to about this many
_FEWEST_LOOKS = 12  # independent values in such a band
_RIDGE = 1.0  # paths are about as strong as their link, so that two do not cancel without bound
_OUTLYING = 4.0  # standard deviations from which a single bin has its own noise
_DEVIATIONS = 2.0  # by which a band's power must pass the noise to count


class LinkPaths(NamedTuple):
    links: Ints
    delays: Floats
    gains: Complexes  # in the captures' own units

    def of(self, which: Ints) -> "LinkPaths":
        return LinkPaths(self.links[which], self.delays[which], self.gains[which])


def phasors(cycles: Floats, delays: Floats) -> Complexes:
    """exp(−2πj·f·τ): shape (delays, frequencies). Single precision is enough, and several times as fast."""
    turns = np.outer(delays, -cycles)
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    out = np.empty(angles.shape, complex)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


@dataclass(frozen=True, eq=False)
class Weighting:
    """The cross-spectra under one belief about the noise. Arrays over links and bins have the links first."""

    aligned: Aligned
    size: int  # of the DFT
    noise: Floats  # (links, bins): its density
    weights: Floats  # w

    @classmethod
    def unweighted(cls, aligned: Aligned, size: int) -> "Weighting":
        """All that the captures hold counts as noise, and their faint bands count for little."""
        powers = np.einsum("fll->lf", aligned.cross).real
        flat = cls(aligned, size, powers, np.ones(powers.shape[1]))
        return replace(flat, noise=np.maximum(flat._smooth(powers), powers.mean(axis=1, keepdims=True)))

    @cached_property
    def used(self) -> Ints:
        return np.flatnonzero(self.weights)

    @cached_property
    def cycles(self) -> Floats:
        return self.aligned.bins[self.used] / self.size

    @cached_property
    def scales(self) -> Floats:
        """Each link's typical noise amplitude, in the bins that count."""
        return np.asarray(np.sqrt(np.median(self.noise[:, self.used], axis=1)))

    @cached_property
    def whitening(self) -> Floats:
        """What each link is multiplied by, once it is divided by its scale."""
        return np.asarray(self.scales[:, None] / np.sqrt(self.noise[:, self.used]))

    @cached_property
    def cross(self) -> Complexes:
        """Whitened, and summed over the looks."""
        gains = np.sqrt(self.aligned.looks / self.noise[:, self.used]).T
        return np.asarray(self.aligned.cross[self.used] * (gains[:, :, None] * gains[:, None]))

    @property
    def _width(self) -> int:
        return max(len(self.weights) // _BANDS, math.ceil(_FEWEST_LOOKS / self.aligned.looks))

    def _smooth(self, values: Floats) -> Floats:
        return np.asarray(uniform_filter1d(values, self._width))

    def reweighted(self, paths: LinkPaths) -> "Weighting":
        """With what `paths` leave as the noise. A band counts where different links agree in it."""
        whole = replace(self, weights=np.ones(len(self.weights)))
        fit, looks = Fit(whole, paths), self.aligned.looks
        shares, powers = np.abs(fit.directions) ** 2, np.einsum("fll->lf", whole.cross).real
        left = np.maximum(powers - 2 * (fit.directions.conj() * fit.across).real - shares * fit.along, 0)
        levels = self._pooled(self._smooth(left / looks) / (self._smooth(1 - shares) + 1e-9) * self.noise)
        levels = np.maximum(
            levels, left / looks / (1 - shares + 1e-9) * self.noise / (1 + _OUTLYING / math.sqrt(looks))
        )
        received = powers / looks * self.noise
        noise = np.maximum(levels, priors.UNKNOWN.floor * (received + received.mean(axis=1, keepdims=True)))
        snrs = self._smooth(fit.along / looks / (shares * noise / self.noise).sum(axis=0)) - 1
        own = shares * powers
        variances = self._smooth(own.sum(axis=0) ** 2 - (own**2).sum(axis=0)) / (self._width * looks)
        agreement = self._smooth(fit.along - own.sum(axis=0)) / np.sqrt(np.abs(variances) + 1e-300)
        weights = np.where(
            agreement > min(_DEVIATIONS, agreement.max() / 2), 1 - 1 / np.maximum(1 + snrs, 1), 0
        )
        return Weighting(self.aligned, self.size, noise, weights) if np.count_nonzero(weights) > 1 else self

    def _pooled(self, levels: Floats) -> Floats:
        """The links' noise has one colour, except where a link's clearly has another."""
        logs = np.log(np.maximum(levels, 1e-9 * levels.max(axis=1, keepdims=True)) + 1e-300)
        common = np.average(logs, axis=1, weights=self.weights + 0.01)[:, None]
        common = common + (logs - common).mean(axis=0)
        chance = _DEVIATIONS / math.sqrt(self._width * self.aligned.looks)
        return np.asarray(np.exp(np.clip(common, logs - chance, logs + chance)))


class Fit:
    """One set of paths under one weighting."""

    def __init__(self, weighting: Weighting, paths: LinkPaths) -> None:
        self.weighting, self.paths = weighting, paths
        self.atoms = phasors(weighting.cycles, paths.delays)
        self.gains = paths.gains / weighting.scales[paths.links]
        channels = ((paths.links == np.arange(len(weighting.scales))[:, None]) * self.gains) @ self.atoms
        self.ridges = _RIDGE / (np.mean(channels.real**2 + channels.imag**2, axis=1)[paths.links] + 1e-300)
        channels *= weighting.whitening
        self.norms = np.sqrt((channels.real**2 + channels.imag**2).sum(axis=0) + 1e-300)
        self.directions = channels / self.norms
        mapped = np.einsum("flm,mf->lf", weighting.cross, self.directions)
        self.along = np.maximum((self.directions.conj() * mapped).real.sum(axis=0), 1e-300)
        self.across = mapped - self.along * self.directions
        self.weights = weighting.weights[weighting.used]
        self.log_likelihood = float(self.weights @ self.along - self.ridges @ np.abs(self.gains) ** 2)

    @cached_property
    def waveforms(self) -> Floats:
        """|S| over each link's noise, shrunk by w."""
        return np.asarray(self.weighting.whitening * (self.weights * np.sqrt(self.along) / self.norms))

    @cached_property
    def pulls(self) -> Complexes:
        """The gradient with respect to conj(H): what the paths leave, times conj(S)."""
        return np.asarray(self.across * self.weighting.whitening * (self.weights / self.norms))

    def system(self, links: Ints, changes: Complexes) -> tuple[Complexes, Complexes]:
        """G and b, by which adding Σ d_k·`changes`_k to the channels of `links` gains 2·Re(dᴴb) − dᴴGd."""
        shared = changes * (self.waveforms * self.directions.conj())[links]
        gram, pull = -(shared.conj() @ shared.T), np.empty(len(links), complex)
        for link, (waveform, pulls) in enumerate(zip(self.waveforms, self.pulls, strict=True)):
            own = np.flatnonzero(links == link)
            rows = changes[own]
            gram[own[:, None], own] += rows.conj() @ (rows * waveform**2).T
            pull[own] = rows.conj() @ pulls
        return gram, pull

    @cached_property
    def newton(self) -> tuple[Floats, Floats]:
        """The same for the paths' own unknowns: the gains' real parts, their imaginary parts, then the delays."""
        count = len(self.gains)
        slopes = self.atoms * np.outer(self.gains, -2j * np.pi * self.weighting.cycles)
        gram, pull = self.system(np.tile(self.paths.links, 2), np.vstack([self.atoms, slopes]))
        which, turn = np.r_[:count, : 2 * count], np.repeat([1, 1j, 1], count)
        return (np.outer(turn.conj(), turn) * gram[which[:, None], which]).real, (
            turn.conj() * pull[which]
        ).real

    @cached_property
    def shrinkage(self) -> Floats:
        """The prior's part of the gradient. It does not change with a link's gain."""
        links, energies = self.paths.links, np.abs(self.gains) ** 2
        channels = ((links == np.arange(len(self.directions))[:, None]) * self.gains) @ self.atoms
        overlaps = np.einsum("kf,kf->k", self.atoms.conj(), channels[links]) / channels.shape[1]
        forces = self.ridges * (
            self.gains - np.bincount(links, self.ridges * energies)[links] / _RIDGE * overlaps
        )
        return np.concatenate([forces.real, forces.imag, np.zeros(len(forces))])

    def moved(self, step: Floats) -> "Fit":
        real, imaginary, delays = step.reshape(3, -1)
        gains = (self.gains + real + 1j * imaginary) * self.weighting.scales[self.paths.links]
        return Fit(
            self.weighting,
            LinkPaths(self.paths.links, self.paths.delays + delays, np.asarray(gains, complex)),
        )

    @cached_property
    def resolution(self) -> float:
        """1/B, for a flat band B that is as wide as the bins which count."""
        powers, cycles = self.weights**2 * self.along, self.weighting.cycles
        variance = np.average((cycles - np.average(cycles, weights=powers)) ** 2, weights=powers)
        return 1 / max(math.sqrt(12 * variance), 4 / self.weighting.size)
