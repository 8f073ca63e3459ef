"""`dlm site calibrate`."""

import itertools
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

import dlm
from dlm.base.command import printed_warnings
from dlm.cli.options import SiteFile, image_path
from dlm.cli.output import check_output, write_whole
from dlm.cli.recordings import Recordings, open_by_sensor
from dlm.formats.options import DATATYPE_HELP, Corrections, Frequency, SampleRate, StartTime
from dlm.io.tables.options import Encoding
from dlm.model.site import Site
from dlm.recordings.shared import shared_windows


def calibrate(
    site_file: SiteFile,
    recordings: Recordings,
    output: Annotated[Path, typer.Option("--output", "-o", help="The calibrated site file.")],
    plot: Annotated[
        Path | None, typer.Option(callback=image_path, help="Draw each sensor's response to this file.")
    ] = None,
    every: Annotated[
        int, typer.Option(min=1, help="Take one window in so many, if the source moves slowly.")
    ] = 1,
    datatype: Annotated[str | None, typer.Option(help=DATATYPE_HELP)] = None,
    start_time: StartTime = None,
    sample_rate: SampleRate = None,
    frequency: Frequency = None,
    encoding: Encoding = None,
) -> None:
    """Learn each sensor's response and the range error, from recordings of a source that moves.

    \b
    Example:
      dlm site calibrate site.toml walk/ -o calibrated.toml
    """
    check_output(output, site_file, recordings)
    with printed_warnings(), ExitStack() as stack:
        site = Site.load(site_file, encoding)
        matched = open_by_sensor(
            site, recordings, datatype, Corrections(sample_rate, frequency, start_time), stack
        )
        windows = itertools.islice(shared_windows(site, matched), 0, None, every)
        dlm.warm_up([dlm.DEFAULT_METHOD], explain=False, arrays=site.has_arrays)
        calibration = dlm.Localizer(site).calibrate_captures(captures for _, captures in windows)
    write_whole([calibration.site.to_toml()], output)
    print("\n".join([*calibration.summary(), f"Wrote {output}, from {calibration.windows} windows"]))
    if plot:
        from dlm.io.plots.responses import plot_responses

        plot_responses(calibration.site, plot)
