"""Numbers and angles as they are typed into tables. Each function raises `ValueError` with the cause."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d{1,3})?", re.I | re.A)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.A)  # 1,234 and 1.234
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.A)
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?){_PART}\s*[°º˚d: ]\s*(?:{_PART}\s*['′’m: ]?\s*(?:(?<=[^\d.,]){_PART}\s*(?:[\"″”]|'')?)?)?", re.I
)
_PACKED = re.compile(r"[-+NSEW]?\s?(\d{1,5})[.,]\d{2,}\s?[NSEW]?", re.I | re.A)
_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


def _tidy(text: str) -> str:
    return text.translate(_SIGNS).strip().removeprefix("'")


def decimal_marks(lengths: Iterable[str], angles: Iterable[str]) -> set[str]:
    """The marks that these cells can only mean as decimal marks."""
    sure = [cell for cell in map(_tidy, lengths) if not _MAYBE_GROUPED.fullmatch(cell)]
    found = (re.search(r"([.,])\d+(?:e[-+]?\d+)?\D*$", cell, re.I) for cell in (*sure, *angles))
    return {match[1] for match in found if match and match.string.count(match[1]) == 1}


def parse_number(text: str, marks: set[str]) -> float:
    """`marks` are the table's decimal marks, which decide whether 1,234 is about one or about a thousand."""
    text = _tidy(text)
    if (doubt := _MAYBE_GROUPED.fullmatch(text)) and marks != {doubt[1]}:
        small, large = f"{text.replace(',', '.')}0", text.replace(doubt[1], "")
        raise ValueError(f"{text!r} could be {small} or {large}; write it as one of those")
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if not _PLAIN.fullmatch(text):
        raise ValueError(f"{text[:30]!r} is not a number")
    return float(text.replace(",", "."))


def without_exponent(text: str) -> str:
    return f"{Decimal(text.replace(',', '.')):f}" if "e" in text.lower() and _PLAIN.fullmatch(text) else text


def parse_degrees(text: str, positive: str, negative: str) -> float:
    """Decimal degrees, or degrees, minutes and seconds, with a sign or one of the two hemisphere letters."""
    body, letter = re.sub(r"(?i)(?<=[NS])o[ru]th|(?<=[EW])[ae]st", "", _tidy(text)), ""
    if found := re.fullmatch(r"([NSEW])\s*(.*)|(.*?)\s*([NSEW])", body, re.I | re.S):
        body, letter = found[2] or found[3] or "", (found[1] or found[4]).upper()
        if letter not in (positive, negative):
            raise ValueError(f"{text[:30]!r} is marked {letter}; are lat and lon swapped?")
        if body.startswith("-"):
            raise ValueError(f"{text[:30]!r} has both a minus sign and a hemisphere; keep one")
        if found[4] == "s" and re.search(r"\dm", body):
            raise ValueError(f"in {text[:30]!r}, s could be seconds or south; write decimal degrees")
    sign = -1 if letter == negative else 1
    if _PLAIN.fullmatch(body):
        return sign * float(body.replace(",", "."))
    if found := _SEXAGESIMAL.fullmatch(body):
        parts = [float(part.replace(",", ".")) for part in found.groups()[1:] if part]
        if all(part < 60 for part in parts[1:]) and all(part.is_integer() for part in parts[:-1]):
            return (-1 if found[1] == "-" else sign) * sum(
                part / 60**place for place, part in enumerate(parts)
            )
    raise ValueError(f"{text[:30]!r} is not an angle such as 48.137154 or 48°08'13.8\"{positive}")


def are_nmea(lats: Iterable[str], lons: Iterable[str]) -> bool:
    """Whether the angles are ddmm.mmmm. A spreadsheet may have dropped their leading zeros."""
    pairs = [
        [len(found[1]) if (found := _PACKED.fullmatch(_tidy(cell))) else 0 for cell in pair]
        for pair in zip(lats, lons, strict=True)
    ]
    return all(0 < lat <= 4 and lon > 0 and max(lat, lon) >= 4 for lat, lon in pairs)


def from_nmea(packed: float) -> float:
    degrees, minutes = divmod(abs(packed), 100)
    if not minutes < 60:
        raise ValueError(f"{abs(packed):.10g} is neither degrees nor NMEA's ddmm.mmmm")
    return math.copysign(degrees + minutes / 60, packed)
