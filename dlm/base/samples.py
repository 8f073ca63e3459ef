"""Complex samples as a model field: an array in Python, `real` and `imag` lists or `cf32` in JSON.

Several antennas are the rows of a matrix in Python, and a list in JSON.
"""

import base64
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from dlm.base.arrays import Complexes

LARGEST_SAMPLE = 1e30  # fits cf32 with room to add paths
_ROWS = (Mapping, np.ndarray, list, tuple)


def _from_cf32(text: object) -> Complexes:
    if not isinstance(text, str):
        raise ValueError("cf32 must be a base64 string")
    try:
        raw = base64.b64decode(text, validate=True)
    except ValueError:
        raise ValueError("cf32 is not valid base64") from None
    if len(raw) % 8:
        raise ValueError(f"cf32 holds {len(raw)} bytes, which is no whole number of 8-byte samples")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(raw, dtype="<c8").astype(complex)


def _from_lists(real: object, imag: object) -> Complexes:
    parts = []
    for name, part in (("real", real), ("imag", imag)):
        if not isinstance(part, list | tuple) or not all(
            isinstance(value, int | float) and not isinstance(value, bool) for value in part
        ):
            raise ValueError(f"{name} must be a list of finite numbers")
        try:
            parts.append(np.array(part, dtype=float))
        except OverflowError:
            raise ValueError(f"{name} holds a number that is too large") from None
    if len(parts[0]) != len(parts[1]):
        raise ValueError(f"real has {len(parts[0])} values and imag has {len(parts[1])}")
    return np.stack(parts, axis=1).view(complex)[:, 0]


def parse_samples(value: Any) -> Complexes:
    """Return a read-only complex vector, or raise `ValueError` with the cause."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        samples = value.astype(complex)
    elif isinstance(value, list | tuple) and any(
        isinstance(item, complex | np.complexfloating) for item in value
    ):
        try:
            samples = np.array(value, dtype=complex)
        except (TypeError, OverflowError):
            raise ValueError("expected complex numbers") from None
    elif isinstance(value, Mapping) and value.keys() == {"cf32"}:
        samples = _from_cf32(value["cf32"])
    elif isinstance(value, Mapping) and value.keys() == {"real", "imag"}:
        samples = _from_lists(value["real"], value["imag"])
    else:
        raise ValueError('expected {"real": [...], "imag": [...]} or {"cf32": "<base64>"}')
    if samples.ndim != 1:
        raise ValueError(f"expected one vector, got shape {samples.shape}")
    in_range = np.abs(samples.view(float)) <= LARGEST_SAMPLE
    if not in_range.all():
        index = int(np.argmin(in_range)) // 2
        cause = "too large" if np.isfinite(samples[index]) else "not finite (NaN or infinity)"
        raise ValueError(f"sample {index} is {cause}")
    samples.flags.writeable = False
    return samples


def parse_antennas(value: Any) -> Complexes:
    """As `parse_samples`, or a read-only matrix with a row for each antenna."""
    is_matrix = isinstance(value, np.ndarray) and value.ndim == 2 and len(value)
    is_list = isinstance(value, list | tuple) and value and isinstance(value[0], _ROWS)
    if not (is_matrix or is_list):
        return parse_samples(value)
    rows: list[Complexes] = []
    for antenna, row in enumerate(value):
        try:
            rows.append(parse_samples(row))
        except ValueError as error:
            raise ValueError(f"antenna {antenna}: {error}") from None
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(
                f"antenna {antenna} has {len(rows[-1])} values, and antenna 0 has {len(rows[0])}"
            )
    samples = np.array(rows)
    samples.flags.writeable = False
    return samples


def to_cf32(samples: Complexes) -> Any:
    if samples.ndim > 1:
        return [to_cf32(row) for row in samples]
    return {"cf32": base64.b64encode(samples.astype("<c8").tobytes()).decode("ascii")}


def _object(**properties: Any) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": properties,
        "required": list(properties),
        "additionalProperties": False,
    }


_NUMBERS = {"type": "array", "items": {"type": "number"}}
_CF32 = {"type": "string", "description": "Base64 of little-endian float32, real and imaginary interleaved"}
_VECTORS = [_object(real=_NUMBERS, imag=_NUMBERS), _object(cf32=_CF32)]
_ANTENNAS = {
    "type": "array",
    "items": {"oneOf": _VECTORS},
    "minItems": 1,
    "description": "One for each of the sensor's antennas, in the site's order",
}

Samples = Annotated[
    Complexes, PlainValidator(parse_samples), PlainSerializer(to_cf32), WithJsonSchema({"oneOf": _VECTORS})
]
AntennaSamples = Annotated[
    Complexes,
    PlainValidator(parse_antennas),
    PlainSerializer(to_cf32),
    WithJsonSchema({"oneOf": [*_VECTORS, _ANTENNAS]}),
]
