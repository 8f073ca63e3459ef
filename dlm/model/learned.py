"""What a site has learned of its errors: the `[learned]` table. Corrections stand in their own keys."""

import math
from typing import Annotated, Literal

from pydantic import Field

from dlm.base.schema import InputModel
from dlm.model.radio_map import RadioMap

Chance = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[float, Field(ge=0, le=1e9)]
Angles = Annotated[tuple[tuple[Chance, Size], ...], Field(max_length=32)]  # a chance and a size each
# Each component is its chance beside the sensor, its chance far from it, and its size.
Lengths = Annotated[tuple[tuple[Chance, Chance, Size], ...], Field(max_length=32)]
Measurement = Literal["range", "arrival", "path", "bearing", "bare_range", "bare_arrival", "bare_bearing"]
Decibels = tuple[Annotated[float, Field(ge=-100, le=100)], Annotated[float, Field(ge=1, le=100)]]


class Surroundings(InputModel):
    """What matters where a front end resolves paths. Powers are a mean and a spread, beside a direct path's."""

    unheard: float = Field(gt=0, lt=1, description="The chance that a link has no path above the noise")
    aligned: Chance = Field(description="The share of first echoes that come from about the source's side")
    path_loss_exponent: float = Field(ge=0, le=10)
    direct_power_db: Decibels
    echo_power_db: Decibels


class ErrorLaw(InputModel):
    """How far a link's first arrival is from its direct path, beyond what its front end already doubts."""

    direct_m: Lengths = Field(min_length=1, description="Standard deviations about it")
    late_m: Lengths = Field((), description="Mean excesses of a blocked link")
    early_m: Lengths = Field((), description="Mean leads of an outlier")
    halfway_m: Size = Field(
        0.0, description="The range at which near and far chances count alike; 0 if they are alike"
    )
    blocked: Chance = Field(description="The share of links whose first arrival is not direct")
    steadiness: float = Field(
        0.0,
        gt=-1,
        le=10,
        description="Above 0, windows differ less in that share than chance would have it; below, more",
    )
    surroundings: Surroundings

    @property
    def typical_m(self) -> float:
        """A direct path's error: the geometric mean of the components."""
        weights = [(near + far + 1e-12, size_m + 1e-9) for near, far, size_m in self.direct_m]
        return math.exp(
            sum(chance * math.log(size_m) for chance, size_m in weights) / sum(c for c, _ in weights)
        )


class Learned(InputModel):
    state: str = Field(max_length=64, description="Names what was learned; each result repeats it")
    windows: int = Field(ge=0, description="That it was learned from")
    kinds: tuple[Measurement, ...] = Field(
        (), description="That the laws were fitted to; a bare one states no error"
    )
    law: ErrorLaw | None = None
    bearings_deg: Angles = Field((), description="Standard deviations of a direct path's bearing")
    chances: dict[Annotated[str, Field(pattern="^[a-z_]{1,32}$")], Annotated[float, Field(gt=0, le=1e6)]] = (
        Field({}, max_length=32, description="Of each receiver model, and the odds of each fault of the site")
    )
    misfit_odds: Size = Field(
        0.0, description="That a window fits no position, while the sources' places are too few to learn why"
    )
    map: RadioMap | None = Field(None, description="Learned from windows with truth")
    height_spread_m: Size = Field(0.0, description="How far sources may be from the site's height, unseen")
    doubt_m: float = Field(
        0.0, ge=0, le=1e9, description="What doubt about the corrections adds to a position"
    )
    survey_doubt_m: Size = Field(0.0, description="That of a corrected survey, which only truth can lessen")
    shared: float = Field(
        0.0,
        ge=0,
        le=1e3,
        description="The variance of errors that links share, over that which residuals show",
    )
