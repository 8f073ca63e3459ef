"""What Stage 2 says of one window."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from dlm.model.causes import Cause

Quality = Literal["fix", "ambiguous", "none"]
TrackStatus = Literal["new", "updated", "outlier", "coasting"]


class OutputModel(BaseModel):
    """Ignores unknown keys, so that it reads what the service or a later release adds."""

    model_config = ConfigDict(frozen=True)


class Ellipse(OutputModel):
    semi_major_m: float
    semi_minor_m: float
    orientation_deg: float = Field(description="The major axis, clockwise from north, 0 to 180")
    confidence: float = 0.95


class SocpLocation(OutputModel):
    """The cone program's own answer, on the grid."""

    x: float
    y: float
    los_count: int = Field(description="Ŝ when the location appeared; 0 for the correlation fallback")


def _absent(value: object) -> bool:
    return value is None


class Mode(OutputModel):
    """One of the places where a window's arrivals could put the source."""

    share: float = Field(description="Of the posterior")
    x: float
    y: float
    z: float | None = Field(None, exclude_if=_absent, description="If the height is solved")
    z_error_m: float | None = Field(None, exclude_if=_absent)
    lat: float | None = Field(None, exclude_if=_absent)
    lon: float | None = Field(None, exclude_if=_absent)
    ellipse: Ellipse = Field(description="Of this mode alone")


class TrackState(OutputModel):
    """Where a source's track is at one window."""

    x: float
    y: float
    lat: float | None = None
    lon: float | None = None
    vx_m_s: float
    vy_m_s: float
    ellipse: Ellipse
    status: TrackStatus = Field(
        description="The track starts here, used this location, gated it out, or had no location to use"
    )
    z: float | None = Field(None, exclude_if=_absent, description="If the height is solved")
    z_error_m: float | None = Field(None, exclude_if=_absent, description="Half of the 95% interval about z")
    vz_m_s: float | None = Field(None, exclude_if=_absent)


class Location(OutputModel):
    source: str
    x: float | None
    y: float | None
    z: float | None
    z_error_m: float | None = Field(
        None, description="Half of the 95% interval about z; absent if z was given"
    )
    lat: float | None = Field(None, description="WGS84 degrees, if the site is geographic")
    lon: float | None = None
    quality: Quality
    reason: str | None = Field(None, description="Why this is no fix")
    reason_code: str | None = Field(None, description="The same for programs; it stays when the words change")
    los_sensors: list[str] = []
    emission_time_s: float | None = Field(None, description="After the window's epoch; with tdoa timing only")
    first_arrivals_s: dict[str, float] = Field(
        {}, description="By sensor that heard the source, after the epoch and with its clock corrected"
    )
    bearings_deg: dict[str, float] = Field(
        {},
        exclude_if=lambda bearings: not bearings,
        description="By sensor with antennas, where its first arrival came from, clockwise from north",
    )
    ellipse: Ellipse | None = None
    socp: SocpLocation | None = None
    modes: list[Mode] = Field(
        [],
        exclude_if=lambda modes: not modes,
        description="Its own and then its rivals; absent where the position and its ellipse say all",
    )
    frequency_offsets_hz: dict[str, float] = Field(
        {},
        description="By sensor, how far above its carrier the source was found, if the site allows an offset",
        exclude_if=lambda value: not value,
    )

    @classmethod
    def missing(cls, source: str, cause: Cause) -> Self:
        """With no position."""
        return cls(
            source=source, x=None, y=None, z=None, quality="none", reason=cause.text, reason_code=cause.code
        )

    def doubted(self, cause: Cause) -> Self:
        return self.model_copy(
            update={"quality": "ambiguous", "reason": cause.text, "reason_code": cause.code}
        )


class Convergence(OutputModel):
    """How the cone programs of one window were solved."""

    solver: str
    converged: bool
    programs: int = Field(description="Programs solved, one for each step down of Ŝ")
    iterations: int
    gap: float | None = Field(description="Largest relative duality gap over the whole grid, if certified")


class Result(OutputModel):
    status: Literal["done", "failed"] = "done"
    reason: str | None = None
    method: str
    missing_sensors: list[str] = []
    suspects: dict[str, str] = Field(
        {}, description="By sensor, what looks wrong with it; empty when all agree"
    )
    suspect_codes: dict[str, str] = Field({}, description="The same for programs")
    locations: list[Location] = Field(
        [],
        description="One for each source with a waveform, in the site's order, then each that reports name",
    )
    learned_state: str | None = Field(None, description="Names what the site had learned, if anything")
    noise_variances: dict[str, float] = Field({}, description="By sensor, as given or estimated")
    clock_offsets_s: dict[str, float] = Field(
        {}, description="By sensor, the offset applied: its clock_offset_s plus what reference sources show"
    )
    clock_readings: list[dict[str, float]] = Field(
        [], description="For each reference source heard: by sensor, how late it seemed in this window"
    )
    convergence: Convergence | None = None
