"""Each sensor finds each burst once, wherever it lies, and the sensors' detections make one window."""

from fractions import Fraction

import numpy as np
import pytest
from pydantic import ValidationError

import dlm
from dlm.evaluation.bursts import BurstTrials
from dlm.recordings import cut_windows
from dlm.recordings.bursts.watch import Watcher
from dlm.recordings.shared import shared_windows
from dlm.simulation.streams import as_recordings
from tests.support.sites import local_site, sources_of

NOON = 1772366400
BURST = {"kind": "gaussian", "seed": 1, "length": 256}
UNKNOWN = {"kind": "unknown"}
STARTS = np.cumsum(np.random.default_rng(0).integers(700, 2500, 130)) - 600  # over several blocks' boundaries


def site_of(*waveforms, **changes):
    return local_site(trigger="burst", window_samples=300, sources=sources_of(*waveforms), **changes)


def stream(burst, starts=STARTS, snr_db=35, offset_hz=0, seed=1):
    """With an echo 6 dB down. The stream ends with the last window."""
    rng, burst = (
        np.random.default_rng(seed),
        np.convolve(burst / np.linalg.norm(burst), [1, 0, 0, 0, 0, 0.5j]),
    )
    samples = np.zeros(max(starts, default=200_000) + 300, complex)
    for start in starts:
        samples[start : start + len(burst)] += burst * 10 ** (snr_db / 20)
    samples *= np.exp(2j * np.pi * offset_hz / 20e6 * np.arange(len(samples)))
    return samples + rng.standard_normal(2 * len(samples)).view(complex) / np.sqrt(2)


def recordings(site, *rows):
    return as_recordings(site, np.array(rows * (5 // len(rows))), Fraction(NOON))


def detected(site, samples):
    """The sample at which each window's epoch lies."""
    cuts = cut_windows(recordings(site, samples)["s1"], site, "s1")
    return np.array([(cut.window - NOON * 10**9) / 50 for cut in cuts])


def sent(waveform):
    return site_of(waveform).waveforms()[0].samples


@pytest.mark.parametrize(
    ("waveform", "snr_db", "offset_hz"),
    [
        (BURST, 22, 0),
        (BURST, 80, 0),
        (BURST, 27, -1.1e6),
        ({"kind": "zadoff-chu", "length": 31, "root": 7}, 35, 0),
        ({"kind": "chirp", "bandwidth_hz": 10e6, "duration_s": 12.8e-6}, 35, 1e5),
    ],
)
def test_a_known_burst_is_found_once(waveform, snr_db, offset_hz):
    site = site_of(waveform, max_frequency_offset_hz=1.2 * abs(offset_hz))
    found = detected(site, stream(sent(waveform), snr_db=snr_db, offset_hz=offset_hz) + 3)
    np.testing.assert_allclose(found, STARTS - 13, atol=5)


def test_bursts_may_follow_with_no_gap_and_begin_with_the_stream():
    starts = np.arange(0, 140_000, 256)
    np.testing.assert_array_equal(detected(site_of(BURST), stream(sent(BURST), starts)), starts - 13)


def test_a_strong_source_is_not_taken_for_another_nor_hides_it():
    other = BURST | {"seed": 2}
    samples = stream(sent(BURST), [1000, 5000, 9000], 70) + stream(sent(other), [3000, 9000], 30, seed=2)
    np.testing.assert_array_equal(detected(site_of(BURST, other), samples) + 13, [1000, 3000, 5000, 9000])


@pytest.mark.parametrize(
    ("waveform", "burst", "snr_db"),
    [(UNKNOWN, 256, 30), (UNKNOWN, 3, 30), (UNKNOWN | {"bandwidth_hz": 10e6}, 256, 70)],
)
def test_an_unknown_burst_is_found_once_by_its_energy(waveform, burst, snr_db):
    found = detected(site_of(waveform), stream(sent(BURST)[:burst], snr_db=snr_db))
    np.testing.assert_allclose(found, STARTS - 31, atol=30)


def test_a_long_unknown_burst_opens_one_window_and_one_out_of_band_opens_none():
    long = np.random.default_rng(2).standard_normal(500_000).view(complex)
    samples = np.concatenate([stream(sent(BURST), [])[:50_000], 10 * long])
    samples = np.concatenate([samples, stream(sent(BURST), [], seed=3)])
    assert len(detected(site_of(UNKNOWN), samples)) == 1
    aside = site_of(UNKNOWN | {"bandwidth_hz": 2e6, "offset_hz": 8e6})
    assert not len(detected(aside, stream(sent(BURST) * np.hanning(256))))


@pytest.mark.parametrize("waveform", [BURST, UNKNOWN])
def test_bursts_are_still_found_just_after_the_gain_has_risen(waveform):
    samples = stream(sent(BURST), snr_db=40)
    samples[65_000:] *= 3
    found = detected(site_of(waveform), samples)
    np.testing.assert_allclose(found[found > 65_200], STARTS[STARTS > 65_200] - 20, atol=30)


@pytest.mark.parametrize("waveform", [BURST, UNKNOWN])
def test_noise_opens_no_window_whatever_its_colour_nor_do_a_tone_or_zeros(waveform):
    noise, site = stream(sent(BURST), []), site_of(waveform)
    tone = 3 * np.exp(0.3j * np.arange(len(noise)))
    gap = noise * (np.abs(np.arange(len(noise)) - 70_000) > 12_000)
    for samples in (noise * 1e-6, np.convolve(noise, np.ones(4), "same"), noise + tone, gap, 0 * noise):
        assert not len(detected(site, samples))
    assert not list(shared_windows(site, recordings(site, noise)))


@pytest.mark.parametrize("waveform", [BURST, UNKNOWN])
def test_steady_tones_far_above_the_noise_hide_no_burst(waveform):
    samples = stream(sent(BURST))
    samples += [100, 20] @ np.exp(np.outer([0.7j, -0.5j], np.arange(len(samples))))
    np.testing.assert_allclose(detected(site_of(waveform), samples), STARTS - 20, atol=30)


def test_a_burst_s_own_carrier_is_not_taken_for_a_steady_one():
    samples, times = stream(sent(BURST), []), np.arange(120_000)
    samples[66_000:186_000] += (10 + stream(sent(BURST), [], seed=3)[times]) * np.exp(0.4j * times)
    np.testing.assert_allclose(detected(site_of(UNKNOWN), samples), [65_970], atol=30)


def test_detections_of_one_burst_share_a_window_and_keep_their_times():
    site, lags = site_of(BURST), [0, 9, 3, 20, 14]
    rows = [np.roll(stream(sent(BURST), seed=lag), lag) for lag in lags]
    windows = list(shared_windows(site, recordings(site, *rows)))
    assert [number for number, _ in windows] == [NOON * 10**9 + 50 * int(start - 13) for start in STARTS]
    assert [round(each.start_s * 20e6, 6) for each in windows[7][1]] == sorted(lags)


@pytest.mark.parametrize(("turn", "cause"), [(1, "Q is zero"), (1 + 1j, "Q equals I")])
def test_a_real_signal_that_is_stored_as_i_and_q_is_refused(turn, cause):
    with pytest.raises(dlm.RecordingError, match=cause):
        detected(site_of(BURST), stream(sent(BURST), STARTS[:3]).real * complex(turn))


def test_every_antenna_is_kept():
    rows = np.outer([1, 1j], stream(sent(BURST), STARTS[:50]))
    found = list(Watcher(site_of(BURST)).detections(lambda first, count: rows[:, first : first + count]))
    np.testing.assert_array_equal(
        [each.samples for each in found], [rows[:, at : at + 300] for at in STARTS[:50] - 13]
    )


@pytest.mark.parametrize("dead", [0, 2])
@pytest.mark.parametrize("noise", [0, 1, 30])
def test_a_dead_antenna_hides_no_burst(dead, noise):
    rows = np.array([stream(sent(BURST), STARTS[:50], seed=seed) for seed in range(3)])
    rows[dead] = noise * stream(sent(BURST), [], seed=3)[: rows.shape[1]]
    found = Watcher(site_of(BURST)).detections(lambda first, count: rows[:, first : first + count])
    np.testing.assert_array_equal([each.epoch for each in found], STARTS[:50] - 13)


@pytest.mark.parametrize("count", [65_200, 65_500, 65_535, 65_536, 129_850])
@pytest.mark.parametrize("waveform", [BURST | {"length": 64}, UNKNOWN])
def test_the_last_burst_is_found_wherever_in_a_block_the_stream_ends(waveform, count, caplog):
    samples = stream(sent(BURST | {"length": 64}), [1000, count - 200])[:count]
    np.testing.assert_allclose(detected(site_of(waveform), samples), [980, count - 220], atol=30)
    assert not caplog.text


@pytest.mark.parametrize("waveform", [BURST, UNKNOWN])
def test_a_burst_that_the_end_cuts_off_is_named(waveform, caplog):
    samples = stream(sent(BURST), [1000, 20_000], snr_db=45)[:20_100]
    assert len(detected(site_of(waveform), samples)) == 1
    assert "s1: skipping 1 burst that" in caplog.text and "2026-03-01T12:00:00.000" in caplog.text


def test_a_recording_shorter_than_a_window_is_named(caplog):
    assert not len(detected(site_of(BURST), stream(sent(BURST), [0])[:299]))
    assert "s1: it has no 300 samples in a row" in caplog.text


def test_detected_bursts_are_located():
    assert np.median([row.error_m for row in BurstTrials(35).run(range(5), 0, ["refined"])]) < 2


def test_a_chirp_that_slides_beyond_the_delays_has_all_of_its_slide_in_doubt():
    chirp = {"kind": "chirp", "bandwidth_hz": 10e6, "duration_s": 12.8e-6}
    site = site_of(chirp, max_frequency_offset_hz=2.4e6)
    samples = stream(sent(chirp), [1000], offset_hz=2.2e6)
    (cut,) = cut_windows(recordings(site, samples)["s1"], site, "s1")
    (found,) = dlm.Localizer(site).clean("s1", cut.samples, start_s=cut.start_s).frequency_offsets
    assert 2 * found.delay_error_s > abs(found.offset_hz - 2.2e6) * 12.8e-6 / 10e6 > 1e-6


def test_a_carrier_offset_is_named_when_nothing_is_detected(caplog):
    site = site_of(BURST)
    assert not list(shared_windows(site, recordings(site, stream(sent(BURST), [1000], 25, offset_hz=5e5))))
    assert "raise max_frequency_offset_hz" in caplog.text


def test_the_trigger_implies_the_rest_and_is_dumped_only_when_set():
    site = site_of(BURST, window_period_s=0.1, timing="toa")
    assert (site.timing, site.window_period_s, site.sources[0].waveform.periodic) == ("tdoa", None, False)
    assert dlm.Site.model_validate_json(site.model_dump_json()) == site
    assert "trigger" not in local_site().model_dump()
    with pytest.raises(ValidationError, match="set periodic = false"):
        site_of(BURST | {"periodic": True})
