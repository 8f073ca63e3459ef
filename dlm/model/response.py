"""A sensor's frequency response, as calibration learns it or a network analyser measures it."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dlm.base.arrays import Complexes, Floats
from dlm.base.schema import InputModel

MOST_POINTS = 1025


class Response(InputModel):
    """Gain and phase against baseband frequency. Cubic splines join the points, and the ends hold beyond them."""

    frequencies_hz: tuple[Annotated[float, Field(ge=-1e12, le=1e12)], ...] = Field(
        min_length=2, max_length=MOST_POINTS, description="From the middle of the band, in rising order"
    )
    gain_db: tuple[Annotated[float, Field(ge=-200, le=200)], ...] = Field(description="Only its shape counts")
    phase_deg: tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...] = Field(
        description="A slope is a delay, and adds to clock_offset_s"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.frequencies_hz)
        for name, values in (("gain_db", self.gain_db), ("phase_deg", self.phase_deg)):
            if len(values) != count:
                raise ValueError(f"{name} has {len(values)} values, and frequencies_hz has {count}")
        if not (np.diff(self.frequencies_hz) > 1e-9).all():
            raise ValueError("frequencies_hz must rise from each value to the next")
        return self

    @classmethod
    def of(cls, frequencies_hz: Floats, gains: Complexes) -> Self:
        """Rounded to what a receiver holds steady."""
        return cls(
            frequencies_hz=tuple(float(f"{each:.8g}") for each in frequencies_hz),
            gain_db=tuple((20 * np.log10(np.maximum(np.abs(gains), 1e-4))).round(3).tolist()),
            phase_deg=tuple(np.degrees(np.unwrap(np.angle(gains))).round(2).tolist()),
        )

    def moved(self, by_hz: float) -> Self:
        return self.model_copy(update={"frequencies_hz": tuple(each + by_hz for each in self.frequencies_hz)})

    def gains(self, frequencies_hz: Floats) -> Complexes:
        from scipy.interpolate import CubicSpline  # most sites have no response, and need not import it

        known = np.array(self.frequencies_hz)
        values = 10 ** (np.array(self.gain_db) / 20) * np.exp(1j * np.radians(self.phase_deg))
        return np.asarray(CubicSpline(known, values)(np.clip(frequencies_hz, known[0], known[-1])))
