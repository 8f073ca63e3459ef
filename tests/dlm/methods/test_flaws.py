"""`refined` where the receivers, the clocks or the site are not what the site says."""

import math
from dataclasses import replace

import numpy as np
import pytest

import dlm
from dlm.evaluation.case import Case
from dlm.evaluation.outcome import score
from dlm.simulation import Scene

CLEAR = Scene(channel="none", blocked=0, positions=(), snr_db=40, sensors=6)


def solved(scene, count, spoil=lambda samples, rng: samples, site=lambda site: site, method="refined"):
    """Each window's result and its first source's outcome."""
    rng = np.random.default_rng(8)
    true_site = scene.site(rng)
    localizer, found = dlm.Localizer(site(true_site)), []
    for trial in range(count):
        seen = scene.observe(true_site, rng)
        result = localizer.locate(spoil(seen.samples.copy(), rng), method=method)
        found.append((result, score(Case.simulated(true_site, seen), result, trial)[0]))
    return [result for result, _ in found], [outcome for _, outcome in found]


def kinds(result):
    return result.suspect_codes


def right_fixes(outcomes):
    return sum(each.quality == "fix" and bool(each.in_ellipse) and each.error_m < 10 for each in outcomes)


@pytest.mark.parametrize("receiver", ["ripple", "roll-off", "analog"])
def test_a_filter_at_high_snr_does_not_mislead_and_is_named(receiver):
    results, outcomes = solved(Scene(receiver=receiver, snr_db=60, positions=()), 10)
    assert right_fixes(outcomes) >= 8
    assert sum("response" in kinds(result).values() for result in results) >= 8


def test_a_filter_that_all_links_share_is_learned_within_the_window():
    """Its group delay rises steeply towards the band's edges, as an elliptic filter's does."""

    def dispersed(samples, _):
        edge = np.clip(4 * np.fft.fftfreq(samples.shape[1]), -1, 1)
        return np.fft.ifft(np.fft.fft(samples) * np.exp(-1j * (edge**3 - 0.6 * edge)))

    outcomes = solved(Scene(snr_db=55, positions=(), window_samples=256), 15, dispersed)[1]
    assert right_fixes(outcomes) >= 13
    assert np.median([each.error_m for each in outcomes]) < 1.2


def test_a_source_far_above_the_given_height_is_seldom_a_wrong_fix():
    ring = [(70 * math.cos(k), 70 * math.sin(k)) for k in range(6)]
    scene = replace(CLEAR, sensors=ring, timing="tdoa", snr_db=36, source_height_m=45)

    def grounded(site):
        return site.model_copy(update={"source_height_m": 0.0})

    outcomes = solved(scene, 20, site=grounded)[1]
    assert np.median([each.error_m for each in outcomes]) > 1
    assert sum(each.quality == "fix" and not each.in_ellipse for each in outcomes) <= 3


def test_a_deep_ripple_does_not_mislead():
    def rippled(samples, rng):
        turns = 4 * rng.uniform(1, 2, (len(samples), 1)) * np.fft.fftfreq(samples.shape[1])
        return np.fft.ifft(np.fft.fft(samples) * (1 + 0.35 * np.cos(2 * np.pi * turns)))

    assert max(each.error_m for each in solved(replace(CLEAR, snr_db=55), 4, rippled)[1]) < 2


def test_the_papers_method_stays_right_behind_a_filter():
    outcomes = solved(Scene(receiver="analog", snr_db=60, positions=()), 10, method="dlm")[1]
    assert sum(each.error_m < 10 for each in outcomes) >= 7


def test_sound_receivers_keep_their_precision_and_are_not_named():
    results, outcomes = solved(Scene(snr_db=60), 12)
    assert np.median([each.error_m for each in outcomes]) < 0.2
    assert sum(bool(result.suspects) for result in results) <= 1


def tones(samples, rng):
    turns = rng.uniform(-0.25, 0.25, (2, len(samples), 1)) * np.arange(samples.shape[1])
    return samples + 10 * np.exp(2j * np.pi * turns).sum(axis=0)


def narrow_band(samples, rng):
    """It does not repeat in the window, so it leaks into every bin."""
    count = samples.shape[1]
    spectra = (
        rng.normal(size=(len(samples), 4 * count, 2))
        @ (1, 1j)
        * (abs(np.fft.fftfreq(4 * count) - 0.1) < 0.025)
    )
    return samples + 1000 * np.fft.ifft(spectra)[:, :count]


@pytest.mark.parametrize("spoil", [tones, narrow_band])
def test_interference_far_above_the_signal_costs_little(spoil):
    outcomes = solved(replace(CLEAR, window_samples=256), 4, spoil)[1]
    assert right_fixes(outcomes) == 4
    assert np.median([each.error_m for each in outcomes]) < 0.8


def test_noise_that_a_filter_confines_to_the_band_is_not_taken_for_paths():
    scene = replace(CLEAR, window_samples=512, bandwidth_hz=4e6, snr_db=45)

    def filtered(samples, _):
        return np.fft.ifft(np.fft.fft(samples) * (np.abs(np.fft.fftfreq(512)) < 0.12))

    results, outcomes = solved(scene, 6, filtered)
    assert right_fixes(outcomes) >= 5
    assert np.mean(list(results[0].noise_variances.values())) == pytest.approx(scene.noise_variance, rel=0.25)


def swap(samples, _):
    samples[1] = 1j * samples[1].conj()
    return samples


def deafen(samples, rng):
    samples[1] = rng.normal(size=(samples.shape[1], 2)) @ (0.2, 0.2j)
    return samples


@pytest.mark.parametrize(
    ("changes", "spoil", "kind"),
    [
        ({}, swap, "swapped"),
        ({}, deafen, "silent"),
        ({"snr_db": 27}, lambda samples, _: samples * (np.arange(6) != 1)[:, None], "silent"),
        ({"clock_error_s": [0, -8e-8, 0, 0, 0, 0]}, lambda samples, _: samples, "clock"),
        (
            {},
            lambda samples, _: np.array([np.roll(row, 50 * (k == 1)) for k, row in enumerate(samples)]),
            "clock",
        ),
    ],
    ids=["swapped", "silent", "dead", "early", "jumped"],
)
def test_the_faulty_sensor_is_named_and_the_rest_give_the_fix(changes, spoil, kind):
    results, outcomes = solved(replace(CLEAR, **changes), 4, spoil)
    assert [kinds(result) for result in results] == [{"s2": kind}] * 4
    assert right_fixes(outcomes) == 4


def test_a_delay_common_to_all_sensors_is_solved_and_named():
    results, outcomes = solved(replace(CLEAR, clock_error_s=6e-8), 4)
    assert right_fixes(outcomes) == 4
    assert all("common to all sensors" in result.suspects["s3"] for result in results)


@pytest.mark.parametrize("stated_m", [None, 3.0])
def test_an_unknown_range_error_widens_the_ellipse_and_a_stated_one_keeps_the_fix(stated_m):
    def stated(site):
        return site.model_copy(update={"parameters": dlm.Parameters(range_error_m=stated_m)})

    errors_s = np.array([1, -1.2, 0.3, 0.9, -0.6, -0.4]) * 1e-8
    assert right_fixes(solved(replace(CLEAR, clock_error_s=errors_s), 8, site=stated)[1]) >= 7


@pytest.mark.parametrize("errors", [[-9, 7, -12, 10, -6, 3, -8, 11], [0, 130, 0, 90, 50]])
def test_arrivals_that_fit_no_position_are_called_that(errors):
    results = solved(replace(CLEAR, sensors=len(errors), clock_error_s=np.array(errors) * 1e-8), 4)[0]
    assert sum("fit no position" in (result.locations[0].reason or "") for result in results) >= 3


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_a_source_beyond_the_area_is_placed_there_and_is_no_fix(timing):
    results, outcomes = solved(replace(CLEAR, positions=[(150, 60)], timing=timing), 2)
    assert all(result.locations[0].reason.startswith("outside the area") for result in results)
    assert max(each.error_m for each in outcomes) < 15


def test_three_sensors_and_an_unknown_emission_time_give_the_crossing_of_their_hyperbolas():
    scene = replace(
        CLEAR, sensors=[(-80, -60), (80, -50), (0, 90)], timing="tdoa", bandwidth_hz=2e6, snr_db=60
    )
    results, outcomes = solved(scene, 5)
    assert max(each.error_m for each in outcomes) < 1
    assert {result.locations[0].reason for result in results} == {"too few direct paths"}


def test_ellipses_are_neither_too_small_nor_too_large():
    def exact(site):
        return site.model_copy(update={"parameters": dlm.Parameters(range_error_m=0)})

    results, outcomes = solved(replace(CLEAR, sensors=5, snr_db=35), 60, site=exact)
    shares = [
        each.error_m
        / math.sqrt(result.locations[0].ellipse.semi_major_m * result.locations[0].ellipse.semi_minor_m)
        for result, each in zip(results, outcomes, strict=True)
    ]
    assert np.mean([each.in_ellipse for each in outcomes]) >= 0.88
    assert 0.3 < np.median(shares) < 0.6  # a Gaussian's median is 0.48 of its 95% radius
