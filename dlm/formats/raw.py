"""Raw interleaved samples, which say nothing of themselves."""

from dataclasses import replace

import numpy as np

from dlm.formats.encoding import Encoding

RAW_FORMATS = ("cf32", "ci16", "ci8", "cu8")
_OTHER_NAMES = {
    "fc32": "cf32",
    "cfile": "cf32",
    "fc64": "cf64",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
    "cs32": "ci32",
    "sc32": "ci32",
    "c16": "ci16",
    "c8": "ci8",
    "uc8": "cu8",
    "complex": "cf32",  # this and those below are Universal Radio Hacker's
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
}
FORCED = ",force"  # after a datatype, has it believed whatever the bytes look like
PROBE_BYTES = 1 << 18  # holds a few packets of any size that a network carries


def raw_encoding(name: str) -> Encoding | None:
    """The encoding that a `--datatype` or a file's ending names. Little-endian unless it says otherwise."""
    name = _OTHER_NAMES.get(name.lower(), name.lower())
    try:
        encoding = Encoding.named(name if "_" in name else f"{name}_le")
    except ValueError:
        return None
    return replace(encoding, zero=127.5) if name == "cu8" else encoding  # as an RTL-SDR has it


def suspicion(probe: bytes, encoding: Encoding) -> str | None:
    """Why the first bytes of a file do not look like `encoding`, if they do not."""
    probe = probe[: min(len(probe), 1 << 14) // 16 * 16]
    if len(probe) < 512 or not any(probe):
        return None
    with np.errstate(invalid="ignore"):
        floats = np.abs(np.frombuffer(probe, "<f4"))
        floats = floats[floats != 0]
    plausible = float(np.mean((floats > 1e-12) & (floats < 1e9))) if len(floats) else 1.0
    if encoding.kind == "f":
        wrong = (encoding.bits, encoding.order) == (32, "<") and (
            plausible < 0.5 or np.sum(floats > 1e9) > len(floats) / 10
        )
        return "many of its values are absurdly large or small as floats" if wrong else None
    if plausible > 0.99 and len(np.unique(floats)) > len(floats) // 4:
        return "its bytes look like cf32"
    values = encoding.decode(probe).view(float)
    if np.mean(np.abs(values) > 0.75) > 0.6:
        return "most of its values are near full scale, as when signed and unsigned are mixed up"
    even, odd = (np.frombuffer(probe, "i1")[first::2].std() for first in (0, 1))
    low, high = (even, odd) if encoding.order == "<" else (odd, even)
    if (encoding.kind, encoding.bits) == ("i", 8) and max(even, odd) > 1.4 * min(even, odd):
        return "every other byte is far larger than the rest, as in ci16"
    if (encoding.kind, encoding.bits) == ("u", 8) and np.std(values[1::2]) > 1.4 * np.std(values[::2]):
        return "every other byte is near full scale, as in ci16"
    words = np.frombuffer(probe, f"{encoding.order}i2")
    scaled = len(np.unique(words)) < 1.5 * len(
        np.unique(words >> 8)
    )  # from 8 bits, so the high byte fixes the low
    if (encoding.kind, encoding.bits) == ("i", 16) and high > 2 and low < 60 and not scaled:
        return "its low bytes are not evenly spread, as when it is ci8 or in the other byte order"
    return None
