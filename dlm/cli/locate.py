"""`dlm locate`."""

import itertools
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

import dlm
from dlm.base.command import printed_warnings
from dlm.base.schema import unknown_name
from dlm.cli.inputs import Files, Inputs, checked_site
from dlm.cli.options import SiteFile, image_path
from dlm.cli.output import Output, check_output, format_of, write_whole
from dlm.cli.solving import Window, counted, solved, up_to
from dlm.cli.summing import accumulated, check_shown, shown_as
from dlm.errors import CalibrationError, OptionError
from dlm.formats.options import DATATYPE_HELP, Corrections, Frequency, Positions, SampleRate, StartTime
from dlm.io.export import WindowResult
from dlm.io.reports.options import DEFAULT_COUNTER, CounterKind, ReportOptions, SourceName, Values
from dlm.io.tables import TableError
from dlm.io.tables.options import Columns, DecimalMark, Encoding
from dlm.methods import CORRELATORS, DEFAULT_METHOD, DEFAULT_SOLVER, METHODS, SOLVERS
from dlm.model.site import Site


def locate(
    site_file: SiteFile,
    files: Files,
    format: Annotated[
        Output | None, typer.Option(help="What to print.", show_default="table, or by the ending of --output")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write to this file, in the format that its ending names."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            callback=image_path, help="Draw the tracks, or else the first window's likelihood and paths."
        ),
    ] = None,
    window: Annotated[int | None, typer.Option(min=0, help="Only the window with this number.")] = None,
    windows: Annotated[int | None, typer.Option(min=1, help="Stop after so many windows.")] = None,
    tracks: Annotated[
        bool | None,
        typer.Option(
            "--tracks/--no-tracks", help="Give each source's track.", show_default="for timed reports"
        ),
    ] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Give tracks that use later windows too.")] = False,
    accumulate: Annotated[
        bool,
        typer.Option("--accumulate", help="Sum all windows into one answer, for sources that stand still."),
    ] = False,
    learn: Annotated[
        bool,
        typer.Option(
            "--learn/--no-learn", help="First learn the site's clocks, survey and errors from the files."
        ),
    ] = True,
    save_site: Annotated[
        Path | None, typer.Option(help="Write the site with what was learned to this file.")
    ] = None,
    method: Annotated[str, typer.Option(help=f"One of {', '.join(METHODS + CORRELATORS)}.")] = DEFAULT_METHOD,
    solver: Annotated[str, typer.Option(help=f"One of {', '.join(SOLVERS)}.")] = DEFAULT_SOLVER,
    datatype: Annotated[str | None, typer.Option(help=DATATYPE_HELP)] = None,
    start_time: StartTime = None,
    sample_rate: SampleRate = None,
    frequency: Frequency = None,
    positions: Positions = None,
    column: Columns = None,
    values: Values = None,
    source: SourceName = None,
    counter: CounterKind = DEFAULT_COUNTER,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
) -> None:
    """Locate sources from their sensors' recordings or reports.

    \b
    Examples:
      dlm locate site.toml recordings/ --plot window.png
      dlm locate site.toml ranges.csv -o tracks.csv --plot tracks.png
    """
    for what, name, known in (("method", method, METHODS + CORRELATORS), ("solver", solver, SOLVERS)):
        if name not in known:
            raise OptionError(unknown_name(what, name, known))
    if accumulate and (plot or tracks or smooth or method != DEFAULT_METHOD):
        raise OptionError(
            "--accumulate gives one answer, with no --plot, tracks or --method; -o FILE.html draws it"
        )
    for path in filter(None, (output, save_site)):
        check_output(path, site_file, files)
    shown = "json" if json else format or format_of(output)
    with printed_warnings(), ExitStack() as stack:
        site = checked_site(site_file, encoding, files, datatype)
        check_shown(site, shown, accumulate)
        options = ReportOptions(encoding, column, decimal, source=source, values=values, counter=counter)
        inputs = Inputs(
            site, files, datatype, Corrections(sample_rate, frequency, start_time, positions), options, stack
        )
        sampled = inputs.sampled
        if not sampled and method != DEFAULT_METHOD:
            raise OptionError(f"--method: {method!r} needs samples; reports are solved by {DEFAULT_METHOD!r}")
        if (tracks or smooth) and not inputs.dated:
            raise OptionError("tracks need times: those of reports, or a window_period_s for recordings")
        tracked = smooth or (inputs.dated and not sampled and window is None if tracks is None else tracks)
        most = windows if window is None else 1
        total = min(filter(None, (most, inputs.count)), default=None)
        overview = plot and (tracked or (not sampled and total != 1))
        # Its progress bar comes before the next one.
        dlm.warm_up(
            [method if sampled else DEFAULT_METHOD],
            explain=bool(plot and not overview),
            arrays=site.has_arrays,
            samples=sampled,
            learned=learn or site.learned is not None,
        )
        if learn and method == DEFAULT_METHOD and not site.is_calibrated and not accumulate:
            site = _learned(site, inputs.sample(windows))
        if save_site:
            write_whole([site.to_toml()], save_site)
        chosen = inputs.windows
        earlier, first = up_to(window, chosen, sampled and any(each.position for each in site.sources))
        wanted = itertools.islice(itertools.chain(first, chosen), most)
        if accumulate:
            return write_whole(accumulated(site, wanted, shown), output)
        each = counted(
            solved(site, earlier, wanted, method, solver, None if overview else plot), total, output
        )
        stack.callback(each.close)  # takes the bar away before an error is printed
        results: Iterable[WindowResult] = each if sampled else list(_some_located(each))
        if tracked:
            from dlm.io.export.tracks import with_tracks

            results = with_tracks(site, results, smooth=smooth)
        write_whole(shown_as(site, results, shown), output)
        if plot and overview:
            from dlm.io.plots.tracks import plot_tracks

            plot_tracks(site, list(results), plot)


def _learned(site: Site, windows: list[Window]) -> Site:
    """`site` itself, if the windows are too few or too much alike to learn from."""
    try:
        with Console(stderr=True).status("learning the site") if sys.stderr.isatty() else nullcontext():
            found = dlm.Localizer(site).follow_changes([each.measured for each in windows])
    except CalibrationError:
        return site
    if found.site != site:
        print(f"Learned from {found.windows} windows (--no-learn takes the site as stated):", file=sys.stderr)
        for line in found.summary():
            if not line.endswith(("as stated", "as far as these windows show")):
                print(f"  {line}", file=sys.stderr)
    return found.site


def _some_located(results: Iterable[WindowResult]) -> Iterator[WindowResult]:
    failed, count = [], 0
    for count, result in enumerate(results, 1):  # noqa: B007
        failed += [result.reason] * (result.status == "failed")
        yield result
    if count > 1 and len(failed) == count:
        raise TableError(
            f"none of the {count} windows can be solved ({failed[0]}). A source's reports are grouped by an "
            "emission column, or else by their times; the site's report_window_s widens that"
        )
