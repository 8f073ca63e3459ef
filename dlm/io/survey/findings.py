"""What is wrong with a site that is valid all the same."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dlm.base.arrays import Floats
from dlm.footprint import shortage
from dlm.geometry.state import EMISSION
from dlm.model.geography.area import stray_sensors
from dlm.model.geography.places import HIGHEST_MAST_M
from dlm.model.site import MIN_SENSORS, Site

_IN_A_LINE = 0.02  # the sensors' width over their length
_COARSE_DECIMALS = 4


@dataclass(frozen=True)
class Finding:
    """A `problem` makes locations wrong or ambiguous; a `warning` makes them worse than they could be."""

    level: Literal["problem", "warning"]
    message: str

    def __str__(self) -> str:
        return f"{self.level}: {self.message}"


def check_site(site: Site) -> list[Finding]:
    """Problems first. This builds no table and takes about as long as loading the site."""
    problems = [Finding("problem", message) for message in _problems(site)]
    return problems + [Finding("warning", message) for message in _warnings(site)]


def _extents_m(site: Site) -> Floats:
    """The length and the width of the sensors' layout."""
    centred = site.sensor_positions[:, :2] - site.sensor_positions[:, :2].mean(axis=0)
    return np.asarray(np.ptp(centred @ np.linalg.svd(centred.T @ centred)[2].T, axis=0))


def _problems(site: Site) -> Iterator[str]:
    if site.takes_samples and (cause := shortage(site)):
        yield cause
    length_m, width_m = _extents_m(site)
    bearings = sum(sensor.takes_bearings for sensor in site.sensors)
    if stray := stray_sensors(site.sensors):
        yield stray
    elif width_m < _IN_A_LINE * length_m and not bearings and site.takes_samples:
        yield (
            f"all sensors are in a line (collinear to within {width_m:.2g} m over {length_m:,.0f} m), so a "
            "source cannot be told from its mirror image across it; move a sensor off the line"
        )
    if cause := unclear_heights(site):
        yield cause


def unclear_heights(site: Site) -> str | None:
    """Say so if the level from which heights count is in doubt, and would change a result."""
    if site.origin is None:
        return None
    lowest_m, level_m = site.sensor_positions[:, 2].min(), site.origin.height_m
    if site.area.z_min is not None:
        if (
            site.origin.earth(lowest_m).true_height_m
            and abs(lowest_m - level_m) > 2
            and lowest_m < HIGHEST_MAST_M
        ):
            return (
                f"the lowest sensor's {lowest_m:g} m could count from the origin or from sea level; give all "
                "heights from sea level, and make the origin's height_m the lowest sensor's"
            )
    elif "source_height_m" not in site.model_fields_set and lowest_m > HIGHEST_MAST_M:
        return (
            f"the lowest sensor is {lowest_m:g} m above the sources; give source_height_m, from the same level as "
            "the sensors' heights, even if it is 0"
        )
    return None


def _warnings(site: Site) -> Iterator[str]:
    yield from _placement(site)
    if not site.takes_samples:  # what its reports will measure is not known
        length_m, width_m = _extents_m(site)
        if width_m < _IN_A_LINE * length_m:
            yield "all sensors are in a line, so only bearings can tell a source from its mirror image across it"
        return
    needed = site.measurement_model().space.unknowns + 1
    if bearings := sum(sensor.takes_bearings for sensor in site.sensors):
        if len(site.sensors) + bearings < needed:
            yield "no range or bearing is to spare, so an echo passes for the source and nothing is a fix"
    elif len(site.sensors) < needed and site.area.z_min is not None:
        yield f"a fix with a solved height needs {needed} direct paths; add sensors, or give source_height_m alone"
    elif len(site.sensors) < needed:
        yield "with tdoa timing, three sensors can give two positions that fit equally; add a fourth"
    elif len(site.sensors) == needed:
        yield f"with {needed} sensors, one blocked direct path leaves too few for a fix"
    yield from _reach(site)
    yield from _signals(site)


def _placement(site: Site) -> Iterator[str]:
    places = sorted((sensor.x, sensor.y, sensor.z, sensor.id) for sensor in site.sensors)
    for one, other in itertools.pairwise(places):
        if one[:3] == other[:3]:
            yield f"{one[3]!r} and {other[3]!r} stand at the same place; was a row copied?"
    degrees = [value for sensor in site.sensors for value in (sensor.lat, sensor.lon) if value is not None]
    if degrees and all(round(value, _COARSE_DECIMALS) == value for value in degrees):
        yield (
            f"lat and lon have at most {_COARSE_DECIMALS} decimals, which is a step of 11 m; "
            "locations are no better than the survey, so give 6 or more"
        )


def _reach(site: Site) -> Iterator[str]:
    area = site.area
    points = np.stack(
        np.meshgrid(np.linspace(area.x_min, area.x_max, 21), np.linspace(area.y_min, area.y_max, 21)), -1
    )
    delays_s = np.sort(site.direct_delays_s(points), axis=-1)
    if site.measurement_model().space.solves(EMISSION):
        delays_s -= delays_s[..., :1]
    if (longest_s := delays_s.max()) > site.max_delay_s:
        unheard = 0 if site.has_arrays else np.mean(delays_s[..., MIN_SENSORS - 1] > site.max_delay_s)
        share = (
            f", and {unheard:.0%} of the area reaches fewer than three sensors" if unheard >= 0.005 else ""
        )
        yield (
            f"direct paths from the area take up to {longest_s:.3g} s, more than max_delay_s "
            f"({site.max_delay_s:g}){share}"
        )
    for source in site.sources:
        place = source.position
        if place and not (area.x_min <= place.x <= area.x_max and area.y_min <= place.y <= area.y_max):
            yield f"the reference source {source.id!r} lies outside the area"


def _signals(site: Site) -> Iterator[str]:
    waveforms, window_s = site.waveforms(), site.window_samples / site.sample_rate_hz
    for source, wave in zip(site.sent, waveforms, strict=True):
        if not wave.periodic and wave.start_s + site.max_delay_s > window_s:
            yield (
                f"a window lasts {window_s:.3g} s, so it ends before the later paths of {source!r} begin; "
                "raise window_samples"
            )
    widest_hz = max(np.sqrt(12) * max(wave.rms_bandwidth_hz for wave in waveforms), 1e-9)
    resolved_m = site.propagation_speed_m_s / widest_hz
    if site.area.resolution_m > resolved_m / 4:
        yield (
            f"resolution_m ({site.area.resolution_m:g}) is coarse for a waveform that resolves "
            f"{resolved_m:.3g} m; the search can miss a source between cells, so use {resolved_m / 10:.2g}"
        )
    if resolved_m > (extent_m := float(np.linalg.norm(np.ptp(site.sensor_positions, axis=0)))) > 0:
        yield (
            f"the waveforms resolve paths {resolved_m:,.0f} m apart, and the sensors span {extent_m:,.0f} m; "
            "reflections cannot be told from direct paths without more bandwidth"
        )
