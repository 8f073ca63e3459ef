"""Compile the kernels, or load them from the cache, before the first window needs them."""

import numpy as np

from dlm.methods import METHODS
from dlm.model.site import Site
from dlm.waveforms import SamplesWaveform


def warm_up() -> None:
    """Solve one small window by every method. The first call on a machine compiles for about a minute."""
    from dlm.localizer import Localizer

    rng = np.random.default_rng(0)
    waveform = SamplesWaveform.from_array(rng.normal(size=32) + 1j * rng.normal(size=32), periodic=True)
    corners = [(0, 0), (100, 0), (0, 100), (100, 100)]
    site = Site.model_validate(
        {
            "sample_rate_hz": 20e6,
            "window_samples": 32,
            "max_delay_s": 6e-7,
            "area": {"x_min": 0, "x_max": 100, "y_min": 0, "y_max": 100, "resolution_m": 2},
            "sensors": [{"id": f"s{index}", "x": x, "y": y} for index, (x, y) in enumerate(corners)],
            "sources": [{"id": "source", "waveform": waveform}],
        }
    )
    samples = site.waveforms()[0].delayed(site.direct_delays_s([30, 40]), site.window_samples)
    localizer = Localizer(site)
    for method in METHODS:
        localizer.locate(samples, noise_variance=0.1, method=method)
    localizer.explain([localizer.clean(*row, 0.1) for row in zip(site.sensor_ids, samples, strict=True)])
