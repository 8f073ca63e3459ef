"""Continuous streams, in which sources emit at given times."""

import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from dlm.formats.encoding import Encoding
from dlm.formats.recording import Recording, Run
from dlm.formats.storage import Stretches
from dlm.model.site import Site
from dlm.simulation.antennas import BySensor, Rows
from dlm.simulation.receivers import Receiver
from dlm.simulation.scene import Observation
from dlm.simulation.signals import synthesize, unknown_noise

_RINGING = 32  # samples that are kept on either side of a burst


def streams(
    site: Site,
    emissions: Iterable[tuple[float, Observation]],
    count: int,
    noise_variance: float,
    rng: np.random.Generator,
    receivers: Sequence[Receiver] = (),
) -> BySensor:
    """`count` samples of each sensor: noise, and each observation's paths from its time after the first sample.

    The site's waveforms must be sent once. One that is unknown is new noise in each burst, of half a window.
    """
    rate, known = site.sample_rate_hz, site.waveforms()
    receivers = receivers or [Receiver("ideal", 1.0)] * len(site.sensors)
    rows = Rows(site)
    noise = rng.standard_normal((len(rows.sensors), 2 * count)).view(complex) * math.sqrt(noise_variance / 2)
    signals = np.zeros_like(noise)
    for time_s, seen in emissions:
        waves, offsets_hz = list(known), np.broadcast_to(seen.offsets_hz, seen.gains.shape[:2])
        for source, unknown in site.unknown_waveforms.items():
            sent = unknown_noise(unknown, rate, site.window_samples // 2, rng)
            waves[site.source_ids.index(source)] = replace(sent, periodic=False)
        antennas = Rows(site, seen.arrivals)
        for source, row in np.ndindex(seen.gains.shape[:2]):
            wave, gains = waves[source], seen.gains[source, row]
            if not len(delays_s := seen.delays_s[source, row, gains != 0]):
                continue
            begins = (time_s + wave.start_s + delays_s) * rate
            first = max(math.floor(begins.min()) - _RINGING, 0)
            last = max(min(math.ceil(begins.max()) + len(wave.samples) + _RINGING, count), first)
            copies = receivers[row].filtered(wave).delayed(delays_s, last - first, first / rate - time_s)
            turns = np.exp(2j * np.pi * offsets_hz[source, row] / rate * np.arange(last - first))
            steered = antennas.gains(seen.gains, source, row)[..., gains != 0]
            signals[rows.of[row], first:last] += steered @ copies * turns
    return rows.received(signals, noise, receivers, rng)


def as_recordings(site: Site, rows: BySensor, start: Fraction) -> dict[str, Recording]:
    """By sensor, its row as a recording in memory whose first sample is at `start`, in seconds since 1970."""
    recordings = {}
    for sensor, row in zip(site.sensor_ids, rows, strict=True):
        raw = row.T.astype("<c8").tobytes()
        storage = Stretches(io.BytesIO(raw), [(0, len(raw))])
        recordings[sensor] = Recording(
            sensor, storage, Encoding("f", 32), site.sample_rate_hz, [Run(time=start)]
        )
        if row.ndim > 1:
            recordings[sensor] = replace(recordings[sensor], channels=len(row), antennas=range(len(row)))
    return recordings


def by_wrong_clocks(site: Site, seen: Observation, errors_s: ArrayLike, rng: np.random.Generator) -> BySensor:
    """The observation's samples, had each sensor's clock been ahead by its error, however large."""
    starts_s = seen.start_s - np.asarray(errors_s, float)
    return heard_again(site, seen, starts_s, rng)


def heard_again(site: Site, seen: Observation, starts_s: ArrayLike, rng: np.random.Generator) -> BySensor:
    """The observation's paths in a window of `site` with these start times, and with new noise."""
    links = seen.receivers, seen.offsets_hz, seen.arrivals
    return synthesize(site, seen.delays_s, seen.gains, seen.noise_variance, rng, starts_s, *links)
