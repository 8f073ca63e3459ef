"""Read formats that are one header and then samples: SDRangel's .sdriq, and MIDAS Blue."""

import re
import struct
import zlib
from fractions import Fraction
from typing import IO

from dlm.formats.clock import LATEST_S, exact, too_coarse
from dlm.formats.encoding import Encoding
from dlm.formats.recording import Recording, Run
from dlm.formats.storage import Stretches

_SDRIQ = struct.Struct("<IQQI4xI")
_BLUE_TYPES = {b"B": ("i", 8), b"I": ("i", 16), b"L": ("i", 32), b"F": ("f", 32), b"D": ("f", 64)}
_BLUE_EPOCH_S = -631_152_000  # 1950


def is_sdriq(head: bytes) -> bool:
    return len(head) >= 32 and zlib.crc32(head[:28]) == int.from_bytes(head[28:32], "little")


def read_sdriq(name: str, file: IO[bytes], size: int) -> list[Recording]:
    file.seek(0)
    if not is_sdriq(head := file.read(_SDRIQ.size)):
        raise ValueError("its SDRangel header fails its checksum; SDRangel's rescuesdriq repairs it")
    rate, frequency_hz, stamp, bits, _ = _SDRIQ.unpack(head)
    if bits not in (16, 24) or not rate:
        raise ValueError(f"its SDRangel header gives {bits} bits at {rate} Hz")
    unit = Fraction(1, 1000 if stamp > LATEST_S else 1)  # older versions count seconds
    doubt = too_coarse("its header", stamp * unit, unit) if 0 < stamp * unit < LATEST_S else ""
    storage = Stretches(file, [(_SDRIQ.size, size - _SDRIQ.size)])
    encoding = Encoding("i", 16 if bits == 16 else 32)
    return [Recording(name, storage, encoding, rate, frequency_hz=frequency_hz or None, time_doubt=doubt)]


def read_blue(name: str, file: IO[bytes], size: int) -> list[Recording]:
    file.seek(0)
    head = file.read(512).ljust(512, b"\0")
    order, data_order = ("<" if mark == b"EEEI" else ">" for mark in (head[4:8], head[8:12]))
    detached, start, length, kind, shape, number, timecode = struct.unpack_from(
        f"{order}i16xddiccxxd", head, 12
    )
    first_s, step_s, unit = struct.unpack_from(f"{order}ddi", head, 256)
    if detached or kind // 1000 != 1 or shape not in b"SC" or number not in _BLUE_TYPES or unit not in (0, 1):
        raise ValueError(
            "this MIDAS Blue file is not one series in time (type 1000) with its header attached; "
            "convert it with sigmf_convert, from the sigmf package"
        )
    if not (start >= 512 and 0 <= length <= size - start and 1e-15 < step_s < 1e6):
        raise ValueError("this MIDAS Blue file is truncated or damaged")
    encoding = Encoding(*_BLUE_TYPES[number], data_order, 2 if shape == b"C" else 1)
    time, doubt = None, ""
    if timecode and 0 < timecode + first_s + _BLUE_EPOCH_S < LATEST_S:
        # The field is defined as whole microseconds; as a double, it is up to 240 ns off.
        whole_us = round(Fraction(timecode), 6)
        coded = whole_us + exact(first_s) + _BLUE_EPOCH_S
        if precise := re.search(rb"TC_PREC=([-+]?\d*\.?\d+(?:[eE]-\d\d?)?)", head[164:256]):
            time = coded + Fraction(precise[1].decode())
        else:
            doubt = too_coarse("its timecode, which has no TC_PREC", coded, Fraction(1, 10**6))
    storage = Stretches(file, [(int(start), int(length))])
    return [Recording(name, storage, encoding, 1 / step_s, [Run(0, time)], time_doubt=doubt)]
