"""What a run of results, and the corrections that a site has learned, say is wrong with each sensor."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlm.geometry.state import EMISSION, Z
from dlm.learning.changes import SensorCorrection, sensor_corrections
from dlm.model.result import Result
from dlm.model.site import Site

_MOST_LOCATIONS = 500
_RECENT = 20  # windows; a fault that began lately is flagged once it fills half of them
_FEWEST_NAMINGS = 3
# A correction is flagged from half a sample, or else this share of the greatest range; or from this turn.
_LARGE_SHARE, _LARGE_DEG = 0.01, 5.0


@dataclass(frozen=True)
class Timing:
    """How much later a sensor's first arrivals come than the locations predict."""

    residual_s: float | None = None  # the median
    spread_s: float | None = None  # the median distance from that


@dataclass(frozen=True)
class Diagnosis:
    timing: Timing
    flag: str | None = None
    reason: str | None = None


def diagnose(site: Site, results: Sequence[Result], learned: Site | None = None) -> list[Diagnosis]:
    """For each sensor, in the site's order. `results` are newest first, and of `learned` if there is one."""
    corrections = sensor_corrections(site, learned or site)
    return [
        Diagnosis(timing, *(_named(sensor, results) or _large(site, corrections.get(sensor)) or ()))
        for sensor, timing in zip(site.sensor_ids, _timings(learned or site, results), strict=True)
    ]


def summary_of_suspects(site: Site, results: Sequence[Result]) -> list[str]:
    """A line for each cause. Of a few windows, any suspect is named; of many, those that `diagnose` flags."""
    causes = {
        sensor: each.reason for sensor, each in zip(site.sensor_ids, diagnose(site, results), strict=True)
    }
    if len(results) < _FEWEST_NAMINGS:
        causes = {sensor: cause for result in results for sensor, cause in result.suspects.items()}
    return [
        f"suspect {', '.join(sensor for sensor in causes if causes[sensor] == cause)}: {cause}"
        for cause in dict.fromkeys(causes.values())
        if cause
    ]


def _named(sensor: str, results: Sequence[Result]) -> tuple[str, str] | None:
    """The cause that most recent windows give, leaving out those that could not have told."""
    telling = [
        result
        for result in results
        if sensor not in result.missing_sensors
        and (result.suspects or any(each.x is not None for each in result.locations))
    ][:_RECENT]
    causes = [
        (each.suspect_codes[sensor], each.suspects[sensor])
        for each in telling
        if sensor in each.suspect_codes
    ]
    for code, count in Counter(code for code, _ in causes).most_common(1):
        if count >= max(_FEWEST_NAMINGS, len(telling) / 2):
            return next(cause for cause in causes if cause[0] == code)
    return None


def _large(site: Site, correction: SensorCorrection | None) -> tuple[str, str] | None:
    if correction is None:
        return None
    speed_m_s = site.propagation_speed_m_s
    large_m = speed_m_s / site.sample_rate_hz / 2 if site.takes_samples else _LARGE_SHARE * site.farthest_m
    sizes = {
        "clock": max(abs(correction.clock_offset_s) * speed_m_s, abs(correction.range_offset_m)) / large_m,
        "position": math.hypot(correction.x, correction.y) / large_m,
        "antennas": abs(correction.heading_deg) / _LARGE_DEG,
    }
    flag = max(sizes, key=sizes.__getitem__)
    return (
        (flag, f"{'; '.join(correction.phrases())}, which is being corrected") if sizes[flag] >= 1 else None
    )


def _timings(site: Site, results: Sequence[Result]) -> list[Timing]:
    model, late_s = site.measurement_model(), {sensor: list[float]() for sensor in site.sensor_ids}
    # An unknown waveform's arrivals count from an arbitrary instant.
    untimed = {} if model.space.solves(EMISSION) else site.unknown_waveforms
    heard = [each for result in results for each in result.locations if each.x is not None]
    for each in heard[:_MOST_LOCATIONS]:
        place = np.array([each.x, each.y, each.z][: Z + model.space.solves(Z)], float)
        direct_s = model.ranges_m(place) / site.propagation_speed_m_s + (each.emission_time_s or 0.0)
        for sensor, expected_s in zip(late_s, direct_s.tolist(), strict=True):
            if sensor in each.first_arrivals_s and each.source not in untimed:
                late_s[sensor].append(each.first_arrivals_s[sensor] - expected_s)
    return [
        Timing(middle := float(np.median(each)), float(np.median(np.abs(np.subtract(each, middle)))))
        if each
        else Timing()
        for each in late_s.values()
    ]
