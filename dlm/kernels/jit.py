"""The decorators that compile kernels, and where the compiled code is kept.

Numba's own cache misses a change in a function that a kernel calls from another file, and is lost with each
reinstall. This one is keyed by the text of a kernel's file and of every file of ours that it imports.
"""

import ast
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.types import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[2]
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}  # infinities and NaN keep their meaning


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
            _ROOT.joinpath(*name.split(".")).with_suffix(".py") for name in names if name.startswith("dlm.")
        )
        yield from (path for path in paths if path.is_file())


@cache
def _fingerprint(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    parts = [numba.__version__, np.__version__, text, *map(_fingerprint, _imported_files(text))]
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


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def _compile(function: Function, **options: bool) -> Any:
    options = {"no_cfunc_wrapper": True, **options}
    dispatcher = numba.njit(function, fastmath=_FAST_MATH, error_model="numpy", **options)
    if not numba.config.DISABLE_JIT:
        # Numba would compile a function again for each constant that a caller passes it.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. It releases the GIL."""
    dispatcher = _compile(function, nogil=True)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # no folder is writable
            dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _compile(function, no_cpython_wrapper=True))


def leaf(function: Function) -> Function:
    """Like `routine`, for a function that allocates nothing and so needs no reference counting."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, _nrt=False))


def inlined(function: Function) -> Function:
    """A `leaf` that is compiled into its callers: in a hot loop, passing tuples of arrays costs most."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True))
