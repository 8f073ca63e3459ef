"""What live radios put on the wire."""

import struct

import numpy as np


def _pmt(value):
    if isinstance(value, bytes):
        return value
    if isinstance(value, str):
        return struct.pack(">BH", 2, len(value)) + value.encode()
    if isinstance(value, tuple):
        return struct.pack(">BIBQ", 0x0C, 2, 0x0B, value[0]) + _pmt(value[1])
    return struct.pack(">Bd", 4, value)


def zmq_message(first, samples, at=None, **tags):
    """As GNU Radio's ZMQ sinks write one. The tags are on the sample with the index `at`, or on the first."""
    index = struct.pack("=Q", first if at is None else at)
    listed = b"".join(index + _pmt(key) + _pmt(value) + b"\x01" for key, value in tags.items())
    return (
        struct.pack("=HBQQ", 0x5FF0, 1, first, len(tags))
        + listed
        + np.asarray(samples, np.complex64).tobytes()
    )


def _packet(kind, stream, seconds, picoseconds, body):
    head = kind << 28 | 1 << 27 | 3 << 22 | 2 << 20 | 7 + len(body) // 4
    return struct.pack(">IIIIIQ", head, stream, 0x6A621E, 0, seconds, picoseconds) + body


def difi_context(rate_hz, frequency_hz, bits, stream=0):
    layout = 0xA0000000 | (bits - 1) << 6 | bits - 1
    fields = 0x08208000, round(frequency_hz) << 20, round(rate_hz) << 20, layout << 32
    return _packet(4, stream, 0, 0, struct.pack(">IQQQ", *fields))


def difi_data(seconds, picoseconds, integers, bits, stream=0):
    """`integers` are I and Q in turn, and fill whole words."""
    digits = np.asarray(integers)[:, None] >> np.arange(bits)[::-1] & 1
    return _packet(1, stream, seconds, picoseconds, np.packbits(digits).tobytes())
