"""A site: where the sensors stand, what the sources emit, and where to search."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import compress
from operator import not_
from os import PathLike
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, ValidationError, ValidationInfo, field_validator, model_validator

from dlm.base.arrays import Floats
from dlm.base.schema import InputModel, check_id, unknown_name
from dlm.errors import CaptureError, SiteError, describe
from dlm.geometry.measurement import AntennaArray, Earth, MeasurementModel
from dlm.geometry.state import EMISSION, StateSpace
from dlm.model.clocks import Clocks
from dlm.model.geography.area import Area, completed_area
from dlm.model.geography.origin import Origin
from dlm.model.geography.places import FAR_M, HIGHEST_MAST_M, Place, Position, Sensor
from dlm.model.learned import Learned
from dlm.model.names import Name
from dlm.model.parameters import Parameters
from dlm.model.result import Location
from dlm.model.sampling import Sampling
from dlm.model.site_file import read_site_file, site_toml
from dlm.model.track_settings import TrackSettings
from dlm.model.trigger import with_burst_defaults
from dlm.waveforms import SampledWaveform, UnknownWaveform, Waveform

SITE_FORMAT_VERSION = 1
MIN_SENSORS = 3
STORED = object()  # the context in which to validate a site that an earlier release may have accepted

__all__ = ["MIN_SENSORS", "SITE_FORMAT_VERSION", "Area", "Origin", "Position", "Sensor", "Site", "Source"]

AnyPlace = TypeVar("AnyPlace", bound=Place)


class _Sensors(BaseModel):
    sensors: tuple[Sensor, ...]


def _has_degrees(sensors: Any) -> bool:
    return isinstance(sensors, list | tuple) and any(
        (sensor.get("lat") if isinstance(sensor, Mapping) else getattr(sensor, "lat", None)) is not None
        for sensor in sensors
    )


def _placed(name: str, place: AnyPlace, info: ValidationInfo) -> AnyPlace:
    try:
        return place.placed(info.data["origin"]) if "origin" in info.data else place
    except ValueError as error:
        raise ValueError(f"{name!r} {error}") from None


class Source(InputModel):
    id: Name
    name: Name | None = Field(None, exclude_if=not_, description="For people")
    waveform: Waveform | None = Field(None, description="Absent for a source that is known from reports")
    position: Position | None = Field(None, description="Makes this a reference for the sensors' clocks")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.waveform:
            check_id(self.id)
        return self


class Site(InputModel):
    """Units are SI; x is east, y north, z up.

    A site's version is a digest of its JSON. A new key is written only when it is set, so that versions survive.
    """

    format_version: int = Field(SITE_FORMAT_VERSION, ge=1)
    description: str = Field("", max_length=500)
    # sample_rate_hz, window_samples and max_delay_s are 0, and are not written, at a site that takes only reports.
    sample_rate_hz: float = Field(0.0, ge=1, le=1e12, exclude_if=not_)
    carrier_hz: float | None = Field(
        None,
        exclude_if=not_,
        ge=0,
        le=1e15,
        description="The middle of the band; recordings that are centred elsewhere are retuned to it",
    )
    max_frequency_offset_hz: float = Field(
        0.0, exclude_if=not_, ge=0, description="How far any link's carrier may be off"
    )
    window_samples: int = Field(0, ge=4, le=1 << 30, exclude_if=not_)
    max_delay_s: float = Field(
        0.0, gt=0, le=1e3, exclude_if=not_, description="Paths arrive up to this long after the epoch"
    )
    timing: Literal["toa", "tdoa"] = "toa"
    propagation_speed_m_s: float = Field(299_792_458.0, ge=1, le=1e9)
    source_height_m: float = Field(0.0, ge=-FAR_M, le=FAR_M)
    window_timeout_s: float = Field(2.0, gt=0, le=3600, description="How long a window waits for sensors")
    window_period_s: float | None = Field(
        None, ge=1e-9, le=1e6, description="Window n's epoch is n times this after 1970-01-01T00:00:00Z"
    )
    epoch_offset_s: float = Field(
        0.0, exclude_if=not_, ge=-1e6, le=1e6, description="Added to every window's epoch"
    )
    trigger: Literal["period", "burst"] = Field(
        "period",
        exclude_if=lambda value: value == "period",
        description="With burst, a window opens wherever the sensors detect a source",
    )
    report_window_s: float | None = Field(
        None,
        exclude_if=not_,
        ge=1e-9,
        le=1e6,
        description="A source's reports within this time are one window",
    )
    accuracy_m: float | None = Field(
        None,
        exclude_if=not_,
        gt=0,
        le=FAR_M,
        description="A fix's 95% ellipse reaches no further than this from its centre",
    )
    origin: Origin | None = Field(None, description="Ties x and y to the earth; amid the sensors if absent")
    sensors: tuple[Sensor, ...]
    area: Area = Field(description="A site with an origin may leave it out, or give it in degrees")
    sources: tuple[Source, ...] = ()
    parameters: Parameters = Parameters()
    tracking: TrackSettings = TrackSettings()
    learned: Learned | None = Field(None, exclude_if=not_, description="Written by calibration")
    clocks: Clocks = Field(Clocks(), exclude_if=not_)

    @model_validator(mode="before")
    @classmethod
    def _imply(cls, data: Any) -> Any:
        return with_burst_defaults(data)

    @model_validator(mode="before")
    @classmethod
    def _find_origin(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        if data.get("origin") is not None:
            return {**data, "area": data.get("area") or {}}
        sensors = _Sensors.model_validate(data).sensors if _has_degrees(data.get("sensors")) else ()
        points = [(each.lat, each.lon) for each in sensors if each.lat is not None and each.lon is not None]
        if not points:
            return data
        if len(points) < len(sensors):
            raise ValueError("sensors: some have lat and lon and some only x and y; add the site's origin")
        origin = Origin.amid(points, min(sensor.z for sensor in sensors))
        return {**data, "area": data.get("area") or {}, "sensors": sensors, "origin": origin}

    @field_validator("sensors")
    @classmethod
    def _place_sensors(cls, sensors: tuple[Sensor, ...], info: ValidationInfo) -> tuple[Sensor, ...]:
        sampled = info.data.get("sample_rate_hz")  # reports may be bearings, or come from a sensor that moves
        if sampled and len(sensors) < MIN_SENSORS and not any(sensor.takes_bearings for sensor in sensors):
            raise ValueError(f"a position needs at least {MIN_SENSORS}, got {len(sensors)}")
        if not sensors:
            raise ValueError("a site needs at least one")
        return tuple(_placed(sensor.id, sensor, info) for sensor in sensors)

    @field_validator("area", mode="before")
    @classmethod
    def _complete_area(cls, area: Any, info: ValidationInfo) -> Any:
        known = info.data
        if not isinstance(area, Mapping) or known.get("origin", ...) is None:
            return area
        if not known.keys() >= {"origin", "sensors", "sample_rate_hz", "propagation_speed_m_s"}:
            return Area(x_min=0, x_max=1, y_min=0, y_max=1)  # the site is refused already
        sample_m = known["propagation_speed_m_s"] / (known["sample_rate_hz"] or math.inf)
        return completed_area(area, known["origin"], known["sensors"], sample_m)

    @field_validator("sources")
    @classmethod
    def _place_references(cls, sources: tuple[Source, ...], info: ValidationInfo) -> tuple[Source, ...]:
        return tuple(
            source.model_copy(update={"position": _placed(source.id, source.position, info)})
            if source.position
            else source
            for source in sources
        )

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.format_version > SITE_FORMAT_VERSION:
            raise ValueError(f"format_version {self.format_version} needs a newer release of dlm-fusion")
        if self.epoch_offset_s and not self.window_period_s:
            raise ValueError("epoch_offset_s: it needs window_period_s, such as 0.01 for a 5G frame")
        for field, ids in (("sensors", self.sensor_ids), ("sources", self.source_ids)):
            for name, count in Counter(ids).most_common(1):
                if count > 1:
                    raise ValueError(f"{field}: the id {name!r} is used {count} times")
        if self.clocks.master not in (None, *self.sensor_ids):
            raise ValueError(f"clocks.master: {unknown_name('sensor', self.clocks.master, self.sensor_ids)}")
        for sensor in self.sensors:
            if sensor.antennas and not self.carrier_hz:
                raise ValueError(f"carrier_hz: it is needed, since sensor {sensor.id!r} has antennas")
        if self.takes_samples:
            self._check_sampling(is_stored=info.context is STORED)
        return self

    def _check_sampling(self, is_stored: bool) -> None:
        sampling = Sampling(self.sample_rate_hz, self.window_samples, self.max_delay_s)
        sampling.check_given(next(iter(self.sent)))
        sampling.check_period(self.window_period_s)
        if cause := self.too_few(self.sensor_ids):
            raise ValueError(f"sensors: {cause}")
        if len({(sensor.x, sensor.y) for sensor in self.sensors}) == 1 and not self._bearings_do(
            self.sensors
        ):
            raise ValueError("sensors: they all stand at the same place")
        sampling.check_offset(self.max_frequency_offset_hz)
        self._check_reach()
        sampling.check_antennas(self.sensors, self.propagation_speed_m_s)
        if len({each.id in self.unknown_waveforms for each in self.sampled.sources if each.position}) > 1:
            raise ValueError("sources: the references' waveforms must be all known, or all unknown")
        waves = {index: source.waveform for index, source in enumerate(self.sources) if source.waveform}
        sampling.check_waveforms(
            self.source_ids, waves, in_bursts=self.trigger == "burst", is_stored=is_stored
        )

    def _check_reach(self) -> None:
        model = self.measurement_model()
        if model.space.solves(EMISSION):
            return
        reach_m = self.max_delay_s * self.propagation_speed_m_s
        if self.too_few(list(compress(self.sensor_ids, model.nearest_m() < reach_m))):
            few = "too few" if self.has_arrays else f"fewer than {MIN_SENSORS}"
            raise ValueError(
                f"max_delay_s: paths reach {reach_m:g} m, and {few} sensors "
                f"are that close to the area at source_height_m = {self.source_height_m:g}"
            )

    @classmethod
    def load(cls, path: str | PathLike[str], encoding: str | None = None) -> Self:
        """Read a site file. Raises `SiteError`, naming the file, the field and the cause."""
        try:
            return cls.model_validate(read_site_file(path, encoding))
        except ValidationError as error:
            raise SiteError(f"{path}: {describe(error)}") from None

    def to_toml(self) -> str:
        """The text of a site file that loads as this site."""
        data = self.model_dump(mode="json", exclude_defaults=True)
        if (
            "source_height_m" in self.model_fields_set
            and min(each.z for each in self.sensors) > HIGHEST_MAST_M
        ):
            data["source_height_m"] = self.source_height_m  # even a 0, which tells from where heights count
        for entry, source in zip(data.get("sources", ()), self.sources, strict=True):
            if source.waveform:
                entry["waveform"] = {"kind": source.waveform.kind, **entry["waveform"]}
        return site_toml({"format_version": self.format_version, **data})

    @property
    def sensor_ids(self) -> list[str]:
        return [sensor.id for sensor in self.sensors]

    @property
    def source_ids(self) -> list[str]:
        return [source.id for source in self.sources]

    @property
    def sent(self) -> dict[str, Waveform]:
        """The waveforms that are listed, by source id."""
        return {source.id: source.waveform for source in self.sources if source.waveform}

    @property
    def takes_samples(self) -> bool:
        return any(source.waveform for source in self.sources)

    @property
    def sampled(self) -> Self:
        """Without the sources that are known only from reports."""
        sources = tuple(source for source in self.sources if source.waveform)
        return self if len(sources) == len(self.sources) else self.model_copy(update={"sources": sources})

    def index_of(self, sensor: str) -> int:
        """Of the sensor with this id, or else the only one with this name. Raises `CaptureError`."""
        for index, each in enumerate(self.sensors):
            if each.id == sensor:
                return index
        named = [index for index, each in enumerate(self.sensors) if each.name == sensor]
        if len(named) != 1:
            raise CaptureError("sensor", unknown_name("sensor", sensor, self.sensor_ids))
        return named[0]

    @property
    def farthest_m(self) -> float:
        """About the greatest range from the area to a sensor."""
        area = self.area
        return max(
            math.hypot(
                max(each.x - area.x_min, area.x_max - each.x), max(each.y - area.y_min, area.y_max - each.y)
            )
            for each in self.sensors
        )

    @property
    def unknown_waveforms(self) -> dict[str, UnknownWaveform]:
        """By source id."""
        return {each.id: each.waveform for each in self.sources if isinstance(each.waveform, UnknownWaveform)}

    @property
    def sensor_positions(self) -> Floats:
        """x, y and z of each sensor: shape (sensors, 3)."""
        return np.array([(sensor.x, sensor.y, sensor.z) for sensor in self.sensors])

    @property
    def is_calibrated(self) -> bool:
        """Whether it has learned more than that its windows fit no position."""
        return self.learned is not None and not self.learned.misfit_odds

    @property
    def has_arrays(self) -> bool:
        return any(sensor.antennas for sensor in self.sensors)

    def too_few(self, sensors: Collection[str]) -> str | None:
        """Why the sensors with these ids cannot give a position. None if they can."""
        if len(sensors) >= MIN_SENSORS or self._bearings_do([s for s in self.sensors if s.id in sensors]):
            return None
        needs = f"a position needs {MIN_SENSORS}"
        if not self.has_arrays:
            return needs
        return f"{needs} sensors, or arrays that give {self.measurement_model().space.unknowns} ranges and bearings"

    def _bearings_do(self, sensors: Sequence[Sensor]) -> bool:
        """Whether there are bearings, and with the ranges as many as the unknowns. One place gives one of each."""
        bearings = len({(each.x, each.y) for each in sensors if each.takes_bearings})
        ranges = len({(each.x, each.y) for each in sensors})
        return bearings > 0 and ranges + bearings >= self.measurement_model().space.unknowns

    def arrays(self) -> list[AntennaArray | None]:
        """Each sensor's antennas, with its heading and phases; None for a sensor that lists none."""
        wavelength_m = self.propagation_speed_m_s / (self.carrier_hz or 1.0)
        return [sensor.array(wavelength_m, self.origin) for sensor in self.sensors]

    def capture_shape(self, sensor: str) -> tuple[int, ...]:
        """(window_samples,), or (antennas, window_samples) for a sensor that lists antennas."""
        antennas = next(each.antennas for each in self.sensors if each.id == sensor)
        return (len(antennas), self.window_samples) if antennas else (self.window_samples,)

    @property
    def delay_step_s(self) -> float:
        """The paper's c·τ_res = d_res, kept between what resolves the waveform and what only costs time."""
        sample_s = 1 / self.sample_rate_hz
        return min(max(self.area.resolution_m / self.propagation_speed_m_s, sample_s / 64), sample_s / 8)

    def waveforms(self) -> list[SampledWaveform]:
        """Each source's waveform at the site's rate."""
        return [wave.render(self.sample_rate_hz, self.window_samples) for wave in self.sent.values()]

    def placed(self, locations: Iterable[Location]) -> list[Location]:
        """`locations`, with `lat`, `lon` and ellipses against true north if the site is geographic."""
        return [self.origin.placed(location) if self.origin else location for location in locations]

    def altitude_m(self, z: float) -> float:
        """`z` above the level that the origin's `height_m` is measured from."""
        if self.origin is None:
            return z
        earth = self.origin.earth(min(sensor.z for sensor in self.sensors))
        return z + (self.origin.height_m - earth.true_height_m) + self.origin.geoid_height_m

    def direct_delays_s(self, points: ArrayLike) -> Floats:
        """τ_l(p) = ‖p − p_l‖ / c for points (..., 2) at the sources' height: shape (..., sensors)."""
        ranges_m = self.measurement_model().ranges_m(np.asarray(points, dtype=float)[..., :2])
        return ranges_m / self.propagation_speed_m_s

    def measurement_model(self) -> MeasurementModel:
        """What is unknown about a source here, and what a source in each state would show the sensors."""
        area, height_m, sensors = self.area, self.source_height_m, self.sensor_positions
        lowest_m, highest_m = (height_m if limit is None else limit for limit in (area.z_min, area.z_max))
        low, high = [area.x_min, area.y_min, lowest_m, 0.0], [area.x_max, area.y_max, highest_m, 0.0]
        height_m = min(max(height_m, lowest_m), highest_m)
        earth = self.origin.earth(float(sensors[:, 2].min())) if self.origin else Earth()
        model = MeasurementModel(sensors, StateSpace(np.array(low), np.array(high), height_m), earth)
        if self.timing == "toa" and not 0 < len(self.unknown_waveforms) == len(self.sent):
            return model
        latest_m = self.max_delay_s * self.propagation_speed_m_s
        return MeasurementModel(
            sensors, model.space.with_limits(EMISSION, -model.farthest_m(), latest_m), earth
        )
