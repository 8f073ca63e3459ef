from itertools import combinations

import numpy as np
import pytest

from dlm import OptionError
from dlm.geometry.state import EMISSION
from dlm.simulation import PAPER_SENSORS, Scene, gaussian_waveform, sensor_layout, synthesize, turin_paths


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_defaults_are_the_papers_scene(rng):
    site, seen = Scene().trial(rng)
    assert [(sensor.x, sensor.y) for sensor in site.sensors] == list(PAPER_SENSORS)
    assert site.area.shape == (201, 201)
    assert seen.samples.shape == (5, 100)
    assert seen.noise_variance == pytest.approx([0.5] * 5)
    assert seen.positions.tolist() == [[20, 30]]
    assert seen.los.sum() == 4
    assert np.abs(seen.gains[..., 0][seen.los]) == pytest.approx(1)
    assert seen.delays_s[..., 0][seen.los] == pytest.approx(site.direct_delays_s([[20, 30]])[seen.los])
    assert np.nanmax(seen.delays_s) <= 2e-6


def test_a_seed_fixes_the_trial():
    first, again, other = (Scene().trial(np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert first[0] == again[0] != other[0]
    assert np.array_equal(first[1].samples, again[1].samples)


def test_waveform_has_unit_power_and_fills_its_band(rng):
    waveform = gaussian_waveform(rng, 100, 20e6, 10e6)
    occupied_hz = np.fft.fftfreq(100, 1 / 20e6)[np.abs(np.fft.fft(waveform)) > 1e-9]
    assert np.mean(np.abs(waveform) ** 2) == pytest.approx(1)
    assert len(occupied_hz) == 50
    assert np.abs(occupied_hz).max() == pytest.approx(5e6)


@pytest.mark.parametrize(("channel", "median_db"), [("harsh", 0), ("mild", -11.5)])
def test_reflections_follow_turins_model(rng, channel, median_db):
    links = [turin_paths(rng, 2e-6, channel) for _ in range(1000)]
    excess_s, gains = (np.concatenate([link[part][1:] for link in links]) for part in (0, 1))
    over_profile_db = 10 * np.log10(np.abs(gains) ** 2 / np.exp(-excess_s / 0.2e-6))
    assert len(excess_s) / len(links) == pytest.approx(10, abs=0.4)
    assert over_profile_db.mean() == pytest.approx(median_db, abs=0.4)
    assert over_profile_db.std() == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("change", [{"channel": "none"}, {"delay_spread_s": 0}])
def test_no_multipath_leaves_direct_paths_alone(rng, change):
    assert Scene(**change).trial(rng)[1].delays_s.shape == (1, 5, 1)


def test_samples_are_the_paths_delayed_off_the_grid(rng):
    starts = np.array([0, 1e-8, -3e-7, 2e-7, 0])
    site, seen = Scene(snr_db=np.inf, start_s=starts, sources=2).trial(rng)
    frequency = np.fft.fftfreq(100, 1 / 20e6)
    late_s = np.nan_to_num(seen.delays_s) - starts[:, None]
    response = (seen.gains[..., None] * np.exp(-2j * np.pi * late_s[..., None] * frequency)).sum(axis=2)
    spectra = np.array([waveform.spectrum for waveform in site.waveforms()])
    assert seen.samples == pytest.approx(np.fft.ifft((response * spectra[:, None]).sum(axis=0)))


def test_a_silent_source_leaves_noise_at_each_sensors_gain(rng):
    _, seen = Scene(power_db=-np.inf, gain_db=[0, 40, 0, -20, 0], window_samples=4000).trial(rng)
    assert not seen.los.any()
    assert seen.noise_variance / seen.noise_variance[0] == pytest.approx([1, 1e4, 1, 0.01, 1])
    assert np.mean(np.abs(seen.samples) ** 2, axis=1) == pytest.approx(seen.noise_variance, rel=0.08)


def test_heights_emission_times_and_clocks_move_the_direct_paths(rng):
    sensors, clocks_s = [(0, 0, 14), (30, 0, 2), (0, 40, 2)], np.array([0, 1e-7, -2e-8])
    scene = Scene(sensors=sensors, source_height_m=2, blocked=0, timing="tdoa", clock_error_s=clocks_s)
    seen = scene.observe(scene.site(rng), rng, positions=(0, 0))
    assert 0 < seen.emission_s[0] < 0.5e-6
    ranges_m = (seen.delays_s[0, :, 0] - seen.emission_s - clocks_s) * 299_792_458
    assert ranges_m == pytest.approx([12, 30, 40])


def test_the_scene_and_not_the_sites_unknowns_says_when_sources_emit(rng):
    site, seen = Scene(unknown_waveforms=True).trial(rng)
    assert site.measurement_model().space.solves(EMISSION) and seen.emission_s[0] == 0
    site = Scene().site(rng)
    assert not site.measurement_model().space.solves(EMISSION)
    assert Scene(timing="tdoa").observe(site, rng).emission_s[0] > 0


def test_each_source_has_its_own_place_power_and_blocked_sensors(rng):
    power_db = np.arange(8) * -5.0
    _, seen = Scene(sources=8, blocked=2, box=(0, 10, -30, -20), power_db=power_db).trial(rng)
    assert seen.positions[0].tolist() == [20, 30]
    assert (np.abs(seen.positions[1:] - (5, -25)) <= 5).all()
    assert (seen.los.sum(axis=1) == 3).all()
    assert len(np.unique(seen.los, axis=0)) > 1
    assert 20 * np.log10(np.abs(seen.gains[..., 0]).max(axis=1)) == pytest.approx(power_db)


def test_given_paths_that_are_absent_or_late_are_left_out(rng):
    site = Scene().site(rng)
    samples = synthesize(site, [[1e-7, np.nan, 3e-6]] * 5, [[2j, np.nan, 1]] * 5, 0, rng)
    assert samples[3] == pytest.approx(2j * np.roll(site.waveforms()[0].samples, 2))
    with pytest.raises(OptionError, match="shape"):
        synthesize(site, [[1e-7]] * 4, [[1]] * 4, 0, rng)


@pytest.mark.parametrize("count", [3, 4, 6, 8, 12, 50])
def test_layouts_spread_over_the_area(count):
    places = sensor_layout(count)
    assert places.shape == (count, 2)
    assert np.abs(places).max() < 100
    assert np.ptp(places, axis=0).min() > 100
    assert min(np.hypot(*(a - b)) for a, b in combinations(places, 2)) > 8


@pytest.mark.parametrize(
    "change",
    [
        {"sensors": 2},
        {"sources": 0},
        {"blocked": 6},
        {"channel": "hash"},
        {"gain_db": [1, 2]},
        {"snr_db": np.nan},
    ],
)
def test_an_impossible_scene_names_its_field(change):
    with pytest.raises(OptionError, match=next(iter(change))):
        Scene(**change)
