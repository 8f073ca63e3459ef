"""`dlm locate`."""

import itertools
import sys
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer
from rich import progress
from rich.console import Console

import dlm
from dlm.base.command import printed_warnings
from dlm.base.schema import unknown_name
from dlm.calibration.clocks import KEPT_READINGS, ClockHistory
from dlm.calibration.health import summary_of_suspects
from dlm.cli.options import SiteFile, image_path
from dlm.cli.output import check_output, write_whole
from dlm.cli.recordings import Recordings, open_by_sensor
from dlm.errors import OptionError
from dlm.formats.options import DATATYPE_HELP, Corrections, Frequency, SampleRate, StartTime
from dlm.io.export import WindowResult, check_format, export, window_epoch
from dlm.io.export.table import table
from dlm.io.survey import check_site
from dlm.methods import CORRELATORS, DEFAULT_METHOD, DEFAULT_SOLVER, METHODS, SOLVERS
from dlm.model.site import Site
from dlm.recordings.shared import shared_windows
from dlm.recordings.windows import window_count

Window = tuple[int, list[dlm.Capture]]
Output = Literal["table", "json", "geojson", "csv", "3gpp"]
_JUDGED = 200  # of the last windows, for the sensors' health
_BY_ENDING: dict[str, Output] = {".json": "json", ".geojson": "geojson", ".csv": "csv"}


def locate(
    site_file: SiteFile,
    recordings: Recordings,
    format: Annotated[
        Output | None, typer.Option(help="What to print.", show_default="table, or by the ending of --output")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            callback=image_path, help="Draw the first window's likelihood map and paths to this file."
        ),
    ] = None,
    window: Annotated[int | None, typer.Option(min=0, help="Only the window with this number.")] = None,
    windows: Annotated[int | None, typer.Option(min=1, help="Stop after so many windows.")] = None,
    method: Annotated[str, typer.Option(help=f"One of {', '.join(METHODS + CORRELATORS)}.")] = DEFAULT_METHOD,
    solver: Annotated[str, typer.Option(help=f"One of {', '.join(SOLVERS)}.")] = DEFAULT_SOLVER,
    datatype: Annotated[str | None, typer.Option(help=DATATYPE_HELP)] = None,
    start_time: StartTime = None,
    sample_rate: SampleRate = None,
    frequency: Frequency = None,
) -> None:
    """Locate a site's sources in its sensors' recordings."""
    for what, name, known in (("method", method, METHODS + CORRELATORS), ("solver", solver, SOLVERS)):
        if name not in known:
            raise OptionError(unknown_name(what, name, known))
    if output:
        check_output(output, site_file, recordings)
    shown = "json" if json else format or _BY_ENDING.get(output.suffix.lower() if output else "", "table")
    with printed_warnings(), ExitStack() as stack:
        site = Site.load(site_file)
        if shown != "table":
            check_format(site, shown)
        for finding in check_site(site):
            print(finding, file=sys.stderr)
        corrections = Corrections(sample_rate, frequency, start_time)
        matched = open_by_sensor(site, recordings, datatype, corrections, stack)
        chosen = shared_windows(site, matched)
        earlier, first = _up_to(window, chosen, any(source.position for source in site.sources))
        most = windows if window is None else 1
        wanted = itertools.islice(itertools.chain(first, chosen), most)
        total = min(
            filter(None, (most, *(window_count(each, site) for each in matched.values()))), default=None
        )
        # Its progress bar comes before the next one.
        dlm.warm_up([method], explain=plot is not None, arrays=site.has_arrays)
        results = _counted(_solved(site, earlier, wanted, method, solver, plot), total, output)
        stack.callback(results.close)  # takes the bar away before an error is printed
        write_whole(table(site, results) if shown == "table" else export(site, results, shown), output)


def _counted(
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


def _up_to(
    number: int | None, windows: Iterator[Window], calibrates: bool
) -> tuple[Iterable[Window], list[Window]]:
    """The windows before `number` that bear on its clock offsets, and that window; by default, the first."""
    earlier = deque[Window](maxlen=KEPT_READINGS * calibrates)
    for window in windows:
        if number is None or window[0] == number:
            return earlier, [window]
        if window[0] > number:
            break
        earlier.append(window)
    if number is None:  # no burst was detected
        return (), []
    raise OptionError(f"--window: the recordings do not share a window {number}")


def _solved(
    site: Site,
    earlier: Iterable[Window],
    windows: Iterable[Window],
    method: str,
    solver: str,
    plot: Path | None,
) -> Iterator[WindowResult]:
    localizer, clocks, recent = dlm.Localizer(site), ClockHistory(), deque[dlm.Result](maxlen=_JUDGED)
    fuse = partial(localizer.fuse, method=method, solver=solver)
    for number, captures in earlier:
        clocks.add(fuse(captures, clock_readings=clocks.seen_from(number)), number)
    for number, captures in windows:
        readings = clocks.seen_from(number)
        fused = fuse(captures, clock_readings=readings)
        result = WindowResult(window=str(number), epoch=window_epoch(site, str(number)), **dict(fused))
        if plot:
            from dlm.io.plots.window import plot_window

            plot_window(site, result, localizer.explain(captures, clock_readings=readings), plot)
            plot = None
        clocks.add(fused, number)
        recent.appendleft(fused)
        yield result
    for line in summary_of_suspects(site, recent):
        print(line, file=sys.stderr)
