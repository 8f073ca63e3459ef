"""A result as flat rows, one for each source."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field

from dlm.formats.clock import format_time
from dlm.model.result import Location, Result, TrackState
from dlm.model.schedule import epoch_of
from dlm.model.site import Site

_YEAR_3000_S = 32_503_680_000

COLUMNS = (
    "window",
    "epoch",
    "status",
    "source",
    "quality",
    "lat",
    "lon",
    "x",
    "y",
    "z",
    "semi_major_m",
    "semi_minor_m",
    "orientation_deg",
    "confidence",
    "emission_time_s",
    "los_sensors",
    "missing_sensors",
    "method",
    "reason",
    "z_error_m",
    "reason_code",
    "emission",
)
TRACK_COLUMNS = tuple(
    f"track_{name}" for name in ("status", "lat", "lon", "x", "y", "z", "vx_m_s", "vy_m_s", "semi_major_m")
)


class WindowResult(Result):
    """A result that knows its window. The service's results can be read as these."""

    window: str
    epoch: str | None = Field(None, description="RFC 3339, where windows follow the clock")
    emission: str | None = Field(
        None, exclude_if=lambda value: value is None, description="As its reports name it"
    )


class TrackedLocation(Location):
    track: TrackState | None = None


class TrackedResult(WindowResult):
    locations: list[TrackedLocation] = Field([])  # type: ignore[assignment]


def window_epoch(site: Site, window: str) -> str | None:
    """When a window begins, if the site's windows follow the clock and its id is a number."""
    time = epoch_of(site, window)
    return format_time(time) if time is not None and time < _YEAR_3000_S else None


def columns_of(result: WindowResult | None) -> tuple[str, ...]:
    return COLUMNS + TRACK_COLUMNS * isinstance(result, TrackedResult)


def rows(site: Site, result: WindowResult) -> Iterator[dict[str, Any]]:
    """Each has all of `columns_of(result)`. A failed window has one row, with no source."""
    shared = dict.fromkeys(columns_of(result)) | result.model_dump(include=set(COLUMNS))
    shared["epoch"] = result.epoch or window_epoch(site, result.window)
    for location in result.locations:
        ellipse = location.ellipse.model_dump(include=set(COLUMNS)) if location.ellipse else {}
        row = shared | location.model_dump(include=set(COLUMNS)) | ellipse
        if isinstance(location, TrackedLocation) and location.track:
            track = dict(location.track) | dict(location.track.ellipse)
            row |= {name: track[name.removeprefix("track_")] for name in TRACK_COLUMNS}
        yield row
    if not result.locations:
        yield shared
