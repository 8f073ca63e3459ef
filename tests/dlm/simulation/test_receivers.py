from dataclasses import replace

import numpy as np
import pytest

from dlm import OptionError
from dlm.simulation import RECEIVERS, Receiver, Scene
from dlm.waveforms import SampledWaveform

BAND = np.linspace(-0.25, 0.25, 401)
CLEAN = Scene(snr_db=300, window_samples=256)


def decibels(values):
    return 20 * np.log10(np.abs(values))


def heard(scene, receiver, seed=0):
    return replace(scene, receiver=receiver).trial(np.random.default_rng(seed))[1]


@pytest.mark.parametrize(
    ("kind", "least_db", "most_db"),
    [("ripple", -0.5, 0.5), ("roll-off", -6, 0), ("analog", -1.4, 0), ("chebyshev", -1, 0)],
)
def test_a_filter_has_its_gains_and_no_mean_delay(kind, least_db, most_db):
    gains = Receiver(kind, 0.5).response(BAND)
    assert (decibels(gains).min(), decibels(gains).max()) == pytest.approx((least_db, most_db), abs=0.2)
    assert abs(np.polyfit(BAND, np.unwrap(np.angle(gains)), 1)[0] / (2 * np.pi)) < 0.005


def test_two_root_raised_cosines_make_a_nyquist_filter():
    receiver, frequency = Receiver("root-raised-cosine", 0.5), np.linspace(0, 0.45, 50)
    assert receiver.response(frequency) ** 2 + receiver.response(0.45 - frequency) ** 2 == pytest.approx(1)


def test_each_sensor_keeps_its_own_filter_from_window_to_window():
    inside = np.abs(np.fft.fftfreq(256)) < 0.24
    first, second = (
        np.fft.fft(heard(CLEAN, "ripple", seed).samples)[:, inside]
        / np.fft.fft(heard(CLEAN, "ideal", seed).samples)[:, inside]
        for seed in (0, 1)
    )
    np.testing.assert_allclose(first, second, atol=1e-6)
    assert np.abs(first[0] - first[1]).max() > 0.02


def test_a_pulse_that_is_sent_once_is_filtered_in_place():
    pulse = np.exp(-(np.arange(-8, 9) ** 2) / 8) + 0j
    once = SampledWaveform(pulse, 1.0, start_s=-8)
    repeated = SampledWaveform(np.pad(pulse, (0, 1000)), 1.0, periodic=True, start_s=-8)
    got, expected = (Receiver("analog", 0.5).filtered(each).delayed(20.3, 64) for each in (once, repeated))
    np.testing.assert_allclose(got, expected, atol=1e-5)


def test_clipping_and_a_tone_reach_only_the_sensors_that_have_them():
    ideal, flawed = (heard(CLEAN, each).samples for each in ("ideal", ["clipping", "tone", *["ideal"] * 3]))
    parts = np.abs(flawed[0].view(float))
    assert np.mean(parts == parts.max()) == pytest.approx(0.32, abs=0.06)
    assert np.abs(flawed[1] - ideal[1]) == pytest.approx(10 * np.sqrt(np.mean(np.abs(ideal[1]) ** 2)))
    assert np.array_equal(flawed[2:], ideal[2:])


def test_coloured_noise_keeps_the_stated_variance():
    seen = heard(Scene(power_db=-np.inf, window_samples=4000), "coloured-noise")
    density = np.abs(np.fft.fft(seen.samples))
    assert seen.samples.var() == pytest.approx(seen.noise_variance[0], rel=0.05)
    assert decibels(density[:, 1000:2000].mean() / density[:, 2000:3000].mean()) == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(("receiver", "cause"), [("riple", "did you mean 'ripple'"), (RECEIVERS[:2], "or 5")])
def test_a_wrong_receiver_is_refused(receiver, cause):
    with pytest.raises(OptionError, match=cause):
        Scene(receiver=receiver)
