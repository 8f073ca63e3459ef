"""Options of the commands that read recordings."""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import typer

from dlm.base.schema import unknown_name
from dlm.errors import OptionError
from dlm.formats.clock import parse_time
from dlm.formats.raw import RAW_FORMATS
from dlm.formats.recording import Recording

log = logging.getLogger(__name__)

DATATYPE_HELP = (
    f"Of raw samples whose file name does not say it: {', '.join(RAW_FORMATS)}, or another of SigMF's. "
    "A real one, such as ri16, also takes a stereo wav as two channels."
)

StartTime = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[SENSOR=]TIME",
        help="Of the first sample, such as 2026-03-01T12:00:00.000000250Z. It overrides a file's own.",
    ),
]
SampleRate = Annotated[
    list[str] | None,
    typer.Option(metavar="[SENSOR=]HZ", help="The recording's true rate. It is resampled to the site's."),
]
Frequency = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[SENSOR=]HZ", help="The recording's true centre. It is retuned to the site's carrier_hz."
    ),
]
Positions = Annotated[
    Literal["recorded", "site"] | None,
    typer.Option(
        help="Whether a recording's core:geolocation or the site says where its sensor was.",
        show_default="recorded, if it moves by over 30 m",
    ),
]


def _hertz(text: str) -> float:
    try:
        if 0 <= (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise ValueError(f"{text[:30]!r} is not a number of hertz such as 2.4e6")


def _at_rate(recording: Recording, rate: float) -> Recording:
    if rate < 1:
        raise OptionError("--sample-rate: it must be at least 1")
    runs = [replace(run, stamps=[(count, count / rate) for count, _ in run.stamps]) for run in recording.runs]
    return replace(recording, sample_rate_hz=rate, runs=runs, rate_doubt="")


def _tuned_to(recording: Recording, frequency_hz: float) -> Recording:
    runs = [replace(run, frequency_hz=None) for run in recording.runs]
    return replace(recording, frequency_hz=frequency_hz, runs=runs)


@dataclass(frozen=True)
class _Fact:
    flag: str
    parse: Callable[[str], Any]
    own: Callable[[Recording], object]
    impose: Callable[[Recording, Any], Recording]


_FACTS = (
    _Fact("--sample-rate", _hertz, lambda each: each.sample_rate_hz, _at_rate),
    _Fact("--frequency", _hertz, lambda each: each.frequency_hz, _tuned_to),
    _Fact("--start-time", parse_time, lambda each: each.runs[0].time, Recording.started_at),
)


class Corrections:
    """What the user says of the recordings. Raises `OptionError` for a value that cannot be read.

    `SENSOR=VALUE` is for that sensor. A bare value is for the recordings that state none, or for all of them
    if each states one.
    """

    def __init__(
        self,
        sample_rate: SampleRate,
        frequency: Frequency,
        start_time: StartTime,
        positions: Positions = None,
    ) -> None:
        self._positions = positions
        given = zip(_FACTS, (sample_rate, frequency, start_time), strict=True)
        self._given = [(fact, _by_sensor(fact, texts or ())) for fact, texts in given]

    def applied(
        self, recordings: Mapping[str, Recording], sensors: Collection[str], by_clock: bool
    ) -> dict[str, Recording]:
        """`recordings` are by sensor. `sensors` are all of the site's; `by_clock` is its `follows_clock`."""
        corrected = {
            sensor: replace(
                each,
                fixes=() if self._positions == "site" else each.fixes,
                trusts_fixes=self._positions == "recorded",
            )
            for sensor, each in recordings.items()
        }
        for fact, values in self._given:
            for sensor in values.keys() - {"", *sensors}:
                raise OptionError(f"{fact.flag}: {unknown_name('sensor', sensor, sensors)}")
            if values and fact.parse is parse_time and not by_clock:
                raise OptionError("--start-time needs window_period_s in the site")
            rest = [sensor for sensor in recordings if sensor not in values and "" in values]
            silent = [sensor for sensor in rest if fact.own(recordings[sensor]) is None] or rest
            if kept := [sensor for sensor in rest if sensor not in silent]:
                log.warning(
                    "%s is not applied to %s, whose recordings state their own; %s SENSOR=... overrides one",
                    *(fact.flag, ", ".join(kept), fact.flag),
                )
            trusted = {fact.own(recordings[each]) for each in silent if not recordings[each].time_doubt}
            if len(trusted) > 1:
                raise OptionError(
                    f"{fact.flag} would give one value to recordings whose own differ; "
                    f"if that is meant, give {fact.flag} SENSOR=... for each"
                )
            for sensor in recordings.keys() & {*values, *silent}:
                corrected[sensor] = fact.impose(corrected[sensor], values.get(sensor, values.get("")))
        return corrected


def _by_sensor(fact: _Fact, texts: Sequence[str]) -> dict[str, Any]:
    values = {}
    for text in texts:
        sensor, _, value = text.rpartition("=")
        try:
            values[sensor.strip()] = fact.parse(value)
        except ValueError as error:
            raise OptionError(f"{fact.flag}: {error}") from None
    return values
