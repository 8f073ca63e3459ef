"""The fields of SigMF metadata that say where the samples are and when they were taken."""

import json
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dlm.errors import describe
from dlm.formats.clock import exact, parse_time, written_decimals
from dlm.formats.recording import Fix, Run

Index = Annotated[int, Field(ge=0, lt=1 << 62)]
_MICROSECOND, _NANOSECOND = Fraction(1, 10**6), Fraction(1, 10**9)


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class Global(_Core):
    datatype: str
    sample_rate: float | None = Field(None, ge=1e-6, le=1e15)
    num_channels: int = Field(1, ge=1, le=4096)
    offset: Index = 0
    trailing_bytes: Index = 0
    dataset: str | None = None
    metadata_only: bool = False
    sha512: str | None = None
    geolocation: Any = None


class Segment(_Core):
    sample_start: Index = 0
    global_index: Index | None = None
    header_bytes: Index = 0
    datetime: str | None = None
    frequency: float | None = None
    geolocation: Any = None


class Annotation(_Core):
    sample_start: float = 0
    sample_count: float | None = None


class Metadata(BaseModel):
    top: Global = Field(alias="global")
    captures: list[Segment] = []
    annotations: list[Annotation] = []

    @classmethod
    def parse(cls, raw: bytes) -> Self:
        """Raises `ValueError` with the cause."""
        try:
            metadata = cls.model_validate(json.loads(raw))
        except UnicodeError:
            raise ValueError("the metadata is not UTF-8 text, as SigMF requires; save it as UTF-8") from None
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"the metadata is not valid JSON: {error}") from None
        except ValidationError as error:
            raise ValueError(f"the metadata is not SigMF: {describe(error)[:300]}") from None
        segments = metadata.captures or [Segment.model_validate({"core:sample_start": metadata.top.offset})]
        metadata.captures = segments[:1]
        for segment in segments[1:]:
            last = metadata.captures[-1]
            if segment.sample_start < last.sample_start:
                raise ValueError("each capture's core:sample_start must be greater than the one before")
            if segment.sample_start == last.sample_start:  # a writer that adds a capture for each tag
                headers = {"header_bytes": last.header_bytes + segment.header_bytes}
                segment = metadata.captures.pop().model_copy(
                    update=segment.model_dump(exclude_none=True) | headers
                )
            metadata.captures.append(segment)
        return metadata

    @property
    def offset(self) -> int:
        """What to take from an index. Writers differ on whether indices include `core:offset`."""
        return self.top.offset if self.captures[0].sample_start >= self.top.offset else 0

    @property
    def fixes(self) -> list[Fix]:
        """Each capture's position, where it differs from the last."""
        found: list[Fix] = []
        for segment in self.captures:
            fix = _fix(
                segment.sample_start - self.offset,
                segment.geolocation or (not found and self.top.geolocation),
            )
            if fix and not (found and replace(found[-1], first=fix.first) == fix):
                found.append(fix)
        return found

    def runs(self) -> tuple[list[Run], list[str]]:
        """The stretches with no sample missing, and warnings about their times."""
        head, *later = segments = self.captures
        runs = [Run(head.sample_start - self.offset, _time(0, head), frequency_hz=head.frequency)]
        leap = min(filter(None, map(_leap_second, segments)), default=None)
        index = head.sample_start if head.global_index is None else head.global_index  # of the run's start
        rounded = False
        for number, segment in enumerate(later, 1):
            last, first, time = runs[-1], segment.sample_start - self.offset, _time(number, segment)
            if leap and time and time >= leap and not _leap_second(segment):
                time += 1  # the samples went on through it
            tuned_hz = segment.frequency or last.frequency_hz
            expected = index + first - last.first
            dropped = 0 if segment.global_index is None else segment.global_index - expected
            run = Run(first, last.time, last.after + first - last.first + dropped, frequency_hz=tuned_hz)
            restamped = False
            if time is not None and last.time is None:  # date what came before by counting back
                runs = [replace(each, time=time, after=each.after - run.after) for each in runs]
                run = replace(run, time=time, after=0)
            elif time is not None and last.time is not None:
                rate = self.top.sample_rate
                late = time - last.time - run.after / exact(rate) if rate else Fraction(1)
                restamped = not _is_rounding(late, segment)
                rounded |= not restamped and segment.global_index is None and abs(late) > _NANOSECOND
            if dropped < 0 and not restamped:
                raise ValueError(f"captures.{number}.core:global_index runs backwards")
            retuned = len({segment.frequency, segments[number - 1].frequency} - {None}) > 1
            if dropped or restamped or retuned:
                runs.append(replace(run, time=time, after=0) if restamped else run)
                index = expected + dropped
        doubt = "its later timestamps are too coarse to show a few dropped samples, so none is assumed"
        leaping = "it spans a leap second; a recording that starts after it is a second out of step with it"
        return runs, [doubt] * rounded + [leaping] * bool(leap)

    @property
    def time_doubt(self) -> str:
        stamp = self.captures[0].datetime or ""
        if 0 < (decimals := written_decimals(stamp)) <= 6 and parse_time(stamp).denominator > 1:
            return (
                f"its timestamp has {decimals} decimals and is taken as exact; a nanosecond is 0.3 m, "
                "so if a host's clock gave it, override it with --start-time"
            )
        return ""


def _fix(first: int, point: Any) -> Fix | None:
    """GeoJSON has the longitude first. 0, 0 is a receiver with no fix."""
    match point:
        case {"coordinates": [east, north, *up]}:
            with suppress(TypeError, ValueError, OverflowError):
                lat, lon = float(north), float(east)
                known = up and isinstance(up[0], int | float) and abs(up[0]) < 1e7
                if abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon):
                    return Fix(first, lat, lon, float(up[0]) if known else None)
    return None


def _leap_second(segment: Segment) -> int | None:
    """The midnight that its time counts on to, if that is in a leap second."""
    return int(parse_time(segment.datetime)) if segment.datetime and ":59:60" in segment.datetime else None


def _time(number: int, segment: Segment) -> Fraction | None:
    try:
        return parse_time(segment.datetime) if segment.datetime else None
    except ValueError as error:
        raise ValueError(f"captures.{number}.core:datetime: {error}") from None


def _is_rounding(late: Fraction, segment: Segment) -> bool:
    """Whether a timestamp that is `late` on the count of samples is that time, cut to the digits it has."""
    unit = Fraction(1, 10 ** written_decimals(segment.datetime or ""))
    return abs(late) <= _NANOSECOND or -unit < late < (unit if unit <= _MICROSECOND else 0)
