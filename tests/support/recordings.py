"""Recordings written by hand, apart from the code that reads them."""

import json
import struct
import zlib

import numpy as np


def counting(count):
    """Sample n is n + 1j, so a sample tells where it came from."""
    return (np.arange(count) + 1j).astype("<c8")


def write_sigmf(stem, data, captures=({},), **top):
    """Keys are given without their `core:`."""

    def core(fields):
        return {f"core:{key}": value for key, value in fields.items() if value is not None}

    top = {"datatype": "cf32_le", "sample_rate": 20e6, "version": "1.2.0", **top}
    segments = [core({"sample_start": 0, **capture}) for capture in captures]
    stem.with_suffix(".sigmf-data").write_bytes(bytes(data))
    meta = stem.with_suffix(".sigmf-meta")
    meta.write_text(json.dumps({"global": core(top), "captures": segments, "annotations": []}))
    return meta


def wav_bytes(chunks, bits=16, tag=1, channels=2, rate=20_000_000):
    """`chunks` are the (name, bytes) that follow the format chunk."""
    frame = channels * bits // 8
    chunks = [
        (b"fmt ", struct.pack("<HHIIHH", tag, channels, rate, rate * frame, frame, bits)),
        *chunks,
    ]
    body = b"".join(
        name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2) for name, data in chunks
    )
    return b"RIFF" + struct.pack("<I", 4 + len(body)) + b"WAVE" + body


def kiwi_bytes(samples, seconds, ages=None, rate=12_001, block=512):
    """A KiwiSDR wav, whose block n was stamped `seconds[n]` into the GPS week."""
    chunks, words = [], np.rint(np.asarray(samples, complex).view(float) * 4000).astype("<i2")
    for number, second in enumerate(seconds):
        stamp = divmod(round(second * 1e9) % (604_800 * 10**9), 10**9)
        chunks.append((b"kiwi", struct.pack("<BxII", 0 if ages is None else ages[number], *stamp)))
        chunks.append((b"data", words[2 * block * number :][: 2 * block].tobytes()))
    return wav_bytes(chunks, rate=rate)


def gnuradio_header(length, seconds, fraction, rate=20e6, frequency=868e6):
    """Of a segment of complex floats, as the File Meta Sink writes it."""

    def entries(**values):
        pairs = (b"\x09\x07\x02" + struct.pack(">H", len(k)) + k.encode() + v for k, v in values.items())
        return b"".join(pairs) + b"\x06"

    extras = entries(rx_freq=struct.pack(">Bd", 4, frequency))
    main = entries(
        strt=struct.pack(">BQ", 11, 149 + len(extras)),
        bytes=struct.pack(">BQ", 11, length),
        cplx=b"\x00",
        type=struct.pack(">Bi", 3, 5),
        size=struct.pack(">Bi", 3, 8),
        rx_time=struct.pack(">BIBQBd", 12, 2, 11, seconds, 4, fraction),
        rx_rate=struct.pack(">Bd", 4, rate),
        version=struct.pack(">Bi", 3, 0),
    )
    return main + extras


def sdriq_bytes(data, milliseconds):
    head = struct.pack("<IQQII", 20_000_000, 868_000_000, milliseconds, 16, 0)
    return head + struct.pack("<I", zlib.crc32(head)) + data


def blue_bytes(data, timecode, keywords=b""):
    head = struct.pack(
        "<12s20xddi2sxxd96xi92sddi",
        b"BLUEEEEIEEEI",
        512,
        len(data),
        1000,
        b"CF",
        timecode,
        len(keywords),
        keywords,
        0,
        5e-8,
        1,
    )
    return head.ljust(512, b"\0") + data + b"extended header"


def tones(times_s, width_hz):
    """A signal that fills `width_hz` about zero, and is known at any instant."""
    rng = np.random.default_rng(5)
    frequencies, phases = rng.uniform(-width_hz / 2, width_hz / 2, 12), rng.random(12)
    return np.exp(2j * np.pi * (np.outer(times_s, frequencies) + phases)).sum(axis=1) / np.sqrt(12)
