"""Which recording is which sensor's. A wrong guess would give a confident, wrong position."""

import logging
import math
import re
from collections.abc import Sequence

from dlm.errors import RecordingError
from dlm.formats.recording import Recording
from dlm.model.site import Site
from dlm.recordings.antennas import antenna_count, in_order, joined, mismatch
from dlm.recordings.places import SAME_PLACE_M, travel_m

log = logging.getLogger(__name__)

_FAR_M, _SAME_DEGREES = 1000.0, 0.001


def sensor_by_name(site: Site, recording: Recording) -> str | None:
    """The sensor whose id or name is the file's name, or a whole word of it."""
    return sensor_in(site, recording.label)


def sensor_in(site: Site, label: str) -> str | None:
    names = {sensor.id: sensor.id for sensor in site.sensors} | {
        each.name: each.id for each in site.sensors if each.name
    }
    for flags in (re.NOFLAG, re.IGNORECASE):
        found = [
            name for name in names if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", label, flags)
        ]
        ids = {names[one] for one in found if not any(one != other and one in other for other in found)}
        if ids:
            return ids.pop() if len(ids) == 1 else None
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
    clear = nearest and nearest[0][0] < min(SAME_PLACE_M, rival_m / 3)
    return nearest[0][1] if clear else None


def check_place(site: Site, recording: Recording, sensor: str) -> None:
    """Refuse a recording made at another sensor's place."""
    distance_m = _distances_m(site, recording).get(sensor, 0.0)
    if distance_m <= SAME_PLACE_M or travel_m(recording) > SAME_PLACE_M:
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


def sensor_of(site: Site, recording: Recording) -> str | None:
    """By its name, else by its place. A channel is known by its file's, if that is a sensor with antennas."""
    if sensor := sensor_by_name(site, recording) or sensor_by_place(site, recording):
        return sensor
    sensor = sensor_of(site, recording.whole) if recording.whole else None
    return sensor if sensor and antenna_count(site, sensor) else None


def match_sensors(site: Site, given: Sequence[tuple[str | None, Recording]]) -> dict[str, Recording]:
    """By the sensor given with a recording, else by its name, else by its place.

    The channels of one file, or the streams of one collection, that name no sensor are in the site's order.
    The channels or files of a sensor with antennas become one recording.
    """
    recordings = [recording for _, recording in given]
    sensors = [sensor or sensor_of(site, each) for sensor, each in given]
    by_antenna = [each.id for each in site.sensors for _ in each.antennas or [None]]
    files = {each.collection or (each.whole.name if each.whole else "") for each in recordings}
    if ordered := not any(sensors) and len(sensors) == len(by_antenna) and len(files) == 1 and all(files):
        sensors = list(by_antenna)
        pairs = ", ".join(f"{sensor}={each.name}" for sensor, each in zip(sensors, recordings, strict=True))
        log.warning("the file's channels are taken in the site's order: %s", pairs)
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
