"""What a user can say of a table of reports, and the commands' options for that."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import typer

from dlm.errors import OptionError
from dlm.io.tables import TableOptions

DEFAULT_COUNTER = "dw1000"
_COUNTERS = {"dw1000": "63897600000,40", "dw3000": "63897600000,40", "mode-s": "12e6,48"}

SourceName = Annotated[
    str | None, typer.Option("--source", metavar="NAME", help="For a table of reports that names no source.")
]
Values = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="What the columns headed only by a sensor hold, such as range_mm."),
]
CounterKind = Annotated[
    str,
    typer.Option(
        "--counter",
        metavar="KIND",
        help="Of a column of ticks: dw1000 (also the DW3000), mode-s, or HZ,BITS as in 1e9,32.",
    ),
]


@dataclass(frozen=True)
class ReportOptions(TableOptions):
    sensor: str | None = None  # for a table that names none
    source: str | None = None
    values: str | None = None
    counter: str = DEFAULT_COUNTER

    @property
    def rate_hz_and_bits(self) -> tuple[float, int]:
        rate, _, bits = _COUNTERS.get(self.counter.lower(), self.counter).partition(",")
        with suppress(ValueError):
            if 1 <= float(rate) <= 1e15 and 8 <= int(bits or 64) <= 64:
                return float(rate), int(bits or 64)
        raise OptionError(
            f"--counter: expected dw1000, mode-s, or HZ,BITS as in 1e9,32; got {self.counter[:30]!r}"
        )
