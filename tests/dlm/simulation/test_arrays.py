"""Simulated antennas, against the phases that their true places give."""

from dataclasses import replace

import numpy as np
import pytest

import dlm
from dlm.simulation import Scene, synthesize

LINE = [[0, 0, 0], [0, 0.04, 0], [0, 0.08, 0.03]]
CLEAR = Scene(channel="none", blocked=0, snr_db=300, antennas=[LINE, 4, 0, 0, 2], source_height_m=20)


def turns(samples):
    """Each antenna's gain over the first one's."""
    return samples @ samples[0].conj() / np.vdot(samples[0], samples[0])


def test_an_antenna_nearer_the_source_leads_in_phase():
    site, seen = replace(CLEAR, heading_deg=90).trial(np.random.default_rng(1))
    assert [each.shape for each in seen.samples] == [(3, 100), (4, 100), (100,), (100,), (2, 100)]
    turned_east = site.sensor_positions[0] + [[0, 0, 0], [0.04, 0, 0], [0.08, 0, 0.03]]
    ranges_m = np.linalg.norm(turned_east - (20, 30, 20), axis=1)
    expected = np.exp(-2j * np.pi * (ranges_m - ranges_m[0]) * site.carrier_hz / site.propagation_speed_m_s)
    np.testing.assert_allclose(turns(seen.samples[0]), expected, atol=5e-3)


def test_errors_last_from_window_to_window_and_the_site_is_not_told():
    rng = np.random.default_rng(1)
    site, exact = CLEAR.trial(rng)
    for flaw in ({"phase_error_deg": 10}, {"heading_error_deg": 10}):
        scene = replace(CLEAR, **flaw)
        assert scene.site(np.random.default_rng(1)) == site
        one, other = (turns(scene.observe(site, rng).samples[1]) for _ in range(2))
        np.testing.assert_allclose(one, other, atol=1e-9)
        assert 0.02 < np.abs(one - turns(exact.samples[1])).max() < 1


def test_echoes_come_from_all_round_and_each_antenna_has_its_own_noise():
    site, seen = Scene(antennas=4, power_db=-np.inf, window_samples=400).trial(np.random.default_rng(1))
    assert abs(np.exp(1j * seen.arrivals.azimuths[..., 1:]).mean()) < 0.3
    np.testing.assert_allclose(np.cov(seen.samples[0]) / seen.noise_variance[0], np.eye(4), atol=0.2)
    with pytest.raises(dlm.OptionError, match="each path needs a direction"):
        synthesize(site, seen.delays_s, seen.gains, 1, np.random.default_rng(1))
    with pytest.raises(dlm.OptionError, match="antennas: expected one count or layout, or 5"):
        Scene(antennas=[4, 4])
