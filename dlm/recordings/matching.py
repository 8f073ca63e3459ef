"""Which recording is which sensor's. A wrong guess would give a confident, wrong position."""

import logging
import math
import re
from collections.abc import Sequence

from dlm.errors import RecordingError
from dlm.formats.recording import Recording
from dlm.model.site import Site

log = logging.getLogger(__name__)

_SAME_PLACE_M = 30.0  # a receiver's own GPS fix may be this far from the survey
_FAR_M, _SAME_DEGREES = 1000.0, 0.001


def sensor_by_name(site: Site, recording: Recording) -> str | None:
    """The sensor whose id is the file's name, or a whole word of it."""
    return sensor_in(site, recording.label)


def sensor_in(site: Site, label: str) -> str | None:
    for flags in (re.NOFLAG, re.IGNORECASE):
        found = [
            sensor
            for sensor in site.sensor_ids
            if re.search(rf"(?<![A-Za-z0-9]){re.escape(sensor)}(?![A-Za-z0-9])", label, flags)
        ]
        found = [one for one in found if not any(one != other and one in other for other in found)]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def _distances_m(site: Site, recording: Recording) -> dict[str, float]:
    if site.origin is None or recording.position is None:
        return {}
    x, y = site.origin.to_local(*recording.position)
    return {sensor.id: math.hypot(sensor.x - x, sensor.y - y) for sensor in site.sensors}


def sensor_by_place(site: Site, recording: Recording) -> str | None:
    """The sensor that stands where the recording says it was made, if that is clear."""
    nearest = sorted((distance_m, sensor) for sensor, distance_m in _distances_m(site, recording).items())
    clear = nearest and nearest[0][0] < min(_SAME_PLACE_M, nearest[1][0] / 3)
    return nearest[0][1] if clear else None


def check_place(site: Site, recording: Recording, sensor: str) -> None:
    """Refuse a recording made at another sensor's place, and warn of one made far from its own."""
    distance_m = _distances_m(site, recording).get(sensor, 0.0)
    if distance_m <= _SAME_PLACE_M:
        return
    if other := sensor_by_place(site, recording):
        raise recording.error(f"it is given as {sensor!r}, and its core:geolocation is that of {other!r}")
    assert recording.position is not None
    surveyed = site.sensors[site.sensor_ids.index(sensor)]
    if surveyed.lat is not None and surveyed.lon is not None:
        apart = math.dist((surveyed.lon, surveyed.lat), recording.position)
        if distance_m > _FAR_M and apart < _SAME_DEGREES:
            raise recording.error(
                f"its core:geolocation is that of {sensor!r} with latitude and longitude swapped; correct the "
                "site, or the recording, whose coordinates have the longitude first"
            )
    log.warning("%s: its core:geolocation is %.0f m from %r", recording.name, distance_m, sensor)


def match_sensors(site: Site, given: Sequence[tuple[str | None, Recording]]) -> dict[str, Recording]:
    """By the sensor given with a recording, else by its name, else by its place, else by the site's order."""
    recordings = [recording for _, recording in given]
    sensors = [sensor or sensor_by_name(site, each) or sensor_by_place(site, each) for sensor, each in given]
    if not any(sensors) and len(sensors) == len(site.sensors):
        sensors = list(site.sensor_ids)
        pairs = ", ".join(f"{sensor}={each.name}" for sensor, each in zip(sensors, recordings, strict=True))
        log.warning("no recording names its sensor, so they are taken in the site's order: %s", pairs)
    matched: dict[str, Recording] = {}
    for sensor, recording in zip(sensors, recordings, strict=True):
        if sensor is None:
            raise recording.error(
                f"which sensor is it from? Put one of {', '.join(site.sensor_ids[:20])} in its name, "
                "or write SENSOR=PATH"
            )
        if matched.setdefault(sensor, recording) is not recording:
            raise RecordingError(f"{matched[sensor].name} and {recording.name} are both from {sensor!r}")
        check_place(site, recording, sensor)
    return matched
