"""What a site has learned of its errors: the `[learned]` table. Corrections stand in their own keys."""

from typing import Annotated

from pydantic import Field

from dlm.base.schema import InputModel

Chance = Annotated[float, Field(ge=0, le=1)]
# Each component is a chance and a size.
Mixture = Annotated[tuple[tuple[Chance, Annotated[float, Field(ge=0, le=1e9)]], ...], Field(max_length=32)]


class ErrorLaw(InputModel):
    """How far a link's first arrival is from its direct path, beyond what its front end already doubts."""

    direct_m: Mixture = Field(min_length=1, description="Standard deviations about it")
    late_m: Mixture = Field((), description="Mean excesses of a blocked link")
    early_m: Mixture = Field((), description="Mean leads of an outlier")
    surroundings: str = Field("open ground", max_length=32, description="Whose powers and silences fit best")


class Learned(InputModel):
    state: str = Field(max_length=64, description="Names what was learned; each result repeats it")
    windows: int = Field(ge=0, description="That it was learned from")
    law: ErrorLaw | None = None
    bearings_deg: Mixture = Field((), description="Standard deviations of a direct path's bearing")
    chances: dict[Annotated[str, Field(max_length=32)], Chance] = Field(
        {}, max_length=32, description="Of each receiver model, and each way for the site to be wrong"
    )
    doubt_m: float = Field(
        0.0, ge=0, le=1e9, description="What doubt about the corrections adds to a position"
    )
    shared: float = Field(
        0.0,
        ge=0,
        le=1e3,
        description="The variance of errors that links share, over that which residuals show",
    )
