"""Between a site file and the mapping that `Site` validates."""

import json
import os
import re
import tomllib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tomli_w
from pydantic import Field, ValidationError

from dlm.base.schema import InputModel
from dlm.base.text import UTF8, undecodable
from dlm.errors import DlmError, SiteError, describe
from dlm.waveforms.base import MAX_WAVEFORM_SAMPLES

_LARGEST_FILE_BYTES = 256 << 20
_LISTS = ("sensors", "sources")


class FileWaveform(InputModel):
    """A recording of what a source emits. Only a site file can name one."""

    kind: Literal["file"]
    path: str = Field(min_length=1, description="Relative to the site file")
    datatype: str | None = Field(None, description="Of a raw file whose name does not say it")
    first_sample: int = Field(0, ge=0)
    length: int | None = Field(None, ge=1, description="In samples; the rest of the file if absent")
    periodic: bool = False
    start_s: float = 0.0

    def as_samples(self, folder: Path, sample_rate_hz: object) -> dict[str, Any]:
        from dlm.formats.opening import open_recording
        from dlm.formats.resampling import resampled

        path = folder / os.path.expanduser(self.path.replace("\\", "/"))  # Path's raises on an unknown user
        if isinstance(sample_rate_hz, str):  # the site takes a number in quotes
            with suppress(ValueError):
                sample_rate_hz = float(sample_rate_hz)
        with open_recording(path, datatype=self.datatype, allow_real=True, trusted=True) as recording:
            if isinstance(sample_rate_hz, int | float) and 1 <= sample_rate_hz <= 1e12:
                if recording.encoding.parts == 2:
                    recording = resampled(recording, sample_rate_hz)
                else:
                    recording.check_rate(sample_rate_hz)
            left = (recording.count or 0) - self.first_sample
            if left < (self.length or 1):
                raise SiteError(f"{path} has only {recording.count} samples")
            if (self.length or left) > MAX_WAVEFORM_SAMPLES:
                raise SiteError(
                    f"a waveform has at most {MAX_WAVEFORM_SAMPLES} samples; "
                    f"choose part of {path} with first_sample and length"
                )
            samples = recording.read(self.first_sample, self.length or left)
        real, imag = np.real(samples).tolist(), np.imag(samples).tolist()
        return {
            "kind": "samples",
            "real": real,
            "imag": imag,
            "periodic": self.periodic,
            "start_s": self.start_s,
        }


def read_site_file(path: str | os.PathLike[str], encoding: str | None = None) -> dict[str, Any]:
    """The TOML or JSON in `path`, with each waveform file turned into samples."""
    try:
        with open(path, "rb") as file:
            raw = file.read(_LARGEST_FILE_BYTES + 1)
        if len(raw) > _LARGEST_FILE_BYTES:
            raise ValueError("this is too large for a site file")
        data: dict[str, Any] = _parsed(raw.decode(encoding or UTF8))
        _refuse_flags(data)
        _load_waveform_files(data, Path(path).parent)
    except OSError as error:
        raise SiteError(f"{path}: {error.strerror}") from None
    except UnicodeError as error:
        raise SiteError(f"{path}: {undecodable(error)}") from None
    except RecursionError:
        raise SiteError(f"{path}: nested too deeply") from None
    except (ValueError, LookupError) as error:
        raise SiteError(f"{path}: {error}") from None
    return data


def _parsed(text: str) -> Any:
    if not text.strip():
        raise ValueError("the file is empty")
    if text.lstrip().startswith(("{", "//")):
        try:
            return json.loads(text, object_pairs_hook=_unique)
        except json.JSONDecodeError as error:
            raise ValueError(f"not valid JSON, which allows no comment or spare comma: {error}") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rsplit("\n", 1)[-1]
        raise ValueError(f"{error}: {line.strip()[:60]!r}{_hint(line)}") from None


def _hint(line: str) -> str:
    if re.search("[“”„‘’−\u00a0\u202f]", line):
        return "; a word processor has changed a quote, a minus sign or a space, so type it again"
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "; write numbers with a decimal point, not a comma"
    if re.search(r'"[^"]*\\', line):
        return "; write a path with / or in single quotes"
    if "=" not in line and not line.lstrip().startswith("["):
        return "; a title or comment begins with #, and `dlm site init` makes a site file from a table"
    return ""


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).most_common(1):
        if count > 1:
            raise ValueError(f"the key {key!r} is given twice")
    return dict(pairs)


def _refuse_flags(value: Any, key: str = "") -> None:
    """Pydantic would take `true` for 1."""
    if isinstance(value, bool) and re.search(r"^(x|y|z|lat|lon)$|_(m|s|hz)$", key):
        raise ValueError(f"{key}: expected a number, not {str(value).lower()}")
    if isinstance(value, dict):
        for name, item in value.items():
            _refuse_flags(item, name)
    elif isinstance(value, list):
        for item in value:
            _refuse_flags(item)


def _load_waveform_files(data: dict[str, Any], folder: Path) -> None:
    sources = data.get("sources")
    for index, source in enumerate(sources if isinstance(sources, list) else ()):
        waveform = source.get("waveform") if isinstance(source, dict) else None
        if isinstance(waveform, dict) and waveform.get("kind") == "file":
            try:
                named = FileWaveform.model_validate(waveform)
                source["waveform"] = named.as_samples(folder, data.get("sample_rate_hz"))
            except (ValidationError, DlmError) as error:
                cause = describe(error) if isinstance(error, ValidationError) else error
                raise ValueError(f"sources.{index}.waveform: {cause}") from None


def site_toml(data: dict[str, Any]) -> str:
    """A site's mapping as a person would lay it out. What has `lat` and `lon` is given by those alone."""
    lines = [f"{key} = {_inline(value)}" for key, value in data.items() if key not in (*_LISTS, "learned")]
    for key in _LISTS:
        for entry in data.get(key, ()):
            fields = {"id": entry["id"], **_written(entry)}
            lines += ["", f"[[{key}]]", *(f"{name} = {_inline(value)}" for name, value in fields.items())]
    if learned := data.get("learned"):
        lines += ["", "[learned]", *(f"{key} = {_inline(value)}" for key, value in learned.items())]
    return "\n".join(lines) + "\n"


def _written(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if not ("lat" in table and key in ("x", "y"))}


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in _written(value).items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
