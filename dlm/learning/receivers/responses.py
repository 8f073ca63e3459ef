"""One sensor's frequency response, from captures whose channels differ.

Each capture is r_w = H ∗ Σ_k α_wk·s(t − τ_wk) + noise. H is common to all, and is written as taps c_m a little
under a resolution apart. Given the paths, r_w is linear in c. So fit the paths through the H found so far, take
one Gauss–Newton step on c with every path's delay and amplitude projected out, and repeat. The first fits
tolerate a large model error, so that they do not take the filter for paths; it is lowered from round to round.

A gain or a mean delay of H cannot be told from the paths' own. H is therefore scaled to keep the waveforms'
power, and its phase has no slope over their band: a receiver's mean delay belongs in `clock_offset_s`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from dlm import priors
from dlm.base.arrays import Complexes, Floats
from dlm.frontend.stage1 import PathList, fit_paths, list_paths
from dlm.frontend.tables import Tables
from dlm.frontend.window import Window
from dlm.model.response import Response

_MODEL_ERRORS = np.geomspace(6e-3, 3e-6, 12)  # one for each round
_LAST_ROUNDS = 3  # once the model error is below the noise
_TAP_RESOLUTIONS = 0.65
_POINTS = 65
_LISTED_POWER = 0.9995  # of the waveforms, over which H is given
_BAND_POWER = 0.98  # their band is as wide as this share implies, which leaves a burst's sidelobes out
_IN_BAND = 0.4  # of the waveforms' usual power: all frequencies with more count alike
_SMOOTHED = 15  # points, enough to fill the dips in the spectrum of a waveform like noise
_REWEIGHTINGS = 4
_LEAST_EXCESS = 0.3
_TESTED = 20  # captures
_SIGNIFICANT = 3.0  # times what noise alone lets the taps explain


class Heard(NamedTuple):
    """One capture as it was received, less its interference."""

    samples: Complexes
    noise_variance: float
    start_s: float


def coarse_paths(
    tables: Tables, sensor: int, heard: Heard, model_error: float = _MODEL_ERRORS[0]
) -> tuple[PathList, float]:
    """The paths that stand out from the noise and `model_error`, and the variance of the two together."""
    variance = heard.noise_variance + model_error * float(np.vdot(heard.samples, heard.samples).real)
    window = Window(tables, [sensor], heard.samples[None], np.array([variance]), np.array([heard.start_s]))
    return list_paths(window, 0, fit_paths(window)[0]), variance


@dataclass(frozen=True, eq=False)
class _Taps:
    """Where H's taps lie, and the band in which H matters."""

    tables: Tables
    half_samples: Floats  # each tap's delay
    variances: Floats  # of each tap's prior
    listed_hz: Floats
    frequencies_hz: Floats  # of the waveforms' band
    weights: Floats  # level across it, and falling with their power at its edges

    @classmethod
    def of(cls, tables: Tables) -> "_Taps":
        prior, resolution = priors.RESPONSES, float(tables.resolutions_s.min()) / tables.knot_s
        step = max(1, int(_TAP_RESOLUTIONS * resolution))
        each_way = math.ceil(prior.reach * resolution / step)
        delays = step * np.arange(-each_way, each_way + 1.0)
        variances = prior.near / (1 + (delays / resolution) ** 4) + prior.far
        hertz = np.concatenate([wave.frequencies_hz for wave in tables.waveforms])
        powers = np.concatenate(
            [np.abs(wave.spectrum / np.linalg.norm(wave.spectrum)) ** 2 for wave in tables.waveforms]
        )
        order = np.argsort(hertz)
        hertz, running = hertz[order], np.cumsum(powers[order]) / powers.sum()
        sides = np.array([-0.5, 0.5])
        listed, inner = (
            hertz[np.searchsorted(running, 0.5 + share * sides)] for share in (_LISTED_POWER, _BAND_POWER)
        )
        margins = 2e-9 * tables.site.sample_rate_hz * sides
        low, high = (inner.mean() + np.ptp(inner) / _BAND_POWER * sides).clip(*listed) + margins
        weights = np.histogram(hertz, _POINTS, (low, high), weights=powers[order])[0]
        weights = uniform_filter1d(weights, _SMOOTHED, mode="reflect")
        level = _IN_BAND * np.average(weights, weights=weights)
        first, last = listed + margins
        listed_hz, band_hz = np.linspace(first, last, _POINTS), np.linspace(low, high, _POINTS)
        return cls(tables, delays, variances * step / resolution, listed_hz, band_hz, weights.clip(0, level))

    @property
    def flat(self) -> Complexes:
        return np.asarray(self.half_samples == 0, complex)

    def response(self, taps: Complexes) -> Response:
        """With no mean gain, phase or delay."""
        delays_s = self.half_samples * self.tables.knot_s
        gains, listed = (
            np.exp(-2j * np.pi * np.outer(hertz, delays_s)) @ taps
            for hertz in (self.frequencies_hz, self.listed_hz)
        )
        line = np.polynomial.Polynomial.fit(
            self.frequencies_hz, np.unwrap(np.angle(gains)), 1, w=np.sqrt(self.weights)
        )
        size = np.sqrt(np.average(np.abs(gains) ** 2, weights=self.weights))
        return Response.of(self.listed_hz, listed * np.exp(-1j * line(self.listed_hz)) / size)

    def copies(self, paths: PathList, heard: Heard) -> Complexes:
        """The paths' signal through a flat receiver, delayed by each tap: shape (samples, taps)."""
        tables, count = self.tables, len(heard.samples)
        reach = int(self.half_samples[-1]) // 2 + 1
        start_s = heard.start_s - 2 * reach * tables.knot_s
        phases = np.zeros((2, count + 2 * reach), complex)
        for source in np.unique(paths.sources).tolist():
            own = paths.sources == source
            for phase in range(2):
                delays_s = paths.delays_s[own] + phase * tables.knot_s
                phases[phase] += paths.amplitudes[own] @ tables.waveforms[source].delayed(
                    delays_s, phases.shape[1], start_s
                )
        shifts = self.half_samples.astype(int).tolist()
        return np.column_stack([phases[shift % 2, reach - shift // 2 :][:count] for shift in shifts])


def mean_delay_s(tables: Tables, response: Response | None) -> float:
    """From the slope of its phase over the waveforms' band. 0 if that is too slight to matter."""
    if response is None:
        return 0.0
    taps = _Taps.of(tables)
    phases = np.unwrap(np.angle(response.gains(taps.frequencies_hz)))
    delay_s = -np.polyfit(taps.frequencies_hz, phases, 1, w=np.sqrt(taps.weights))[0] / (2 * np.pi)
    return float(delay_s) if abs(delay_s) > 1e-3 * tables.resolutions_s.min() else 0.0


def _as_real(columns: Complexes) -> Floats:
    return np.concatenate([columns.real, columns.imag])


def _path_space(tables: Tables, sensor: int, paths: PathList, heard: Heard) -> Floats:
    """An orthonormal basis of what a change in the paths' amplitudes and delays can do, over real numbers."""
    step_s, columns = tables.knot_s / 100, []
    for source in np.unique(paths.sources).tolist():
        own, wave = paths.sources == source, tables.waveforms_at(sensor)[source]
        early, late = (
            wave.delayed(paths.delays_s[own] + by_s, len(heard.samples), heard.start_s)
            for by_s in (-step_s, step_s)
        )
        columns += [early + late, 1j * (early + late), (late - early) * paths.amplitudes[own, None]]
    return np.asarray(np.linalg.qr(_as_real(np.concatenate(columns).T))[0])


def _equations(
    taps: _Taps, tables: Tables, sensor: int, captures: Sequence[Heard], model_error: float
) -> tuple[Floats, Floats, Floats]:
    """Each capture's normal matrix and slope for the taps, given the paths that `tables` find, and its variance."""
    products, variances = [], []
    for heard in captures:
        paths, variance = coarse_paths(tables, sensor, heard, model_error)
        if len(paths.sources):
            copies, basis = taps.copies(paths, heard), _path_space(tables, sensor, paths, heard)
            design = _as_real(np.column_stack([copies, 1j * copies, heard.samples - copies @ taps.flat]))
            design -= basis @ (basis.T @ design)
            products.append(design[:, :-1].T @ design)
            variances.append(variance)
    size = 2 * len(taps.variances)
    stacked = np.reshape(products, (-1, size, size + 1))
    return stacked[..., :-1], stacked[..., -1], np.array(variances)


def agreement(tables: Tables, sensor: int, captures: Sequence[Heard]) -> float:
    """How well taps that are fitted to the other captures explain each one, in standard errors.

    A receiver's response is in every capture. Diffuse echoes differ in each.
    """
    taps = _Taps.of(tables)
    normals, slopes, variances = _equations(taps, tables, sensor, captures[:_TESTED], _MODEL_ERRORS[0])
    normals, slopes = normals * 2 / variances[:, None, None], slopes * 2 / variances[:, None]
    gains = []
    for normal, slope in zip(normals, slopes, strict=True):
        found = _solve(taps, tables, sensor, normals.sum(axis=0) - normal, slopes.sum(axis=0) - slope)[0]
        gains.append(slope @ _as_real(found - taps.flat))
    return (
        float(np.mean(gains) / (np.std(gains, ddof=1) + 1e-300) * math.sqrt(len(gains))) if gains[1:] else 0.0
    )


def _step(
    taps: _Taps, tables: Tables, sensor: int, captures: Sequence[Heard], model_error: float
) -> tuple[Complexes, float]:
    """The taps that fit best given the paths that `tables` find, and how much better than flat, over chance."""
    normals, slopes, least = _equations(taps, tables, sensor, captures, model_error)
    if not len(least):
        return taps.flat, 0.0
    weights, prior = 2 / least, np.diag(np.tile(2 / taps.variances, 2))
    for _ in range(_REWEIGHTINGS):
        found, evidence = _solve(taps, tables, sensor, np.tensordot(weights, normals, 1), weights @ slopes)
        # Paths too faint or too close to be fitted look like a response of one capture alone. Each capture
        # counts for less as its own best taps would explain more than noise could.
        left = slopes - normals @ _as_real(found - taps.flat)
        own = np.linalg.inv(normals + prior * least[:, None, None] / 2)
        excess = (
            2 * np.einsum("wi,wij,wj->w", left, own, left) / (np.einsum("wij,wji->w", own, normals) + 1e-9)
        )
        weights = 2 / np.maximum(excess, least * _LEAST_EXCESS) * np.minimum(1, least / excess)
    return found, evidence


def _solve(
    taps: _Taps, tables: Tables, sensor: int, normal: Floats, slope: Floats
) -> tuple[Complexes, float]:
    """The data cannot tell H's gain, phase and delay, so those are held where the last round left them."""
    now = tables.site.sensors[sensor].response
    size, axis = len(taps.variances), np.linspace(-1, 1, _POINTS)
    gains = now.gains(taps.frequencies_hz) if now else np.ones(_POINTS, complex)
    ramps = np.exp(-2j * np.pi * np.outer(taps.frequencies_hz, taps.half_samples * tables.knot_s))
    free = np.array([gains, 1j * gains, 1j * axis * gains]).conj() * taps.weights / taps.weights.sum()
    held, target = (free @ np.column_stack([ramps, 1j * ramps])).real, (free @ (gains - 1)).real
    stiffness = 10 * np.trace(normal) / size + 1e6
    system = normal + np.diag(np.tile(2 / taps.variances, 2)) + stiffness * held.T @ held
    change = np.linalg.solve(system, slope + stiffness * held.T @ target)
    by_chance = float(np.trace(np.linalg.solve(system, normal))) + 1
    return taps.flat + change[:size] + 1j * change[size:], float(change @ normal @ change) / by_chance


def learn_response(tables: Tables, sensor: int, captures: Sequence[Heard]) -> Response | None:
    """None if the captures do not show that it differs from flat. `tables` are of a site with no responses."""
    taps, site, through = _Taps.of(tables), tables.site, tables
    quietest = min(
        each.noise_variance / (np.vdot(each.samples, each.samples).real + 1e-300) for each in captures
    )
    for model_error in _MODEL_ERRORS[: np.count_nonzero(quietest < _MODEL_ERRORS) + _LAST_ROUNDS].tolist():
        found, evidence = _step(taps, through, sensor, captures, model_error)
        sensors = list(site.sensors)
        sensors[sensor] = sensors[sensor].model_copy(update={"response": (response := taps.response(found))})
        through = Tables(site.model_copy(update={"sensors": tuple(sensors)}))
    return response if evidence > _SIGNIFICANT else None
