"""A response's values as a model field: as samples are written, or as the 16-bit pairs that radios hand out."""

import base64
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, TypeAdapter, WithJsonSchema

from dlm.base.arrays import Complexes
from dlm.base.samples import Samples, parse_antennas, to_cf32


def from_ci16(text: object) -> Complexes:
    try:
        pairs = np.frombuffer(base64.b64decode(text, validate=True), "<i2").reshape(-1, 2)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError("ci16 must be base64 of whole pairs of 16-bit integers") from None
    return np.asarray(pairs.astype(float).view(complex)[:, 0])


def _as_complex(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "i" and value.ndim > 1 and value.shape[-1] == 2:
        return value[..., 0] + 1j * value[..., 1]
    return from_ci16(value["ci16"]) if isinstance(value, Mapping) and value.keys() == {"ci16"} else value


def parse_gains(value: Any) -> Complexes:
    """An array of integers whose last axis has length 2 holds real and imaginary parts."""
    return parse_antennas(
        [_as_complex(row) for row in value] if isinstance(value, list) else _as_complex(value)
    )


_CI16 = {"type": "string", "description": "Base64 of little-endian int16, real and imaginary interleaved"}
_VECTORS = [
    *TypeAdapter(Samples).json_schema()["oneOf"],
    {"type": "object", "properties": {"ci16": _CI16}, "required": ["ci16"], "additionalProperties": False},
]
Gains = Annotated[
    Complexes,
    PlainValidator(parse_gains),
    PlainSerializer(to_cf32),
    WithJsonSchema({"oneOf": [*_VECTORS, {"type": "array", "items": {"oneOf": _VECTORS}, "minItems": 1}]}),
]
