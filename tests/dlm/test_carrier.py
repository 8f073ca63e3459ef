"""Sources and tuners that are off their carrier."""

from dataclasses import replace

import numpy as np
import pytest

import dlm
from dlm.evaluation.outcome import holds
from dlm.frontend.offset_scan import scan_offsets, turned
from dlm.simulation import Scene

OFF = Scene(window_samples=400, snr_db=42, channel="mild", source_offset_hz=4e5, tuner_offset_hz=5e4)


def with_keys(site, **keys):
    return dlm.Site.model_validate(dict(site) | keys)


def test_the_scan_finds_the_lag_and_the_offset():
    template = np.random.default_rng(0).standard_normal(2 * 560).view(complex)
    scan = scan_offsets(turned(template[37:537], -0.0123), template[None], 0.02)
    assert scan.stands_out
    assert scan.lags[scan.powers.argmax()] == 37
    assert scan.cycles[scan.powers.argmax()] == pytest.approx(-0.0123, abs=1 / 2000)


@pytest.mark.parametrize("power_db", [(0,), (0, 20)], ids=["one source", "two sources"])
def test_each_link_s_offset_is_found_and_travels_with_its_capture(power_db):
    site, seen = replace(OFF, sources=len(power_db), power_db=power_db).trial(np.random.default_rng(1))
    localizer = dlm.Localizer(site)
    posted = [
        localizer.clean(*each).model_dump_json() for each in zip(site.sensor_ids, seen.samples, strict=True)
    ]
    result = localizer.fuse(map(dlm.Capture.model_validate_json, posted))
    for place, truth, offsets_hz in zip(result.locations, seen.positions, seen.offsets_hz, strict=True):
        assert place.quality == "fix"
        assert np.hypot(*(truth - (place.x, place.y))) < 2
        assert list(place.frequency_offsets_hz.values()) == pytest.approx(offsets_hz, abs=2500)


def test_a_chirp_s_ellipse_holds_the_doubt_about_its_offset():
    scene = replace(OFF, channel="none", blocked=0, snr_db=32)
    chirp = {"kind": "chirp", "bandwidth_hz": 10e6, "duration_s": 17e-6, "periodic": False}
    site = with_keys(scene.site(np.random.default_rng(0)), sources=[{"id": "ue1", "waveform": chirp}])
    seen = scene.observe(site, np.random.default_rng(2))
    steady = replace(scene, source_offset_hz=0, tuner_offset_hz=0).observe(site, np.random.default_rng(2))
    place = dlm.Localizer(site).locate(seen.samples).locations[0]
    sure = dlm.Localizer(with_keys(site, max_frequency_offset_hz=0)).locate(steady.samples).locations[0]
    assert holds(place.ellipse, *(seen.positions[0] - (place.x, place.y)))
    assert place.ellipse.semi_major_m > 4 * sure.ellipse.semi_major_m


@pytest.mark.parametrize("allowed_hz", [0, 2e4])
def test_an_offset_that_the_site_does_not_allow_for_is_named(allowed_hz):
    site, seen = replace(OFF, source_offset_hz=0, tuner_offset_hz=0).trial(np.random.default_rng(3))
    samples = [turned(row, 0.015) for row in seen.samples]
    place = dlm.Localizer(with_keys(site, max_frequency_offset_hz=allowed_hz)).locate(samples).locations[0]
    assert place.quality != "fix"
    named = place.reason.partition("carrier offset of about ")[2].split()[0]
    assert float(named.replace(",", "")) == pytest.approx(3e5, abs=2e4)


def test_searching_noise_hears_nothing():
    site, seen = replace(OFF, power_db=-np.inf).trial(np.random.default_rng(4))
    place = dlm.Localizer(site).locate(seen.samples).locations[0]
    assert (place.quality, place.reason, place.frequency_offsets_hz) == ("none", "source not heard", {})


def test_a_site_with_no_offset_says_nothing_of_one():
    site, seen = Scene().trial(np.random.default_rng(5))
    localizer = dlm.Localizer(site)
    for each in (site, localizer.clean("s1", seen.samples[0]), localizer.locate(seen.samples)):
        assert "frequency_offset" not in each.model_dump_json()
    with pytest.raises(ValueError, match="max_frequency_offset_hz: at most 5e\\+06"):
        with_keys(site, max_frequency_offset_hz=6e6)
