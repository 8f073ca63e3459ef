"""Carrier offsets at a sensor's antennas. They share an oscillator, so the loudest one's hold for all."""

import numpy as np

from dlm.base.arrays import Complexes
from dlm.frontend.arrays.paths import loudest
from dlm.frontend.arrays.switching import unswitched
from dlm.frontend.carrier import fit_with_offsets
from dlm.frontend.offset_scan import turned
from dlm.frontend.tables import Tables
from dlm.model.capture import FrequencyOffset

_NEAR = np.array([-0.5, 0.0, 0.5])  # resolutions about one antenna's path, where the others may have theirs
_RANK = 1e-3


def without_offsets(
    tables: Tables, sensor: int, samples: Complexes, variance: float | None, start_s: float
) -> tuple[Complexes, tuple[FrequencyOffset, ...] | None]:
    """The samples (antennas, N) with every source at no offset, and the offsets; None if the site allows none.

    Each source's paths are moved by its own offset, and what they leave by that of the faintest source.
    """
    site, count, samples = tables.site, samples.shape[1], unswitched(tables.site, sensor, samples)
    if not site.max_frequency_offset_hz:
        return samples, None
    fit, offsets = fit_with_offsets(tables, sensor, samples[loudest(samples)], variance, start_s)
    if not offsets:
        return samples, offsets
    atoms, turns, powers = [], [], []
    for offset in offsets:
        source = site.source_ids.index(offset.source)
        paths = fit.path_list.of(source)
        delays_s = (paths.delays_s[:, None] + _NEAR * tables.resolutions_s[source]).ravel()
        atoms.append(
            tables.waveforms_at(sensor)[source].delayed(delays_s, count, start_s) / tables.scales[source]
        )
        turns.append(turned(np.ones(count, complex), offset.offset_hz / site.sample_rate_hz))
        powers.append(np.linalg.norm(paths.amplitudes) * tables.scales[source])
    received = np.vstack([each * turn for each, turn in zip(atoms, turns, strict=True)])
    amplitudes = np.linalg.lstsq(received.T, samples.T, _RANK)[0].T
    left = (samples - amplitudes @ received) * turns[int(np.argmin(powers))].conj()
    return np.asarray(left + amplitudes @ np.vstack(atoms)), offsets
