"""Five radio units about a handset, and its channels."""

import math

import numpy as np

import dlm

C = 299_792_458.0
UNITS = np.array([(55, -60, 9), (-60, -50, 11), (-65, 60, 8), (70, 55, 12), (0, 85, 10)], float)
AT = np.array([12.0, -21.0, 1.5])
OTHER = np.array([-30.0, 25.0, 1.5])


def site_of(*waveforms, **changes):
    """With `waveforms`, its sources are the handsets ue1, ue2, ... in a cell of 20 MHz."""
    site = {
        "timing": "tdoa",
        "source_height_m": 1.5,
        "area": {"x_min": -90, "x_max": 90, "y_min": -90, "y_max": 90, "resolution_m": 1},
        "sensors": [
            {"id": f"s{n + 1}", "x": x, "y": y, "z": z} for n, (x, y, z) in enumerate(UNITS.tolist())
        ],
    }
    if waveforms:
        srs = [{"kind": "srs", "resource_blocks": 48} | each for each in waveforms]
        site |= {"sample_rate_hz": 30.72e6, "window_samples": 1024, "max_delay_s": 2e-6}
        site["sources"] = [{"id": f"ue{n + 1}", "waveform": each} for n, each in enumerate(srs)]
    return dlm.Site.model_validate(site | changes)


def ranges_s(at=AT):
    return np.linalg.norm(UNITS - at, axis=1) / C


def channel(frequencies_hz, direct_s, rng):
    """A direct path and two echoes at half its amplitude."""
    delays_s = direct_s + np.r_[0, rng.uniform(60e-9, 300e-9, 2)]
    gains = np.r_[1, 0.5, 0.5] * np.exp(2j * np.pi * rng.random(3))
    return np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s)) @ gains


def noisy(values, rng):
    return values + rng.standard_normal((*values.shape, 2)) @ [1, 1j] / math.sqrt(2)


def error_m(location, at=AT):
    return math.dist((location.x, location.y), at[:2])
