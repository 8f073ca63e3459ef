import itertools

import numpy as np
import pytest
from scipy.optimize import least_squares

import dlm
from dlm.methods.baselines.chen import MAX_SUBSETS, multilaterate, subsets
from dlm.methods.baselines.toa_ls import robust_fit
from dlm.methods.baselines.toa_mf import first_peak, sidelobe_level
from dlm.simulation import Scene, synthesize
from dlm.waveforms import SampledWaveform


def ranging_of(**fields):
    site = Scene(**fields).site(np.random.default_rng(0))
    return site.measurement_model()


def test_multilateration_is_chens_weighted_mean_of_least_squares_positions():
    ranging = ranging_of()
    ranges_m = ranging.ranges_m(np.array([20.0, 30])) + np.array([0.8, -0.5, 12, 0.3, -1.1])
    fits = [
        least_squares(
            lambda point, rows: (ranging.ranges_m(point) - ranges_m)[rows], (20, 30), args=[[*rows]]
        )
        for size in (3, 4, 5)
        for rows in itertools.combinations(range(5), size)
    ]
    weights = [1 / np.mean(fit.fun**2) for fit in fits]
    expected = np.average([fit.x for fit in fits], axis=0, weights=weights)
    np.testing.assert_allclose(multilaterate(ranging, ranges_m)[:2], expected, atol=0.01)


@pytest.mark.parametrize(("timing", "state"), [("toa", [20, 30]), ("tdoa", [20, 30, -70])])
def test_a_third_of_forty_ranges_may_be_blocked(timing, state):
    ranging, rng = ranging_of(sensors=40, timing=timing), np.random.default_rng(1)
    ranges_m = ranging.arrivals_m(ranging.space.at(state[:2], sum(state[2:]))) + rng.normal(0, 0.1, 40)
    ranges_m[::3] += rng.uniform(20, 80, 14)
    np.testing.assert_allclose(multilaterate(ranging, ranges_m)[ranging.space.free], state, atol=1)


@pytest.mark.parametrize(("timing", "state"), [("toa", [20, 30]), ("tdoa", [20, 30, -70])])
def test_the_robust_fit_is_the_least_cauchy_loss_and_ignores_a_blocked_range(timing, state):
    ranging = ranging_of(sensors=7, timing=timing)

    def arrivals_m(at):
        return ranging.arrivals_m(ranging.space.at(at[:2], sum(at[2:])))

    ranges_m = arrivals_m(state) + np.array([0.8, -0.5, 60, 0.3, -1.1, 0, 0.4])
    expected = least_squares(lambda at: arrivals_m(at) - ranges_m, state, loss="cauchy", f_scale=2)
    np.testing.assert_allclose(robust_fit(ranging, ranges_m, 2)[ranging.space.free], expected.x, atol=0.01)
    np.testing.assert_allclose(expected.x, state, atol=1)


def test_subsets_are_all_there_for_few_sensors_and_bounded_for_many():
    assert len(np.unique(subsets(8, 3), axis=0)) == 2**8 - 1 - 8 - 28
    assert subsets(200, 3).shape == (MAX_SUBSETS, 200)


def test_the_sidelobe_of_a_flat_band_is_the_sincs():
    waveform = SampledWaveform(np.fft.ifft(np.abs(np.fft.fftfreq(400)) < 0.1), 1.0, periodic=True)
    assert 10 * np.log10(sidelobe_level(waveform, 100)) == pytest.approx(-13.26, abs=0.1)


def test_the_first_peak_over_the_threshold_is_found_between_grid_points():
    steps = np.arange(60)
    profile = sum(np.maximum(top - (steps - at) ** 2, 0) for at, top in [(5, 3), (20.3, 10), (40, 50)])
    assert first_peak(profile, 5) == pytest.approx(20.3)
    assert np.isnan(first_peak(profile, 51))


def test_only_dpd_follows_echoes_that_are_stronger_than_the_direct_paths():
    rng = np.random.default_rng(2)
    site = Scene().site(rng)
    delays_s = site.direct_delays_s([20, 30])[:, None] + np.outer([2, 2.5, 1.8, 2.2, 2.4], [0, 1e-7])
    localizer, samples = dlm.Localizer(site), synthesize(site, delays_s, [[1, 1.3j]] * 5, 0.05, rng)
    places = {method: localizer.locate(samples, 0.05, method=method).locations[0] for method in dlm.METHODS}
    assert [name for name, place in places.items() if np.hypot(place.x - 20, place.y - 30) > 8] == ["dpd"]
