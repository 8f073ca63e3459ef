"""A site from its sensors, with a working value for whatever is not known yet."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from dlm.errors import SiteError, describe
from dlm.io.survey.heights import HIGHEST_GEOID_M
from dlm.io.survey.table import Survey
from dlm.model.geography import Origin
from dlm.model.geography.area import stray_sensors, surroundings
from dlm.model.geography.places import HIGHEST_MAST_M
from dlm.model.site import MIN_SENSORS, Site

log = logging.getLogger(__name__)

SHORTEST_MAX_DELAY_S = 2e-6
_DETOUR = 1.5  # the longest path that counts, over the area's diagonal
_WINDOW_OVER_DELAY = 2.5  # as in the paper


def reference_sources(references: Survey, sensors: Survey) -> list[dict[str, Any]]:
    """Sources at known places, under the names that reports give them."""
    if references.is_geographic != sensors.is_geographic:
        raise SiteError("--references: give them as the sensors are given, both in metres or both in degrees")
    keys = {*(("lat", "lon") if references.is_geographic else "xy"), *"z" * references.has_heights}
    return [
        {"id": each.name or each.id, "position": each.model_dump(include=keys)} for each in references.sensors
    ]


def draft_site(
    survey: Survey, sources: Sequence[Mapping[str, Any]], sample_rate_hz: float | None, **settings: Any
) -> Site:
    """With no `sample_rate_hz` the site takes only reports.

    `settings` are other keys of a site; those that are None are chosen to suit the sensors.
    """
    sensors, given = survey.sensors, {key: value for key, value in settings.items() if value is not None}
    if sample_rate_hz and len(sensors) < MIN_SENSORS:
        raise SiteError(
            f"a position needs at least {MIN_SENSORS} sensors, and the table has {len(sensors)}; "
            "for fewer, give --reports if they report bearings, or write the site file with their antennas"
        )
    speed = given.get("propagation_speed_m_s", Site.model_fields["propagation_speed_m_s"].default)
    lowest_m = min(each.z for each in sensors)
    degrees = [(each.lat, each.lon) for each in sensors if each.lat is not None and each.lon is not None]
    origin = Origin.amid(degrees, lowest_m) if degrees else None
    if origin and abs(survey.geoid_height_m) <= HIGHEST_GEOID_M:
        origin = origin.model_copy(update={"geoid_height_m": survey.geoid_height_m})
    placed = [sensor.placed(origin) for sensor in sensors]
    if "area" not in given and len({(each.x, each.y) for each in placed}) == 1 and not sample_rate_hz:
        raise SiteError("sensors at one place surround nothing, so say where to search with --area")
    sample_m = speed / (sample_rate_hz or math.inf)
    area = surroundings(placed, sample_m)
    if bounds := given.pop("area", None):
        side_m = max(bounds["x_max"] - bounds["x_min"], bounds["y_max"] - bounds["y_min"])
        area = {**bounds, "resolution_m": float(f"{max(min(sample_m / 8, side_m / 100), side_m / 1000):.1g}")}
    if sample_rate_hz:
        diagonal_s = math.hypot(area["x_max"] - area["x_min"], area["y_max"] - area["y_min"]) / speed
        given.setdefault("max_delay_s", max(SHORTEST_MAX_DELAY_S, float(f"{_DETOUR * diagonal_s:.2g}")))
        span = _WINDOW_OVER_DELAY * given["max_delay_s"] * sample_rate_hz
        given.setdefault("window_samples", max(100, int(np.ceil(round(min(span, 1e9), 6) / 100)) * 100))
        given["sample_rate_hz"] = sample_rate_hz
    if "source_height_m" not in given and (survey.from_sea_level or lowest_m > HIGHEST_MAST_M):
        given["source_height_m"] = lowest_m
        log.warning(
            "the heights seem to be above sea level, so source_height_m is the lowest sensor's, %g; "
            "set it with --source-height",
            lowest_m,
        )
    try:
        return Site.model_validate(
            {"origin": origin, "sensors": sensors, "area": area, "sources": sources, **given}
        )
    except ValidationError as error:
        stray = stray_sensors(placed)  # stretches the area, and so the delays and the window
        raise SiteError(f"{stray}. With it, {describe(error)}" if stray else describe(error)) from None
