"""Reports of frequency and impulse responses."""

import math

import numpy as np
import pytest

import dlm
from dlm.frontend.responses.front_end import ResponsesFrontEnd
from tests.support.cell import AT, C, channel, error_m, noisy, ranges_s, site_of

SITE = site_of()
LOCALIZER = dlm.Localizer(SITE)
TONES = (np.arange(144) - 72) * 480e3


def reports(responses, **fields):
    return [
        dlm.Report(sensor=f"s{n + 1}", source="tag", **{**fields, **each}) for n, each in enumerate(responses)
    ]


def located(given, localizer=LOCALIZER):
    (found,) = localizer.fuse(given).locations
    assert found.quality == "fix", found.reason
    return found


def heard(rng, tones=TONES, late_s=0.0, gain=3):
    return [noisy(gain * channel(tones, each + late_s, rng), rng) for each in ranges_s()]


@pytest.mark.parametrize("late_s", [2e-7, -6e-7])
def test_a_direct_path_is_found_before_its_echoes_at_any_delay(late_s):
    given = reports(
        ({"frequency_response": h} for h in heard(np.random.default_rng(1), late_s=late_s)), spacing_hz=480e3
    )
    found = located(given)
    assert error_m(found) < 0.3
    assert found.emission_time_s == pytest.approx(late_s, abs=2e-9)


def test_sensors_may_differ_in_their_tones_and_mix_with_times():
    rng, shapes = np.random.default_rng(2), [(144, 480e3), (144, 480e3), (816, 120e3), (242, 312.5e3)]
    given = [
        {
            "frequency_response": noisy(3 * channel((np.arange(n) - n // 2) * hz, s - 1e-3, rng), rng),
            "spacing_hz": hz,
            "start_s": 1e-3,
        }
        for (n, hz), s in zip(shapes, ranges_s() + 1e-3, strict=False)
    ]
    found = located(reports([*given, {"arrival_s": ranges_s()[4] + 1e-3}]))
    assert error_m(found) < 0.3 and len(found.los_sensors) == 5


def test_null_tones_a_comb_of_zeros_and_a_spur_do_no_harm():
    rng, given = np.random.default_rng(3), []
    for values in heard(rng, gain=30):
        values[[71, 72, 73, 20]], values[100] = 0, 3000
        spread = np.zeros(320, complex)
        spread[16:304:2] = values
        given.append({"frequency_response": spread})
    assert error_m(located(reports(given, spacing_hz=240e3))) < 0.1


def test_further_looks_add_information():
    rng = np.random.default_rng(4)
    looks = [
        each
        for _ in range(4)
        for each in reports(({"frequency_response": h} for h in heard(rng, gain=0.7)), spacing_hz=480e3)
    ]
    one, four = (LOCALIZER.fuse(each).locations[0] for each in (looks[:5], looks))
    assert (
        four.ellipse.semi_major_m < 0.75 * one.ellipse.semi_major_m
        and error_m(four) < four.ellipse.semi_major_m
    )


def raised_cosine(t, roll_off):
    return np.sinc(t) * np.cos(np.pi * roll_off * t) / (1 - (2 * roll_off * t) ** 2)


PULSES = {
    "cut-off sinc": np.sinc,
    "narrow sinc": lambda t: np.sinc(t / 1.6),
    "raised cosine": lambda t: raised_cosine(t / 2, 0.35),
    "gaussian": lambda t: np.exp(-((t / 1.5) ** 2)),
    "causal": lambda t: (
        np.maximum(t + 2.7, 0) ** 3 * np.exp(-0.9 * (t + 2.7).clip(0)) * np.sinc((t + 2.7) / 7)
    ),
}


@pytest.mark.parametrize("pulse", PULSES)
def test_an_impulse_response_needs_no_stated_pulse(pulse):
    rng, given = np.random.default_rng(5), []
    for direct_s in ranges_s():
        start_s, delays = direct_s - rng.uniform(20e-9, 30e-9), np.r_[0, rng.uniform(8, 60, 4)]
        gains = 60 * np.r_[0.6, 1, 0.5, 0.5, 0.3] * np.exp(2j * np.pi * rng.random(5))
        taps = PULSES[pulse](np.arange(128)[:, None] - (direct_s - start_s) * 1e9 - delays) @ gains
        given.append({"impulse_response": noisy(taps, rng), "start_s": start_s})
    assert error_m(located(reports(given, tap_s=1e-9))) < 0.08


def test_the_first_taps_of_a_padded_transform_are_enough():
    rng, spectra = np.random.default_rng(1), np.zeros((5, 1024), complex)
    spectra[:, np.arange(-408, 408)] = heard(rng, np.arange(-408, 408) * 120e3, gain=10)
    given = reports(({"impulse_response": h[:128]} for h in np.fft.ifft(spectra)), tap_s=1 / 122.88e6)
    assert error_m(located(given)) < 0.2


def test_an_arrays_response_gives_a_bearing_and_survives_stage_1():
    antennas = 0.03 * np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)])
    site = site_of(
        carrier_hz=3.5e9, sensors=[dict(each) | {"antennas": antennas.tolist()} for each in SITE.sensors[:3]]
    )
    rng, given = np.random.default_rng(6), []
    for place, direct_s in zip(site.sensor_positions, ranges_s(), strict=False):
        steering = np.exp(2j * np.pi * 3.5e9 / C * antennas @ (AT - place) / (direct_s * C))
        given.append(
            {"frequency_response": noisy(3 * np.outer(steering, np.exp(-2j * np.pi * TONES * direct_s)), rng)}
        )
    given = reports(given, spacing_hz=480e3)
    for each in (given, given * 2, ResponsesFrontEnd(site).cleaned(given)):
        found = located(each, dlm.Localizer(site))
        assert error_m(found) < 0.2
        assert found.bearings_deg["s1"] == pytest.approx(
            math.degrees(math.atan2(*(AT - site.sensor_positions[0])[:2])) % 360, abs=2
        )


def test_stage_1_shortens_a_response_and_keeps_its_location():
    tones = (np.arange(816) - 408) * 120e3
    given = reports(
        ({"frequency_response": h} for h in heard(np.random.default_rng(7), tones, -3e-7)), spacing_hz=120e3
    )
    sent = [each.model_dump_json() for each in ResponsesFrontEnd(SITE).cleaned(given)]
    whole, short = located(given), located(map(dlm.Report.model_validate_json, sent))
    assert max(map(len, sent)) < len(given[0].model_dump_json()) / 4
    assert math.dist((whole.x, whole.y), (short.x, short.y)) < 0.02
    assert short.emission_time_s == pytest.approx(whole.emission_time_s, abs=1e-10)


def test_tones_too_far_apart_for_the_site_are_unwrapped_or_doubted():
    def fused(spacing_hz, count):
        rng, tones = np.random.default_rng(8), (np.arange(40) - 20) * spacing_hz
        given = [
            {"frequency_response": noisy(10 * np.exp(-2j * np.pi * tones * each), rng)} for each in ranges_s()
        ]
        return LOCALIZER.fuse(reports(given[:count], spacing_hz=spacing_hz)).locations[0]

    assert (found := fused(2e6, 5)).quality == "fix" and error_m(found) < 0.2
    assert fused(8e6, 4).quality != "fix"


def test_noise_and_zeros_give_no_position():
    rng = np.random.default_rng(9)
    for scale in (1, 0):
        given = reports(
            ({"frequency_response": scale * noisy(np.zeros(144), rng)} for _ in range(5)), spacing_hz=480e3
        )
        assert LOCALIZER.fuse(given).locations[0].quality == "none"
