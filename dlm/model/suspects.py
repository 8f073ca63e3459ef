"""The causes that `Result.suspects` gives. Each begins with fixed words, by which its kind is known."""

from typing import Literal

Kind = Literal["clock", "position", "swapped", "silent", "response", "antennas"]

SWAPPED = "I and Q are swapped, or the spectrum is inverted: the conjugate of its samples holds the source"
SILENT = (
    "silent: it heard nothing of a source that the others heard well; "
    "its clock may have jumped, or its antenna be blocked or off"
)
DEAD = "silent: its samples are all zero"
RESPONSE = "its response needs calibrating: filters distort the waveform; run `dlm site calibrate`"
ANTENNAS = (
    "its antennas point elsewhere: the direct path comes from another direction; "
    "check heading_deg and the antennas' order, or run `dlm site calibrate`"
)
_EARLY, _COMMON = "its clock or position is wrong", "a delay common to all sensors"
_KINDS: dict[str, Kind] = {
    SWAPPED: "swapped",
    SILENT: "silent",
    DEAD: "silent",
    RESPONSE: "response",
    ANTENNAS: "antennas",
    _EARLY: "clock",
    _COMMON: "clock",
}


def duration(seconds: float) -> str:
    seconds = float(f"{seconds:.3g}")  # first, or 999.7 ns would read 1e+03 ns
    unit, scale = next(
        (each for each in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= each[1]), ("ns", 1e-9)
    )
    return f"{seconds / scale:.3g} {unit}"


def early(by_s: float) -> str:
    return f"{_EARLY}: its first path came {duration(by_s)} before the direct path could; it may have lost samples"


def jumped(late_s: float) -> str:
    when = f"{duration(abs(late_s))} {'late' if late_s > 0 else 'early'}"
    return f"{_EARLY}: it heard the source {when}, outside the delays up to max_delay_s"


def common_delay(late_s: float) -> str:
    return (
        f"{_COMMON}: arrivals are {duration(abs(late_s))} {'late' if late_s > 0 else 'early'}; "
        'add that to each clock_offset_s, or set timing = "tdoa"'
    )


def kind_of(cause: str) -> Kind | None:
    """None for a cause that a later release gave."""
    return next((kind for start, kind in _KINDS.items() if cause.startswith(start)), None)
