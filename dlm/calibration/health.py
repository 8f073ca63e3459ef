"""What a run of results says is wrong with each sensor."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlm.calibration.timing import MIN_OBSERVATIONS, Timing, judge_timing
from dlm.geometry.state import EMISSION, Z
from dlm.model.result import Result
from dlm.model.site import Site

# The cost of judging grows as observations × sensors².
_MOST_OBSERVATIONS = 200
_WORK = 30_000
_RECENT = 20  # windows; a fault that began lately is flagged once it fills half of them
_FEWEST_NAMINGS = 3


@dataclass(frozen=True)
class Diagnosis:
    timing: Timing
    flag: str | None = None
    reason: str | None = None


def diagnose(site: Site, results: Sequence[Result]) -> list[Diagnosis]:
    """For each sensor, in the site's order. `results` are newest first, and were solved with this site."""
    diagnoses = []
    for sensor, timing in zip(site.sensor_ids, _timings(site, results), strict=True):
        named = _named(sensor, results)
        if named and (named[0] != "clock" or not timing.fault):
            diagnoses.append(Diagnosis(timing, *named))
        else:
            diagnoses.append(
                Diagnosis(timing, timing.fault.kind, timing.fault.reason)
                if timing.fault
                else Diagnosis(timing)
            )
    return diagnoses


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
        if sensor in result.noise_variances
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


def _timings(site: Site, results: Sequence[Result]) -> list[Timing]:
    if not site.takes_samples:
        return [Timing()] * len(site.sensors)
    sensors, space = site.sensor_ids, site.measurement_model().space
    # An unknown waveform's arrivals count from an arbitrary instant.
    untimed = {} if space.solves(EMISSION) else site.unknown_waveforms
    most = min(max(_WORK // len(sensors) ** 2, MIN_OBSERVATIONS), _MOST_OBSERVATIONS)
    heard = [
        each
        for result in results
        for each in result.locations
        if each.x is not None and each.first_arrivals_s and each.source not in untimed
    ]
    if not (locations := heard[:most]):
        return [Timing()] * len(sensors)
    arrivals_s = [[each.first_arrivals_s.get(sensor, np.nan) for sensor in sensors] for each in locations]
    places = np.array([(each.x, each.y, each.z) for each in locations], float)
    return judge_timing(site, np.array(arrivals_s), places if space.solves(Z) else places[:, :Z])
