"""Which recording is which sensor's. A wrong guess would give a confident, wrong position."""

import logging
import math
import re
from collections.abc import Sequence

from dlm.errors import RecordingError
from dlm.formats.recording import Recording
from dlm.model.site import Site
from dlm.recordings.antennas import antenna_count, in_order, joined, mismatch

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
    rival_m = nearest[1][0] if len(nearest) > 1 else math.inf
    clear = nearest and nearest[0][0] < min(_SAME_PLACE_M, rival_m / 3)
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


def sensor_of(site: Site, recording: Recording) -> str | None:
    """By its name, else by its place. A channel is known by its file's, if that is a sensor with antennas."""
    if sensor := sensor_by_name(site, recording) or sensor_by_place(site, recording):
        return sensor
    sensor = sensor_of(site, recording.whole) if recording.whole else None
    return sensor if sensor and antenna_count(site, sensor) else None


def match_sensors(site: Site, given: Sequence[tuple[str | None, Recording]]) -> dict[str, Recording]:
    """By the sensor given with a recording, else by its name, else by its place, else by the site's order.

    The channels or files of a sensor with antennas become one recording.
    """
    recordings = [recording for _, recording in given]
    sensors = [sensor or sensor_of(site, each) for sensor, each in given]
    by_antenna = [each.id for each in site.sensors for _ in each.antennas or [None]]
    if ordered := not any(sensors) and len(sensors) == len(by_antenna):
        sensors = list(by_antenna)
        pairs = ", ".join(f"{sensor}={each.name}" for sensor, each in zip(sensors, recordings, strict=True))
        log.warning("no recording names its sensor, so they are taken in the site's order: %s", pairs)
    groups: dict[str, list[Recording]] = {}
    for sensor, recording in zip(sensors, recordings, strict=True):
        if sensor is None:
            whole = recording.whole
            if whole and site.has_arrays and (owner := sensor_of(site, whole)):
                count = sum(each.whole == whole for each in recordings)
                raise whole.error(mismatch(owner, 0, count))
            raise recording.error(
                f"which sensor is it from? Put one of {', '.join(site.sensor_ids[:20])} in its name, "
                "or write SENSOR=PATH"
            )
        groups.setdefault(sensor, []).append(recording)
    matched, named = {}, {sensor for sensor, _ in given}
    for sensor, group in groups.items():
        if antenna_count(site, sensor):
            group = [joined(site, sensor, group if ordered or sensor in named else in_order(sensor, group))]
        if len(group) > 1:
            hint = "; list its antennas in the site, if they are the channels" * bool(group[0].whole)
            raise RecordingError(f"{group[0].name} and {group[1].name} are both from {sensor!r}{hint}")
        matched[sensor] = group[0]
        check_place(site, group[0], sensor)
    return matched
