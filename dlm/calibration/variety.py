"""Which of a sensor's captures differ enough to calibrate from.

With a still source in a still room, an echo and a ripple of the filter look alike. They come apart when the
channel changes, or when the source moves and the channel does not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.frontend.stage1 import PathList
from dlm.frontend.tables import Tables

_ALIKE = 0.93  # the squared correlation of two channels, at the delay that suits them best
_MOVED_RESOLUTIONS = 0.5
_BINS, _PADDING = 128, 8


class View(NamedTuple):
    """One source as one capture shows it."""

    source: int
    channel: Complexes  # against frequency, with unit norm and its strongest path at zero delay
    ranges: Floats | None  # from where the source was found to each sensor, in resolutions


def view_of(tables: Tables, paths: PathList, source: int, ranges_m: Floats | None) -> View:
    own, resolution_s = paths.sources == source, float(tables.resolutions_s[source])
    wave, amplitudes = tables.waveforms[source], paths.amplitudes[own]
    centre_hz = np.average(wave.frequencies_hz, weights=np.abs(wave.spectrum) ** 2)
    delays_s = paths.delays_s[own] - paths.delays_s[own][np.abs(amplitudes).argmax()]
    channel = (
        np.exp(-2j * np.pi * np.outer(centre_hz + np.linspace(-0.5, 0.5, _BINS) / resolution_s, delays_s))
        @ amplitudes
    )
    resolution_m = resolution_s * tables.site.propagation_speed_m_s
    return View(
        source, channel / np.linalg.norm(channel), None if ranges_m is None else ranges_m / resolution_m
    )


def is_new(view: View, seen: Sequence[View]) -> bool:
    return not any(_alike(view, other) for other in seen)


def _alike(one: View, other: View) -> bool:
    if one.source != other.source:
        return False
    if (
        one.ranges is not None
        and other.ranges is not None
        and np.ptp(one.ranges - other.ranges) > 2 * _MOVED_RESOLUTIONS
    ):
        return False
    return bool(np.abs(np.fft.fft(one.channel * other.channel.conj(), _BINS * _PADDING)).max() ** 2 > _ALIKE)
