"""Responses of one shape, and the ways in which equipment pads, repeats and overlays their tones."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from dlm.base.arrays import Bools, Complexes, Floats, Ints

_FEWEST_TONES = 8  # shorter responses are padded with null tones
_NULL_SHARE, _FEWEST_POOLED = 0.03, 4  # of the median power: no fade is so deep on so many rows at once
_COARSE = 30.0  # counts, below which rounding makes zeros of its own


class Response(NamedTuple):
    """One source at one sensor. A path τ after the epoch adds exp(−2πj·f·(τ − `start_s`)) at each tone's f."""

    sensor: int  # its index in the site
    values: Complexes  # (rows, tones): each antenna of the first look, then of the next
    spacing_hz: float
    start_s: float
    variance: float | None


@dataclass(frozen=True, eq=False)
class Tones:
    """Links of one source whose responses have one shape. Tap n of a link is n/bandwidth after its start."""

    sensors: tuple[int, ...]
    values: Complexes  # (rows, tones), from the lowest tone up
    counts: Ints  # the rows of each link
    weights: Complexes  # (tones,): the spectrum of a path, of unit mean power where it is not 0
    spacing_hz: float
    starts_s: Floats
    variances: Floats  # NaN where none was stated

    @classmethod
    def of(cls, links: Sequence[Response], weights: Complexes | None = None) -> "Tones":
        values = np.concatenate([link.values for link in links])
        return cls(
            tuple(link.sensor for link in links),
            values,
            np.array([len(link.values) for link in links]),
            np.ones(values.shape[1], complex) if weights is None else weights,
            links[0].spacing_hz,
            np.array([link.start_s for link in links]),
            np.array([link.variance or math.nan for link in links]),
        )

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def tap_s(self) -> float:
        return 1 / (self.size * self.spacing_hz)

    @cached_property
    def firsts(self) -> Ints:
        """Each link's first row."""
        return np.asarray(np.cumsum(self.counts) - self.counts)

    def rows(self, link: int) -> slice:
        return slice(self.firsts[link], self.firsts[link] + self.counts[link])

    def moved(self, taps: Ints) -> "Tones":
        """With each link's start so many taps later."""
        size = self.size
        turns = np.outer(np.repeat(taps, self.counts), np.arange(size) - size // 2) % size
        ramps = np.exp(2j * np.pi * np.arange(size) / size)[turns]
        return replace(self, values=self.values * ramps, starts_s=self.starts_s + taps * self.tap_s)

    def folded(self, copies: int) -> "Tones":
        """Every so many tones as a look of its own. Paths that are 1/`copies` of a period apart then coincide.

        A handset's ports lie so, and so do the images that interpolation makes.
        """
        size = self.size // copies
        by_look = self.values[:, : size * copies].reshape(-1, size, copies).transpose(2, 0, 1)
        values = np.concatenate(
            [by_look[:, self.rows(link)].reshape(-1, size) for link in range(len(self.counts))]
        )
        weights = (self.weights[: size * copies].reshape(size, copies) != 0).all(axis=1).astype(complex)
        return replace(
            self,
            values=values * weights,
            counts=self.counts * copies,
            weights=weights,
            spacing_hz=self.spacing_hz * copies,
        )


def to_taps(tones: Complexes) -> Complexes:
    """The transform keeps the noise's variance."""
    return np.asarray(fft.ifft(fft.ifftshift(tones, -1), norm="ortho"))


def to_tones(taps: Complexes) -> Complexes:
    return np.asarray(fft.fftshift(fft.fft(taps, norm="ortho"), -1))


def _every(marks: Bools) -> int:
    """The step of which all distances between the marks are multiples."""
    return 1 if marks.mean() > 0.6 else max(int(np.gcd.reduce(np.diff(np.flatnonzero(marks)))), 1)


def _is_coarse(values: Complexes) -> bool:
    return bool(np.abs(values).mean() < _COARSE and (values == values.round()).all())


def _sounded(links: Sequence[Response]) -> list[Bools]:
    """For responses of one length, the tones of each that were measured."""
    values = np.concatenate([link.values for link in links])
    powers = values.real**2 + values.imag**2
    pooled = (powers / powers.mean(axis=1, keepdims=True).clip(1e-300)).mean(axis=0)
    shared = pooled > (_NULL_SHARE * np.median(pooled[pooled > 0]) if len(links) >= _FEWEST_POOLED else 0)
    if powers[:, shared].all():
        return [shared] * len(links)
    return [shared if _is_coarse(link.values) else shared & link.values.any(axis=0) for link in links]


def _native(link: Response, sounded: Bools) -> tuple[Response, Bools]:
    """Without the null tones at its edges and between the teeth of a comb, and with repeated values once."""
    used, comb = np.flatnonzero(sounded), _every(sounded)
    kept = slice(used[0], used[-1] + 1, comb)
    values, sounded = link.values[:, kept], sounded[kept]
    repeats = _every(np.r_[True, (values[:, 1:] != values[:, :-1]).any(axis=0)])
    values, sounded = values[:, ::repeats], sounded[::repeats]
    if (lacking := _FEWEST_TONES - len(sounded)) > 0:
        sides = (lacking - lacking // 2, lacking // 2)
        values, sounded = np.pad(values, ((0, 0), sides)), np.pad(sounded, sides)
    values = values if sounded.all() else values * sounded
    return link._replace(values=values, spacing_hz=link.spacing_hz * comb * repeats), sounded


def as_one(links: Sequence[Response]) -> Tones:
    """Frequency responses on one grid, on the tones that all of them measured."""
    tones, live = Tones.of(links), [link for link in links if link.values.any()]
    sounded = np.all(_sounded(live), axis=0) if live else np.zeros(tones.size, bool)
    if not sounded.any():
        return tones
    whole, sounded = _native(links[0]._replace(values=tones.values), sounded)
    return replace(tones, values=whole.values, weights=sounded.astype(complex), spacing_hz=whole.spacing_hz)


def by_shape(links: Sequence[Response]) -> list[tuple[list[int], Tones]]:
    """Frequency responses on the tones that were really measured: for each shape, which links have it.

    None may be all zeros.
    """
    lengths, shapes = defaultdict(list), defaultdict(list)
    for index, link in enumerate(links):
        lengths[link.values.shape[1], link.spacing_hz].append(index)
    for indices in lengths.values():
        for index, sounded in zip(indices, _sounded([links[each] for each in indices]), strict=True):
            link, sounded = _native(links[index], sounded)
            shapes[sounded.tobytes(), link.spacing_hz].append((index, link))
    return [
        (
            [index for index, _ in members],
            Tones.of([link for _, link in members], np.frombuffer(sounded, bool).astype(complex)),
        )
        for (sounded, _), members in shapes.items()
    ]
