"""Where compiled kernels are kept.

Numba's own cache misses a change in a function that a kernel calls from another file, is lost with each
reinstall, and fails on a damaged file. This one is keyed by the text of a kernel's file and of every file of
ours that it imports, and takes whatever it cannot read for absent.
"""

import ast
import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching

ROOT = Path(__file__).parents[2]
_DIGEST_BYTES = hashlib.sha256().digest_size
_may_compile = ContextVar("may_compile", default=True)


class NotCachedError(Exception):
    """A kernel was called under `cached_only`, and would have to be compiled."""


@contextmanager
def cached_only() -> Iterator[None]:
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


def cache_dir() -> Path:
    """`DLM_CACHE_DIR`, or `dlm-fusion` in the user's cache folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("DLM_CACHE_DIR") or Path(user_cache, "dlm-fusion"))


def _imported_files(text: str) -> Iterator[Path]:
    """The project's files that a module's text imports, in any form of the statement but a relative one."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        paths = (
            ROOT.joinpath(*name.split(".")).with_suffix(".py") for name in names if name.startswith("dlm.")
        )
        yield from (path for path in paths if path.is_file())


@cache
def _fingerprint(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    compiler = f"{numba.__version__} {np.__version__} {bool(numba.config.BOUNDSCHECK)} {numba.config.OPT!r}"
    parts = [compiler, text, *map(_fingerprint, _imported_files(text))]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    def get_cache_path(self) -> str:
        return str(cache_dir() / f"{Path(self._py_file).stem}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return _fingerprint(Path(self._py_file))

    def ensure_cache_path(self) -> None:
        if not os.path.isdir(self.get_cache_path()):  # a read-only cache still serves
            super().ensure_cache_path()


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator, *caching.CompileResultCacheImpl._locator_classes)


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    """An entry holds its own key and a digest, since wrong machine code would crash the process.

    Two processes that save at once can leave the index pointing at each other's entry.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling damaged bytes can raise anything
            return {}

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(content + hashlib.sha256(content).digest())

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        content, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == digest else None


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError, ValueError):  # a damaged index may name an impossible file
            if compiled := super().load_overload(signature, context):
                return compiled
        if not _may_compile.get():
            raise NotCachedError(self._name)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, ValueError):
            super().save_overload(signature, compiled)
