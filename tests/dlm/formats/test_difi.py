"""DIFI streams in captures of packets."""

from fractions import Fraction

import dpkt
import numpy as np
import pytest

from dlm import RecordingError
from dlm.recordings import open_recording, open_recordings
from tests.support.radios import difi_context, difi_data

SECONDS = 1_767_268_800


def capture(path, payloads, writer=dpkt.pcapng.Writer):
    with path.open("wb") as file:
        frames = writer(file)
        for payload in payloads:
            udp = dpkt.udp.UDP(dport=4991, ulen=8 + len(payload), data=payload)
            frames.writepkt(bytes(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=17, data=udp))), 0)
    return path


@pytest.mark.parametrize(
    ("bits", "writer"),
    [(8, dpkt.pcap.Writer), (12, dpkt.pcapng.Writer), (5, dpkt.pcap.Writer), (16, dpkt.pcapng.Writer)],
)
def test_samples_keep_their_values_and_times_across_a_lost_packet(tmp_path, bits, writer):
    values = np.random.default_rng(0).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (3, 64))
    data = [
        difi_data(SECONDS, 16 * 10**6 * at, each, bits) for at, each in zip((0, 1, 3), values, strict=True)
    ]
    path = capture(
        tmp_path / "s1.pcap", [*data, b"something else", difi_context(2e6, 433.92e6, bits)], writer
    )
    with open_recording(path) as found:
        assert (found.sample_rate_hz, found.frequency_hz, found.label) == (2e6, 433.92e6, "s1")
        assert [(run.first, run.time - SECONDS) for run in found.runs] == [(0, 0), (64, Fraction(48, 10**6))]
        assert np.array_equal(found.read(5, 100), (values.ravel() / 2 ** (bits - 1)).view(complex)[5:])


def test_each_stream_is_a_recording(tmp_path):
    packets = [
        each
        for k in (1, 2)
        for each in (difi_context(k * 1e6, 1e9, 8, k), difi_data(SECONDS, 0, range(8), 8, k))
    ]
    with open_recordings(capture(tmp_path / "both.pcapng", packets)) as found:
        assert [each.sample_rate_hz for each in found] == [1e6, 2e6]


@pytest.mark.parametrize(
    ("rates", "cut", "cause"),
    [
        ((), 0, "no context packet"),
        ((1e6, 2e6), 0, "rate or depth changes"),
        ((1e6,), 9, "truncated or damaged"),
    ],
)
def test_a_capture_that_cannot_be_read_says_why(tmp_path, rates, cut, cause):
    path = capture(
        tmp_path / "bad.pcapng",
        [*(difi_context(rate, 1e9, 8) for rate in rates), difi_data(SECONDS, 0, range(8), 8)],
    )
    path.write_bytes(path.read_bytes()[: -cut or None])
    with pytest.raises(RecordingError, match=cause), open_recording(path):
        pass


@pytest.mark.parametrize(
    ("name", "rate_hz", "count", "runs", "first"),
    [
        ("Example1_1Msps_8bits", 1e6, 72_000, 1, "1740688471.106369572"),
        ("Example2_100Msps_12bits", 100e6, 297_600, 1, "1740593271.66394982"),
        ("Example3_500Msps_8bits", 500e6, 447_200, 2, "1739288258.361170004"),
    ],
)
def test_the_consortium_s_captures(data_dir, name, rate_hz, count, runs, first):
    with open_recording(data_dir / "difi" / f"{name}.pcapng") as found:
        assert (found.sample_rate_hz, found.count, len(found.runs)) == (rate_hz, count, runs)
        assert found.runs[0].time == Fraction(first)
        spectrum = np.abs(np.fft.fft(found.read(0, 4096) * np.hanning(4096))) ** 2
        assert np.quantile(spectrum, 0.9) > 30 * np.quantile(spectrum, 0.05)  # misread bits would be white
