"""What a file's name says of its samples, in the ways that recorders name files."""

import re
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from dlm.formats.clock import parse_time
from dlm.formats.raw import raw_encoding

_VALUE = r"(\d{1,12}(?:[.,p]\d{1,9})?(?:e\+?0?\d)?) ?([kMG]?)"
_NUMBER = rf"(?<![A-Za-z\d.]){_VALUE}"
_KEYED = re.compile(  # fs2.4e6, freq_868MHz, bw=5M
    rf"(?<![A-Za-z])(?i:(fs|sr|s?rate|samp(?:le)?_?rate)|(fc|cf|freq(?:uency)?)|bw)[-_=]?"
    rf"(?=[\d.,p]+(?:[kMG]|e\+?\d)){_VALUE}(?:Hz|[sS]ps)?(?![A-Za-z\d])",
    re.A,
)
_RATE = re.compile(rf"(?!\d\d?sps){_NUMBER}(?:sps|Sa?[-_]s)(?![a-z\d])", re.I | re.A)  # 4sps is a symbol's
_FREQUENCY = re.compile(rf"{_NUMBER}Hz(?![a-z])", re.I | re.A)
_RTL_433 = re.compile(rf"{_NUMBER}(?<=M)_{_NUMBER}(?<=k)(?:sps)?(?![A-Za-z])", re.A)  # g001_433.92M_250k.cu8
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})()_(\d{1,12})()_fc", re.I | re.A)
_KIWI = re.compile(r"\d{8}T\d{6}Z_(\d{1,12})()_", re.A)
_URH = re.compile(r"(?<=\d{8}_\d{6})-[\d_]+[kMG]?Hz-[\d_]+[kMG]?Sps", re.I | re.A)  # -433_92MHz-2_4MSps
_TIME = re.compile(r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)[T_-](\d\d)[-_:]?(\d\d)[-_:]?(\d\d)(?!\d)", re.A)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


def _hertz(number: str, prefix: str) -> float | None:
    return float(Fraction(re.sub("[,pP]", ".", number)) * _PREFIXES[prefix.lower()]) or None


@dataclass(frozen=True)
class Named:
    datatype: str | None = None
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    time: Fraction | None = None  # to a second, and perhaps not UTC

    @classmethod
    def of(cls, name: str) -> Self:
        name, time = _URH.sub(lambda found: found[0].replace("_", "."), name), None
        words = [
            word
            for word in re.findall(r"[a-z]{2,}\d+(?:[su]|_[lb]e(?![a-z]))?|(?<=\.)[a-z]+\d*$", name.lower())
            if raw_encoding(word)
        ]
        datatype = words[-1] if words else "cf32" if _GQRX.search(name) else None
        if found := _TIME.search(name):
            with suppress(ValueError):
                time = parse_time("{}-{}-{}T{}:{}:{}".format(*found.groups()))
        if both := _GQRX.search(name) or _RTL_433.search(name):
            return cls(datatype, _hertz(both[3], both[4]), _hertz(both[1], both[2]), time)
        keyed = [found.groups() for found in _KEYED.finditer(name)]
        name = _KEYED.sub("", name)
        rate, frequency = _RATE.search(name), _FREQUENCY.search(name) or _KIWI.search(name)
        return cls(
            datatype,
            next((_hertz(*each[2:]) for each in keyed if each[0]), _hertz(*rate.groups()) if rate else None),
            next(
                (_hertz(*each[2:]) for each in keyed if each[1]),
                _hertz(*frequency.groups()) if frequency else None,
            ),
            time,
        )
