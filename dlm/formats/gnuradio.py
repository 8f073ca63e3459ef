"""Read what GNU Radio's File Meta Sink writes: segments of samples, each with a header in or beside the file."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import IO, Any

from dlm.formats.clock import LATEST_S, exact
from dlm.formats.encoding import Encoding
from dlm.formats.recording import Recording, Run
from dlm.formats.storage import Stretches

MAGIC = re.compile(rb"[\x07\x09]\x07\x02\x00.(strt|bytes|cplx|type|size|rx_|version)", re.S)
DETACHED = ".hdr"
_TYPES = {0: ("i", 8), 1: ("i", 16), 2: ("i", 32), 5: ("f", 32), 6: ("f", 64)}
_SCALARS = {0x03: ">i", 0x04: ">d", 0x05: ">dd", 0x0B: ">Q", 0x0D: ">q"}
_ITEM_BYTES = dict(enumerate((1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)))  # of a uniform vector, by its type
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_LONGEST_HEADER = 1 << 16
_SAME_SAMPLES = 0.01
_YEAR_2000 = 946_684_800


def read_pmt(stream: IO[bytes]) -> Any:
    """One serialised PMT. A dictionary is a chain of pairs."""

    def take(layout: str) -> Any:
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]

    match tag := take("B"):
        case 0x02:
            return stream.read(take(">H")).decode(errors="replace")
        case 0x07 | 0x09:
            return read_pmt(stream), read_pmt(stream)
        case 0x08 | 0x0C:
            return [read_pmt(stream) for _ in range(take(">I"))]
        case 0x0A:
            size = _ITEM_BYTES[take("B") & 0x7F] * take(">I")
            stream.read(take("B"))
            return stream.read(size)
    return take(_SCALARS[tag]) if tag in _SCALARS else _CONSTANTS[tag]


def _entries(stream: IO[bytes]) -> Iterator[tuple[str, Any]]:
    while stream.read(1) in (b"\x07", b"\x09"):
        yield read_pmt(stream)


def _header(file: IO[bytes], offset: int) -> dict[str, Any] | None:
    file.seek(offset)
    if not MAGIC.match(file.read(16)):
        return None
    file.seek(offset)
    header = dict(_entries(file))
    if not file.tell() - offset <= header["strt"] <= _LONGEST_HEADER:
        raise KeyError("strt")
    extras = file.read(offset + header["strt"] - file.tell())  # any stream tags, of any type
    if (at := extras.find(b"\x02\x00\x07rx_freq\x04")) >= 0:
        header["rx_freq"] = read_pmt(io.BytesIO(extras[at + 10 :]))
    return header


def _segments(file: IO[bytes], size: int, headers: IO[bytes]) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Each header that has samples, with their offset and length."""
    at = offset = 0
    header, inline = _header(headers, 0), headers is file
    while header:
        length = int(header["bytes"])
        offset += header["strt"] * inline
        at = offset + length if inline else at + header["strt"]
        if not 0 <= length <= size - offset:
            raise ValueError(f"truncated: it declares {length} bytes of samples and has {size - offset}")
        following = _header(headers, at)
        if following is None and length == 0:  # the flowgraph was killed before it filled the length in
            size -= (size - offset) % header["size"]
            length = size - offset
        if length:
            yield header, offset, length
        header, offset = following, offset + length
    if offset < size:
        raise ValueError(f"damaged: its GNU Radio headers do not account for the last {size - offset} bytes")


def read_gnuradio(name: str, file: IO[bytes], size: int, headers: IO[bytes] | None = None) -> list[Recording]:
    try:
        return [_recording(name, file, _segments(file, size, headers or file))]
    except (struct.error, LookupError, TypeError, ArithmeticError, RecursionError):
        raise ValueError("a GNU Radio header in it is truncated or damaged") from None


def _recording(name: str, file: IO[bytes], segments: Iterator[tuple[dict[str, Any], int, int]]) -> Recording:
    stretches, runs, count, layout = [], list[Run](), 0, None
    stamp, counted, lag = (
        None,
        Fraction(0),
        Fraction(0),
    )  # the last header's time, that of its end, and their error
    for header, offset, length in segments:
        this = (header["type"], header["cplx"], header["size"], header["rx_rate"])
        if this != (layout := layout or this):
            raise ValueError(f"its rx_rate or its datatype changes at sample {count}")
        (kind, bits), rate = _TYPES[header["type"]], header["rx_rate"]
        paired = header["cplx"] or header["size"] == bits // 4  # sc16 is a vector of two shorts
        encoding = Encoding(kind, bits, parts=2 if paired else 1)
        if header["size"] > encoding.size or not 0 < rate < 1e15:
            raise ValueError("this GNU Radio file holds vectors or has no rx_rate; record a plain stream")
        time = header["rx_time"][0] + exact(header["rx_time"][1])
        if abs(time) > LATEST_S:
            raise ValueError(f"damaged: its rx_time at sample {count} is not a time in seconds")
        # Any other tag opens a segment that repeats the last time, and later headers count on from that one.
        if stamp is not None and time == stamp:
            lag += counted - stamp
        elif abs(time - counted) * exact(rate) > _SAME_SAMPLES:
            lag = Fraction(0)
        stamp, counted = time, time + length // encoding.size / exact(rate)
        run = Run(count, time + lag, frequency_hz=header.get("rx_freq"))
        if not runs or run.frequency_hz != runs[-1].frequency_hz or _jumps(runs[-1], run, exact(rate)):
            runs.append(run)
        stretches.append((offset, length))
        count += length // encoding.size
    if not runs:
        raise ValueError("it is empty")
    doubt, warnings = "", []
    if runs[0].time == 0 and (dated := [run for run in runs if (run.time or 0) > _YEAR_2000]):
        runs = runs[runs.index(dated[0]) :]
        warnings.append(f"its first {runs[0].first} samples come before any rx_time, and are left out")
    elif runs[0].time == 0:
        runs = [replace(run, time=None, after=(run.time or 0) * exact(rate)) for run in runs]
        doubt = "its rx_time is zero, as when the source block gives none"
    elif (runs[0].time or 0) < _YEAR_2000:
        doubt = "its rx_time is no date, and is right only if all the receivers' clocks were set on one pulse"
    stated = None if rate == 1 else rate  # the block's default
    storage, frequency_hz = Stretches(file, stretches), runs[0].frequency_hz
    return Recording(
        name, storage, encoding, stated, runs, frequency_hz=frequency_hz, warnings=warnings, time_doubt=doubt
    )


def _jumps(last: Run, run: Run, rate: Fraction) -> bool:
    """A header also follows every so many samples, with the time counted on."""
    return abs(((run.time or 0) - (last.time or 0)) * rate - (run.first - last.first)) > _SAME_SAMPLES
