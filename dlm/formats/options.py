"""Options of the commands that read recordings."""

from fractions import Fraction
from typing import Annotated

import typer

from dlm.errors import OptionError
from dlm.formats.clock import parse_time
from dlm.formats.raw import RAW_FORMATS

DATATYPE_HELP = f"Of raw samples whose file name does not say it: {', '.join(RAW_FORMATS)}."

StartTime = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Of the first sample, where a recording has no timestamp: 2026-03-01T12:00:00.000000250Z.",
    ),
]


def start_time_of(text: str | None) -> Fraction | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError as error:
        raise OptionError(f"--start-time: {error}") from None
