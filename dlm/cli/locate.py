"""`dlm locate`."""

import itertools
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

import dlm
from dlm.base.command import printed_warnings
from dlm.base.schema import unknown_name
from dlm.cli.options import SiteFile, image_path
from dlm.cli.output import Output, check_output, format_of, write_whole
from dlm.cli.recordings import open_by_sensor
from dlm.cli.reports import is_table, report_windows, with_reports
from dlm.cli.solving import Window, counted, solved, up_to
from dlm.cli.summing import accumulated, check_shown, shown_as
from dlm.errors import OptionError, SiteError
from dlm.formats.options import DATATYPE_HELP, Corrections, Frequency, Positions, SampleRate, StartTime
from dlm.io.export import WindowResult
from dlm.io.reports.options import DEFAULT_COUNTER, CounterKind, ReportOptions, SourceName, Values
from dlm.io.survey import check_site
from dlm.io.survey.findings import unstated_height
from dlm.io.tables import TableError
from dlm.io.tables.options import Columns, DecimalMark, Encoding
from dlm.methods import CORRELATORS, DEFAULT_METHOD, DEFAULT_SOLVER, METHODS, SOLVERS
from dlm.model.schedule import epoch_of, follows_clock
from dlm.model.site import Site
from dlm.recordings.shared import shared_windows
from dlm.recordings.windows import window_count

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="Tables of reports, or recordings: named after their sensors, as SENSOR=PATH, or in a folder.",
    ),
]


def locate(
    site_file: SiteFile,
    files: Inputs,
    format: Annotated[
        Output | None, typer.Option(help="What to print.", show_default="table, or by the ending of --output")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file.")] = None,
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
    if output:
        check_output(output, site_file, files)
    shown = "json" if json else format or format_of(output)
    with printed_warnings(), ExitStack() as stack:
        site = _checked_site(site_file, encoding, files, datatype)
        check_shown(site, shown, accumulate)
        tables = [each for each in files if is_table(each, site, datatype)]
        recordings = [each for each in files if each not in tables]
        if not recordings and method != DEFAULT_METHOD:
            raise OptionError(f"--method: {method!r} needs samples; reports are solved by {DEFAULT_METHOD!r}")
        options = ReportOptions(encoding, column, decimal, source=source, values=values, counter=counter)
        reported = report_windows(site, tables, options) if tables else []
        chosen, counts = iter(reported), [len(reported)]
        dated = follows_clock(site) if recordings else all(each.time is not None for each in reported)
        if (tracks or smooth) and not dated:
            raise OptionError("tracks need times: those of reports, or a window_period_s for recordings")
        tracked = smooth or (dated and not recordings and window is None if tracks is None else tracks)
        if recordings:
            corrections = Corrections(sample_rate, frequency, start_time, positions)
            matched = open_by_sensor(site, recordings, datatype, corrections, stack)
            chosen = (Window(n, epoch_of(site, str(n)), each) for n, each in shared_windows(site, matched))
            chosen = with_reports(site, chosen, reported) if tables else chosen
            counts = [window_count(each, site) or 0 for each in matched.values()]
        earlier, first = up_to(
            window, chosen, bool(recordings) and any(each.position for each in site.sources)
        )
        most = windows if window is None else 1
        total = min(filter(None, (most, *counts)), default=None)
        overview = plot and (tracked or (not recordings and total != 1))
        if recordings:  # its progress bar comes before the next one
            dlm.warm_up([method], explain=bool(plot and not overview), arrays=site.has_arrays)
        wanted = itertools.islice(itertools.chain(first, chosen), most)
        if accumulate:
            return write_whole(accumulated(site, wanted, shown), output)
        each = counted(
            solved(site, earlier, wanted, method, solver, None if overview else plot), total, output
        )
        stack.callback(each.close)  # takes the bar away before an error is printed
        results: Iterable[WindowResult] = each if recordings else list(_some_located(each))
        if tracked:
            from dlm.io.export.tracks import with_tracks

            results = with_tracks(site, results, smooth=smooth)
        write_whole(shown_as(site, results, shown), output)
        if plot and overview:
            from dlm.io.plots.tracks import plot_tracks

            plot_tracks(site, list(results), plot)


def _checked_site(path: Path, encoding: str | None, files: list[str], datatype: str | None) -> Site:
    """`encoding` is that of the tables if there are any, since we write site files in UTF-8."""
    has_tables = any(is_table(each, None, datatype) for each in files)
    site = Site.load(path, None if has_tables else encoding)
    if cause := unstated_height(site):
        raise SiteError(f"{path}: {cause}")
    for finding in check_site(site):
        print(finding, file=sys.stderr)
    return site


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
