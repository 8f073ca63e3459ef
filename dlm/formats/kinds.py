"""The table of formats. A file is raw samples only if it is none of these."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

from dlm.formats import gnuradio, headed, npy, packets, wav
from dlm.formats.recording import Recording

Reader = Callable[[str, IO[bytes], int], list[Recording]]  # from a name for messages, a file and its size


@dataclass(frozen=True)
class Format:
    name: str
    matches: Callable[[bytes], object]  # a file's first bytes
    reader: Reader | str  # or the way to convert it
    ending: str | None = None  # that claims a file whatever it holds


def _begins(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.S).match


def _is_vita49(head: bytes) -> bool:
    """Packets give their own length, so each header leads to the next; a stream counts its packets."""
    for order in ("big", "little"):
        at, counted, counts = 0, 0, dict[tuple[int, bytes], int]()
        while at + 8 <= len(head):
            word = int.from_bytes(head[at : at + 4], "big" if order == "big" else "little")
            kind, count, words = word >> 28, word >> 16 & 15, word & 0xFFFF
            stream = (kind, head[at + 4 : at + 8] if kind not in (0, 2) else b"")
            if kind > 7 or words < 3:
                break
            counted += counts.get(stream) == (count - 1) % 16
            counts[stream], at = count, at + 4 * words
        if at + 8 > len(head) and counted >= 2 and len(counts) <= counted + 2:
            return True
    return False


_EXPORT = "export its samples as SigMF, wav or raw cf32 with the program that wrote it"
_SAVE = "and save the complex samples with numpy.save"
ARCHIVE = Format("a tar or zip archive", _begins(rb"PK\x03\x04|.{257}ustar[\0 ]"), "unpack it")
_COMPRESSED = Format(
    "a compressed file",
    _begins(
        rb"\x1f\x8b\x08[\0-\x1f]|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x04\x22\x4d\x18|Rar!\x1a"
    ),
    "unpack it, or pipe it in, as in zcat FILE | ... -",
)
FORMATS = (
    Format("a wav file", _begins(rb"(RIFF|RF64|BW64)....WAVE"), wav.read_wav, ".wav"),
    Format("a .npy file", _begins(re.escape(npy.MAGIC)), npy.read_npy, ".npy"),
    Format("a GNU Radio file with headers", gnuradio.MAGIC.match, gnuradio.read_gnuradio),
    Format("an SDRangel .sdriq file", headed.is_sdriq, headed.read_sdriq, ".sdriq"),
    Format("a MIDAS Blue file", _begins(rb"BLUE(EEEI|IEEE)"), headed.read_blue),
    Format("a MATLAB 7.3 file", _begins(rb"MATLAB 7\.3"), "save it again with -v7"),
    Format("a MATLAB file", _begins(rb"MATLAB 5"), npy.read_mat, ".mat"),
    Format(
        "HDF5, as Digital RF writes", _begins(rb"\x89HDF\r\n"), f"read it with digital_rf or h5py, {_SAVE}"
    ),
    Format("a LabVIEW TDMS file", _begins(rb"TDSm"), f"read it with npTDMS, {_SAVE}"),
    Format(
        "a pcap capture of packets",
        _begins(rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d|\n\r\r\n"),
        packets.read_capture,
    ),
    Format(
        "audio other than plain wav, such as FLAC, MP3, Ogg, AIFF or Wave64",
        _begins(rb"fLaC|ID3[\2-\4]\0|OggS|FORM....AIF|riff\x2e\x91|RIFX|\.snd|caff|....ftyp"),
        "convert it with ffmpeg -i FILE -c:a pcm_f32le -rf64 auto FILE.wav",
    ),
    Format("a Rohde & Schwarz waveform", _begins(rb"\{TYPE:"), _EXPORT),
    Format("a Tektronix SIQ or TIQ file", _begins(rb"RSASIQHT|<DataFile"), _EXPORT),
    Format("a SatDump ZIQ file", _begins(rb"ZIQ[_2]"), _EXPORT),
    Format("a Keysight binary waveform", _begins(rb"AG\d\d.{8}\x8c\0\0\0"), _EXPORT),
    Format(
        "a KrakenSDR's frames",
        _begins(rb"\x5a\xb9\xf7\x2b"),
        "their times are too coarse for delays, so give its bearings as a table of reports",
    ),
    Format(
        "samples behind an XML header, as in a .uff file",
        _begins(rb"(\xef\xbb\xbf)?<\?xml"),
        f"cut the header off, or {_EXPORT}",
    ),
    ARCHIVE,
    _COMPRESSED,
    Format(
        "text, such as CSV, or begins with a text header",
        _begins(
            rb"(\xef\xbb\xbf)?(?=.{,95}[ ,;\n])(?=.{,95}\d)[ -~\t\r\n]{96}|(\xff\xfe)([ -~\t\r\n]\0){48}"
        ),
        f"read it with numpy.loadtxt, {_SAVE}",
    ),
    Format(
        "VITA 49 packets",
        _is_vita49,
        "write the data packets' payloads alone to a raw file, and give --datatype (often ci16_be)",
        ".vita49",
    ),
)


def recognise(head: bytes, ending: str = "") -> Format | None:
    by_content = (each for each in FORMATS if each.matches(head))
    return next(by_content, None) or next((each for each in FORMATS if each.ending == ending), None)
