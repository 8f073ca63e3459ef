"""Read a NumPy or MATLAB array of samples: a vector, or a matrix whose shorter side is the channels."""

import io
import math
import warnings
from dataclasses import replace
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from dlm.formats.encoding import Encoding
from dlm.formats.recording import Recording
from dlm.formats.storage import Stretches

MAGIC = b"\x93NUMPY"
_MOST_CHANNELS = 4096
_LARGEST_MAT_SAMPLES = 1 << 24
_RATE_NAMES = ("fs", "fshz", "sr", "rate", "samplerate", "samprate", "sampleratehz", "samplingrate")
_STEP_NAMES = ("xdelta", "dt", "ts", "tinterval")  # as oscilloscopes and analysers give the rate
_FREQUENCY_NAMES = ("fc", "fchz", "centerfrequency", "centrefrequency", "centerfreq", "inputcenter")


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
    if parts == 1 and min(shape) == 2:
        raise ValueError(f"it is real-valued, of shape {shape}; save I + 1j * Q as one complex array")
    channels = min(shape)
    if (shape[0] <= shape[1]) == by_column:
        return [replace(whole, channels=channels)]
    each = length // channels
    return [
        replace(whole, name=f"{name} channel {row}", storage=Stretches(file, [(start + row * each, each)]))
        for row in range(channels)
    ]


def read_mat(name: str, file: IO[bytes], size: int) -> list[Recording]:
    """The one array in a MATLAB file, at the rate of a scalar such as `fs`. SciPy reads it whole."""
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="ignore"):
            file.seek(0)
            sizes = {key: math.prod(shape) for key, shape, kind in whosmat(file) if kind != "char"}
            arrays = [key for key, count in sizes.items() if count > 1]
            fits = len(arrays) == 1 and sizes[arrays[0]] <= _LARGEST_MAT_SAMPLES
            found = loadmat(file, variable_names=list(sizes)) if fits else {}
            scalars = {
                key.lower().replace("_", ""): float(found[key].item())
                for key in found.keys() & sizes.keys()
                if sizes[key] == 1 and getattr(found[key], "dtype", np.dtype(object)).kind in "fiu"
            }
    except Exception:  # SciPy raises whatever the damage leads to
        raise ValueError("not a MATLAB file, or a damaged one") from None
    if not fits or getattr(found[arrays[0]], "dtype", np.dtype(object)).kind not in "cfiu":
        raise ValueError(
            f"a MATLAB file must hold one array of at most {_LARGEST_MAT_SAMPLES} numbers, and this has "
            f"{', '.join(arrays[:9]) or 'none'}; write I and Q in turn to a .cf32 file with fwrite"
        )
    np.save(packed := io.BytesIO(), found[arrays[0]])
    rate, step_s, frequency_hz = (
        next((scalars[key] for key in names if 1e-15 < scalars.get(key, 0) < 1e15), None)
        for names in (_RATE_NAMES, _STEP_NAMES, _FREQUENCY_NAMES)
    )
    rate = rate or (1 / step_s if step_s and step_s < 1 else None)
    return [
        replace(each, sample_rate_hz=rate, frequency_hz=frequency_hz)
        for each in read_npy(name, packed, packed.tell())
    ]
