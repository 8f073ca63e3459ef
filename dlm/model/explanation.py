"""Why a window gave its locations: the likelihood over the area, and each sensor's paths."""

from pydantic import Field

from dlm.model.result import OutputModel


class LikelihoodMap(OutputModel):
    """`columns` by `rows` equal pixels that tile the area."""

    x_min: float
    x_max: float
    y_min: float
    y_max: float
    columns: int
    rows: int
    log_values: list[float] = Field(
        description="ln of each pixel's posterior mass, row by row from the south-west: 0 at the peak, at least −30"
    )


class FoundPath(OutputModel):
    delay_s: float
    power_db: float = Field(description="Over the noise, after correlation")
    removed: bool = Field(description="Stage 1 cancelled it")
    bearing_deg: float | None = Field(
        None, exclude_if=lambda value: value is None, description="Where it came from, clockwise from +y"
    )


class DirectionExplanation(OutputModel):
    """What a sensor's antennas say of its first arrival. Bearings are clockwise from +y."""

    log_values: list[float] = Field(
        description="ln likelihood at equal steps of bearing from 0 up to 360: 0 at the peak, at least −30"
    )
    bearing_deg: float = Field(description="The likeliest; of two alike, the one nearer the location")
    error_deg: float = Field(description="Half of the 95% interval about that peak")
    direct_bearing_deg: float | None = Field(description="Where the location puts the direct path")


class LinkExplanation(OutputModel):
    """One source at one sensor. Delays are after the epoch, with the sensor's clock corrected."""

    sensor: str
    delays_s: list[float]
    power_db: list[float] = Field(description="The delay profile over the noise, as the sensor received it")
    cleaned_power_db: list[float] = Field(description="The same after Stage 1")
    direct_delay_s: float | None = Field(description="Where the location puts the direct path")
    los: bool
    paths: list[FoundPath]
    direction: DirectionExplanation | None = Field(
        None, exclude_if=lambda value: value is None, description="If the sensor has antennas and heard it"
    )


class SourceExplanation(OutputModel):
    source: str
    likelihood: LikelihoodMap
    sensors: list[LinkExplanation]


class Explanation(OutputModel):
    sources: list[SourceExplanation]
