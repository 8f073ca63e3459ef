"""The arrays of a user's .npz file, each checked as it is taken."""

import zipfile
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dlm.errors import DlmError
from dlm.formats.recording import DAMAGE

FORMAT_VERSION = 1
_DAMAGE = (*DAMAGE, ValueError, MemoryError, RuntimeError)  # the last if it is encrypted, or oddly packed
_KINDS: dict[type, tuple[str, str]] = {
    float: ("iuf", "real numbers"),
    complex: ("iufc", "numbers"),
    int: ("biu", "whole numbers"),
}


class DataSetError(DlmError, ValueError):
    """A file of paths, captures or reports does not have the documented layout."""


class Archive:
    """A shape names its axes; the first array that uses a name sets that axis's length for the rest."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._lengths: dict[str, int] = {}
        try:
            with zipfile.ZipFile(self.path) as file:
                self._members = set(file.namelist())
        except _DAMAGE:
            self.fail("not an .npz file, or cut short or damaged; write it with numpy.savez")
        if self.number("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            self.fail("its format_version needs a newer release of dlm-fusion")

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._members

    def fail(self, cause: str) -> NoReturn:
        raise DataSetError(f"{self.path}: {cause}")

    def _read(self, name: str) -> NDArray[Any]:
        if name not in self:
            self.fail(f"the array {name!r} is missing")
        try:
            with np.load(self.path, allow_pickle=False) as file:
                return np.asarray(file[name])
        except _DAMAGE as error:
            self.fail(f"{name}: cannot be read ({error})")

    def array(self, name: str, kind: type, *axes: str | int, finite: bool = True) -> NDArray[Any]:
        values, (codes, words) = self._read(name), _KINDS[kind]
        if values.dtype.kind not in codes:
            self.fail(f"{name}: expected {words}, got {values.dtype}")
        if len(axes) <= 1 and values.size == max(values.shape, default=1):  # MATLAB keeps two axes
            values = values.reshape(-1 if axes or values.size != 1 else ())
        if values.ndim == len(axes):
            for axis, length in zip(axes, values.shape, strict=True):
                self._lengths.setdefault(str(axis), axis if isinstance(axis, int) else length)
        if values.shape != tuple(self._lengths.get(str(axis)) for axis in axes):
            known = [
                f"{a}={self._lengths[a]}" if a in self._lengths and isinstance(a, str) else a for a in axes
            ]
            self.fail(f"{name}: expected shape ({', '.join(map(str, known))}), got {values.shape}")
        if not values.size:
            self.fail(f"{name}: is empty")
        if finite:
            self.require_finite(name, values)
        return values.astype(kind)

    def require_finite(self, name: str, values: NDArray[Any], used: Any = True) -> None:
        wrong = np.argwhere(np.atleast_1d(~np.isfinite(values) & used))
        if len(wrong):
            self.fail(f"{name}{wrong[0].tolist() if values.ndim else ''}: is not finite")

    def points(self, name: str, *axes: str, finite: bool = True) -> NDArray[np.float64]:
        """Coordinates with or without z, as (..., 3)."""
        width = 2 if self._read(name).shape[-1:] == (2,) else 3
        values = self.array(name, float, *axes, width, finite=finite)
        return np.concatenate([values, np.zeros((*values.shape[:-1], 3 - width))], axis=-1)

    def number(self, name: str, default: float | None = None, *, positive: bool = True) -> float:
        if default is not None and name not in self:
            return default
        value = float(self.array(name, float))
        if positive and value <= 0:
            self.fail(f"{name}: must be positive, got {value:g}")
        return value

    def choice(self, name: str, *choices: str) -> str:
        """One of `choices`, the first if the array is absent."""
        if name not in self:
            return choices[0]
        values = self._read(name)
        if values.size != 1 or values.dtype.kind not in "US" or values.astype(str).item() not in choices:
            self.fail(f"{name}: expected {' or '.join(map(repr, choices))}")
        return str(values.astype(str).item())
