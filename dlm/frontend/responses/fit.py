"""Stage 1 on responses: each link's paths, and a noise variance that can be believed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.frontend.arrays.beam import _weights as beam_weights
from dlm.frontend.arrays.beam import form_beam
from dlm.frontend.arrays.directions import Antennas, Compass
from dlm.frontend.arrays.paths import ArrayFit
from dlm.frontend.channels import Channels
from dlm.frontend.receiver import UNDERSTATED
from dlm.frontend.responses.profile import Profile
from dlm.frontend.responses.tones import Tones, to_taps, to_tones
from dlm.frontend.stage1 import PathList, list_paths, no_paths, path_penalty, path_range
from dlm.frontend.tables import Tables
from dlm.frontend.window import Window
from dlm.kernels.paths.deconvolve import Paths
from dlm.kernels.paths.local import SOLID
from dlm.kernels.paths.pursuit import pursue

_ROUNDS = 5
APART = 1.5  # resolutions
_SETTLED = 1.5  # the ratio within which a new estimate of the noise needs no new fit
_SPOILT, _SPOILT_SHARE = 20.0, 0.3  # a tone's residual over the median's, and such tones' share of all of it


@dataclass(frozen=True, eq=False)
class Fit:
    """One row for each link: its own, or the beam of its antennas and looks."""

    window: Window
    paths: list[Paths]
    levels: (
        Floats  # (2, links): the residual's power, and that of what is too diffuse for paths, over the noise
    )
    arrays: dict[int, ArrayFit]  # by link that has several rows

    @cached_property
    def path_lists(self) -> list[PathList]:
        return [list_paths(self.window, row, paths) for row, paths in enumerate(self.paths)]

    def signals(self, lists: Sequence[PathList]) -> Complexes:
        window = self.window
        rows = zip(lists, window.starts_s.tolist(), window.sensors, strict=True)
        return np.array([paths.signal(window.tables, start_s, sensor) for paths, start_s, sensor in rows])

    @property
    def length(self) -> float:
        """Of its description, in units of the noise variance."""
        count = sum(int(paths.counts[0]) for paths in self.paths)
        return float(self.levels[0].sum() * self.window.samples.shape[1] + path_penalty(self.window) * count)

    def antennas(self) -> dict[int, Antennas]:
        site, sensors = self.window.tables.site, self.window.sensors
        return {
            row: Antennas(Compass(site, sensors[row]), fit)
            for row, fit in self.arrays.items()
            if site.sensors[sensors[row]].antennas
        }


class FittedChannels(Channels):
    """Stage 1 has fitted these very samples, so its paths are taken as they are."""

    def __init__(self, fit: Fit) -> None:
        self._found = fit
        super().__init__(fit.window, fit.window, [None] * len(fit.paths))

    def _fit(self, window: Window) -> Floats:
        self.paths = [paths._replace(amplitudes=paths.amplitudes.copy()) for paths in self._found.paths]
        return np.array([np.minimum(self._found.levels[0], UNDERSTATED), self._found.levels[1]])


def _one_look(rows: Complexes, fit: ArrayFit, antennas: int) -> Complexes:
    """An array's looks, added with the weights that favour its leading paths."""
    leading = fit.vectors(0)[:2] if fit.counts[0] else np.ones((1, len(rows)))
    by_look = (
        leading.reshape(len(leading), -1, antennas).transpose(1, 0, 2).reshape(len(rows) // antennas, -1)
    )
    weights = np.linalg.svd(by_look, full_matrices=False)[0][:, 0].conj()
    return np.asarray(np.tensordot(weights, rows.reshape(len(weights), antennas, -1), 1))


def _leading(fit: ArrayFit) -> Complexes:
    """One antenna's looks as their beam, less the echoes that the looks together have set clearly apart."""
    paths, window = fit.path_list, fit.single
    if (solid := np.flatnonzero((np.abs(fit.vectors(0)) ** 2).sum(axis=1) > fit.penalty + SOLID)).size:
        paths = paths.picked(paths.delays_s > paths.delays_s[solid[0]] + APART * fit.tables.resolutions_s[0])
    weights = beam_weights(fit, 0).conj()
    echoes = PathList(paths.sources, paths.delays_s, paths.amplitudes @ weights * bool(solid.size))
    return np.asarray(
        weights @ fit.samples - echoes.signal(fit.tables, window.starts_s[0], window.sensors[0])
    )


def _paths_of(window: Window, hints_s: Sequence[Floats | None], arrays: dict[int, ArrayFit]) -> Fit:
    delay_range, penalty, knot_s = path_range(window.tables), path_penalty(window), window.tables.knot_s
    found, levels = [no_paths(1) for _ in hints_s], []
    for row, (paths, delays_s) in enumerate(zip(found, hints_s, strict=True)):
        if delays_s is not None:
            knots = np.clip(delays_s / knot_s, delay_range.earliest, delay_range.latest)[
                : paths.knots.size - 1
            ]
            paths.counts[0], paths.knots[0, : len(knots)] = len(knots), window.links.origin[row] + knots
        energy, diffuse = pursue(window.links, row, paths, delay_range, penalty)
        levels.append((energy / window.samples.shape[1], diffuse))
    return Fit(window, found, np.array(levels).T, arrays)


def fit_once(tones: Tones, tables: Tables, variances: Floats, hints_s: Sequence[Floats | None] = ()) -> Fit:
    """The links' starts are within a tap of the table's zero of delay."""
    taps, arrays = to_taps(tones.values), dict[int, ArrayFit]()
    samples = taps[tones.firsts]
    for link in np.flatnonzero(tones.counts > 1).tolist():
        sensor, rows, start_s = tones.sensors[link], taps[tones.rows(link)], float(tones.starts_s[link])
        beam = form_beam(tables, sensor, rows, variances[link], start_s, None)
        if len(rows) > (antennas := len(tables.site.sensors[sensor].antennas or rows)):
            rows = _one_look(rows, beam.fit, antennas)
            beam = form_beam(tables, sensor, rows, variances[link], start_s, None)
        arrays[link] = beam.fit
        samples[link] = beam.samples if tables.site.sensors[sensor].antennas else _leading(beam.fit)
    window = Window(tables, tones.sensors, samples, variances, tones.starts_s)
    return _paths_of(window, hints_s or [None] * len(samples), arrays)


def _mended(tones: Tones, fit: Fit, left: Complexes) -> Tones | None:
    """With the fit's own values at tones that a spur or a neighbour has spoilt. None if none has been."""
    powers = left.real**2 + left.imag**2
    spoilt = powers > _SPOILT * np.median(powers[:, tones.weights != 0], axis=1, keepdims=True)
    spoilt &= ((powers * spoilt).sum(axis=1) > _SPOILT_SHARE * powers.sum(axis=1))[:, None]
    if not spoilt.any():
        return None
    values = tones.values.copy()
    for link in np.flatnonzero(spoilt.any(axis=1)).tolist():
        found = fit.arrays[link].path_list if tones.counts[link] > 1 else fit.path_lists[link]
        if found.amplitudes.size == len(found.sources) * tones.counts[link]:
            gains = found.amplitudes.reshape(len(found.sources), tones.counts[link]).T
            turns = np.outer(
                found.delays_s - tones.starts_s[link], np.flatnonzero(spoilt[link]) - tones.size // 2
            )
            paths = gains @ np.exp(-2j * np.pi * tones.spacing_hz * turns)
            values[tones.rows(link), spoilt[link]] = paths * tones.weights[spoilt[link]]
    return replace(tones, values=values)


def fit_tones(profile: Profile, tables: Tables, hints_s: Sequence[Floats | None] = ()) -> Fit:
    """A stated variance stands unless the paths leave over twice as much. Any other is what they leave."""
    tones = profile.tones
    stated, sounded = ~np.isnan(tones.variances), np.count_nonzero(tones.weights)
    variances = np.where(stated, tones.variances, profile.noise)
    for _ in range(_ROUNDS):
        fit = fit_once(tones, tables, variances, hints_s)
        if stated.all() and fit.levels[0].max() * tones.size < math.sqrt(UNDERSTATED) * sounded:
            break
        left = to_tones(fit.window.samples - fit.signals(fit.path_lists))
        single = replace(tones, values=left, counts=np.ones(len(left), np.int64))
        spare = 1 - 1.5 * np.array([paths.counts[0] for paths in fit.paths]) / np.sum(
            np.abs(tones.weights) ** 2
        )
        found = Profile(single, profile.span_s).noise_about(profile.peaks) / np.maximum(spare, 0.25)
        # The mean is the better estimate, where the residual holds nothing but white noise.
        mean = (np.abs(left) ** 2).sum(axis=1) / sounded / np.maximum(spare, 0.25)
        found = np.where(np.abs(np.log(found / (mean + 1e-300))) < 3 / math.sqrt(sounded) + 0.1, mean, found)
        found = np.where(stated & (found < UNDERSTATED * tones.variances), tones.variances, found)
        floors = fit.window.noise_scales**2 - variances
        settled = np.abs(np.log((found + floors) / (variances + floors))).max() < math.log(_SETTLED)
        mended, variances = _mended(tones, fit, left), found
        if settled and mended is None:
            if not stated.all():
                window = replace(fit.window, noise_variances=variances)
                fit = _paths_of(window, [paths.delays_s for paths in fit.path_lists], fit.arrays)
            break
        tones = mended or tones
    return fit
