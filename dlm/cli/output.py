"""A command's `--output`, which never costs the user a file."""

import codecs
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from dlm.errors import OptionError
from dlm.formats.sigmf import DATA, META

Output = Literal["table", "json", "geojson", "csv", "3gpp", "kml", "outlines", "html"]

_PROBE_BYTES = 4096
_BY_ENDING: dict[str, Output] = {
    "": "table",
    ".txt": "table",
    ".json": "json",
    ".geojson": "geojson",
    ".csv": "csv",
    ".kml": "kml",
    ".html": "html",
}


def format_of(output: Path | None) -> Output:
    if (ending := output.suffix.lower() if output else "") not in _BY_ENDING:
        raise OptionError(
            f"--output: {ending} is not written; end the name in .csv, .json, .txt, .html, .geojson or "
            ".kml, or give --format"
        )
    return _BY_ENDING[ending]


def check_output(output: Path, site_file: Path, recordings: list[str]) -> None:
    """In `-o *.cf32`, the shell makes the first recording the output. Results are text, and replace only text."""
    inputs = [str(site_file), *recordings, *(argument.partition("=")[2] for argument in recordings)]
    if output.suffix.lower() in (META, DATA) or output.resolve() in {Path(each).resolve() for each in inputs}:
        raise OptionError(f"--output: {output} is a site or an input; name another file")
    if output.is_file() and not _is_text(output):
        raise OptionError(f"--output: {output} is not text, and may be a recording; name another file")
    if not output.parent.is_dir():
        raise OptionError(f"--output: there is no folder {output.parent}")


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_PROBE_BYTES)
    marked = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return marked or not re.search(rb"[\0-\x08\x7f]", head)


def write_whole(pieces: Iterable[str], output: Path | None) -> None:
    """A file appears only when it is whole, so that an error leaves an earlier one as it was.

    What came before the error stays in NAME.partial. A link or a device is written in place.
    """
    if output is None:
        sys.stdout.writelines(pieces)
        return
    in_place = output.is_symlink() or (output.exists() and not output.is_file())
    partial = output if in_place else output.with_name(f"{output.name}.partial")
    with partial.open("w", encoding="utf-8") as file:
        file.writelines(pieces)
    if not in_place:
        partial.replace(output)
