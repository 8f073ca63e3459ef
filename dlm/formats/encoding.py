"""How bytes stand for samples."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from dlm.base.arrays import Complexes

_DATATYPE = re.compile(r"([cr])(f64|f32|i32|i16|u32|u16|i8|u8)(?:_([lb])e)?")


@dataclass(frozen=True)
class Encoding:
    """Integers are scaled to ±1, and unsigned ones centred."""

    kind: str  # f, i or u
    bits: int  # of one real number
    order: str = "<"
    parts: int = 2  # 1 for real samples
    zero: float | None = None  # of an unsigned type; half its range unless given

    @classmethod
    def named(cls, datatype: str) -> Self:
        """From a SigMF datatype such as `ci16_le`. Raises `ValueError` with the cause."""
        if not (found := _DATATYPE.fullmatch(datatype.strip().lower())):
            raise ValueError(f"{datatype[:30]!r} is no SigMF datatype, such as cf32_le, ci16_le or cu8")
        shape, number, order = found.groups()
        if order is None and number[1:] != "8":
            raise ValueError(f"{datatype!r} does not give the byte order; add _le or _be")
        return cls(number[0], int(number[1:]), ">" if order == "b" else "<", 2 if shape == "c" else 1)

    @property
    def size(self) -> int:
        """Bytes a sample."""
        return self.parts * self.bits // 8

    def decode(self, raw: bytes) -> Complexes:
        if self.bits == 24:
            wide = np.zeros((len(raw) // 3, 4), np.uint8)
            wide[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
            values = wide.view("<i4")[:, 0] / 256
        else:
            with np.errstate(invalid="ignore"):
                values = np.frombuffer(raw, f"{self.order}{self.kind}{self.bits // 8}").astype(float)
        if self.kind != "f":
            half = 2.0 ** (self.bits - 1)
            values = (values - (self.zero or half) * (self.kind == "u")) / half
        return np.asarray(values.view(complex) if self.parts == 2 else values, complex)
