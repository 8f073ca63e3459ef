"""Things that stand somewhere: given in metres or in degrees, and known in metres either way."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from dlm.base.schema import Id, InputModel
from dlm.geometry.measurement import AntennaArray
from dlm.model.geography.origin import Latitude, Longitude, Origin
from dlm.model.response import Response

FAR_M = 1e8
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
    z: float = Field(0.0, ge=-FAR_M, le=FAR_M, description="Also written height_m or height")
    clock_offset_s: float = Field(
        0.0, ge=-1e3, le=1e3, description="How far its clock is ahead, which makes paths look as much later"
    )
    response: Response | None = Field(
        None, exclude_if=lambda value: value is None, description="Of its receiver; calibration learns it"
    )
    antennas: tuple[tuple[float, float, float], ...] | None = Field(
        None,
        min_length=1,
        max_length=MAX_ANTENNAS,
        exclude_if=lambda value: value is None,
        description="Coherent antennas, each in metres east, north and up of the sensor",
    )
    heading_deg: float = Field(
        0.0, ge=-360, le=360, exclude_if=lambda value: not value, description="Turns the antennas clockwise"
    )
    antenna_phases_deg: tuple[float, ...] | None = Field(
        None,
        exclude_if=lambda value: value is None,
        description="The phase that each antenna's cable and receiver add; calibration learns it",
    )

    @model_validator(mode="after")
    def _check_antennas(self) -> Self:
        antennas, phases = self.antennas or (), self.antenna_phases_deg
        if not antennas and (self.heading_deg or phases is not None):
            raise ValueError(f"{'heading_deg' if self.heading_deg else 'antenna_phases_deg'} needs antennas")
        if phases is not None and len(phases) != len(antennas):
            raise ValueError(f"antenna_phases_deg has {len(phases)} values for {len(antennas)} antennas")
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
