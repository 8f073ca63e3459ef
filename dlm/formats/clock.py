"""Instants as exact fractions of a second since 1970. A float would step by 71 m."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

LATEST_S = 32 * 10**9  # about the year 3000; a header that gives a later time is damaged
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ISO = re.compile(
    r"(\d{4}-?\d\d-?\d\d)[T ](\d\d:?\d\d:?)(\d\d)"
    r"(?:([.,]\d{1,30})|(?<=:\d\d)(0(?:\.\d{1,30})?|\d(?:\.\d{1,30})?e-\d\d))?"  # gr-sigmf appends a float
    r"\s?(Z|UTC|[+-]\d\d(?::?\d\d)?)?",
    re.I | re.A,
)
_UNIX = re.compile(r"\d{1,11}(?:\.\d{1,30})?", re.A)


def exact(number: float) -> Fraction:
    """The decimal that was written for `number`: 0.1 is one tenth."""
    return Fraction(repr(float(number)))


def parse_time(text: str) -> Fraction:
    """An RFC 3339 time (UTC unless it names a zone) or Unix seconds. Raises `ValueError` with the cause."""
    text = text.strip()
    if _UNIX.fullmatch(text):
        return Fraction(text)
    if not (found := _ISO.fullmatch(text)):
        raise ValueError(f"{text[:50]!r} is not a time like 2026-03-01T12:00:00.000000250Z")
    day, minute, second, decimals, appended, zone = found.groups()
    zone = (zone or "Z").upper().replace("UTC", "Z")
    leap = second == "60"  # counted on from the second before, as a sample clock does
    try:
        moment = datetime.fromisoformat(f"{day}T{minute}{int(second) - leap:02}{zone}")
    except ValueError as error:
        raise ValueError(f"{text!r} is not a time: {error}") from None
    if not 1970 <= moment.year < 3000 or moment < _EPOCH:
        raise ValueError(f"{text!r} is not between 1970 and 3000")
    if leap and f"{moment.astimezone(UTC):%H%M}" != "2359":
        raise ValueError(f"{text!r} is not a time: a leap second comes only at the end of a day")
    part = exact(float(appended)) if appended else Fraction(f"0.{(decimals or '.0')[1:]}")
    return (moment - _EPOCH) // timedelta(seconds=1) + leap + part


def written_decimals(text: str) -> int:
    """How many digits of a second `text` has."""
    found = re.search(r"[.,](\d+)", text)
    return 17 if re.search(r"\de-\d", text) else len(found[1]) if found else 0


def too_coarse(where: str, time: Fraction, unit: Fraction) -> str:
    """Why a time that is given in steps of `unit` seconds is not used."""
    step = {1: "second", 10**3: "millisecond", 10**6: "microsecond"}[unit.denominator]
    shown = format_time(time)[:-1].rstrip("0").rstrip(".")
    return f"the time in {where} ({shown}) is good to a {step} at best, which is too coarse to use"


def format_time(time: Fraction) -> str:
    """RFC 3339, to the nanosecond."""
    seconds, nanoseconds = divmod(round(time * 10**9), 10**9)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"
