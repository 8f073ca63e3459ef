"""The same samples as other programs write them."""

import bz2
import gzip
import io
import json
import struct
import sys
from contextlib import suppress
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.io import savemat

from dlm import RecordingError
from dlm.formats.kinds import recognise
from dlm.formats.names import Named
from dlm.formats.storage import Cached, Pipe
from dlm.recordings import cut_windows, open_recording, open_recordings, parse_time
from tests.support.mangle import mangled
from tests.support.recordings import (
    blue_bytes,
    gnuradio_header,
    kiwi_bytes,
    sdriq_bytes,
    wav_bytes,
    write_sigmf,
)
from tests.support.sites import local_site

NOON = 1772366400
START = NOON + Fraction(250, 10**9)
WORDS = np.rint(np.random.default_rng(0).standard_normal(1200) * 900).astype("<i2")
SAMPLES = (WORDS / 32768).view(complex)
CI16, CF32 = bytes(WORDS), bytes(SAMPLES.astype("<c8"))
SITE = local_site(window_period_s=1e-5)
AUXI = struct.pack("<8H16xI128x", 2026, 3, 0, 1, 12, 0, 0, 7, 868_000_000)
HEADERS = [
    gnuradio_header(0, 0, 0),
    gnuradio_header(2000, NOON, 250e-9),
    gnuradio_header(2800, NOON, 250e-9 + 250 / 20e6),
]
INLINE = HEADERS[0] + HEADERS[1] + CF32[:2000] + HEADERS[2] + CF32[2000:]
BLUE = blue_bytes(CF32, NOON + 631_152_000, b"TC_PREC=2.5e-07\0")


def mat_bytes(**variables):
    savemat(file := io.BytesIO(), variables)
    return b"MATLAB 5.0".ljust(116) + file.getvalue()[116:]


def assert_as_the_control(path, **options):
    with open_recording(path) as recording:
        cuts = list(cut_windows(recording, SITE, "s1", **options))
    assert [(cut.window - NOON * 10**5, round(cut.start_s * 1e12)) for cut in cuts] == [
        (0, 250_000),
        (1, 0),
        (2, 0),
    ]
    for cut, first in zip(cuts, (0, 195, 395), strict=True):
        np.testing.assert_array_equal(cut.samples, SAMPLES[first : first + 100])


@pytest.mark.parametrize(
    "content", [INLINE, gnuradio_header(0, NOON, 250e-9) + CF32 + b"cut", BLUE], ids=range(3)
)
def test_a_file_with_a_precise_time_needs_no_option_whatever_its_name(tmp_path, content):
    (tmp_path / "a.cf32").write_bytes(content)
    assert_as_the_control(tmp_path / "a.cf32")


def test_a_blue_timecode_is_whole_microseconds_though_a_double_cannot_hold_them(tmp_path):
    (tmp_path / "a.tmp").write_bytes(blue_bytes(CF32, NOON + 631_152_000.000005, b"TC_PREC=-2.5e-07\0"))
    with open_recording(tmp_path / "a.tmp") as recording:
        assert recording.runs[0].time == NOON + Fraction(4750, 10**9)


def test_gnu_radio_pairs_of_shorts_are_i_and_q(tmp_path):
    header = gnuradio_header(len(CI16), NOON, 250e-9).replace(b"cplx\0", b"cplx\1")
    header = header.replace(b"type\3\0\0\0\5", b"type\3\0\0\0\1").replace(
        b"size\3\0\0\0\x08", b"size\3\0\0\0\4"
    )
    (tmp_path / "a.dat").write_bytes(header + CI16)
    assert_as_the_control(tmp_path / "a.dat")


def test_gnu_radio_samples_before_the_first_time_tag_are_left_out(tmp_path, caplog):
    (tmp_path / "a.dat").write_bytes(gnuradio_header(800, 0, 0) + CF32[-800:] + INLINE)
    assert_as_the_control(tmp_path / "a.dat")
    assert "first 100 samples" in caplog.text


@pytest.mark.parametrize("declared", [0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_of_12_bits_that_was_written_into_a_pipe(tmp_path, declared):
    head = wav_bytes([])[:-2] + struct.pack("<H4sI", 12, b"data", declared)
    (tmp_path / "a.wav").write_bytes(head + CI16)
    assert_as_the_control(tmp_path / "a.wav", start_time=START)


@pytest.mark.parametrize("declared", [0x7FFFF000, 0xFFFFFFFF])
def test_a_piped_wav_may_outgrow_the_size_that_it_declares(tmp_path, declared):
    head = wav_bytes([]) + struct.pack("<4sI", b"data", declared)
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(head + CI16)
        file.truncate(len(head) + 5 * 2**30)  # the rest is a hole
    with open_recording(tmp_path / "a.wav") as recording:
        assert recording.count == 5 * 2**28


def test_one_signal_on_both_channels_of_a_wav_is_not_i_and_q(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes([(b"data", bytes(WORDS.repeat(2)))]))
    with pytest.raises(RecordingError, match="Q equals I"):
        assert_as_the_control(tmp_path / "a.wav", start_time=START)


def test_a_frequency_in_a_real_signals_name_does_not_move_its_band(tmp_path):
    for channels, centre_hz in ((1, None), (2, 4e3)):
        (tmp_path / "chirp_4kHz.wav").write_bytes(wav_bytes([(b"data", CI16)], channels=channels))
        with open_recording(tmp_path / "chirp_4kHz.wav", allow_real=True) as recording:
            assert recording.frequency_hz == centre_hz


def test_overlapping_reads_of_an_archive_never_step_back():
    data = np.random.default_rng(0).bytes(900_000)
    storage = Cached(Pipe(io.BytesIO(data)))  # a pipe refuses to
    for first in (0, 250_000, 200_000, 600_000, 1_000, 800_000):
        assert storage.read(first, 300_000) == data[first : first + 300_000]


def test_an_analysers_matlab_file_gives_its_rate_and_frequency(tmp_path):
    (tmp_path / "a.mat").write_bytes(mat_bytes(Y=SAMPLES, XDelta=4e-8, InputCenter=868e6, InputZoom=1))
    with open_recording(tmp_path / "a.mat") as recording:
        assert (recording.sample_rate_hz, recording.frequency_hz) == pytest.approx((25e6, 868e6))


def test_a_header_in_sigmf_samples_is_not_read_as_samples(tmp_path):
    meta = write_sigmf(tmp_path / "a", wav_bytes([(b"data", CI16)]), datatype="ci16_le")
    with pytest.raises(RecordingError, match=r"is a wav file.*header_bytes"):
        assert_as_the_control(meta, start_time=START)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.dat", gnuradio_header(len(CF32), NOON * 10**9, 0) + CF32, "rx_time at sample 0 is not a time"),
        ("a.sigmf-collection", b"[" * 100_000, "not a SigMF collection"),
    ],
    ids=range(2),
)
def test_a_header_beyond_reason_is_refused_in_words(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RecordingError, match=message), open_recording(tmp_path / name):
        pass


def test_gnu_radio_headers_beside_the_file_and_an_overflow(tmp_path):
    (tmp_path / "a.dat").write_bytes(CF32)
    (tmp_path / "a.dat.hdr").write_bytes(b"".join(HEADERS))
    assert_as_the_control(tmp_path / "a.dat")
    (tmp_path / "a.dat.hdr").write_bytes(HEADERS[1] + gnuradio_header(2800, NOON + 1, 0.5))
    with open_recording(tmp_path / "a.dat.hdr") as recording:
        assert [(run.first, run.time) for run in recording.runs] == [(0, START), (250, NOON + 1.5)]
        assert recording.frequency_hz == 868e6


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.bin", sdriq_bytes(CI16, NOON * 1000 + 7), r"12:00:00.007\) is good to a millisecond"),
        ("a.tmp", blue_bytes(CF32, NOON + 631_152_000), "no TC_PREC.*too coarse"),
        ("a.wav", wav_bytes([(b"auxi", AUXI), (b"data", CI16)]), "auxi chunk.*too coarse"),
        ("gqrx_20260301_120000_868000000_20000000_fc.raw", CF32, "its name.*too coarse"),
        ("a_sc16_20Msps.dat", CI16, "no timestamp"),
        ("a.dat", gnuradio_header(4800, 0, 0) + CF32, "rx_time is zero"),
        ("a.mat", mat_bytes(x=SAMPLES, Fs=20e6, note="roof"), "no timestamp"),
    ],
    ids=range(7),
)
def test_a_file_with_no_usable_time_says_why_and_takes_a_start_time(tmp_path, caplog, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RecordingError, match=message):
        assert_as_the_control(tmp_path / name)
    assert_as_the_control(tmp_path / name, start_time=START)
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"datatype": "ci16"}, "no byte order"),
        ({"datatype": "ri16_le", "num_channels": 2}, "I and Q"),
        ({"sample_rate": 20000000.00005}, ""),
        ({"captures": [{"datetime": "2026-03-01T12:00:002.4999999999999999e-07Z"}]}, ""),
        ({"captures": [{"frequency": 868e6}, {"datetime": "2026-03-01T12:00:00.00000025Z"}]}, ""),
    ],
)
def test_sigmf_as_real_writers_make_it(tmp_path, caplog, fields, warning):
    fields = {"datatype": "ci16_le", "captures": [{"datetime": "2026-03-01T12:00:00.000000250Z"}]} | fields
    assert_as_the_control(write_sigmf(tmp_path / "a", CI16, **fields))
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


def test_a_start_time_overrides_a_hosts_clock_and_a_part_of_a_set_counts_from_its_offset(tmp_path, caplog):
    meta = write_sigmf(tmp_path / "a", CF32, [{"datetime": "2026-03-01T12:00:00.000123Z"}])
    assert_as_the_control(meta, start_time=START)
    assert caplog.text == ""
    document = json.loads(write_sigmf(tmp_path / "a", CF32, [], offset=9000).read_text())
    meta.write_text(
        json.dumps(document | {"annotations": [{"core:sample_start": 9500, "core:sample_count": 9}]})
    )
    assert_as_the_control(meta, start_time=START)


def test_times_on_the_second_and_in_a_leap_second(tmp_path):
    assert parse_time("2026-03-01T12:00:000Z") == parse_time("20260301T120000Z") == NOON
    assert parse_time("2026-03-01T12:00:000.25Z") == NOON + 0.25
    stamps = ["2016-12-31T23:59:59.5Z", "2016-12-31T23:59:60.5Z", "2017-01-01T00:00:00.5Z"]
    captures = [{"sample_start": 200 * number, "datetime": stamp} for number, stamp in enumerate(stamps)]
    with open_recording(write_sigmf(tmp_path / "a", CF32, captures, sample_rate=200)) as recording:
        assert len(recording.runs) == 1 and "leap second" in recording.warnings[0]
    with pytest.raises(ValueError, match="leap second"):
        parse_time("2026-03-01T12:00:60Z")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("s1_g001_433.92M_250k.cu8", ("cu8", 250e3, 433.92e6)),
        ("RTL-SDR-20260301_120000-433_92MHz-2_4MSps-1MHz.complex16s", ("complex16s", 2.4e6, 433.92e6)),
        ("2026-03-01_12-00-00_6000000SPS_1700000000Hz.cs16", ("cs16", 6e6, 1.7e9)),
        ("rx-1_868MHz_2Msps.cs16", ("cs16", 2e6, 868e6)),
        ("s1_HDSDR_20260301_120000Z_868000kHz_RF.wav", (None, None, 868e6)),
        ("s1_run_10k_5m.cfile", ("cfile", None, None)),
        ("s1_bw_5MHz_fs_20MHz_fc868.1e6.ci16_be", ("ci16_be", 20e6, 868.1e6)),
        ("s1_433p92MHz_2,4Msps.cu8", ("cu8", 2.4e6, 433.92e6)),
        ("s1_qpsk_4sps.C16", ("c16", None, None)),
        ("s1_c8_868.3M_1024ksps.bin", (None, 1024e3, 868.3e6)),
        ("sr2_fc1_rate3.cf32", ("cf32", None, None)),
        ("complex_roof.bin", (None, None, None)),
    ],
)
def test_what_a_name_says(name, expected):
    named = Named.of(name)
    assert (named.datatype, named.sample_rate_hz, named.frequency_hz) == expected


def vita49(count):
    return b"".join(
        struct.pack(">IIIQ", 0x1060_0000 | n % 16 << 16 | 105, 7, NOON, n) + CI16[:400] for n in range(count)
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (vita49(20), "VITA 49.*payloads"),
        (b"\x89HDF\r\n\x1a\n" + CI16, "HDF5.*digital_rf"),
        (b"MATLAB 7.3 MAT-file " + CI16, "MATLAB 7.3.*-v7"),
        (b"fLaC" + CI16, "FLAC.*ffmpeg"),
        (gzip.compress(CI16, mtime=0), "compressed"),
        (bz2.compress(CI16), "compressed"),
        (b"I,Q\r\n" + b"0.25,-0.125\r\n" * 99, "text"),
        (mat_bytes(i=SAMPLES.real, q=SAMPLES.imag), "MATLAB file"),
    ],
    ids=range(8),
)
def test_another_format_is_refused_by_name_from_a_file_or_a_pipe(tmp_path, monkeypatch, content, message):
    (tmp_path / "a.bin").write_bytes(content)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    for path in (tmp_path / "a.bin", "-"):
        with pytest.raises(RecordingError, match=message), open_recording(path, datatype="ci16"):
            pass


def test_raw_samples_are_not_taken_for_a_format():
    rng = np.random.default_rng(1)
    for kind, level, zero in [
        ("u1", 2, 127),
        ("u1", 30, 127),
        ("i1", 0.6, 0),
        ("i1", 20, 0),
        ("<i2", 3, 0),
        ("<i2", 3000, 0),
        ("<f4", 1, 0),
    ]:
        for _ in range(30):
            assert recognise(bytes((rng.standard_normal(4000) * level + zero).astype(kind))) is None


def test_a_real_datatype_takes_a_stereo_wav_as_two_microphones(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes([(b"data", CI16)]))
    with open_recordings(tmp_path / "a.wav", datatype="ri16", allow_real=True) as found:
        np.testing.assert_array_equal([each.read(0, 600) for each in found], [SAMPLES.real, SAMPLES.imag])


@pytest.mark.parametrize(
    ("original", "within"),
    [(INLINE, 350), (BLUE, 280), (kiwi_bytes(SAMPLES, 9 + np.arange(30) * 1e-6, None, 20_000_000, 20), 300)],
    ids=["gnuradio", "blue", "kiwi"],
)
def test_a_damaged_header_is_read_or_refused_in_words(tmp_path, original, within):
    site = local_site()

    @settings(derandomize=True, max_examples=40, deadline=None, database=None)
    @given(mangled(original, within))
    def check(content):
        (tmp_path / "a.dat").write_bytes(content)
        with suppress(RecordingError), open_recordings(tmp_path / "a.dat") as found:
            for cut in islice(cut_windows(found[0], site, "s1"), 4):
                assert cut.samples.shape == (100,) and np.isfinite(cut.samples).all()

    check()
