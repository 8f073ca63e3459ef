"""Delay spans of thousands of samples."""

import math

import numpy as np
import pytest

import dlm
from dlm import footprint
from dlm.frontend.knots import table_bytes
from dlm.frontend.tables import Tables
from dlm.io.survey import check_site
from dlm.waveforms import SamplesWaveform

RATE = 2e6
PLACES = [(600, -700), (-650, -550), (-700, 700), (750, 650), (50, -950)]


def burst(seed, count=96, **fields):
    rng = np.random.default_rng(seed)
    spectrum = np.exp(2j * np.pi * rng.random(count)) * (np.abs(np.fft.fftfreq(count)) < 0.25)
    return SamplesWaveform.from_array(np.fft.ifft(spectrum) * np.hanning(count), **fields)


def site_of(span, count, *waveforms):
    return dlm.Site.model_validate(
        {
            "sample_rate_hz": RATE,
            "window_samples": count,
            "max_delay_s": span / RATE,
            "timing": "tdoa",
            "area": {"x_min": -900, "x_max": 900, "y_min": -900, "y_max": 900, "resolution_m": 20},
            "sensors": [{"id": f"s{k}", "x": x, "y": y} for k, (x, y) in enumerate(PLACES)],
            "sources": [{"id": f"ue{k}", "waveform": each} for k, each in enumerate(waveforms or [burst(1)])],
        }
    )


def test_the_tables_grow_in_proportion_to_the_span():
    short, long = (table_bytes(site_of(span, span + 100)) for span in (2000, 20000))
    assert long < 11 * short < 11 * 2**20


def test_the_padded_gram_matrix_holds_the_products_of_whole_bursts():
    tables = Tables(site_of(2000, 2400, burst(1), burst(2, 70, start_s=3.3 / RATE)))
    table, knots = tables.for_start(0.0)[0], np.array([900, 903, 950, 1400])
    lead = tables.knot_grid.knots // 2 - 1
    basis = np.array([[table.phases[q, j % 2, lead - j // 2 :][:2400] for j in knots] for q in range(2)])
    stored = table.gram[table.block[:, :, None, None] + knots[:, None] * table.stride + knots]
    assert tables.knot_grid.padded
    np.testing.assert_allclose(stored, np.einsum("qin,pjn->qpij", basis.conj(), basis), atol=1e-6)


def test_short_captures_that_start_at_different_times_are_located():
    site, rng = site_of(4000, 300), np.random.default_rng(0)
    delays_s, wave = site.direct_delays_s([200, -100]) + 1500 / RATE, site.waveforms()[0]
    starts_s = delays_s - rng.uniform(10, 190, 5) / RATE
    samples = np.concatenate(
        [wave.delayed(each, 300, start) for each, start in zip(delays_s, starts_s, strict=True)]
    )
    samples = 60 * samples / np.linalg.norm(wave.samples) + rng.normal(size=(5, 300, 2)) @ (0.7, 0.7j)
    place = dlm.Localizer(site).locate(samples, start_s=starts_s).locations[0]
    assert place.quality == "fix"
    assert math.dist((place.x, place.y), (200, -100)) < 10


def test_what_cannot_fit_is_refused_beforehand_with_the_setting_that_would_help(monkeypatch):
    monkeypatch.setattr(footprint, "available_bytes", lambda: 2**30)
    site = site_of(5000, 12000, burst(1, 11000, periodic=True))
    with pytest.raises(dlm.SiteError, match=r"GiB.*window_samples a whole number of each waveform's periods"):
        dlm.Localizer(site)
    assert any(each.level == "problem" and "GiB" in each.message for each in check_site(site))
