"""The waveforms that a site can name."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from dlm.base.schema import InputModel, unknown_name
from dlm.waveforms.sampled import SampledWaveform
from dlm.waveforms.sequences import ChirpWaveform, GaussianWaveform, ZadoffChuWaveform
from dlm.waveforms.srs import SrsWaveform
from dlm.waveforms.unknown import UnknownWaveform

KINDS = ("samples", "srs", "zadoff-chu", "chirp", "gaussian", "unknown")


class SamplesWaveform(InputModel):
    """Samples at the site's rate, band-limited between them. Their scale does not matter."""

    kind: Literal["samples"] = "samples"
    real: tuple[float, ...] = Field(min_length=1, repr=False)
    imag: tuple[float, ...] = Field(min_length=1, repr=False)
    periodic: bool = Field(False, description="Repeats for ever; otherwise zero outside its samples")
    start_s: float = Field(0.0, ge=-1e3, le=1e3, description="Time of the first sample after emission")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.real) != len(self.imag):
            raise ValueError(f"real has {len(self.real)} values and imag has {len(self.imag)}")
        peak = max(max(map(abs, self.real)), max(map(abs, self.imag)))
        if peak == 0:
            raise ValueError("the waveform is all zeros")
        if not 1e-30 <= peak <= 1e30:
            raise ValueError("the waveform's largest value must lie between 1e-30 and 1e30")
        return self

    @classmethod
    def from_array(cls, samples: ArrayLike, *, periodic: bool = False, start_s: float = 0.0) -> Self:
        values = np.asarray(samples, dtype=complex)
        return cls(real=values.real.tolist(), imag=values.imag.tolist(), periodic=periodic, start_s=start_s)

    def size(self, sample_rate_hz: float, window_samples: int) -> int:
        return len(self.real)

    def render(self, sample_rate_hz: float, window_samples: int) -> SampledWaveform:
        samples = np.array(self.real) + 1j * np.array(self.imag)
        return SampledWaveform(samples, sample_rate_hz, self.periodic, self.start_s)


def _with_kind(data: Any) -> Any:
    if not isinstance(data, Mapping):
        return data
    kind = str(data.get("kind", "samples")).lower().replace("_", "-")
    if kind == "file":
        raise ValueError(
            'kind "file" works only in a site file, and the service opens no path that a request names; '
            "use `fusion-center site put` or `Site.load`, which turn the file into samples"
        )
    if kind not in KINDS:
        raise ValueError(unknown_name("kind", kind, (*KINDS, "file")))
    return {**data, "kind": kind}


Waveform = Annotated[
    SamplesWaveform | SrsWaveform | ZadoffChuWaveform | ChirpWaveform | GaussianWaveform | UnknownWaveform,
    Field(discriminator="kind"),
    BeforeValidator(_with_kind),
]
