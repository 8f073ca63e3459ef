"""What a user can say of a table that does not say it itself, and the commands' options for that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import typer

from dlm.errors import OptionError

Mark = Literal["point", "comma"]

Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of text that is not UTF-8, such as cp1252 or utf-16."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADING",
        help="What the column with this heading or number holds, as in z_ft=Level; none leaves it out.",
    ),
]
DecimalMark = Annotated[
    Mark | None, typer.Option("--decimal", help="The decimal mark, for numbers such as 1,234.")
]


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    columns: Sequence[str] | None = None  # each NAME=HEADING
    decimal: Mark | None = None
    may_lack: bool = False  # some of those headings

    def __post_init__(self) -> None:
        try:
            "a".encode(self.encoding or "ascii")
        except LookupError:
            raise OptionError(f"--encoding: {self.encoding!r} is no encoding, such as cp1252") from None
        for text in self.columns or ():
            if not all(map(str.strip, text.partition("="))):
                raise OptionError(f"--column: expected NAME=HEADING, as in z=Level; got {text[:40]!r}")

    @property
    def by_heading(self) -> Self:
        """For finding the heading. A column's number would fit any line."""
        return replace(
            self, columns=[f"{name}={key}" for key, name in self.names.items() if not key.isdigit()]
        )

    @property
    def names(self) -> dict[str, str]:
        """By heading, in lower case."""
        pairs = (text.partition("=") for text in self.columns or ())
        return {heading.strip().casefold(): name.strip() for name, _, heading in pairs}
