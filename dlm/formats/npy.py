"""Read a NumPy array of complex samples: a vector, or a matrix whose shorter side is the channels."""

import math
import warnings
from dataclasses import replace
from tokenize import TokenError
from typing import IO

from numpy.lib import format as npy

from dlm.formats.encoding import Encoding
from dlm.formats.recording import Recording
from dlm.formats.storage import Stretches

MAGIC = b"\x93NUMPY"
_MOST_CHANNELS = 4096


def read_npy(name: str, file: IO[bytes], size: int) -> list[Recording]:
    file.seek(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            read = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
            shape, by_column, dtype = read(file)
    except (ValueError, SyntaxError, TypeError, TokenError):
        raise ValueError("not a .npy file, or its header is damaged") from None
    parts = 2 if dtype.kind == "c" else 1
    if dtype.kind not in "cfiu" or dtype.itemsize > 8 * parts:
        raise ValueError(f"it holds {dtype}, not complex64 or complex128 samples")
    if len(shape) not in (1, 2) or min(shape) < 0 or (len(shape) == 2 and min(shape) > _MOST_CHANNELS):
        raise ValueError(f"it has shape {shape}, not (samples,) or (channels, samples)")
    start, length = file.tell(), math.prod(shape) * dtype.itemsize
    if size - start != length:
        state = "truncated" if size - start < length else "several arrays in one file"
        raise ValueError(f"{state}: shape {shape} takes {length} bytes, and it has {size - start}")
    kind = "f" if parts == 2 else dtype.kind
    encoding = Encoding(kind, 8 * dtype.itemsize // parts, ">" if dtype.str[0] == ">" else "<", parts)
    whole = Recording(name, Stretches(file, [(start, length)]), encoding)
    if len(shape) == 1 or min(shape) <= 1:
        return [whole]
    if parts == 1:
        raise ValueError(f"it is real-valued, of shape {shape}; save I + 1j * Q as one complex array")
    channels = min(shape)
    if (shape[0] <= shape[1]) == by_column:
        return [replace(whole, channels=channels)]
    each = length // channels
    return [
        replace(whole, name=f"{name} channel {row}", storage=Stretches(file, [(start + row * each, each)]))
        for row in range(channels)
    ]
