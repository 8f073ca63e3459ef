"""Locate a source from NumPy arrays: a site in Python, made-up samples with an echo, and one call."""

import numpy as np

import dlm
from dlm.simulation import synthesize

places = [(40, -55), (-45, -40), (-50, 55), (60, 60), (5, 0)]
site = dlm.Site.model_validate(
    {
        "sample_rate_hz": 20e6,
        "window_samples": 278,
        "max_delay_s": 2e-6,
        "area": {"x_min": -100, "x_max": 100, "y_min": -100, "y_max": 100},
        "sensors": [{"id": f"s{number}", "x": x, "y": y} for number, (x, y) in enumerate(places, 1)],
        "sources": [{"id": "tag", "waveform": {"kind": "zadoff-chu", "length": 139, "chip_rate_hz": 10e6}}],
    }
)

# Put your own (sensors, window_samples) array here. Each sensor hears a stronger echo 300 ns late.
truth = (-12.0, 25.0)
delays_s = site.direct_delays_s(truth)[:, None] + [0, 300e-9]
gains = np.tile([1, 1.5j], (len(places), 1))
samples = synthesize(site, delays_s, gains, noise_variance=0.5, rng=np.random.default_rng(1))

location = dlm.Localizer(site).locate(samples).locations[0]
print(f"{location.quality}: ({location.x:.1f}, {location.y:.1f}) m; the truth is {truth}")
