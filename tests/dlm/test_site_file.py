from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlm
from tests.support.mangle import mangled
from tests.support.sites import geographic_site

SITE = geographic_site(description="Dach Süd")
TEXT = SITE.to_toml()
GAUSSIAN = '{ kind = "gaussian", seed = 1 }'


def load(folder, content):
    (folder / "site.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return dlm.Site.load(folder / "site.toml")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n"),
        SITE.model_dump_json(),
    ],
    ids=range(3),
)
def test_a_site_file_reads_the_same_however_it_was_saved(tmp_path, content):
    assert load(tmp_path, content) == SITE


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lat = 48.131305", "lat = 48,131305", "decimal point"),
        ("lat = 48.131305", "lat = true", "lat: expected a number"),
        ("lat = 48.131305", "Lat = 48.131305", "did you mean 'lat'"),
        ('"s1"', "“s1”", "a word processor"),
        ("format_version", "Our site\nformat_version", "begins with #"),
        ("max_delay_s", "window_period_s = 1e-6\nmax_delay_s", "shorter than a window"),
        (GAUSSIAN, '{ kind = "file", path = "gone.npy" }', "sources.0.waveform: .*gone.npy: No such file"),
        (GAUSSIAN, '{ kind = "file", path = "~gone.npy" }', "~gone.npy: No such file"),
    ],
)
def test_a_wrong_site_file_names_the_cause(tmp_path, old, new, message):
    with pytest.raises(dlm.SiteError, match=message):
        load(tmp_path, TEXT.replace(old, new))


def test_a_site_file_that_is_not_utf_8_is_refused(tmp_path):
    with pytest.raises(dlm.SiteError, match=r"not UTF-8.*Dach S.*--encoding"):
        load(tmp_path, TEXT.encode("cp1252"))


def test_a_waveform_file_is_found_beside_the_site_and_becomes_samples(tmp_path):
    samples = np.random.default_rng(0).standard_normal(400).view(complex)
    np.save(tmp_path / "wave.npy", samples)
    named = '{ kind = "file", path = "wave.npy", first_sample = 5, length = 100, periodic = true }'
    site = load(tmp_path, TEXT.replace(GAUSSIAN, named))
    assert site.sources[0].waveform.kind == "samples" and site.waveforms()[0].periodic
    np.testing.assert_array_equal(site.waveforms()[0].samples, samples[5:105])
    with pytest.raises(dlm.SiteError, match="only 200 samples"):
        load(tmp_path, TEXT.replace(GAUSSIAN, named.replace("100", "196")))


def test_a_waveform_file_is_resampled_to_a_rate_that_stands_in_quotes(tmp_path):
    np.save(tmp_path / "wave_10Msps.npy", np.random.default_rng(0).standard_normal(80).view(complex))
    text = TEXT.replace(GAUSSIAN, '{ kind = "file", path = "wave_10Msps.npy" }')
    site = load(tmp_path, text.replace("sample_rate_hz = 20000000.0", 'sample_rate_hz = "20e6"'))
    assert len(site.waveforms()[0].samples) == 80


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.data())
def test_a_damaged_site_file_loads_or_is_refused_in_words(tmp_path_factory, data):
    with suppress(dlm.SiteError):
        site = load(tmp_path_factory.getbasetemp(), data.draw(mangled(TEXT.encode())))
        assert dlm.Site.model_validate_json(site.model_dump_json()) == site
