"""Which of a sensor's captures differ enough to calibrate from.

With a still source in a still room, an echo and a ripple of the filter look alike. They come apart when the
channel changes, or when the source moves and the channel does not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.frontend.channels import Channels
from dlm.kernels.paths.local import SOLID

_ALIKE = 0.93  # the squared correlation of two channels, at the delay that suits them best
_NOISE_A_PATH, _MARGINAL_PATH = 2.0, 12.0  # the energy that noise moves in a fit, over its variance
_MOVED_RESOLUTIONS = 0.5
_BINS, _PADDING = 128, 8


class View(NamedTuple):
    """One source as one capture shows it."""

    source: int
    snr: float
    doubt: float  # the share of the channel's energy that noise may have changed
    channel: Complexes  # against frequency, weighted by the waveform's spectrum, with unit norm
    arrivals: (
        Floats  # of the strongest path at each of the site's sensors, in resolutions; NaN where there is none
    )


def view_of(channels: Channels, row: int, source: int) -> View:
    tables, paths = channels.window.tables, channels.paths[row]
    wave, count, resolution_s = tables.waveforms[source], paths.counts[source], tables.resolutions_s[source]
    powers = np.abs(wave.spectrum / np.linalg.norm(wave.spectrum)) ** 2
    edges_hz = wave.frequencies_hz @ powers + np.linspace(-0.75, 0.75, _BINS + 1) / resolution_s
    shares, moments = (
        np.histogram(wave.frequencies_hz, edges_hz, weights=each)[0]
        for each in (powers, powers * wave.frequencies_hz)
    )
    turns = np.outer(
        moments / (shares + 1e-300), (paths.knots[source, :count] - paths.knots[source, 0]) * tables.knot_s
    )
    channel = np.sqrt(shares) * (np.exp(-2j * np.pi * turns) @ paths.amplitudes[source, :count])
    snr = float(np.vdot(channel, channel).real) + 1e-12
    arrivals = np.full(len(tables.site.sensors), np.nan)
    links = channels.window.links
    peaks = np.abs(links.correlation[:, source]).argmax(axis=1) - links.origin
    heard = links.peaks[:, source] > SOLID
    arrivals[list(channels.window.sensors)] = np.where(heard, peaks * tables.knot_s / resolution_s, np.nan)
    return View(source, snr, (_NOISE_A_PATH * count + _MARGINAL_PATH) / snr, channel / np.sqrt(snr), arrivals)


def is_new(view: View, seen: Sequence[View]) -> bool:
    return not any(_alike(view, other) for other in seen)


def _alike(one: View, other: View) -> bool:
    if one.source != other.source:
        return False
    moves = (one.arrivals - other.arrivals)[np.isfinite(one.arrivals - other.arrivals)]
    if np.count_nonzero(np.abs(moves - np.median(moves if len(moves) else 0)) > _MOVED_RESOLUTIONS) > 1:
        return False
    likeness = np.abs(np.fft.fft(one.channel * other.channel.conj(), _BINS * _PADDING)).max() ** 2
    return bool(likeness > _ALIKE - one.doubt - other.doubt)
