"""What sources emit, and what sensors receive over given paths."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from dlm.base.arrays import Complexes
from dlm.errors import OptionError
from dlm.model.site import Site
from dlm.simulation.antennas import Arrivals, BySensor, Rows
from dlm.simulation.receivers import Receiver
from dlm.waveforms import SampledWaveform, UnknownWaveform


def _complex_normal(rng: np.random.Generator, *shape: int) -> Complexes:
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))


def gaussian_waveform(
    rng: np.random.Generator, samples: int, sample_rate_hz: float, bandwidth_hz: float
) -> Complexes:
    """One period of white Gaussian noise, cut to −B/2 ≤ f < B/2 and scaled to unit power."""
    bins = np.rint(np.fft.fftfreq(samples) * samples)
    edge = round(samples * bandwidth_hz / sample_rate_hz / 2, 9)
    waveform = np.fft.ifft(_complex_normal(rng, samples) * ((-edge <= bins) & (bins < edge)))
    return np.asarray(waveform / np.sqrt(np.mean(np.abs(waveform) ** 2)))


def unknown_noise(
    waveform: UnknownWaveform, rate: float, size: int, rng: np.random.Generator
) -> SampledWaveform:
    """A period of Gaussian noise of unit power, over the waveform's band or else half the rate."""
    band = waveform.model_copy(update={"bandwidth_hz": waveform.bandwidth_hz or rate / 2})
    samples = np.fft.ifft(_complex_normal(rng, size) * band.bins(rate, size))
    return SampledWaveform(samples / np.sqrt(np.mean(np.abs(samples) ** 2)), rate, periodic=True)


def synthesize(
    site: Site,
    delays_s: ArrayLike,
    gains: ArrayLike,
    noise_variance: ArrayLike,
    rng: np.random.Generator,
    start_s: ArrayLike = 0.0,
    receivers: Sequence[Receiver] = (),
    offsets_hz: ArrayLike = 0.0,
    arrivals: Arrivals | None = None,
) -> BySensor:
    """r_l[n] = Σ_q Σ_k g_qlk · s_q(`start_s`_l + n / rate − τ_qlk) + w_l[n]: shape (sensors, samples).

    `delays_s` (after the epoch) and `gains` have shape (sources, sensors, paths), or (sensors, paths) for
    one source. A path whose delay is NaN or later than the site's `max_delay_s` is left out.
    `noise_variance` and `start_s` are one number or one a sensor. `receivers` has one a sensor, if any
    is not ideal; the noise is added after its filter. `offsets_hz` (sources, sensors) moves each link's
    carrier. A source whose waveform is unknown sends new Gaussian noise, which does not repeat.

    A site with antennas needs `arrivals`, and gives a list with (antennas, samples) for each such sensor.
    """
    delays, amplitudes = np.array(delays_s, float, ndmin=3), np.array(gains, complex, ndmin=3)
    sources, sensors = len(site.sources), len(site.sensors)
    if delays.shape != amplitudes.shape or delays.shape[:-1] != (sources, sensors):
        raise OptionError(
            f"delays_s and gains must both have shape ({sources}, {sensors}, paths), "
            f"got {delays.shape} and {amplitudes.shape}"
        )
    starts = np.broadcast_to(np.asarray(start_s, float), sensors)
    deviations = np.sqrt(np.broadcast_to(np.asarray(noise_variance, float), sensors))
    if len(receivers) not in (0, sensors):
        raise OptionError(f"receivers: expected {sensors}, got {len(receivers)}")
    receivers = receivers or [Receiver("ideal", 1.0)] * sensors
    rows = Rows(site, arrivals)
    noise = deviations[rows.sensors, None] * _complex_normal(rng, len(rows.sensors), site.window_samples)
    signals = np.zeros_like(noise)
    offsets = np.broadcast_to(np.asarray(offsets_hz, float), (sources, sensors))
    times_s = starts[:, None] + np.arange(site.window_samples) / site.sample_rate_hz
    for source, waveform in enumerate(site.waveforms()):
        if unknown := site.unknown_waveforms.get(site.sources[source].id):
            extra = math.ceil(2 * (site.max_delay_s + np.ptp(starts)) * site.sample_rate_hz)
            waveform = unknown_noise(
                unknown, site.sample_rate_hz, fft.next_fast_len(site.window_samples + extra), rng
            )
        for sensor, kept in enumerate(delays[source] <= site.max_delay_s):
            heard = receivers[sensor].filtered(waveform)
            copies = heard.delayed(delays[source, sensor, kept], site.window_samples, starts[sensor])
            if offset_hz := offsets[source, sensor]:
                copies *= np.exp(2j * np.pi * offset_hz * times_s[sensor])
            signals[rows.of[sensor]] += rows.gains(amplitudes, source, sensor)[..., kept] @ copies
    return rows.received(signals, noise, receivers, rng)
