"""Tell the supervisor while this worker compiles, so that a slow compiler is not taken for a hang.

A worker is ready before it has the kernels that few windows need, and Numba compiles each at its first call.
"""

from collections.abc import Callable

from numba.core import event

from worker.context import log


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report
        self._depth = 0  # a kernel's routines are compiled within it

    def on_start(self, _: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            self._report("compiling")
            log.info("compiling more of the solver, the first time only")

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._report("compiled")


def report_compiling(report: Callable[[str], None]) -> None:
    """From now on, report "compiling" before each kernel that is not in the cache, and "compiled" after it."""
    event.register("numba:compile", _Listener(report))
