"""Numbers and angles as they are typed into tables. Each function raises `ValueError` with the cause."""

import re
from decimal import Decimal

_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d{1,3})?", re.I | re.A)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.A)  # 1,234 and 1.234
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.A)
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?){_PART}\s*[-°º˚d: ]\s*(?:{_PART}\s*[-'′’m: ]?\s*(?:(?<=[^\d.,]){_PART}\s*(?:[\"″”]|'')?)?)?",
    re.I,
)
_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_LONGEST = 100


def _tidy(text: str) -> str:
    return text[: _LONGEST + 1].translate(_SIGNS).strip().removeprefix("'")


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text := _tidy(text)) or _GROUPED.fullmatch(text))


def decimal_mark(text: str) -> str:
    """The mark that this cell can only mean as its decimal mark, if it has one."""
    found = re.search(r"([.,])\d+(?:e[-+]?\d+)?\D*$", text := _tidy(text), re.I)
    return (
        found[1]
        if found and ":" not in text and text.count(found[1]) == 1 and not _MAYBE_GROUPED.fullmatch(text)
        else ""
    )


def parse_number(text: str, mark: str, *, stated: bool = False) -> Decimal:
    """`mark` is the table's decimal mark, if it is known. 1,234 is a thousand only if the user `stated` it."""
    text = _tidy(text)
    if (doubt := _MAYBE_GROUPED.fullmatch(text)) and mark != doubt[1]:
        large = text.replace(doubt[1], "")
        if not stated:
            raise ValueError(
                f"{text!r} could be {text.replace(',', '.')}0 or {large}; give --decimal point or --decimal comma"
            )
        text = large
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if not _PLAIN.fullmatch(text) or len(text) > _LONGEST:
        raise ValueError(f"{text[:30]!r} is not a number")
    return Decimal(text.replace(",", "."))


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
    if (found := _SEXAGESIMAL.fullmatch(body)) and not body.endswith("-"):
        parts = [float(part.replace(",", ".")) for part in found.groups()[1:] if part]
        if all(part < 60 for part in parts[1:]) and all(part.is_integer() for part in parts[:-1]):
            degrees = sum(part / 60**place for place, part in enumerate(parts))
            return -degrees if found[1] == "-" else sign * degrees
    raise ValueError(f"{text[:30].strip()!r} is not an angle such as 48.137154 or 48°08'13.8\"{positive}")
