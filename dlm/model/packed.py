"""A cleaned capture of SRS, written as only what Stage 2 reads of it: each handset's taps up to `max_delay_s`.

One tap of each lies on its first path, so no sidelobe is cut off. All else is noise, and is made up anew on
reading. A capture with anything more in it is written whole.
"""

import base64
import math
import zlib
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationError, WithJsonSchema, model_validator
from scipy import fft

from dlm.base.arrays import Complexes, Ints
from dlm.base.samples import AntennaSamples, parse_antennas, to_cf32
from dlm.base.schema import InputModel
from dlm.errors import describe
from dlm.model.gains import from_ci16
from dlm.model.geography.places import MAX_ANTENNAS
from dlm.model.site import Site
from dlm.waveforms import SrsWaveform
from dlm.waveforms.srs_tables import base_sequence

MOST_SAMPLES, MOST_HANDSETS = 8192, 48
EDGE_TONES = 4  # on each side of each edge of a band: they show whether it lies where the site says
_MARGIN_TAPS = 6
_MOST_GROWTH = 32  # samples for each tap, so that a small request cannot take much memory
_ROUNDS = 6  # of setting the taps of handsets that share subcarriers
_LOUDER, _STANDS_OUT = 1.3, 22.0  # what is dropped, over the noise: on average, and in any one tap


class _Values(InputModel):
    """Complex numbers on every `comb`-th subcarrier from `first`, or their taps."""

    first: int = Field(ge=-MOST_SAMPLES, le=MOST_SAMPLES)
    comb: Literal[2, 4, 8]
    scale: float = Field(ge=0, le=1e24)
    ci16: str = Field(max_length=6 * MOST_SAMPLES)

    def values(self) -> Complexes:
        return from_ci16(self.ci16) * self.scale


class _Taps(_Values):
    tones: int = Field(ge=36, le=1650)
    group: int = Field(ge=0, lt=30)
    base: Literal[0, 1]
    start: float = Field(ge=-1650, le=1650, description="The first one's delay, in taps")

    @property
    def bins(self) -> Ints:
        return self.first + self.comb * np.arange(self.tones)

    def carrier(self) -> Complexes:
        """What a path at the first tap puts on the subcarriers."""
        ramp = np.exp(-2j * np.pi * self.start / self.tones * np.arange(self.tones))
        return np.asarray(ramp * base_sequence(self.group, self.base, self.tones))


class Row(InputModel):
    size: int = Field(ge=4, le=MOST_SAMPLES)
    noise_variance: float = Field(ge=0, le=1e48)
    handsets: tuple[_Taps, ...] = Field(min_length=1, max_length=MOST_HANDSETS)
    edges: tuple[_Values, ...] = Field((), max_length=2 * MOST_HANDSETS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(
            each.comb * each.tones > self.size or len(each.values()) > each.tones for each in self.handsets
        ):
            raise ValueError("a handset has more tones than the symbol, or more taps than tones")
        if self.size > _MOST_GROWTH * sum(len(each.values()) for each in self.handsets):
            raise ValueError(f"it needs a tap for every {_MOST_GROWTH} samples")
        return self

    def spectrum(self) -> Complexes:
        rng = np.random.default_rng(zlib.crc32(self.handsets[0].ci16.encode()))
        spectrum = rng.standard_normal(2 * self.size).view(complex) * math.sqrt(self.noise_variance / 2)
        parts = [(each.bins % self.size, each.carrier(), each.values()) for each in self.handsets]
        shared = np.bincount(np.concatenate([bins for bins, _, _ in parts])).max() > 1
        for bins, carrier, taps in parts * (_ROUNDS if shared else 1):
            profile = fft.ifft(spectrum[bins] * carrier.conj(), norm="ortho")
            profile[: len(taps)] = taps
            spectrum[bins] = fft.fft(profile, norm="ortho") * carrier
        for edge in self.edges:
            values = edge.values()
            spectrum[(edge.first + edge.comb * np.arange(len(values))) % self.size] = values
        return np.asarray(spectrum)


class Packable(np.ndarray[Any, Any]):
    """Read-only samples that know a shorter way to be written. No array that is made from them does."""

    written: Callable[[], Any] | None = None


def _packable(samples: Complexes, written: Callable[[], Any]) -> Complexes:
    view = samples.view(Packable)
    view.written, view.flags.writeable = written, False
    return view


def _rounded(values: Complexes) -> dict[str, Any]:
    parts = np.ascontiguousarray(values).view(float)
    scale = float(f"{np.abs(parts).max() / 32000 or 1:.3g}")
    return {"scale": scale, "ci16": base64.b64encode(np.rint(parts / scale).astype("<i2").tobytes()).decode()}


def _peak(gains: Complexes, first: int, count: int) -> float:
    """In taps: the summit of the largest of `count` taps from `first`."""
    coarse = np.abs(fft.ifft(gains, 4 * len(gains))).take(4 * first + np.arange(4 * count), mode="wrap")
    tap, turns = first + int(coarse.argmax()) / 4, 2j * np.pi * (np.arange(len(gains)) / len(gains) - 0.5)
    for _ in range(3):
        value, slope, bend = (gains * np.exp(turns * tap) * turns ** np.arange(3)[:, None]).sum(axis=1)
        if (curvature := (value.conjugate() * bend).real + abs(slope) ** 2) < 0:
            tap -= float(np.clip((value.conjugate() * slope).real / curvature, -0.25, 0.25))
    return tap


def _row(
    site: Site, waves: list[SrsWaveform], samples: Complexes, variance: float, start_s: float
) -> Row | None:
    spectrum, handsets, edges = fft.fft(samples, norm="ortho"), [], {}
    for wave in waves:
        bins, (group, base), rate = wave.subcarriers(), wave.numbers(), wave.tones * wave.tone_spacing_hz
        first = math.floor((wave.start_s - start_s) * rate - wave.shift() * wave.tones) - _MARGIN_TAPS
        count = min(math.ceil(site.max_delay_s * rate) + 2 * _MARGIN_TAPS + 1, wave.tones)
        gains = spectrum[bins] * base_sequence(group, base, wave.tones).conj()
        start = round(
            (first + _peak(gains, first + _MARGIN_TAPS - 1, count - 2 * _MARGIN_TAPS + 2) % 1) % wave.tones, 6
        )
        taps = fft.ifft(gains * np.exp(2j * np.pi * start / wave.tones * np.arange(wave.tones)), norm="ortho")
        place = {"first": bins[0], "comb": wave.comb, "tones": wave.tones, "group": group, "base": base}
        handsets.append(
            {**place, "start": start, **_rounded(taps[: max(count, -(-len(samples) // _MOST_GROWTH))])}
        )
        for edge in () if wave.carrier_blocks else (bins[0], bins[-1] + wave.comb):
            near = (edge + wave.comb * np.arange(-EDGE_TONES, EDGE_TONES)).tolist()
            values = _rounded(spectrum.take(near, mode="wrap"))
            edges[near[0], wave.comb] = {"first": near[0], "comb": wave.comb, **values}
    found = {"size": len(samples), "noise_variance": 0, "handsets": handsets}
    row = Row.model_validate(found)
    dropped, kept = spectrum - row.spectrum(), sum(len(each.values()) for each in row.handsets)
    level = float(np.vdot(dropped, dropped).real) / max(len(samples) - kept, 1)
    variance += site.parameters.model_error * float(np.vdot(samples, samples).real)
    strays = (
        np.abs(fft.ifft(dropped[each.bins] * each.carrier().conj(), norm="ortho")) for each in row.handsets
    )
    if (
        2 * kept > len(samples)
        or level > _LOUDER * variance
        or max(map(np.max, strays)) ** 2 > _STANDS_OUT * variance
    ):
        return None
    return Row.model_validate(
        found | {"noise_variance": float(f"{level:.4g}"), "edges": list(edges.values())}
    )


def _written(
    site: Site, waves: list[SrsWaveform], samples: Complexes, variance: float, start_s: float
) -> Any:
    if samples.ndim > 1:
        return [_written(site, waves, row, variance, start_s) for row in samples]
    try:
        row = _row(site, waves, samples, variance, start_s)
    except ValidationError:  # a number is beyond what the form holds
        row = None
    return {"srs": row.model_dump(mode="json")} if row else to_cf32(samples)


def packable(site: Site, samples: Complexes, variance: float, start_s: float) -> Complexes:
    """Cleaned samples, which are packed when they are written if the site allows. `start_s` is the true time."""
    symbol_hz = site.sample_rate_hz / site.window_samples
    waves = [
        wave
        for wave in site.sent.values()
        if isinstance(wave, SrsWaveform)
        and wave.periodic
        and math.isclose(wave.subcarrier_spacing_hz, symbol_hz)
    ]
    if len(waves) < len(site.sent) or any(source.position for source in site.sources):
        return samples
    return _packable(samples, cache(partial(_written, site, waves, samples, variance, start_s)))


def _is_packed(row: Any) -> bool:
    return isinstance(row, Mapping) and row.keys() == {"srs"}


def _unpacked(row: Any) -> Any:
    try:
        return fft.ifft(Row.model_validate(row["srs"]).spectrum(), norm="ortho") if _is_packed(row) else row
    except ValidationError as error:
        raise ValueError(f"srs.{describe(error)}") from None


def _parse(value: Any) -> Complexes:
    rows = value if isinstance(value, list) else [value]
    if not any(map(_is_packed, rows)):
        return parse_antennas(np.asarray(value) if isinstance(value, Packable) else value)
    if len(rows) > MAX_ANTENNAS:
        raise ValueError(f"a sensor has at most {MAX_ANTENNAS} antennas")
    samples = parse_antennas([*map(_unpacked, rows)] if rows is value else _unpacked(value))
    return _packable(samples, lambda: value)


def _write(samples: Complexes) -> Any:
    return samples.written() if isinstance(samples, Packable) and samples.written else to_cf32(samples)


_PACKED = {
    "type": "object",
    "description": "Stage 1's short form of SRS",
    "properties": {"srs": {"type": "object"}},
    "required": ["srs"],
    "additionalProperties": False,
}
*_PLAIN, _ANTENNAS = AntennaSamples.__metadata__[-1].json_schema["oneOf"]  # type: ignore[attr-defined]
CaptureSamples = Annotated[
    Complexes,
    PlainValidator(_parse),
    PlainSerializer(_write),
    WithJsonSchema({"oneOf": [*_PLAIN, _PACKED, _ANTENNAS | {"items": {"oneOf": [*_PLAIN, _PACKED]}}]}),
]
