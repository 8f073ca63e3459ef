"""One unknown source's captures as those of a known one, which Stage 2 then takes like any other.

Turning every capture by the phase of the solved waveform leaves its channel and its noise as they were, and makes
the waveform a pulse. So each link becomes its paths on that pulse, plus what they left.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from dlm import priors
from dlm.base.arrays import Complexes, Floats
from dlm.frontend.stage1 import PathList, find_paths
from dlm.frontend.tables import Tables
from dlm.frontend.unknown.alignment import Aligned, Plan, align, filtered, in_band, without_lines
from dlm.frontend.unknown.filters import filter_error
from dlm.frontend.unknown.likelihood import Fit, Weighting, phasors
from dlm.frontend.unknown.pulse import Pulse, find_pulse
from dlm.frontend.unknown.rival import rival_share
from dlm.frontend.unknown.search import Search
from dlm.frontend.unknown.tuners import stray_offset
from dlm.frontend.window import Window
from dlm.model.capture import FrequencyOffset
from dlm.model.site import Site
from dlm.waveforms import SampledWaveform, SamplesWaveform

_LEAST_GAIN = 0.1  # of a calibrated response, beside its largest, that is undone
_STRAY_ROWS = 3


class Solved(NamedTuple):
    """The site of the window's tables has this source alone, emitting at an unknown time."""

    window: Window  # less the `removed` paths
    removed: list[PathList | None]
    offsets: Sequence[Sequence[FrequencyOffset]] = ()  # for each row, against the mean of all
    noise_variances: Floats | None = None  # of the captures, if the window is on another scale
    diffuse: bool = False
    contested: bool = False  # the sensors hear much in common that is not this source


class UnknownSource:
    def __init__(self, whole: Site, source: str) -> None:
        rate, waveform = whole.sample_rate_hz, whole.unknown_waveforms[source]
        self._whole, self.plan = (
            whole,
            Plan.of(waveform, rate, whole.window_samples, whole.max_delay_s * rate),
        )
        self._alone = whole.model_copy(
            update={
                "timing": "tdoa",
                "max_frequency_offset_hz": 0.0,
                "sensors": tuple(sensor.model_copy(update={"response": None}) for sensor in whole.sensors),
                "sources": (whole.sources[whole.source_ids.index(source)],),
            }
        )
        period = max(
            self.plan.bins, 2 * fft.next_fast_len(math.ceil(self.plan.span / 2 + self.plan.bins / 4))
        )
        self.site = self._alone.model_copy(update={"window_samples": period})

    def unsolved(self, sensors: Sequence[int], samples: Complexes, starts_s: Floats) -> Solved:
        """The captures as they are, with all that they hold as noise."""
        return Solved(
            Window(Tables(self._alone), sensors, samples, _powers(samples), starts_s), [None] * len(sensors)
        )

    def solve(self, sensors: Sequence[int], samples: Complexes, starts_s: Floats) -> Solved:
        """`samples` has a row for each of `sensors`, and `starts_s` are true times."""
        whole, rate, plan = self._whole, self._whole.sample_rate_hz, self.plan
        flat = without_lines(
            np.array([self._equalized(*each) for each in zip(sensors, samples, strict=True)])
        )
        resolution = rate / (plan.waveform.bandwidth_hz or rate)
        pulse = find_pulse(filtered(flat, plan), starts_s * rate, resolution, plan.span)
        search, fit = None, None
        if aligned := align(flat, starts_s * rate, plan, whole.max_frequency_offset_hz / rate):
            search = Search(
                self._limits(aligned), whole.parameters.mdl_penalty * math.log(2 * whole.window_samples)
            )
            fit = search.first(Weighting.unweighted(aligned, plan.bins))
        if pulse and (fit is None or _unexplained(fit, pulse) > priors.UNKNOWN.unexplained):
            return self._as_pulse(pulse, sensors, starts_s, resolution)
        variances, ones = _powers(samples), np.ones(len(sensors))
        if search is None or fit is None:
            silence = np.zeros((len(sensors), self.site.window_samples), complex)
            return Solved(
                Window(Tables(self.site), sensors, silence, ones, 0 * ones), [None] * len(ones), (), variances
            )
        fit = search.best(fit)
        plain = search.plain(fit.weighting)
        error = filter_error(fit, plain)
        handed = self._handed_over(fit if error is None else plain, sensors, error)
        weighting, offsets = fit.weighting, [list[FrequencyOffset]() for _ in sensors]
        rows, cycles = weighting.aligned.rows, weighting.aligned.cycles
        variances[rows] = weighting.scales**2
        name, error_s = self.site.source_ids[0], weighting.aligned.slide / rate
        for row, offset_hz in zip(rows, (cycles - cycles.mean()) * rate, strict=True):
            if whole.max_frequency_offset_hz:
                offsets[row].append(FrequencyOffset(source=name, offset_hz=offset_hz, delay_error_s=error_s))
        return Solved(*handed, offsets, variances, contested=rival_share(fit) > priors.UNKNOWN.rival)

    def stray_offset_hz(self, samples: Complexes, starts_s: Floats) -> float | None:
        """By how much the first few sensors' carriers differ, if that is more than the site allows for."""
        rate, rows = self._whole.sample_rate_hz, in_band(without_lines(samples[:_STRAY_ROWS]), self.plan)
        cycles = stray_offset(self._whole, rows, starts_s * rate)
        return cycles and cycles * rate

    def _as_pulse(self, pulse: Pulse, sensors: Sequence[int], starts_s: Floats, resolution: float) -> Solved:
        """Stage 1 on the leading edges with the pulse as the waveform, and the onsets amid the site's delays."""
        rate, samples = self.site.sample_rate_hz, pulse.edges
        waveform = SamplesWaveform.from_array(pulse.samples, start_s=-(len(pulse.samples) // 2) / rate)
        sources = (self.site.sources[0].model_copy(update={"waveform": waveform}),)
        tables = Tables(self.site.model_copy(update={"sources": sources, "window_samples": samples.shape[1]}))
        starts_s = starts_s + pulse.firsts / rate
        onsets_s = (starts_s + pulse.onsets / rate)[pulse.heard]
        starts_s -= (onsets_s.min() + onsets_s.max() - self.site.max_delay_s) / 2
        # The noise is confined to the band, and is as dense there as white noise of this variance.
        quiet = np.maximum(resolution * pulse.noise_variances, 1e-60)
        window = Window(tables, sensors, samples, quiet, starts_s)
        removed = [find_paths(window.row(row)).later_arrivals() for row in range(len(sensors))]
        echoes = [paths.signal(tables, start_s) for paths, start_s in zip(removed, starts_s, strict=True)]
        return Solved(window.with_samples(samples - np.array(echoes)), list(removed), (), quiet, True)

    def _equalized(self, sensor: int, samples: Complexes) -> Complexes:
        if (response := self._whole.sensors[sensor].response) is None:
            return samples
        gains = response.gains(np.asarray(np.fft.fftfreq(len(samples)) * self._whole.sample_rate_hz, float))
        powers = np.abs(gains) ** 2
        return np.asarray(
            fft.ifft(fft.fft(samples) * gains.conj() / np.maximum(powers, _LEAST_GAIN**2 * powers.max()))
        )

    def _limits(self, aligned: Aligned) -> Floats:
        """No two paths lie further apart than the span, and a cut shows little of one that is far from its own."""
        times, reach = aligned.times, min(self.plan.span, self.plan.bins / 4)
        low, high = times.max() - self.plan.span - times, times.min() + self.plan.span - times
        return np.column_stack([np.clip(low, -reach, -1), np.clip(high, 1, reach)])

    def _stretched(self, fit: Fit, spectra: Complexes) -> Complexes:
        """From the weighting's bins to those of `site`'s window, with the same energy."""
        bins, period = self.plan.bins, self.site.window_samples
        dense = np.zeros((len(spectra), bins), complex)
        dense[:, fit.weighting.aligned.bins[fit.weighting.used]] = spectra
        lags, padded = np.arange(1 - bins // 2, bins // 2), np.zeros((len(spectra), period), complex)
        padded[:, lags] = fft.ifft(dense, norm="ortho")[:, lags]
        stretched = fft.fft(padded, norm="ortho")
        stretched[:, period // 2] = 0
        return np.asarray(stretched)

    def _handed_over(
        self, fit: Fit, sensors: Sequence[int], error: float | None
    ) -> tuple[Window, list[PathList | None]]:
        """The paths keep their differences in time, and are put amid the site's delays.

        With an `error` in samples, that stands in for what the paths leave.
        """
        aligned, rate, period = fit.weighting.aligned, self.site.sample_rate_hz, self.site.window_samples
        arrivals = aligned.times[fit.paths.links] + fit.paths.delays
        origin = arrivals.min() - max((self.plan.span - np.ptp(arrivals)) / 2, 0)
        # What the other links know of the waveform sets how well each link's paths are known.
        informations = fit.waveforms**2 * np.maximum(1 - np.abs(fit.directions) ** 2, 1e-9)
        levels = np.sqrt(informations.sum(axis=1, keepdims=True))
        shape = np.sqrt((informations / levels**2).mean(axis=0)) + 1e-30
        pulse, *left = self._stretched(fit, np.vstack([shape, fit.pulls / shape / levels * (error is None)]))
        gains = fit.gains * levels[fit.paths.links, 0]
        cycles = np.asarray(np.fft.fftfreq(period), float)
        spectra, none = np.zeros((len(sensors), period), complex), np.zeros(0)
        removed: list[PathList | None] = [PathList(none.astype(np.int64), none, none.astype(complex))] * len(
            sensors
        )
        calibrated = all(self._whole.sensors[sensor].response for sensor in sensors)
        energies, floor = np.zeros(len(sensors)), 0.0 if calibrated else priors.UNKNOWN.model_error
        for link, row in enumerate(aligned.rows.tolist()):
            own = np.flatnonzero((fit.paths.links == link) & (arrivals - origin <= self.plan.span))
            own = own[np.argsort(arrivals[own])]
            delays = arrivals[own] - origin
            spectra[row] = left[link] * phasors(cycles, aligned.times[[link]] - origin)[0]
            signals = pulse * gains[own, None] * phasors(cycles, delays)
            shrink = (1 + floor * np.linalg.norm(signals.sum(axis=0)) ** 2) ** -0.5
            energies[row] = np.linalg.norm(shrink * left[link]) ** 2
            spectra[row] = shrink * (spectra[row] + signals[:1].sum(axis=0))
            removed[row] = PathList(
                np.zeros(len(own), np.int64), delays / rate, shrink * gains[own]
            ).later_arrivals()
        # Stage 2 expects a noise value in every bin. Those that are missing go where the pulse has no power.
        spectra[:, period // 2] = np.sqrt(np.maximum(period - energies, 0))
        site, parameters = self.site, self.site.parameters
        if error is not None:
            error_m = math.hypot(parameters.range_error_m or 0, error / rate * site.propagation_speed_m_s)
            parameters = parameters.model_copy(update={"range_error_m": error_m})
            site = site.model_copy(update={"parameters": parameters})
        tables = Tables(site, [SampledWaveform(fft.ifft(pulse, norm="ortho"), rate, periodic=True)])
        ones = np.ones(len(sensors))
        return Window(tables, sensors, fft.ifft(spectra, norm="ortho"), ones, 0 * ones), removed


def _powers(samples: Complexes) -> Floats:
    return np.asarray(np.maximum(np.mean(np.abs(samples) ** 2, axis=1), 1e-60))


def _unexplained(fit: Fit, pulse: Pulse) -> float:
    """The share of a typical capture's power that is neither the fit's paths nor white noise.

    The pulse's variances are those after whitening, so the coloured part of the noise counts as unexplained. It
    should: under such noise the fit misses faint first paths, and the pulse's onsets do not.
    """
    weighting = fit.weighting
    if len(weighting.scales) < np.count_nonzero(pulse.heard):
        return 1.0
    left = weighting.noise.sum(axis=1) - weighting.size * pulse.noise_variances[weighting.aligned.rows]
    return float(np.median(left / np.einsum("fll->l", weighting.aligned.cross).real))
