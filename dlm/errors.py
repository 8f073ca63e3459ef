"""The exception tree, and one-line descriptions of validation errors."""

import re

from pydantic import ValidationError

_LONG_NUMBER = re.compile(r"(?<=equal to )-?[\d.]{13,}$")  # pydantic writes a bound of 1e60 out in full


class DlmError(Exception):
    """Base of every error that this project raises on purpose. Its message is fit to show a user."""


class SiteError(DlmError, ValueError):
    """A site cannot be read or cannot work."""


class CaptureError(DlmError, ValueError):
    """A capture does not fit its site. `field` names the part that is wrong."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(field, cause)
        self.field = field
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}"


class RecordingError(DlmError, ValueError):
    """A recording cannot be read, or does not fit its site."""


class OptionError(DlmError, ValueError):
    """An argument names a method, solver or value that does not exist."""


class CalibrationError(DlmError):
    """The windows say too little to calibrate a site from."""


class SolverError(DlmError):
    """A solver found no answer."""


def describe(error: ValidationError) -> str:
    """Return `field: cause` for each problem, on one line, without echoing the input."""
    problems = []
    for item in error.errors(include_url=False, include_input=False):
        field = ".".join(str(part) for part in item["loc"])
        cause = item["msg"].removeprefix("Value error, ")
        cause = _LONG_NUMBER.sub(lambda number: f"{float(number[0]):g}", cause)
        problems.append(f"{field}: {cause}" if field else cause)
    return "; ".join(problems)
