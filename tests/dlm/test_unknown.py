"""Sources whose waveform the site does not know."""

from dataclasses import replace

import numpy as np
import pytest

import dlm
from dlm.evaluation.outcome import holds
from dlm.frontend.offset_scan import turned
from dlm.frontend.unknown.tuners import carrier_offsets
from dlm.learning.health import diagnose
from dlm.model import causes
from dlm.simulation import PAPER_SENSORS, Scene, synthesize

UNKNOWN = Scene(window_samples=512, snr_db=47, channel="mild", timing="tdoa", unknown_waveforms=True)
CLEAR = replace(UNKNOWN, channel="none", blocked=0)
TRUTH = np.array(UNKNOWN.positions[0])


def error_m(place, truth=TRUTH):
    return np.hypot(*(truth - (place.x, place.y)))


def with_sources(site, **waveforms):
    sources = [{"id": name, "waveform": waveform} for name, waveform in waveforms.items()]
    return dlm.Site.model_validate(dict(site) | {"sources": sources})


def test_echoes_that_mislead_a_correlator_are_resolved():
    rng = np.random.default_rng(0)
    site = UNKNOWN.site(rng)
    delays_s = site.direct_delays_s(TRUTH)[:, None] + np.outer([1.5, 3.9, 2.2, 5.1, 3.0], [0, 1e-7])
    gains = [[1, 1.5j], [1, -1.6], [1, 0.5], [1, 1.4], [1, -0.4j]]
    localizer, samples = dlm.Localizer(site), synthesize(site, delays_s, gains, 0.05, rng)
    captures = [localizer.clean(*each) for each in zip(site.sensor_ids, samples, strict=True)]
    result = localizer.fuse(captures)
    assert not any(capture.cleaned for capture in captures)
    assert result.locations[0].quality == "fix"
    assert error_m(result.locations[0]) < 1
    assert 0.025 < np.median(list(result.noise_variances.values())) < 0.1
    assert error_m(localizer.fuse(captures, method="srp-phat").locations[0]) > 10
    assert [len(link.paths) for link in localizer.explain(captures).sources[0].sensors] == [2] * 5


@pytest.mark.parametrize("method", ["refined", "srp-phat"])
def test_gains_and_start_times_do_not_matter(method):
    scene = replace(CLEAR, gain_db=[0, 60, -60, 20, 0], start_s=[0, 3e-8, -4.4e-6, 1.7e-6, 9e-8])
    site, seen = scene.trial(np.random.default_rng(1))
    place = dlm.Localizer(site).locate(seen.samples, start_s=seen.start_s, method=method).locations[0]
    assert place.quality == "fix"
    assert error_m(place) < 1.5


def test_a_strong_carrier_and_each_receiver_s_own_spur_are_ignored():
    rng = np.random.default_rng(2)
    site, seen = UNKNOWN.trial(rng)
    turns = 2j * np.pi * np.arange(512)
    carrier = 100 * np.exp(0.0317 * turns + 2j * np.pi * rng.random((5, 1)))
    spurs = 10 * np.exp(rng.uniform(-0.2, 0.2, (5, 1)) * turns)
    assert error_m(dlm.Localizer(site).locate(seen.samples + carrier + spurs).locations[0]) < 2


def test_a_signal_that_repeats_is_not_taken_for_carriers():
    rng = np.random.default_rng(2)
    site = CLEAR.site(rng)
    late = np.arange(512) - site.direct_delays_s(TRUTH)[:, None] * site.sample_rate_hz
    samples = 3 * np.exp(12j * np.sin(late / 14)) + rng.standard_normal((5, 1024)).view(complex)
    place = dlm.Localizer(site).locate(samples).locations[0]
    assert place.quality == "fix"
    assert error_m(place) < 3


def test_each_receiver_s_own_click_is_no_pulse():
    site, seen = CLEAR.trial(np.random.default_rng(2))
    samples = seen.samples.copy()
    samples[range(5), range(50, 500, 100)] += 15 * np.abs(samples).mean()
    assert error_m(dlm.Localizer(site).locate(samples).locations[0]) < 2


def test_tuners_that_differ_are_brought_together():
    site, seen = replace(UNKNOWN, tuner_offset_hz=1e5).trial(np.random.default_rng(3))
    place = dlm.Localizer(site).locate(seen.samples).locations[0]
    assert error_m(place) < 2
    expected_hz = seen.offsets_hz[0] - seen.offsets_hz.mean()
    assert list(place.frequency_offsets_hz.values()) == pytest.approx(expected_hz, abs=1500)


def test_every_tuner_of_a_large_site_is_found_though_the_last_sensor_hears_best():
    signal, *noise = np.random.default_rng(0).standard_normal((11, 1024)).view(complex)
    cycles, gains = np.linspace(-0.01, 0.01, 10), np.array([0.5] * 9 + [10])
    rows = np.array(list(map(turned, gains[:, None] * signal + noise, cycles)))
    assert np.ptp(carrier_offsets(rows, np.zeros(10), 10, 0.01)[0] - cycles) < 5e-4


@pytest.mark.parametrize("tuner_offset_hz", [0, 1e5])
def test_a_source_that_only_the_last_sensors_of_a_large_site_hear_is_found(tuner_offset_hz):
    far = [(90 * np.cos(turn), 90 * np.sin(turn)) for turn in range(8)]
    scene = replace(CLEAR, sensors=[*far, *PAPER_SENSORS], tuner_offset_hz=tuner_offset_hz, snr_db=52)
    rng = np.random.default_rng(0)
    site, seen = scene.trial(rng)
    samples = seen.samples.copy()
    samples[:8] = np.sqrt(seen.noise_variance[0] / 2) * rng.standard_normal((8, 1024)).view(complex)
    (place,) = dlm.Localizer(site).locate(samples).locations
    assert place.los_sensors == site.sensor_ids[8:]
    assert error_m(place) < 3


def test_among_many_sensors_one_pair_that_matches_by_chance_is_no_source():
    rng = np.random.default_rng(0)
    localizer = dlm.Localizer(replace(CLEAR, sensors=16).site(rng))
    noise = rng.standard_normal((20, 16, 1024)).view(complex)
    assert {localizer.locate(each).locations[0].quality for each in noise} == {"none"}


def test_tuners_that_the_site_does_not_allow_for_are_named():
    site, seen = CLEAR.trial(np.random.default_rng(3))
    samples = [turned(row, 0.005 * index) for index, row in enumerate(seen.samples)]
    reason = dlm.Localizer(site).locate(samples).locations[0].reason
    named = reason.partition("carrier offset of about ")[2].split()[0]
    assert float(named.replace(",", "")) == pytest.approx(2e5, abs=2e4)


def test_an_unknown_chirp_s_ellipse_holds_the_doubt_about_the_tuners():
    rng = np.random.default_rng(9)
    site = dlm.Site.model_validate(dict(CLEAR.site(rng)) | {"max_frequency_offset_hz": 3e4})
    late = np.arange(512) - 256 - site.direct_delays_s(TRUTH)[:, None] * site.sample_rate_hz
    turns = late**2 / 2048 + late * rng.uniform(-1.5e-3, 1.5e-3, (5, 1))
    samples = 5 * np.exp(2j * np.pi * turns) + rng.standard_normal((5, 1024)).view(complex)
    place = dlm.Localizer(site).locate(samples).locations[0]
    assert place.ellipse.semi_major_m > 20
    assert holds(place.ellipse, *(TRUTH - (place.x, place.y)))


def test_two_bands_and_a_known_source_share_a_window():
    scene = replace(CLEAR, sources=3, window_samples=1024, positions=[TRUTH, (-30, 10), (10, -25)])
    rng, band = np.random.default_rng(4), {"kind": "unknown", "bandwidth_hz": 6e6}
    known = {"kind": "gaussian", "seed": 1}
    site = with_sources(
        scene.site(rng), low=band | {"offset_hz": -4e6}, tag=known, high=band | {"offset_hz": 4e6}
    )
    seen = scene.observe(site, rng)
    places = dlm.Localizer(site).locate(seen.samples).locations
    assert [place.source for place in places] == ["low", "tag", "high"]
    assert max(map(error_m, places, seen.positions)) < 3


@pytest.mark.parametrize("receiver", ["ideal", "roll-off"])
def test_a_known_source_does_not_pass_for_the_unknown_one(receiver):
    scene = replace(UNKNOWN, sources=2, power_db=(15, -np.inf), receiver=receiver)
    rng = np.random.default_rng(5)
    site = with_sources(scene.site(rng), tag={"kind": "gaussian", "seed": 1}, other={"kind": "unknown"})
    tag, other = dlm.Localizer(site).locate(scene.observe(site, rng).samples).locations
    assert error_m(tag) < 3
    assert other.quality == "none"


def test_an_unknown_source_s_arbitrary_epoch_is_not_held_against_the_clocks():
    scene, rng = replace(CLEAR, sources=2, timing="toa"), np.random.default_rng(5)
    site = with_sources(scene.site(rng), tag={"kind": "gaussian", "seed": 1}, other={"kind": "unknown"})
    result = dlm.Localizer(site).locate(scene.observe(site, rng).samples)
    assert max(abs(each.timing.residual_s) for each in diagnose(site, [result])) < 5e-9


def test_what_a_mistuned_known_source_leaves_is_no_fix_of_the_unknown_one():
    scene, rng = replace(CLEAR, sources=2, power_db=(10, -np.inf)), np.random.default_rng(5)
    site = with_sources(scene.site(rng), tag={"kind": "gaussian", "seed": 1}, other={"kind": "unknown"})
    samples = [turned(row, 0.15 / 512) for row in scene.observe(site, rng).samples]
    other = dlm.Localizer(site).locate(samples).locations[1]
    assert (other.quality, "what is left of 'tag'" in other.reason) == ("ambiguous", True)


def test_a_strong_neighbour_is_no_pulse_in_a_silent_band():
    scene, rng = replace(CLEAR, snr_db=70), np.random.default_rng(8)
    band = {"kind": "unknown", "bandwidth_hz": 5e6}
    loud, silent = (with_sources(scene.site(rng), ue1=band | {"offset_hz": hz}) for hz in (5e6, -2.5e6))
    place = dlm.Localizer(silent).locate(scene.observe(loud, rng).samples).locations[0]
    assert (place.quality, place.reason) == ("none", "source not heard")


def test_a_pulse_is_placed_by_its_onsets_though_its_echoes_are_diffuse():
    rng = np.random.default_rng(6)
    site = dlm.Site.model_validate(dict(CLEAR.site(rng)) | {"max_delay_s": 4e-6})
    late = np.arange(512) - 150 - site.direct_delays_s(TRUTH)[:, None] * site.sample_rate_hz
    noise, diffuse = rng.standard_normal((2, 5, 1024)).view(complex)
    samples = 60 * np.exp(-(late**2) / 2) + noise + 8 * diffuse * (late > 4) * np.exp(-late / 150)
    place = dlm.Localizer(site).locate(samples).locations[0]
    assert error_m(place) < 3
    assert holds(place.ellipse, *(TRUTH - (place.x, place.y)))


@pytest.mark.parametrize("seed", range(3))
def test_a_pulse_in_a_narrow_band_is_placed_as_well(seed):
    rng, cycles = np.random.default_rng(seed), np.fft.fftfreq(2048)
    site = dlm.Site.model_validate(dict(CLEAR.site(rng)) | {"sample_rate_hz": 80e6, "window_samples": 2048})
    site = with_sources(site, ue1={"kind": "unknown", "bandwidth_hz": 10e6})
    noise, diffuse = rng.standard_normal((2, 5, 4096)).view(complex)
    channels = 110 * (np.arange(2048) == 0) + 4 * diffuse * (np.abs(np.arange(2048) - 170) < 145)
    delays = 800 + site.direct_delays_s(TRUTH)[:, None] * site.sample_rate_hz
    spectra = np.fft.fft(channels) * np.exp(-2j * np.pi * cycles * delays) * (np.abs(cycles) < 1 / 16)
    place = dlm.Localizer(site).locate(np.fft.ifft(spectra) + noise / np.sqrt(2)).locations[0]
    assert place.quality == "fix"
    assert error_m(place) < place.ellipse.semi_major_m < 10


def test_a_faint_pulse_is_found_under_noise_that_is_loud_in_part_of_the_band():
    rng = np.random.default_rng(6)
    site = dlm.Site.model_validate(dict(CLEAR.site(rng)) | {"max_delay_s": 4e-6})
    late = np.arange(512) - 250 - site.direct_delays_s(TRUTH)[:, None] * site.sample_rate_hz
    noise, hum, diffuse = rng.standard_normal((3, 5, 1024)).view(complex)
    hum = 60 * np.fft.ifft(np.fft.fft(hum) * (np.abs(np.fft.fftfreq(512) - 0.3) < 0.04))
    echoes = 200 * np.exp(-((late - rng.uniform(30, 60, (5, 1))) ** 2) / 2) + 20 * diffuse * (late > 30)
    place = dlm.Localizer(site).locate(50 * np.exp(-(late**2) / 2) + echoes + noise + hum).locations[0]
    assert error_m(place) < 5


@pytest.mark.parametrize(("weaker_db", "quality"), [(0, "ambiguous"), (10, "fix")])
def test_a_second_emitter_in_the_band_is_named_if_it_is_about_as_strong(weaker_db, quality):
    rng = np.random.default_rng(10)
    site, seen = CLEAR.trial(rng)
    other = replace(CLEAR, positions=[(-30, 10)], power_db=-weaker_db).observe(site, rng)
    place = dlm.Localizer(site).locate(seen.samples + other.samples).locations[0]
    assert place.quality == quality
    assert error_m(place) < 2 if weaker_db else "a second emitter" in place.reason


@pytest.mark.parametrize("method", ["refined", "srp-phat"])
@pytest.mark.parametrize("scale", [1, 0], ids=["noise", "zeros"])
def test_silence_gives_no_position(method, scale):
    site, seen = replace(UNKNOWN, power_db=-np.inf).trial(np.random.default_rng(7))
    assert dlm.Localizer(site).locate(scale * seen.samples, method=method).locations[0].quality == "none"


@pytest.mark.parametrize("power_db", [0, -np.inf], ids=["heard", "silent"])
def test_only_a_sensor_that_sends_zeros_is_named_dead(power_db):
    site, seen = replace(CLEAR, power_db=power_db).trial(np.random.default_rng(7))
    samples = seen.samples * np.array([1, 0, 1, 1, 1])[:, None]
    assert dlm.Localizer(site).locate(samples).suspects == {"s2": causes.DEAD.text}


def test_a_search_for_the_tuners_does_not_make_a_source_of_noise():
    rng = np.random.default_rng(7)
    localizer = dlm.Localizer(replace(UNKNOWN, tuner_offset_hz=1e6).site(rng))
    noise = rng.standard_normal((6, 5, 1024)).view(complex)
    assert {localizer.locate(each).locations[0].quality for each in noise} == {"none"}


def test_no_captures_pose_no_problem():
    with pytest.raises(dlm.CaptureError, match="there are none"):
        dlm.Localizer(UNKNOWN.site(np.random.default_rng(7))).problem([])


def test_one_capture_poses_a_problem_with_no_signal():
    site, seen = UNKNOWN.trial(np.random.default_rng(7))
    localizer = dlm.Localizer(site)
    assert not localizer.problem([localizer.clean("s1", seen.samples[0])]).posted.samples.any()


def test_a_constant_with_no_noise_gives_no_position():
    site = UNKNOWN.site(np.random.default_rng(7))
    assert dlm.Localizer(site).locate(np.full((5, 512), 1 + 1j)).locations[0].quality == "none"


@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        ({}, {"bandwidth_hz": 1e6}, "their bands overlap"),
        ({"bandwidth_hz": 4e6, "offset_hz": 9e6}, {}, "goes beyond the ±1e\\+07 Hz"),
        ({"offset_hz": 1e6}, {}, "offset_hz needs bandwidth_hz"),
        ({"bandwidth_hz": 1e5}, {}, "raise window_samples or bandwidth_hz"),
    ],
)
def test_a_band_that_cannot_be_solved_is_refused(one, other, cause):
    with pytest.raises(ValueError, match=cause):
        with_sources(
            UNKNOWN.site(np.random.default_rng(0)), a={"kind": "unknown"} | one, b={"kind": "unknown"} | other
        )


def test_what_needs_the_other_kind_of_waveform_says_so():
    rng = np.random.default_rng(0)
    site, seen = Scene().trial(rng)
    with pytest.raises(dlm.OptionError, match='all of kind "unknown"'):
        dlm.Localizer(site).locate(seen.samples, method="srp-phat")
