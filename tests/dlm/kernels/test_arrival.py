import numpy as np
import pytest

import dlm
from dlm.methods.refined.weighing import weigh
from dlm.simulation import Scene, synthesize


def test_no_chain_searches_all_knots_of_a_silent_link_with_an_oversampled_waveform():
    """At 25 kHz and 2.4 MS/s these 40 resolutions are 7,700 knots, whose Gram matrix would take a gigabyte."""
    rng = np.random.default_rng(0)
    scene = Scene(sample_rate_hz=2.4e6, bandwidth_hz=25e3, window_samples=8192, max_delay_s=1.6e-3)
    site = scene.site(rng)
    gains = np.array([1, 1, 1, 1, 0])[:, None]
    samples = synthesize(site, site.direct_delays_s([20, 30])[:, None], gains, 10.0, rng)
    localizer = dlm.Localizer(site)
    captures = [localizer.clean(*each, 10.0) for each in zip(site.sensor_ids, samples, strict=True)]
    (source,), _ = weigh(localizer.problem(captures))
    evidence = source.estimate.setting.evidence
    assert source.estimate.posterior.heard
    assert evidence.links[-1].arrivals[0].spread == pytest.approx(evidence.delays_m)
