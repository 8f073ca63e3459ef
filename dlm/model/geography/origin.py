"""The point that ties a site's x and y to the earth."""

import math
from collections.abc import Sequence
from functools import cache
from operator import not_
from typing import TYPE_CHECKING, Annotated, Self, TypeVar

from pydantic import AfterValidator, Field

from dlm.base.schema import InputModel
from dlm.geometry.measurement import Earth
from dlm.model.result import Location, Mode, TrackState

if TYPE_CHECKING:
    from pyproj import Geod

_EARTH_RADIUS_M = 6_371_000.0
_POLAR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_356_752.314, 0.00669438  # WGS84
Placed = TypeVar("Placed", Location, Mode, TrackState)


def _latitude(degrees: float) -> float:
    if abs(degrees) > 90:
        hint = "; are lat and lon swapped?" if abs(degrees) <= 180 else "; give decimal degrees"
        raise ValueError(f"latitude {degrees:.10g} is out of range (-90 to 90){hint}")
    return degrees


def _longitude(degrees: float) -> float:
    if abs(degrees) > 180:
        raise ValueError(f"longitude {degrees:.10g} is out of range (-180 to 180); west is negative")
    return degrees


Latitude = Annotated[
    float, AfterValidator(_latitude), Field(json_schema_extra={"minimum": -90, "maximum": 90})
]
Longitude = Annotated[
    float, AfterValidator(_longitude), Field(json_schema_extra={"minimum": -180, "maximum": 180})
]


@cache
def _wgs84() -> "Geod":
    from pyproj import Geod  # a site in metres never pays for the import

    return Geod(ellps="WGS84")


class Origin(InputModel):
    """Where x = y = 0. The frame is azimuthal equidistant, with y to true north at this point."""

    lat: Latitude
    lon: Longitude
    height_m: float = Field(0.0, ge=-2e4, le=1e5, description="The height at which x and y are true metres")
    geoid_height_m: float = Field(
        0.0,
        ge=-200,
        le=200,
        exclude_if=not_,
        description="Of sea level above the WGS84 ellipsoid; exports add it",
    )

    @classmethod
    def amid(cls, points: Sequence[tuple[float, float]], height_m: float) -> Self:
        """The middle of (lat, lon) `points`, also across the antimeridian."""
        radians = [(math.radians(lat), math.radians(lon)) for lat, lon in points]
        x = sum(math.cos(lat) * math.cos(lon) for lat, lon in radians)
        y = sum(math.cos(lat) * math.sin(lon) for lat, lon in radians)
        z = sum(math.sin(lat) for lat, _ in radians)
        return cls(
            lat=round(math.degrees(math.atan2(z, math.hypot(x, y))), 6),
            lon=round(math.degrees(math.atan2(y, x)), 6),
            height_m=min(max(height_m, -2e4), 1e5),
        )

    @property
    def _scale(self) -> float:
        """At a height of 1,600 m, a kilometre on the ellipsoid is 25 cm longer."""
        return 1 + self.height_m / _EARTH_RADIUS_M

    def earth(self, lowest_m: float) -> Earth:
        """The earth's curve here, for a site whose lowest sensor has z = `lowest_m`.

        Heights are above sea level if that is nearer to `height_m` than to zero, and otherwise above the origin.
        """
        radius_m = _POLAR_RADIUS_M / (1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(self.lat)) ** 2)
        above_sea = abs(lowest_m - self.height_m) < abs(lowest_m)
        return Earth(1 / (radius_m + self.height_m), self.height_m if above_sea else 0.0)

    def to_local(self, lat: float, lon: float) -> tuple[float, float]:
        """x and y in metres."""
        azimuth_deg, _, distance_m = _wgs84().inv(self.lon, self.lat, lon, lat)
        azimuth, distance_m = math.radians(azimuth_deg), distance_m * self._scale
        return distance_m * math.sin(azimuth), distance_m * math.cos(azimuth)

    def to_geographic(self, x: float, y: float) -> tuple[float, float]:
        """Latitude and longitude in degrees."""
        return self._travel(x, y)[:2]

    def _travel(self, x: float, y: float) -> tuple[float, float, float]:
        """Latitude, longitude, and the true bearing there of the frame's y axis."""
        azimuth_deg = math.degrees(math.atan2(x, y))
        lon, lat, back_deg = _wgs84().fwd(self.lon, self.lat, azimuth_deg, math.hypot(x, y) / self._scale)
        return lat, lon, back_deg + 180 - azimuth_deg

    def north_deg(self, x: float, y: float) -> float:
        """The true bearing of the frame's y axis at a point."""
        return self._travel(x, y)[2]

    def placed(self, location: Placed) -> Placed:
        """`location` with its `lat` and `lon`, and its ellipse turned to true north."""
        if location.x is None or location.y is None:
            return location
        lat, lon, turn_deg = self._travel(location.x, location.y)
        changes: dict[str, object] = {"lat": lat, "lon": lon}
        if ellipse := location.ellipse:
            turned_deg = (ellipse.orientation_deg + turn_deg) % 180
            changes["ellipse"] = ellipse.model_copy(update={"orientation_deg": turned_deg})
        if isinstance(location, Location):
            changes["modes"] = [self.placed(mode) for mode in location.modes]
        return location.model_copy(update=changes)
