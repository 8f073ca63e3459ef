"""How far a link's signal model can be trusted, and the link's leading paths under each answer.

A receiver's filters add faint copies of every path, some ahead of it, and broaden it. Once the SNR passes them,
an exact model fits them as paths, and the earliest of those would pass for the direct one. So each link is
fitted under several fidelities, each rougher than the last (`dlm.priors.FIDELITIES`). The fits' likelihoods do
not tell them apart, since enough paths imitate any filter. What does is whether the first path gives way: with
sound receivers it seldom does, and with flawed ones it does on most links of a window at once.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats
from dlm.frontend.stage1 import PathList, list_paths
from dlm.frontend.window import Window
from dlm.kernels.paths.deconvolve import Paths
from dlm.kernels.paths.local import Fitted, fit_roughly

_LEAST_EFFECT = 0.15  # of the SNR at which a flaw shows in half the links; below it no fit is tried
_CLEAR_GAIN = 1.0  # in ln likelihood
LOUD = 600.0  # the SNR from which a flaw misleads an exact fit


class Fit(NamedTuple):
    """One link under one fidelity."""

    fitted: Fitted
    gave_way: bool  # its first path is later than under the fidelity before, or it fits clearly better
    exposure: float  # 0 to 1: how likely it is that this flaw would show at the link's SNR


def first_delay(fitted: Fitted) -> float:
    """In knots."""
    return float(fitted.knots[0] - fitted.origin)


def peak_power(fitted: Fitted) -> float:
    """Of the link's correlation, over the noise, with the other sources out of the way."""
    correlation = fitted.link.correlation
    return float((correlation.real**2 + correlation.imag**2).max())


def _skips_a_path(exact: Fitted, rough: Fitted, least_power: float) -> bool:
    """Whether the rough fit drops a path too far ahead to be a filter's copy, and too strong to be distortion."""
    ahead = exact.knots - exact.origin < first_delay(rough) - priors.RESPONSES.reach * exact.link.cell
    return bool((np.abs(exact.amplitudes[ahead]) ** 2 > least_power).any())


def rougher_fit(fits: Sequence[Fit], penalty: float) -> Fit:
    """The link under the fidelity after those of `fits`. Where that cannot matter, it keeps the last fit."""
    exact, before, fidelity = fits[0].fitted, fits[-1].fitted, priors.FIDELITIES[len(fits)]
    snr = peak_power(exact) if len(exact.knots) else 0.0
    if (effect := snr / fidelity.shows_at) > _LEAST_EFFECT:
        alone = exact._replace(link=exact.link._replace(ridge=0.1 / snr))
        fitted = fit_roughly(alone, fidelity.floor, fidelity.roll_off, penalty)
        if len(fitted.knots) and not _skips_a_path(exact, fitted, penalty * (1 + priors.FAR_FLOOR * snr)):
            gave_way = first_delay(fitted) - first_delay(before) > fidelity.shift * exact.link.cell
            gave_way |= fitted.noise == before.noise and fitted.gain > before.gain + _CLEAR_GAIN
            return Fit(fitted, gave_way, effect / (1 + effect))
    return Fit(before, False, 0.0)


def usual_fits(exact: Fitted, penalty: float) -> list[Fit]:
    """The link under each fidelity but the roughest."""
    fits = [Fit(exact, False, 0.0)]
    while len(fits) < len(priors.FIDELITIES) - 1:
        fits.append(rougher_fit(fits, penalty))
    return fits


def fidelity_chances(links: Sequence[Sequence[Fit]]) -> Floats:
    """The chance of each fidelity that was tried, for links whose receivers are of one kind.

    A flaw includes those before it. The roughest is so far beyond them that it may look like any, or like none.
    """
    tried = priors.FIDELITIES[: len(links[0])]
    own = np.zeros(len(tried))
    for fits in links:
        for index, (fidelity, fit) in enumerate(zip(tried, fits, strict=True)):
            sound, flawed = fidelity.sound, fidelity.sound + fidelity.gives_way * fit.exposure
            own[index] += math.log(flawed / sound if fit.gave_way else (1 - flawed) / (1 - sound))
    logs = np.cumsum(own)
    if tried == priors.FIDELITIES:
        logs[-1] = own[-1] + np.logaddexp.reduce(logs[:-1]) - math.log(len(logs) - 1)
    logs += np.log([fidelity.chance for fidelity in tried])
    return np.asarray(np.exp(logs - np.logaddexp.reduce(logs)))


def all_but_first(window: Window, row: int, paths: Paths, rough: Mapping[int, Fitted]) -> PathList:
    """What to subtract from a row, so that each source is left with one clean first path.

    That is every path but the first. For a source with a `rough` fit it is all of them, and with the opposite sign
    that fit's first path.
    """
    tables, found = window.tables, list_paths(window, row, paths)
    delays_s, amplitudes = found.delays_s, found.amplitudes
    sources, later = found.sources, np.diff(found.sources, prepend=-1) == 0
    for source, fit in rough.items():
        scale = np.sqrt(fit.noise) * window.noise_scales[row] / tables.scales[source]
        later, sources = np.r_[later | (sources == source), True], np.r_[sources, source]
        delays_s = np.r_[delays_s, first_delay(fit) * tables.knot_s]
        amplitudes = np.r_[amplitudes, -scale * fit.amplitudes[0]]
    kept = np.flatnonzero(later)[np.lexsort((delays_s[later], sources[later]))]
    return PathList(sources[kept], delays_s[kept], amplitudes[kept])
