"""What a walk with known places teaches: each link's excess delay and power, by place."""

import base64
import binascii
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from dlm.base.arrays import Floats
from dlm.base.schema import Id, InputModel

MAX_PLACES = 5000


def packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def unpacked(text: str, columns: int) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f4").astype(float).reshape(-1, columns)


def _checked(text: str) -> str:
    try:
        if (np.abs(unpacked(text, 1)) > 1e9).any():
            raise ValueError
    except (binascii.Error, ValueError):
        raise ValueError("expected base64 of little-endian float32, each NaN or within ±1e9") from None
    return text


Table = Annotated[str, AfterValidator(_checked), Field(repr=False)]


class Layer(InputModel):
    """A Gaussian process for each sensor. Values d apart correlate by (1 − nugget)·exp(−d / length_m)."""

    values: Table = Field(
        description="A row for each place and a column for each sensor; NaN where none was heard"
    )
    length_m: float = Field(gt=0, le=1e9)
    nugget: float = Field(ge=1e-3, le=1)
    relative: bool = Field(description="Each row holds an unknown offset")


class RadioMap(InputModel):
    sensors: tuple[Id, ...] = Field(min_length=1)
    places: Table = Field(description="x and y of each")
    excess_m: Layer = Field(description="A first arrival less its direct path")
    power_db: Layer | None = Field(None, description="The received power, over that of free space")
    exponent: float = Field(
        1.0, gt=0, le=1, description="To which its likelihood is raised, so that ellipses hold"
    )
    error_m: float = Field(gt=0, le=1e9, description="The median error of windows that it was not made from")

    @model_validator(mode="after")
    def _check(self) -> Self:
        places = unpacked(self.places, 1)
        if len(places) % 2 or not 0 < len(places) <= 2 * MAX_PLACES or not np.isfinite(places).all():
            raise ValueError(f"places: expected x and y of 1 to {MAX_PLACES} places")
        for layer in (self.excess_m, self.power_db):
            if layer and 2 * len(unpacked(layer.values, 1)) != len(places) * len(self.sensors):
                raise ValueError("values: expected one for each place and each sensor")
        return self
