"""`dlm locate`'s windows, one after another."""

import sys
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from rich import progress
from rich.console import Console

import dlm
from dlm.errors import CaptureError, OptionError
from dlm.formats.clock import format_time
from dlm.io.export import WindowResult
from dlm.learning.clocks.sampled.history import KEPT_READINGS, ClockHistory
from dlm.learning.health import summary_of_suspects
from dlm.model.site import Site

_JUDGED = 200  # of the last windows, for the sensors' health


@dataclass(frozen=True)
class Window:
    number: int
    time: Fraction | None  # in seconds since 1970
    measured: Sequence[dlm.Capture | dlm.Report]
    emission: str | None = None


def up_to(
    number: int | None, windows: Iterator[Window], calibrates: bool
) -> tuple[Iterable[Window], list[Window]]:
    """The windows before `number` that bear on its clock offsets, and that window; by default, the first."""
    earlier = deque[Window](maxlen=KEPT_READINGS * calibrates)
    for window in windows:
        if number is None or window.number == number:
            return earlier, [window]
        if window.number > number:
            break
        earlier.append(window)
    if number is None:  # no burst was detected
        return (), []
    raise OptionError(f"--window: the files do not share a window {number}")


def solved(
    site: Site,
    earlier: Iterable[Window],
    windows: Iterable[Window],
    method: str,
    solver: str,
    plot: Path | None,
) -> Iterator[WindowResult]:
    """`plot` is for the first of `windows`."""
    localizer, clocks, recent = dlm.Localizer(site), ClockHistory(), deque[dlm.Result](maxlen=_JUDGED)

    def fuse(window: Window) -> dlm.Result:
        readings = clocks.seen_from(window.number)
        try:
            return localizer.fuse(window.measured, method=method, solver=solver, clock_readings=readings)
        except CaptureError as error:
            raise CaptureError(f"window {window.number}", str(error)) from None

    for window in earlier:
        clocks.add(fuse(window), window.number)
    for window in windows:
        fused, epoch = fuse(window), None if window.time is None else format_time(window.time)
        result = WindowResult(window=str(window.number), epoch=epoch, emission=window.emission, **dict(fused))
        if plot:
            from dlm.io.plots.window import plot_window

            readings = clocks.seen_from(window.number)
            plot_window(site, result, localizer.explain(window.measured, clock_readings=readings), plot)
            plot = None
        clocks.add(fused, window.number)
        recent.appendleft(fused)
        yield result
    for line in summary_of_suspects(site, recent):
        print(line, file=sys.stderr)


def counted(
    results: Iterable[WindowResult], total: int | None, output: Path | None
) -> Generator[WindowResult]:
    """Shows progress on a terminal, unless the results themselves are printed there."""
    if not sys.stderr.isatty() or (output is None and sys.stdout.isatty()):
        yield from results
        return
    columns = (
        progress.BarColumn(20),
        progress.TextColumn("{task.description}"),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=total and total + 1)
        for done, result in enumerate(results, 1):
            about = f" of about {total}" if total else ""
            bar.update(task, completed=done, description=f"located {done}{about} windows")
            yield result
