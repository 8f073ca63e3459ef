import io
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dlm import RecordingError
from dlm.recordings import cut_windows, format_time, open_recording, parse_time
from tests.support.recordings import counting, write_sigmf
from tests.support.sites import METRES, local_site, sensors_at, sources_of

SITE = local_site(window_period_s=1e-5)  # 200 samples
NOON = 1772366400
FIRST = NOON * 10**5


def at(nanoseconds):
    return format_time(NOON + Fraction(nanoseconds, 10**9))


def cut(path, site=SITE, datatype=None, **options):
    """(window after the first, index of its first sample, start in ns) of each."""
    with open_recording(path, datatype=datatype) as recording:
        return [
            (
                each.window - FIRST * bool(site.window_period_s),
                each.samples[0].real,
                round(each.start_s * 1e9, 6),
            )
            for each in cut_windows(recording, site, "s1", **options)
        ]


@pytest.mark.parametrize(
    "text", ["2026-03-01T12:00:00.000000001Z", "2026-03-01 13:30:00,000000001+01:30", "1772366400.000000001"]
)
def test_a_time_keeps_its_nanosecond(text):
    assert parse_time(text) == NOON + Fraction(1, 10**9)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.integers(-(10**12), 10**12), st.sampled_from([20e6, 30.72e6]), st.sampled_from([1e-5, 1.234e-5]))
def test_every_sample_keeps_its_time(tmp_path_factory, nanoseconds, rate, period):
    site = local_site(sample_rate_hz=rate, window_period_s=period)
    stem = tmp_path_factory.getbasetemp() / "timed"
    with open_recording(
        write_sigmf(stem, counting(1500), [{"datetime": at(nanoseconds)}], sample_rate=rate)
    ) as file:
        cuts = list(cut_windows(file, site, "s1"))
    assert len(cuts) >= 3 and set(np.diff([each.window for each in cuts])) == {1}
    for each in cuts:
        taken = NOON + Fraction(nanoseconds, 10**9) + Fraction(int(each.samples[0].real), int(rate))
        assert each.start_s == float(taken - each.window * Fraction(str(period)))
    assert all(0 <= each.start_s < 1 / rate for each in cuts[1:])


def test_a_recording_that_starts_a_little_late_keeps_its_first_window_unless_a_pulse_would_be_lost(tmp_path):
    meta = write_sigmf(tmp_path / "a", counting(300), [{"datetime": at(337)}])
    assert cut(meta) == [(0, 0, 337), (1, 194, 37)]
    pulsed = local_site(window_period_s=1e-5, sources=sources_of({"real": [1], "imag": [0]}))
    assert cut(meta, pulsed) == [(1, 194, 37)]


@pytest.mark.parametrize("second", [{"global_index": 280}, {"datetime": at(14_000)}])
def test_a_window_that_spans_dropped_samples_is_skipped_with_a_warning(tmp_path, caplog, second):
    meta = write_sigmf(tmp_path / "a", counting(700), [{"datetime": at(0)}, {"sample_start": 250, **second}])
    assert cut(meta) == [(0, 0, 0), (2, 370, 0), (3, 570, 0)]
    assert "skipping window 177236640000001: samples were dropped before sample 250" in caplog.text


@pytest.mark.parametrize(
    "second",
    [{}, {"global_index": 250}, {"datetime": at(12_500)}, {"datetime": "2026-03-01T12:00:00.000012Z"}],
)
def test_a_new_capture_with_nothing_dropped_is_no_gap(tmp_path, caplog, second):
    meta = write_sigmf(tmp_path / "a", counting(500), [{"datetime": at(0)}, {"sample_start": 250, **second}])
    assert cut(meta) == [(0, 0, 0), (1, 200, 0), (2, 400, 0)]
    assert "skipping" not in caplog.text
    assert ("too coarse" in caplog.text) == second.get("datetime", "").endswith("12Z")


def test_one_capture_a_window_each_a_little_off_its_epoch(tmp_path):
    captures = [{"sample_start": 100 * n, "datetime": at(ns)} for n, ns in enumerate((120, 9_700, 20_000))]
    assert cut(write_sigmf(tmp_path / "a", counting(300), captures)) == [
        (0, 0, 120),
        (1, 100, -300),
        (2, 200, 0),
    ]


def test_a_clock_that_is_ahead_is_cut_later(tmp_path):
    first, *others = sensors_at(METRES)
    site = local_site(window_period_s=1e-5, sensors=[first | {"clock_offset_s": 3e-6}, *others])
    assert cut(write_sigmf(tmp_path / "a", counting(200), [{"datetime": at(0)}]), site) == [(0, 60, 3000)]


def test_without_a_period_windows_follow_each_other_and_zeros_are_skipped(tmp_path, caplog):
    samples = counting(390)
    samples[100:200] = 0
    samples.tofile(tmp_path / "a.cf32")
    assert cut(tmp_path / "a.cf32", local_site(), first_window=7) == [(7, 0, 0), (9, 200, 0)]
    assert "skipping window 8" in caplog.text


class Trickle(io.BytesIO):
    def read1(self, count):
        return self.read(min(count, 333))


def test_standard_input_is_cut_like_a_file(tmp_path, monkeypatch):
    (tmp_path / "a.cf32").write_bytes(data := bytes(counting(5000)))
    options = {
        "site": local_site(window_period_s=5e-6),
        "start_time": parse_time(at(337)),
        "datatype": "cf32",
    }
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Trickle(data)))
    assert cut("-", **options) == cut(tmp_path / "a.cf32", **options)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Trickle(data[:-1])))
    with pytest.raises(RecordingError, match="standard input: truncated"):
        cut("-", **options)


@pytest.mark.parametrize(
    ("samples", "fields", "message"),
    [
        (counting(300) - 1j, {"sample_rate": 10e6}, "real-valued"),
        (counting(300), {"captures": [{}]}, "no timestamp"),
        (counting(99), {}, "no usable window"),
        (counting(300) - 1j, {}, "real-valued"),
        (
            counting(300),
            {"captures": [{"datetime": at(0)}, {"sample_start": 150, "datetime": at(9)}]},
            "backwards",
        ),
    ],
)
def test_a_recording_that_does_not_fit_names_the_cause(tmp_path, samples, fields, message):
    with pytest.raises(RecordingError, match=message):
        cut(write_sigmf(tmp_path / "a", samples, **{"captures": [{"datetime": at(0)}], **fields}))
