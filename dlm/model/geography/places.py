"""Things that stand somewhere: given in metres or in degrees, and known in metres either way."""

import math
from collections.abc import Mapping
from operator import not_
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dlm.base.schema import Id, InputModel
from dlm.errors import CaptureError
from dlm.geometry.measurement import AntennaArray
from dlm.model.geography.origin import Latitude, Longitude, Origin
from dlm.model.names import Name
from dlm.model.response import Response

FAR_M = 1e8
HIGHEST_MAST_M = 100.0  # sensors that are all higher more likely count from sea level
MAX_ANTENNAS = 64
_AGREEMENT_M = 0.01
_HEIGHT_KEYS = ("z", "height_m", "height")


def _unplaced() -> float:
    return math.nan


class Place(InputModel):
    """`x` and `y`, or `lat` and `lon`, from which the site works out `x` and `y`."""

    x: float = Field(default_factory=_unplaced, ge=-FAR_M, le=FAR_M)
    y: float = Field(default_factory=_unplaced, ge=-FAR_M, le=FAR_M)
    lat: Latitude | None = None
    lon: Longitude | None = None

    @model_validator(mode="before")
    @classmethod
    def _height_is_z(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        given = [key for key in _HEIGHT_KEYS if key in data]
        if len(given) > 1:
            raise ValueError(f"{given[0]} and {given[1]} mean the same; give one")
        return {"z" if key in given else key: value for key, value in data.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for one, other, has_one, has_other in (
            ("x", "y", not math.isnan(self.x), not math.isnan(self.y)),
            ("lat", "lon", self.lat is not None, self.lon is not None),
        ):
            if has_one != has_other:
                raise ValueError(f"{other if has_one else one} is missing; {one} and {other} go together")
        if math.isnan(self.x) and self.lat is None:
            raise ValueError("needs x and y, or lat and lon")
        return self

    def placed(self, origin: Origin | None) -> Self:
        """This place with its `x` and `y` in the frame of `origin`."""
        if self.lat is None or self.lon is None:
            return self
        if origin is None:
            raise ValueError("is given by lat and lon, and the sensors in metres; add the site's origin")
        x, y = origin.to_local(self.lat, self.lon)
        if math.isnan(self.x):
            return self.model_copy(update={"x": round(x, 6), "y": round(y, 6)})
        if (apart_m := math.hypot(x - self.x, y - self.y)) > _AGREEMENT_M:
            raise ValueError(f"has x and y {apart_m:.2f} m from its lat and lon; remove one of the pairs")
        return self


class Sensor(Place):
    id: Id
    name: Name | None = Field(
        None, exclude_if=not_, description="For people; a report may give it in place of the id"
    )
    z: float = Field(0.0, ge=-FAR_M, le=FAR_M, description="Also written height_m or height")
    clock_offset_s: float = Field(
        0.0, ge=-1e3, le=1e3, description="How far its clock is ahead, which makes paths look as much later"
    )
    range_offset_m: float = Field(
        0.0, exclude_if=not_, ge=-FAR_M, le=FAR_M, description="By how much its ranges read long"
    )
    response: Response | None = Field(
        None, exclude_if=not_, description="Of its receiver; calibration learns it"
    )
    antennas: tuple[tuple[float, float, float], ...] | None = Field(
        None,
        exclude_if=not_,
        min_length=1,
        max_length=MAX_ANTENNAS,
        description="Coherent antennas, each in metres east, north and up of the sensor",
    )
    heading_deg: float = Field(
        0.0,
        exclude_if=not_,
        ge=-360,
        le=360,
        description="Turns its antennas, and the bearings that it reports, clockwise",
    )
    antenna_phases_deg: tuple[float, ...] | None = Field(
        None,
        exclude_if=not_,
        description="The phase that each antenna's cable and receiver add; calibration learns it",
    )
    antenna_times_s: tuple[Annotated[float, Field(ge=-1, le=1)], ...] | None = Field(
        None,
        exclude_if=not_,
        description="If one radio switches between the antennas, how much later each one's samples are taken",
    )

    @model_validator(mode="after")
    def _check_antennas(self) -> Self:
        antennas = self.antennas or ()
        for key in ("antenna_phases_deg", "antenna_times_s"):
            if (values := getattr(self, key)) is not None and not antennas:
                raise ValueError(f"{key} needs antennas")
            if values is not None and len(values) != len(antennas):
                raise ValueError(f"{key} has {len(values)} values for {len(antennas)} antennas")
        if len(antennas) > 1 and len(set(antennas)) == 1:
            raise ValueError("antennas: they are all at the same place")
        return self

    @property
    def takes_bearings(self) -> bool:
        """Antennas one above another do not."""
        return len({(east, north) for east, north, _ in self.antennas or ()}) > 1

    def array(self, wavelength_m: float, origin: Origin | None) -> AntennaArray | None:
        """Its antennas in the site's frame, if it lists any."""
        if self.antennas is None:
            return None
        north_deg = origin.north_deg(self.x, self.y) if origin else 0.0
        turn = math.radians(self.heading_deg - north_deg)
        clockwise = [[math.cos(turn), -math.sin(turn), 0], [math.sin(turn), math.cos(turn), 0], [0, 0, 1]]
        phases = np.radians(self.antenna_phases_deg or [0.0] * len(self.antennas))
        return AntennaArray(np.array(self.antennas) @ clockwise / wavelength_m, phases, north_deg)


class Position(Place):
    z: float | None = Field(None, ge=-FAR_M, le=FAR_M, description="The site's source_height_m if absent")


def _absent(value: object) -> bool:
    return value is None


Coordinate = Annotated[float | None, Field(ge=-FAR_M, le=FAR_M, exclude_if=_absent)]


class SensorPlace(InputModel):
    """Where a sensor that moves was. What is left out is as in the site."""

    x: Coordinate = None
    y: Coordinate = None
    z: Coordinate = None
    lat: Latitude | None = Field(None, exclude_if=_absent)
    lon: Longitude | None = Field(None, exclude_if=_absent)
    heading_deg: float | None = Field(None, ge=-360, le=360, exclude_if=_absent, description="Of its vehicle")

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if (self.x is None) != (self.y is None) or (self.lat is None) != (self.lon is None):
            raise ValueError("x goes with y, and lat with lon")
        return self

    def place_of(self, sensor: Sensor, origin: Origin | None) -> tuple[float, float, float]:
        x, y = (sensor.x, sensor.y) if self.x is None or self.y is None else (self.x, self.y)
        if self.lat is not None and self.lon is not None:
            if origin is None:
                raise CaptureError("lat", "the site is in metres; give x and y, or add the site's origin")
            x, y = origin.to_local(self.lat, self.lon)
        return x, y, sensor.z if self.z is None else self.z
