"""How every command of the project ends: one line for an error, and never a traceback for bad input."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, NoReturn

import typer

from dlm.base.version import VERSION
from dlm.errors import DlmError


def printable(text: object) -> str:
    """`text` on one line, with nothing that a terminal would act on."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def finite(value: float | None) -> float | None:
    """An option's callback, since NaN passes `min` and `max`."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {printable(record.getMessage())}", file=sys.stderr)


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print the library's warnings on standard error, one line each."""
    log, handler = logging.getLogger("dlm"), _Warnings(logging.WARNING)
    propagated, log.propagate = log.propagate, False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.propagate = propagated


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dlm-fusion {VERSION}")
        raise typer.Exit


_Version = typer.Option("--version", callback=_print_version, expose_value=False, help="Print the version.")
_shared = typer.Typer(add_completion=False)


@_shared.command()
def _options(version: Annotated[bool, _Version] = False) -> None:
    """The options that every command takes."""


def run(app: typer.Typer) -> NoReturn:
    """Run `app` and exit: 1 for a `DlmError` or `OSError`, 2 for wrong usage, 130 for Ctrl-C."""
    command = typer.main.get_command(app)
    command.params += typer.main.get_command(_shared).params
    try:
        status = command(sys.argv[1:] or ["--help"], standalone_mode=False)
    except typer.TyperException as error:
        print(f"error: {printable(error.format_message())}", file=sys.stderr)
        status = error.exit_code
    except (DlmError, OSError) as error:
        print(f"error: {printable(error)}", file=sys.stderr)
        status = 1
    except typer.Abort as error:
        status = 130
        if isinstance(error.__context__, EOFError):  # Typer takes any of these for Ctrl-D at a prompt
            print(f"error: a file or stream ended early: {printable(error.__context__)}", file=sys.stderr)
            status = 1
    sys.exit(status)
