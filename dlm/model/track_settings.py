"""How sources move: the `[tracking]` table of a site."""

from pydantic import Field

from dlm.base.schema import InputModel


class TrackSettings(InputModel):
    acceleration_m_s2: float = Field(
        0.7, ge=1e-4, le=1e4, description="RMS change of velocity in one second of a turn, along each axis"
    )
    speed_m_s: float = Field(10.0, ge=1e-3, le=1e5, description="RMS speed expected of a new track")
    coast_s: float = Field(5.0, ge=0, le=1e6, description="How long a track outlives its source's silence")
    error_m: float | None = Field(
        None,
        ge=1e-3,
        le=1e6,
        description="RMS error along each axis of a location that has no ellipse; "
        "a fifth of the distance that a wave travels in one sample if absent",
    )
