"""A base station's SRS channel estimates of one window, and the samples that they stand for."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from dlm.base.arrays import Complexes
from dlm.base.samples import LARGEST_SAMPLE
from dlm.base.schema import Id, InputModel, unknown_name
from dlm.errors import CaptureError
from dlm.model.capture import Capture
from dlm.model.gains import Gains
from dlm.model.site import Site
from dlm.model.subcarrier_order import in_fft_order
from dlm.waveforms import SrsWaveform

_TAPER = 6.0  # Kaiser's β, which keeps a strong path out of the delays that hold only noise
_QUARTILE = -math.log(0.75)  # of an exponential distribution of mean 1...
_CUT = 4.0
_MEAN_BELOW_CUT = 1 - _CUT / math.expm1(_CUT)  # ...and the mean of what lies below the cut
_ROUNDS = 4
_BLOCK_GROUPS = (1, 2, 4, 8, 16)


class ChannelEstimates(InputModel):
    """A path of gain g, τ after the epoch, adds g·exp(−2πj·f·(τ − `start_s`)) at baseband frequency f."""

    sensor: Id
    estimates: dict[Id, Gains] = Field(
        min_length=1,
        repr=False,
        description="By source: received over sent, on its sounded subcarriers from the lowest up",
    )
    noise_variance: float | None = Field(
        None, ge=1e-60, le=1e60, description="E|error|² of one subcarrier's estimate; estimated if absent"
    )
    start_s: float = Field(
        0.0, ge=-1e3, le=1e3, description="Time after the epoch at which a path shows no slope in phase"
    )

    def check(self, site: Site) -> None:
        """Raise `CaptureError` unless these estimates fit `site`."""
        waveforms = sounding_waveforms(site)
        for source, values in self.sounded(site, waveforms).items():
            check_order(source, waveforms[source], values)

    def sounded(self, site: Site, waveforms: Mapping[str, SrsWaveform]) -> dict[str, Complexes]:
        """By source, a value for each sounded subcarrier: shape (looks, antennas, subcarriers)."""
        if self.sensor not in site.sensor_ids:
            raise CaptureError("sensor", unknown_name("sensor", self.sensor, site.sensor_ids))
        shape, found = site.capture_shape(self.sensor), {}
        for source, values in self.estimates.items():
            if source not in waveforms:
                raise CaptureError("estimates", unknown_name("source", source, waveforms))
            wave, field = waveforms[source], f"estimates.{source}"
            if (rows := _on_comb(np.atleast_2d(values), wave, site.window_samples)) is None:
                raise CaptureError(
                    field,
                    f"got {values.shape[-1]} values an antenna, and its SRS sounds {wave.tones} subcarriers: "
                    f"one in {wave.comb} of {wave.resource_blocks} resource blocks; give those, all of the band "
                    "or of the FFT, or one for each block or group of blocks",
                )
            looks, odd = divmod(len(rows), math.prod(shape[:-1]))
            if odd or looks > wave.ports * wave.symbols:
                raise CaptureError(
                    field,
                    f"got shape {values.shape}, and sensor {self.sensor!r} needs {(*shape[:-1], wave.tones)}, "
                    "or those rows again for each of the waveform's ports and symbols",
                )
            found[source] = rows.reshape(looks, -1, wave.tones)
        return found

    def capture(self, site: Site) -> Capture:
        """The OFDM symbol that gave these estimates, not yet cleaned. The transform keeps the noise's variance.

        Stage 1 expects white noise, so the subcarriers that no estimate covers get made-up noise of the same
        level. No path of a source that was estimated has any power there.
        """
        self.check(site)
        waveforms, spectrum = sounding_waveforms(site), np.zeros(site.capture_shape(self.sensor), complex)
        covered = np.zeros(site.window_samples, bool)
        for source, looks in sorted(self.sounded(site, waveforms).items()):
            bins, received = waveforms[source].subcarriers(), looks[0].reshape(*spectrum.shape[:-1], -1)
            received, shared = received * waveforms[source].sequence(), covered[bins]
            if is_alike(received[..., shared], spectrum[..., bins[shared]]):
                received[..., shared] = 0  # raw estimates on one comb each hold all that was received there
            spectrum[..., bins] += received
            covered[bins] = True
        if not covered.all():
            level = self.noise_variance or float(
                np.mean([_noise(each) for each in self.sounded(site, waveforms).values()])
            )
            spectrum[..., ~covered] = math.sqrt(level) * self._unit_noise(spectrum[..., ~covered].shape)
        samples = np.fft.ifft(spectrum, norm="ortho")
        if np.abs(samples).max() > LARGEST_SAMPLE:
            raise CaptureError("estimates", "they are too large")
        return Capture(
            sensor=self.sensor,
            samples=samples,
            noise_variance=self.noise_variance,
            start_s=self.start_s,
            cleaned=False,
        )

    def _unit_noise(self, shape: tuple[int, ...]) -> Complexes:
        """The same for the same estimates. Were it alike at all sensors, it would pass for a source."""
        values = self.estimates[min(self.estimates)].astype("<c8").tobytes()
        rng = np.random.default_rng(zlib.crc32(self.sensor.encode() + values))
        noise = rng.standard_normal((*shape, 2)).view(complex)[..., 0]
        return np.asarray(noise / np.sqrt(np.mean(np.abs(noise) ** 2, axis=-1, keepdims=True)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChannelEstimates) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash((self.sensor, self.start_s))


AnyCapture = Capture | ChannelEstimates


def model_of(data: Any) -> type[AnyCapture]:
    """What a JSON object from a sensor is meant to be."""
    return ChannelEstimates if isinstance(data, Mapping) and "estimates" in data else Capture


def _on_comb(rows: Complexes, wave: SrsWaveform, fft_size: int) -> Complexes | None:
    """One for each block or group of blocks is repeated. None if their number has no meaning."""
    count, blocks = rows.shape[1], wave.resource_blocks
    if count == wave.tones:
        return rows
    bins = wave.subcarriers()
    if count == fft_size:  # the guard bands show whether the carrier's middle comes first or in the middle
        centred, turned = rows[:, bins + count // 2], rows[:, bins]
        return centred if np.abs(centred).sum() >= np.abs(turned).sum() else turned
    if count == 12 * blocks:
        return rows[
            :, (bins[0] - wave.subcarrier_offset + 6 * (wave.carrier_blocks or blocks)) % 12 :: wave.comb
        ]
    if count == 12 * (wave.carrier_blocks or 0):
        return rows[:, bins - wave.subcarrier_offset + count // 2]
    for group in (
        each for each in _BLOCK_GROUPS if count == -(-blocks // each) and 12 * each % wave.comb == 0
    ):
        return rows.repeat(12 * group // wave.comb, axis=1)[:, : wave.tones]
    return None


def check_order(source: str, wave: SrsWaveform, values: Complexes) -> None:
    if in_fft_order(values.reshape(-1, wave.tones), int(np.count_nonzero(wave.subcarriers() >= 0))):
        raise CaptureError(
            f"estimates.{source}",
            "they break in the middle and run on from the last to the first, as in an FFT's order; "
            "give them from the lowest frequency up",
        )


def sounding_waveforms(site: Site) -> dict[str, SrsWaveform]:
    """By source. Raises `CaptureError` unless each is SRS and a window is one of its symbols."""
    waveforms = {}
    for source in site.sampled.sources:
        wave = source.waveform
        if not isinstance(wave, SrsWaveform) or not wave.periodic:
            raise CaptureError(
                "estimates",
                f'every waveform of the site must be a periodic one of kind "srs"; that of {source.id!r} is not',
            )
        symbol = site.sample_rate_hz / wave.subcarrier_spacing_hz
        if not math.isclose(symbol, site.window_samples, rel_tol=1e-9):
            raise CaptureError(
                "estimates",
                f"a window must be one OFDM symbol, which for {source.id!r} takes {symbol:.10g} samples, "
                f"and the site's window_samples is {site.window_samples}",
            )
        waveforms[source.id] = wave
    return waveforms


def takes_estimates(site: Site) -> bool:
    try:
        return bool(sounding_waveforms(site))
    except CaptureError:
        return False


def is_alike(one: Complexes, other: Complexes) -> bool:
    return bool(np.linalg.norm(one - other) < np.linalg.norm(one + other) / 2)


def _noise(estimates: Complexes) -> float:
    """The variance of one estimate, from the delays at which no path stands out."""
    taper = np.kaiser(estimates.shape[-1], _TAPER)
    powers = np.abs(np.fft.ifft(estimates * taper, norm="ortho")) ** 2 / np.mean(taper**2)
    level = float(np.quantile(powers, 0.25)) / _QUARTILE
    for _ in range(_ROUNDS):
        level = float(powers[powers <= _CUT * level].mean()) / _MEAN_BELOW_CUT
    return level
