"""The fewest paths that explain all captures with one waveform.

Each link starts with one path. Paths are added where they gain most, all are polished together, and those that no
longer pay are dropped. The noise is what the paths leave, so it falls as they are found, and faint ones follow.
"""

import math

import numpy as np
from scipy import fft

from dlm import priors
from dlm.base.arrays import Complexes, Floats, Ints
from dlm.frontend.unknown.likelihood import Fit, LinkPaths, Weighting, phasors

_STEPS_PER_SAMPLE = 4
_CANDIDATES = 4  # for each link, in a round
_BATCH = 0.25  # a round adds the paths that gain this share of what its first one does
_FIRST_ROUNDS, _MOST_ROUNDS, _POLISH_STEPS = 3, 12, 6
_SETTLED, _ROUGHLY = 0.3, 0.02  # a polish ends at a gain below this, or below this share of the round's
_MOST_STARTS, _MOST_REFERENCES, _MOST_PATHS = 2, 8, 120
_SAME_START = 0.5  # resolutions


class Search:
    """`limits` (links, 2) are the delays between which each link's paths may lie."""

    def __init__(self, limits: Floats, penalty: float) -> None:
        self.limits, self.penalty = limits, penalty
        self._most = min(priors.UNKNOWN.most_paths * len(limits), _MOST_PATHS)

    def first(self, weighting: Weighting) -> Fit:
        """A few rounds from the likeliest start, which show whether paths can explain the captures at all."""
        paths = self._starts(weighting)[0]
        return self._grown(Fit(weighting.reweighted(paths), paths), _FIRST_ROUNDS, reweigh=True)

    def best(self, first: Fit) -> Fit:
        """A start takes one link's strongest path for the waveform. Several compete, and the shortest wins."""
        best = self._grown(first, _MOST_ROUNDS, reweigh=True)
        for paths in self._starts(first.weighting)[1:]:
            rival = self._grown(Fit(best.weighting, paths), _MOST_ROUNDS, reweigh=False)
            if self._length(rival) < self._length(best) - 1:
                best = self._grown(rival, _MOST_ROUNDS, reweigh=True)
        return best

    def plain(self, weighting: Weighting) -> Fit:
        """With one path a link."""
        return self._polished(Fit(weighting, self._starts(weighting)[0]), _SETTLED)

    def _length(self, fit: Fit) -> float:
        return self.penalty * len(fit.gains) - fit.log_likelihood

    def _profiles(self, weighting: Weighting, spectra: Complexes) -> tuple[Floats, Floats]:
        """A grid of delays, and the power of each link's spectrum at those within its limits."""
        size = _STEPS_PER_SAMPLE * weighting.size
        padded = np.zeros((len(spectra), size), np.complex64)
        padded[:, weighting.aligned.bins[weighting.used]] = spectra / (np.abs(spectra).max() + 1e-300)
        steps = np.arange(
            *np.rint(_STEPS_PER_SAMPLE * np.array([self.limits.min(), self.limits.max()]) + [0, 1])
        )
        delays = steps / _STEPS_PER_SAMPLE
        inside = (delays >= self.limits[:, :1]) & (delays <= self.limits[:, 1:])
        return delays, np.abs(fft.ifft(padded)[:, steps.astype(int)]).astype(float) ** 2 * inside

    def _starts(self, weighting: Weighting) -> list[LinkPaths]:
        """One path a link, at its peak against each link in turn; the likeliest first."""
        links, fits = np.arange(len(self.limits)), []
        for reference in links[:_MOST_REFERENCES].tolist():
            grid, powers = self._profiles(weighting, weighting.cross[:, :, reference].T)
            delays = grid[powers.argmax(axis=1)]
            atoms = phasors(weighting.cycles, delays)
            gains = np.linalg.eigh(np.einsum("lf,flm,mf->lm", atoms.conj(), weighting.cross, atoms))[1][:, -1]
            fits.append(Fit(weighting, LinkPaths(links, delays, gains * weighting.scales)))
        kept: list[LinkPaths] = []
        for fit in sorted(fits, key=self._length):
            if all(np.ptp(fit.paths.delays - other.delays) > _SAME_START * fit.resolution for other in kept):
                kept.append(fit.paths)
        return kept[:_MOST_STARTS]

    def _grown(self, fit: Fit, rounds: int, *, reweigh: bool) -> Fit:
        fit = self._polished(fit, _ROUGHLY * self.penalty * len(self.limits))
        for _ in range(rounds):
            if reweigh:
                fit = Fit(fit.weighting.reweighted(fit.paths), fit.paths)
            more, gain = self._with_more(fit)
            more = self._pruned(more, max(_SETTLED, _ROUGHLY * gain))
            if self._length(more) > self._length(fit) - 1:
                return min(fit, more, key=self._length)
            fit = more
        return fit

    def _held(self, fit: Fit) -> Floats:
        """The Hessian, with weak priors that hold what the likelihood leaves free, such as a common gain."""
        weak = np.r_[fit.ridges, fit.ridges, np.full(len(fit.ridges), 4 / fit.resolution**2)]
        return np.asarray(fit.newton[0] + np.diag(weak))

    def _polished(self, fit: Fit, settled: float) -> Fit:
        """Levenberg–Marquardt."""
        damping, count = 1e-4, len(fit.gains)
        for _ in range(_POLISH_STEPS):
            hessian, gradient = self._held(fit), fit.newton[1] - fit.shrinkage
            step = np.linalg.solve(hessian + damping * np.diag(np.abs(hessian.diagonal())), gradient)
            if step @ gradient < settled:
                break
            step *= min(1, fit.resolution / 3 / (np.abs(step[-count:]).max() + 1e-300))
            low, high = self.limits[fit.paths.links].T - fit.paths.delays
            step[-count:] = np.clip(step[-count:], low, high)
            trial = fit.moved(step)
            fit, damping = (
                (trial, damping / 5) if trial.log_likelihood > fit.log_likelihood else (fit, 30 * damping)
            )
        return fit

    def _candidates(self, fit: Fit) -> tuple[Ints, Floats]:
        """The highest peaks of what the paths leave of each link."""
        grid, powers = self._profiles(fit.weighting, fit.pulls)
        around = np.pad(powers, ((0, 0), (1, 1)))
        powers *= (powers >= around[:, :-2]) & (powers > around[:, 2:])
        peaks = np.argsort(-powers, axis=1)[:, :_CANDIDATES]
        links, ranks = np.nonzero(np.take_along_axis(powers, peaks, axis=1))
        return links, grid[peaks[links, ranks]]

    def _with_more(self, fit: Fit) -> tuple[Fit, float]:
        """Forward selection among the candidates, with all gains free. Also returns the gain that it expects."""
        (links, delays), count = self._candidates(fit), len(fit.gains)
        atoms = np.vstack([fit.atoms, phasors(fit.weighting.cycles, delays)])
        links, delays = np.r_[fit.paths.links, links], np.r_[fit.paths.delays, delays]
        gram, pull = fit.system(links, atoms)
        gram += np.diag(1e-4 * gram.diagonal().real + 1 / (np.abs(fit.gains) ** 2).max())
        solved = np.linalg.solve(gram[:count, :count], np.column_stack([gram[:count, count:], pull[:count]]))
        left = np.column_stack([gram[count:, count:], pull[count:]]) - gram[count:, :count] @ solved
        chosen, gains = list(range(count)), list[float]()
        while len(chosen) < self._most and len(left):
            each = np.abs(left[:, -1]) ** 2 / np.maximum(
                left.diagonal().real, 1e-9 * gram.diagonal().real[count:]
            )
            if each[best := int(each.argmax())] < max(
                [0.7 * self.penalty, *(_BATCH * gain for gain in gains)]
            ):
                break
            chosen.append(count + best)
            gains.append(float(each[best]))
            left = left - np.outer(left[:, best], left[best]) / left[best, best]
        if not gains:
            return fit, 0.0
        step = np.linalg.solve(gram[np.ix_(chosen, chosen)], pull[chosen])
        amplitudes = (np.r_[fit.gains, np.zeros(len(gains))] + step) * fit.weighting.scales[links[chosen]]
        return Fit(fit.weighting, LinkPaths(links[chosen], delays[chosen], amplitudes)), sum(gains)

    def _pruned(self, fit: Fit, settled: float) -> Fit:
        """Polish, and drop paths for as long as that shortens the description."""
        fit = self._polished(fit, settled)
        while (fewer := self._without_cheapest(fit)) is not None:
            fewer = self._polished(fewer, settled)
            if self._length(fewer) >= self._length(fit):
                break
            fit = fewer
        return fit

    def _without_cheapest(self, fit: Fit) -> Fit | None:
        """Less the path whose gain is least sure, if it may not pay. The others make up for it as they can."""
        count, hessian = len(fit.gains), self._held(fit)
        strongest = int(np.abs(fit.gains).argmax()) + count * np.arange(3)
        hessian[strongest, strongest] *= 1e6  # the common gain and delay
        covariance = np.linalg.inv(hessian)
        pairs = np.arange(2 * count).reshape(2, count).T
        values = np.column_stack([fit.gains.real, fit.gains.imag])
        forces = np.linalg.solve(covariance[pairs[:, :, None], pairs[:, None]], values[..., None])[..., 0]
        losses = np.where(
            np.bincount(fit.paths.links)[fit.paths.links] > 1, (forces * values).sum(axis=1), math.inf
        )
        if losses[cheapest := int(losses.argmin())] >= self.penalty:
            return None
        step = -covariance[:, pairs[cheapest]] @ forces[cheapest]
        step[-count:] = np.clip(step[-count:], -fit.resolution / 2, fit.resolution / 2)
        return Fit(fit.weighting, fit.moved(step).paths.of(np.delete(np.arange(count), cheapest)))
