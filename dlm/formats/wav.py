"""Read an IQ wav: I on the left channel and Q on the right.

The standard library's reader takes only integer samples, and only the first `data` chunk of the many that a
KiwiSDR writes.
"""

import struct
from collections.abc import Iterator
from typing import IO

from dlm.formats.encoding import Encoding
from dlm.formats.recording import Recording
from dlm.formats.storage import Stretches

MAGIC = (b"RIFF", b"RF64", b"BW64")
_UNKNOWN_SIZE = 0xFFFFFFFF
_KINDS = {(1, 8): "u", (1, 16): "i", (1, 24): "i", (1, 32): "i", (3, 32): "f", (3, 64): "f"}
_EXTENSIBLE = 0xFFFE


def read_wav(name: str, file: IO[bytes], size: int) -> Recording:
    file.seek(0)
    head = file.read(12)
    if head[:4] not in MAGIC or head[8:] != b"WAVE":
        raise ValueError("not a wav file")
    offset, length = next(_chunks(file, size, b"fmt "), (0, 0))
    if length < 16:
        raise ValueError("truncated or damaged: the wav has no format chunk")
    file.seek(offset)
    fields = file.read(min(length, 26))
    tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", fields)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(fields[24:], "little")
    if (tag, bits) not in _KINDS or frame_bytes != channels * bits // 8 or not rate_hz:
        raise ValueError(f"wav format {tag} with {bits} bits is not plain integer or float samples")
    if channels not in (1, 2):
        raise ValueError(f"it has {channels} channels, and an IQ wav has two")
    encoding = Encoding(_KINDS[tag, bits], bits, parts=channels)
    return Recording(name, Stretches(file, _chunks(file, size, b"data")), encoding, rate_hz)


def _chunks(file: IO[bytes], size: int, wanted: bytes) -> Iterator[tuple[int, int]]:
    """Offset and length of each chunk named `wanted`."""
    offset, long_length = 12, None
    while offset + 8 <= size:
        file.seek(offset)
        name, length = struct.unpack("<4sI", file.read(8))
        offset += 8
        if name == b"ds64":
            long_length = int.from_bytes(file.read(16)[8:], "little")
        if name == b"data" and length in (0, _UNKNOWN_SIZE):  # RF64, or a recorder that never came back to it
            length = long_length or size - offset
        if offset + length > size or not all(32 <= letter < 127 for letter in name):
            if name == b"data":
                raise ValueError(f"truncated: it declares {length} bytes of samples and has {size - offset}")
            if size - offset > 4096:
                raise ValueError(
                    f"damaged: {size - offset} bytes follow the samples that its header declares"
                )
            return
        if name == wanted:
            yield offset, length
        offset += length + length % 2
