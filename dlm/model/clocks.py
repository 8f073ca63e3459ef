"""Clocks that run free: the `[clocks]` table of a site, with what has been learned of them."""

from operator import not_
from typing import Annotated, Self

from pydantic import Field, model_validator

from dlm.base.schema import Id, InputModel

MAX_KNOTS = 1 << 22
_Knots = Annotated[tuple[float, ...], Field(min_length=2, max_length=MAX_KNOTS, repr=False)]


class Course(InputModel):
    """One sensor's clock from a start or a jump to the next. It is straight between its knots.

    When it reads `reading_ns` plus one of `after_s`, the site's time is `time_ns` plus that and its offset.
    """

    sensor: Id
    reading_ns: int = Field(gt=-(1 << 63), lt=1 << 63)
    time_ns: int = Field(gt=-(1 << 63), lt=1 << 63)
    after_s: _Knots
    offsets_s: _Knots
    errors_s: _Knots = Field(description="The standard deviation of each offset")
    scatter_s: float = Field(ge=0, description="That of one reading")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.after_s) == len(self.offsets_s) == len(self.errors_s):
            raise ValueError("after_s, offsets_s and errors_s must be equally long")
        if any(one > other for one, other in zip(self.after_s, self.after_s[1:], strict=False)):
            raise ValueError("after_s must rise")
        return self


class Clocks(InputModel):
    master: Id | None = Field(
        None, exclude_if=not_, description="The sensor that keeps the site's time; the median clock if absent"
    )
    wrap_s: float | None = Field(
        None, ge=1e-3, le=1e9, exclude_if=not_, description="When the counters start again; learned if absent"
    )
    courses: tuple[Course, ...] = Field((), exclude_if=not_, description="Calibration learns them")

    def __bool__(self) -> bool:
        return bool(self.master or self.wrap_s or self.courses)
