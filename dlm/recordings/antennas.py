"""The channels of a sensor's antennas as one recording, which reads as a row for each."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dlm.formats.opening import channels_of
from dlm.formats.recording import Recording
from dlm.model.site import Site

_SHARED = {
    "encoding": "sample format",
    "sample_rate_hz": "sample rate",
    "frequency_hz": "centre frequency",
    "runs": "timestamps",
}


def antenna_count(site: Site, sensor: str) -> int:
    """0 for a sensor that lists none."""
    return next((len(each.antennas or ()) for each in site.sensors if each.id == sensor), 0)


def channels_needed(site: Site, sensor: str, channels: Sequence[Recording]) -> int:
    """One for each antenna, or two where a file holds just twice as many real ones: I and Q in turn."""
    count = antenna_count(site, sensor)
    paired = len(channels) == 2 * count > 0 and all(
        (each.encoding.parts, each.channels) == (1, 2 * count) and each.storage is channels[0].storage
        for each in channels
    )
    return 2 * count if paired else count or 1


def interleaved(found: Sequence[Recording], count: int) -> list[Recording]:
    """Raw samples as so many channels, a sample of each in turn."""
    if len(found) == count:
        return list(found)
    if len(found) > 1:
        raise (found[0].whole or found[0]).error(f"it says that it has {len(found)} channels, not {count}")
    whole = replace(found[0], channels=count)
    whole.check_whole()
    return channels_of(whole)


def in_order(sensor: str, parts: Sequence[Recording]) -> Sequence[Recording]:
    """Channels and a collection's streams have their order. Files go by the number in which their names differ."""
    if len(parts) == 1 or all(each.whole or each.collection for each in parts):
        return parts
    if len({re.sub(r"\d+", "0", each.name) for each in parts}) > 1:
        raise parts[0].error(
            f"which antenna of {sensor!r} is it from? Number the files, or give each as {sensor}=PATH in the order "
            "of the site's antennas"
        )
    return sorted(parts, key=lambda each: [int(number) for number in re.findall(r"\d+", each.name)])


def joined(site: Site, sensor: str, parts: Sequence[Recording]) -> Recording:
    """`parts` are channels of one file, or files of their own, in the order of the sensor's antennas."""
    first, count = parts[0], antenna_count(site, sensor)
    if first.antennas and len(parts) == 1:
        return first
    whole = first.whole or first
    first = replace(first, name=whole.name, label=whole.label, fixes=whole.fixes, whole=None)
    if len(parts) != channels_needed(site, sensor, parts):
        raise first.error(mismatch(sensor, count, len(parts)))
    if len(parts) > count:
        return replace(
            first, encoding=replace(first.encoding, parts=2), channels=count, antennas=range(count)
        )
    if all(each.storage is first.storage for each in parts):
        return replace(first, antennas=[each.channel for each in parts])
    for other in parts:
        for field, what in _SHARED.items():
            if getattr(other, field) != getattr(first, field):
                raise other.error(
                    f"it and {first.name} differ in their {what}, and both are antennas of {sensor!r}"
                )
    warnings = [*first.warnings, *(f"{each.name}: {text}" for each in parts[1:] for text in each.warnings)]
    counts = {each.name: each.count for each in parts if each.count is not None}
    if len(set(counts.values())) > 1:
        shortest = min(counts, key=counts.__getitem__)
        warnings.append(
            f"its antennas differ in length, and all end with {shortest}, after {counts[shortest]} samples"
        )
    first = replace(first, warnings=warnings)
    return replace(first, storage=_Interleaved(parts), channel=0, channels=count, antennas=range(count))


def check_antennas(site: Site, sensor: str, recording: Recording) -> None:
    """Raise `RecordingError` unless `recording` reads as the sensor's captures must be."""
    if len(recording.antennas) != (count := antenna_count(site, sensor)):
        cause = mismatch(sensor, count, len(recording.antennas) or 1)
        raise recording.error(f"{cause}; match_sensors joins channels")


def mismatch(sensor: str, antennas: int, channels: int) -> str:
    got = "one channel" if channels == 1 else f"{channels} channels"
    return f"{sensor!r} has {antennas or 'no'} antennas in the site, and is given {got}"


class _Interleaved:
    """The storage of several recordings' channels, a sample of each in turn. It ends with the shortest."""

    def __init__(self, parts: Sequence[Recording]) -> None:
        self._parts, self._sample = parts, np.dtype(f"V{parts[0].encoding.size}")
        self._frame_bytes = self._sample.itemsize * len(parts)

    @property
    def size(self) -> int | None:
        counts = [each.count for each in self._parts if each.count is not None]
        return min(counts) * self._frame_bytes if counts else None

    def head(self, most: int) -> bytes:
        return self.read(0, most)

    def read(self, first: int, count: int) -> bytes:
        rows = []
        for each in self._parts:
            raw = each.storage.read(
                *(size // self._frame_bytes * each.frame_bytes for size in (first, count))
            )
            whole = len(raw) // each.frame_bytes * each.channels
            rows.append(np.frombuffer(raw, self._sample, whole)[each.channel :: each.channels])
        return np.column_stack([row[: min(map(len, rows))] for row in rows]).tobytes()
