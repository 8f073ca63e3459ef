"""Compile the kernels that a piece of work needs, on several cores.

Numba compiles a kernel when it is first called, since only then does it know the arguments' types, and it
compiles one at a time. So a *scout* process does the work in the interpreter and names each kernel with its
types as it meets it, and *compiler* processes put those into the cache. Whatever they miss, or fail at, is
compiled in the usual way afterwards.
"""

import hashlib
import inspect
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from queue import SimpleQueue
from typing import IO, Any, cast

import numba
from numba.core import event

from dlm.base.cores import usable_cores
from dlm.kernels import jit
from dlm.kernels.cache import ROOT, NotCachedError, cache_dir, cached_only

Work = Callable[[], object]  # it must pickle
Progress = Callable[[int, int | None], None]  # told the kernels done, and their number once that is known

_MOST_COMPILERS = 4  # each takes about 400 MB, and a few large kernels set the time


def run_compiled(work: Work) -> None:
    """Do `work`, after compiling whatever it needs that is not in the cache."""
    if ran_from_cache(work):
        return
    with _progress_bar() as progress, event.trigger_event("numba:compile"):  # as if it compiled here
        with suppress(OSError), _turn():  # a cache that cannot be written is of no use to other processes
            if ran_from_cache(work):
                return
            _fill_cache(work, progress)
        work()


def ran_from_cache(work: Work) -> bool:
    """Do `work` up to the first kernel that is not in the cache."""
    try:
        with cached_only():
            work()
    except NotCachedError:
        return False
    return True


@contextmanager
def _turn() -> Iterator[None]:
    """Processes of one installation that start together wait for the first, and then find its work."""
    with open(cache_dir() / f"{hashlib.sha256(bytes(ROOT)).hexdigest()[:16]}.lock", "a") as file:
        with suppress(ImportError, OSError):  # not every system, or file system, has locks
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, total: None
        return
    columns = (
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Compiling the solver (needed once)", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _process(main: Callable[[], None], **settings: str) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """Pipes to and from a new interpreter. `multiprocessing` would run the user's script again in it."""
    # Collecting garbage would take a twentieth of its short life.
    command = [
        sys.executable,
        "-P",
        "-c",
        f"import gc; gc.disable(); import {__name__} as it; it.{main.__name__}()",
    ]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))} | settings
    pipe = subprocess.PIPE
    with subprocess.Popen(command, 0, None, pipe, pipe, subprocess.DEVNULL, env=environment) as process:
        try:
            yield cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        finally:
            process.kill()


def needed_by(work: Work) -> Iterator[bytes]:
    """A line for each kernel and set of argument types that `work` calls, as the scout meets them."""
    with _process(_scout, NUMBA_DISABLE_JIT="1") as (orders, lines):
        pickle.dump(work, orders)
        yield from lines


def _fill_cache(work: Work, progress: Progress) -> None:
    waiting: SimpleQueue[bytes] = SimpleQueue()
    done: list[bytes] = []
    compilers, total = min(usable_cores(), _MOST_COMPILERS), None

    def feed(orders: IO[bytes], answers: IO[bytes]) -> None:
        while line := waiting.get():
            orders.write(line)
            if not answers.readline():
                return
            done.append(line)
            progress(len(done), total)

    with ThreadPoolExecutor(compilers) as pool, ExitStack() as processes:
        try:
            feeds = [
                pool.submit(feed, *processes.enter_context(_process(_compiler))) for _ in range(compilers)
            ]
            found = 0
            for line in needed_by(work):
                waiting.put(line)
                found += 1
            total = found
            progress(len(done), total)
        finally:
            for _ in range(compilers):
                waiting.put(b"")
        for each in feeds:
            each.exception()


def _scout() -> None:
    seen: set[tuple[Any, ...]] = set()
    plain = jit.interpret

    def watched(function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        values = inspect.signature(function).bind(*arguments, **named).args
        call = function.__module__, function.__name__, tuple(map(numba.typeof, values))
        if call not in seen:
            seen.add(call)
            print(pickle.dumps(call).hex(), flush=True)
        jit.interpret = plain  # a kernel that this one calls is compiled with it
        try:
            return function(*arguments, **named)
        finally:
            jit.interpret = watched

    jit.interpret = watched
    pickle.load(sys.stdin.buffer)()
    os._exit(0)  # tearing Numba down takes a second


def decoded(line: bytes) -> tuple[Any, tuple[Any, ...]]:
    """The kernel and the argument types in one of the scout's lines."""
    module, name, types = pickle.loads(bytes.fromhex(line.decode()))
    return getattr(import_module(module), name), types


def _compiler() -> None:
    for line in sys.stdin.buffer:
        with suppress(Exception):  # the caller meets the same error, and reports it
            function, types = decoded(line)
            function.compile(types)
        print(flush=True)
