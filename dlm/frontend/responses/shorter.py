"""A fitted response on another number of tones over the same band: Stage 1's output."""

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.frontend.arrays.paths import signals
from dlm.frontend.responses.fit import Fit
from dlm.frontend.responses.tones import to_tones


def rebuilt(fit: Fit, link: int, size: int, later: int = 0) -> tuple[Complexes, Floats]:
    """One link's response (antennas, `size`) with its paths so many taps `later`, and their delays.

    Paths are drawn anew, so that no sidelobe is cut off. What they leave is copied tap by tap. Delays count from
    the link's start.
    """
    window, paths = fit.window, fit.path_lists[link]
    tables, sensor, start_s = window.tables, window.sensors[link], float(window.starts_s[link])
    drawn, received = paths, window.samples[[link]]
    if link in fit.arrays and tables.site.sensors[sensor].antennas:
        drawn, received = fit.arrays[link].path_list, fit.arrays[link].samples
    gains = drawn.amplitudes.reshape(len(drawn.sources), len(received))
    left = received - signals(type(drawn)(drawn.sources, drawn.delays_s, gains), tables, start_s, sensor)
    count, rate = left.shape[1], tables.site.sample_rate_hz
    taps = np.zeros((len(left), size), complex)
    taps[:, later : later + count] = left[:, : size - later]
    places = (drawn.delays_s - start_s) * rate + later
    kept = places < size - 2
    turns = np.outer(places[kept], np.arange(size) - size // 2) / size
    values = to_tones(taps) + np.sqrt(count / size) * gains[kept].T @ np.exp(-2j * np.pi * turns)
    delays_s = paths.delays_s - start_s + later / rate
    return values, delays_s[delays_s * rate < size - 2]
