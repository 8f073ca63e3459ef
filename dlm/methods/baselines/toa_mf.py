"""`toa-mf`: first arrivals by a matched filter with a threshold, then Chen's multilateration.

The first arrival is the earliest peak that neither noise nor a sidelobe of a stronger path would explain.
"""

import math
from collections.abc import Iterator

import numpy as np

from dlm.base.arrays import Floats
from dlm.methods.baselines.chen import locate_from_arrivals
from dlm.methods.problem import Estimate, Problem
from dlm.waveforms import SampledWaveform

_FALSE_ALARM = 0.01  # of noise crossing the threshold anywhere at one sensor
_SIDELOBE_MARGIN = 3.0  # the sidelobes of several paths add; the best of 1.2 to 6 on simulated channels
_OVERSAMPLING = 4


def sidelobe_level(waveform: SampledWaveform, span_s: float) -> float:
    """The highest sidelobe of the waveform's autocorrelation up to a lag of `span_s`, as a power ratio."""
    power = np.fft.fftshift(np.abs(waveform.spectrum) ** 2)
    lobes = np.abs(np.fft.ifft(power / power.max(), _OVERSAMPLING * len(power))) ** 2
    lobes = lobes[: min(len(lobes) // 2, math.ceil(span_s * waveform.sample_rate_hz * _OVERSAMPLING) + 1)]
    return float(lobes[1:][np.diff(lobes) > 0].max(initial=0) / lobes[0])


def first_peak(profile: Floats, threshold: float) -> float:
    """The index of the first peak that reaches `threshold`, to a fraction of a step; NaN if none does."""
    peaks = np.flatnonzero((profile >= threshold) & (profile >= np.append(profile[1:], 0)))
    if not len(peaks):
        return math.nan
    peak = int(peaks[0])
    if not 0 < peak < len(profile) - 1:
        return peak
    early, top, late = profile[peak - 1 : peak + 2]
    return float(peak + (late - early) / (2 * (2 * top - early - late)))


def first_peaks_s(problem: Problem, dynamic_range: float = 0.0) -> Iterator[tuple[Floats, Floats]]:
    """For each source, its first arrival at each row (NaN if none) and its delay profiles.

    A peak counts only if it has `dynamic_range` of the strongest one's power.
    """
    window, span_s = problem.restored, problem.site.max_delay_s
    tables, sources = window.tables, range(len(problem.site.sources))
    profiles = [problem.delay_profiles(window, source) for source in sources]
    strongest = np.array([profile.max(axis=1) for profile in profiles])
    for source in sources:
        looks = math.log((1 + 2 * span_s / tables.resolutions_s[source]) / _FALSE_ALARM)
        others = np.arange(len(sources)) != source
        leakage = window.links.coupling[source, others] @ strongest[others]
        sidelobes = _SIDELOBE_MARGIN * sidelobe_level(tables.waveforms[source], span_s)
        floor = max(sidelobes, dynamic_range) * strongest[source]
        # The strongest peak always counts if it stands out of the noise.
        clutter = np.minimum(np.maximum(floor, looks * leakage), strongest[source])
        peaks = [first_peak(*row) for row in zip(profiles[source], np.maximum(looks, clutter), strict=True)]
        yield np.array(peaks) * problem.grid.step_s, profiles[source]


def locate(problem: Problem) -> Estimate:
    found = enumerate(first_peaks_s(problem))
    return Estimate([locate_from_arrivals(problem, source, *each) for source, each in found])
