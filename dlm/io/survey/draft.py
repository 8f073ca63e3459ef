"""A site from its sensors, with a working value for whatever is not known yet."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from dlm.errors import SiteError, describe
from dlm.model.geography import Origin, Sensor
from dlm.model.geography.area import stray_sensors, surroundings
from dlm.model.site import MIN_SENSORS, Site

log = logging.getLogger(__name__)

SHORTEST_MAX_DELAY_S = 2e-6
_DETOUR = 1.5  # the longest path that counts, over the area's diagonal
_WINDOW_OVER_DELAY = 2.5  # as in the paper
_MAST_M = 100.0  # sensors that are all higher are taken to be measured from sea level


def draft_site(
    sensors: Sequence[Sensor], sources: Sequence[Mapping[str, Any]], sample_rate_hz: float, **settings: Any
) -> Site:
    """`settings` are other keys of a site; those that are None are chosen to suit the sensors."""
    if len(sensors) < MIN_SENSORS:
        raise SiteError(
            f"a position needs at least {MIN_SENSORS} sensors, and the table has {len(sensors)}; "
            "for fewer, with antenna arrays, write the site file yourself"
        )
    given = {key: value for key, value in settings.items() if value is not None}
    speed, lowest_m = Site.model_fields["propagation_speed_m_s"].default, min(each.z for each in sensors)
    degrees = [(each.lat, each.lon) for each in sensors if each.lat is not None and each.lon is not None]
    origin = Origin.amid(degrees, lowest_m) if degrees else None
    placed = [sensor.placed(origin) for sensor in sensors]
    area = surroundings(placed, speed / sample_rate_hz)
    diagonal_s = math.hypot(area["x_max"] - area["x_min"], area["y_max"] - area["y_min"]) / speed
    given.setdefault("max_delay_s", max(SHORTEST_MAX_DELAY_S, float(f"{_DETOUR * diagonal_s:.2g}")))
    span = _WINDOW_OVER_DELAY * given["max_delay_s"] * sample_rate_hz
    given.setdefault("window_samples", max(100, int(np.ceil(round(min(span, 1e9), 6) / 100)) * 100))
    if "source_height_m" not in given and lowest_m > _MAST_M:
        given["source_height_m"] = lowest_m
        log.warning(
            "the heights seem to be above sea level, so source_height_m is the lowest sensor's, %g; "
            "set it with --source-height",
            lowest_m,
        )
    document = {"sample_rate_hz": sample_rate_hz, "origin": origin, "sensors": sensors, "area": area}
    try:
        return Site.model_validate({**document, "sources": sources, **given})
    except ValidationError as error:
        stray = stray_sensors(placed)  # stretches the area, and so the delays and the window
        raise SiteError(f"{stray}. With it, {describe(error)}" if stray else describe(error)) from None
