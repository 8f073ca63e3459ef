"""Flaws of real captures that Stage 1 would take for paths: a DC offset, and more noise than is stated.

Both show in what the fitted paths leave. A capture that has neither is not changed.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Bools, Complexes
from dlm.frontend.stage1 import PathList, estimate_noise, fit_paths
from dlm.frontend.tables import Tables
from dlm.frontend.window import Window

UNDERSTATED = 2.0  # the residual's power, over the stated variance, from which that is not believed
_SUSPECT_RESIDUAL, _SUSPECT_SHARE = 1.3, 0.1  # of the variance, and of the capture's energy that lies at DC
_HINT = 8.0  # the residual's energy at DC, over the variance, that makes an offset worth a trial
_SURE = 30.0  # and an offset's own energy, for it to be removed
_OFFSET_ROUNDS = 3
_FOREIGN_SHARE = 0.03  # of the capture's energy: more than paths too dense to fit leave behind
_VACANT = 1e-3  # of a waveform's mean power in a frequency bin
_FEWEST_BINS = 16


class Fitted(NamedTuple):
    window: Window  # of one capture
    paths: PathList
    left: float  # the residual's power, over the variance

    @property
    def residual(self) -> Complexes:
        window = self.window
        return np.asarray(window.samples[0] - self.paths.signal(window.tables, window.starts_s[0]))

    @property
    def description_length(self) -> float:
        """N·ln(RSS/N) and the paths' penalty, which needs no noise variance."""
        window, count = self.window, self.window.samples.size
        power = max(self.left, 0.1) * window.noise_scales[0] ** 2
        penalty = window.tables.site.parameters.mdl_penalty * math.log(2 * count)
        return count * math.log(power) + penalty * len(self.paths.sources)

    def energy_at_dc(self, samples: Complexes) -> float:
        """Over the variance."""
        return float(abs(samples.sum() / self.window.noise_scales[0]) ** 2 / len(samples))


def fit_capture(
    tables: Tables, sensor: int, samples: Complexes, variance: float | None, start_s: float
) -> Fitted:
    """The capture with no DC offset and a credible noise variance, and its paths.

    Interference and paths beyond `max_delay_s` count as noise, since no path in the model can explain them.
    """

    def fit(samples: Complexes, variance: float | None) -> Fitted:
        assumed = variance or estimate_noise(tables, sensor, samples, start_s)
        window = Window(tables, [sensor], samples[None], np.array([assumed]), np.array([start_s]))
        paths, energy = fit_paths(window)
        return Fitted(window, paths, energy / len(samples))

    best = fit(samples, variance)
    if _may_have_offset(best):
        # Paths take up part of an offset, so the first guess is the plain mean and not the residual's.
        trial = fit(samples - samples.mean(), variance)
        for _ in range(_OFFSET_ROUNDS - 1):
            trial = fit(trial.window.samples[0] - trial.residual.mean(), variance)
        centred = trial.window.samples[0]
        if (
            trial.energy_at_dc(samples - centred) > _SURE
            and trial.description_length < best.description_length - _SURE / 2
        ):
            best, samples = trial, centred
    if variance and (credible := credible_variance(best)) > variance:
        best = fit(samples, credible)
    return best


def credible_variance(fitted: Fitted) -> float:
    """The variance that the fit assumed, or an estimate if what it leaves shows far more noise."""
    window, stated = fitted.window, float(fitted.window.noise_variances[0])
    if not _noise_is_understated(fitted):
        return stated
    return max(
        stated, estimate_noise(window.tables, window.sensors[0], window.samples[0], window.starts_s[0])
    )


def _may_have_offset(fitted: Fitted) -> bool:
    window = fitted.window
    at_dc = fitted.energy_at_dc(window.samples[0])
    share = at_dc / max(window.links.energy[0], 1.0)
    if at_dc < _HINT or (fitted.left < _SUSPECT_RESIDUAL and share < _SUSPECT_SHARE):
        return False
    return share > 0.5 or fitted.energy_at_dc(fitted.residual) > _HINT


def _noise_is_understated(fitted: Fitted) -> bool:
    """Paths too dense to fit also leave a residual, but a faint one, and none where the waveforms have no power."""
    window, count = fitted.window, fitted.window.samples.size
    if fitted.left <= UNDERSTATED:
        return False
    if (fitted.left - 1) * count > _FOREIGN_SHARE * window.links.energy[0]:
        return True
    powers = np.abs(np.fft.fft(fitted.residual / window.noise_scales[0])[_vacant_bins(window.tables)]) ** 2
    return bool(len(powers) < _FEWEST_BINS or powers.mean() > UNDERSTATED * count)


def _vacant_bins(tables: Tables) -> Bools:
    count = tables.site.window_samples
    vacant = np.ones(count, bool)
    for wave in tables.waveforms:
        bins = np.rint(np.fft.fftfreq(len(wave.spectrum)) * count).astype(int) % count
        power = np.bincount(bins, np.abs(wave.spectrum) ** 2, count)
        vacant &= power < _VACANT * power.mean()
    return vacant
