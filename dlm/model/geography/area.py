"""The area to search, and what a geographic site may leave unsaid about it."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dlm.base.arrays import Floats
from dlm.base.schema import InputModel
from dlm.model.geography.origin import Latitude, Longitude, Origin
from dlm.model.geography.places import FAR_M, Sensor

_MARGIN = 0.5  # of the sensors' longer extent, on every side
_MOST_CELLS_A_SIDE = 2000
_STRAY = 5.0  # times the extent of the other sensors
Height = Annotated[float | None, Field(ge=-FAR_M, le=FAR_M, exclude_if=lambda value: value is None)]
_BOUNDS = ("x_min", "x_max", "y_min", "y_max", "resolution_m")
_BESIDE_BOUNDS = {"resolution_m", "z_min", "z_max"}


class Area(InputModel):
    """The rectangle to search, and the spacing of its grid."""

    x_min: float = Field(ge=-FAR_M, le=FAR_M)
    x_max: float = Field(ge=-FAR_M, le=FAR_M)
    y_min: float = Field(ge=-FAR_M, le=FAR_M)
    y_max: float = Field(ge=-FAR_M, le=FAR_M)
    resolution_m: float = Field(1.0, ge=1e-6)
    z_min: Height = Field(None, description="With z_max, the source's height is solved between the two")
    z_max: Height = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for axis, low, high in (("x", self.x_min, self.x_max), ("y", self.y_min, self.y_max)):
            if high <= low:
                raise ValueError(f"{axis}_max ({high:g}) must be greater than {axis}_min ({low:g})")
            if self.resolution_m > high - low:
                raise ValueError(f"resolution_m ({self.resolution_m:g}) exceeds the area's extent in {axis}")
        if (self.z_min is None) != (self.z_max is None):
            raise ValueError("z_min and z_max go together; for one known height, give source_height_m")
        if self.z_min is not None and self.z_max is not None and self.z_max <= self.z_min:
            raise ValueError(f"z_max ({self.z_max:g}) must be greater than z_min ({self.z_min:g})")
        return self

    @property
    def shape(self) -> tuple[int, int]:
        """Grid points along x and along y."""
        return (
            math.floor((self.x_max - self.x_min) / self.resolution_m + 1e-9) + 1,
            math.floor((self.y_max - self.y_min) / self.resolution_m + 1e-9) + 1,
        )


class _Degrees(InputModel):
    lat_min: Latitude
    lat_max: Latitude
    lon_min: Longitude
    lon_max: Longitude


def stray_sensors(sensors: Sequence[Sensor]) -> str | None:
    """Say so if one or two sensors stand far from the rest, as a slip in a coordinate makes them."""
    if len(sensors) < 3:
        return None
    points = np.array([(sensor.x, sensor.y) for sensor in sensors])
    order = np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1))
    for count in (2, 1) if len(sensors) >= 5 else (1,):
        rest, strays = points[order[:-count]], order[-count:]
        extent_m = float(np.linalg.norm(np.ptp(rest, axis=0)))
        away_m = min(np.linalg.norm(rest - points[index], axis=1).min() for index in strays)
        if away_m > _STRAY * extent_m > 0:
            names = " and ".join(repr(sensors[index].id) for index in strays)
            return (
                f"{names} {'is' if count == 1 else 'are'} far from the rest: {away_m:,.0f} m from sensors "
                f"that span {extent_m:,.0f} m; look for a wrong digit, a lost sign or swapped coordinates"
            )
    return None


def _round_step(most: float) -> float:
    """The largest of 1, 2.5 and 5 times a power of ten that is at most `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return float(f"{max(step for step in (1, 2.5, 5) if step * power <= most * (1 + 1e-9)) * power:.3g}")


def _around(points: Floats, margin: float, sample_m: float) -> dict[str, float]:
    margin_m = margin * float(np.ptp(points, axis=0).max())
    low, high = np.floor(points.min(axis=0) - margin_m), np.ceil(points.max(axis=0) + margin_m)
    high = np.maximum(high, low + 1)
    side_m = float((high - low).max())
    resolution_m = _round_step(max(min(sample_m / 8, side_m / 100), 2.5 * side_m / _MOST_CELLS_A_SIDE))
    bounds = (low[0], high[0], low[1], high[1], resolution_m)
    return dict(zip(_BOUNDS, map(float, bounds), strict=True))


def surroundings(sensors: Sequence[Sensor], sample_m: float) -> dict[str, float]:
    """The sensors' bounding box with a margin, on a grid that suits samples `sample_m` apart."""
    return _around(np.array([(sensor.x, sensor.y) for sensor in sensors]), _MARGIN, sample_m)


def completed_area(
    given: Mapping[str, Any], origin: Origin, sensors: Sequence[Sensor], sample_m: float
) -> Mapping[str, Any]:
    """The bounds in metres for an area that has them in degrees, or has none."""
    if given.keys() <= _BESIDE_BOUNDS:
        if any(each.takes_bearings for each in sensors) and len({(each.x, each.y) for each in sensors}) < 3:
            raise ValueError("arrays at one or two places surround nothing, so give its bounds")
        if stray := stray_sensors(sensors):
            raise ValueError(f"cannot default to the sensors' surroundings, because {stray}")
        return {**surroundings(sensors, sample_m), **given}
    if given.keys().isdisjoint(_Degrees.model_fields):
        return given
    box = _Degrees.model_validate({key: value for key, value in given.items() if key not in _BESIDE_BOUNDS})
    if box.lat_max <= box.lat_min or not 0 < (box.lon_max - box.lon_min) % 360 < 180:
        raise ValueError("lat_max must be north of lat_min, and lon_max east of lon_min")
    corners = [
        origin.to_local(lat, lon) for lat in (box.lat_min, box.lat_max) for lon in (box.lon_min, box.lon_max)
    ]
    area = _around(np.array(corners), 0, sample_m)
    return {**area, **{key: value for key, value in given.items() if key in _BESIDE_BOUNDS}}
