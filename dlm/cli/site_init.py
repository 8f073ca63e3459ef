"""`dlm site init`."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from dlm.base.command import finite, printed_warnings
from dlm.errors import OptionError, SiteError
from dlm.io.survey import check_site, draft_site, read_survey, reference_sources
from dlm.io.tables.options import Columns, DecimalMark, Encoding, TableOptions

DEFAULT_WAVEFORM = "gaussian,seed=1"


def _waveform(text: str) -> dict[str, Any]:
    kind, *settings = (part.strip() for part in text.split(","))
    waveform: dict[str, Any] = {"kind": kind}
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise OptionError(f"--waveform: expected KEY=VALUE, as in srs,comb=2; got {setting[:30]!r}")
        waveform[key] = int(value) if value.isascii() and value.isdigit() and len(value) < 20 else value
    if kind == "file":
        raise OptionError('--waveform: put { kind = "file", path = ... } into the site file afterwards')
    return waveform


def _bounds(text: str) -> dict[str, float]:
    try:
        return dict(zip(("x_min", "x_max", "y_min", "y_max"), map(float, text.split(",")), strict=True))
    except ValueError:
        raise OptionError(f"--area: expected four numbers, as in 0,50,-20,20; got {text[:40]!r}") from None


def init(
    table: Annotated[
        Path, typer.Argument(help="The sensors' positions: CSV, xlsx, KML, KMZ, GPX, GeoJSON or NMEA.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The site file.", show_default="standard output")
    ] = None,
    reports: Annotated[
        bool, typer.Option("--reports", help="The sensors give times, ranges or bearings, and no samples.")
    ] = False,
    references: Annotated[
        Path | None,
        typer.Option(help="A survey of sources at known places, which reports name. Implies --reports."),
    ] = None,
    sample_rate: Annotated[
        float | None, typer.Option(min=1, max=1e12, callback=finite, help="In Hz.", show_default="20e6")
    ] = None,
    carrier: Annotated[
        float | None,
        typer.Option(min=0, callback=finite, help="The middle of the band in Hz, to retune recordings to."),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            metavar="EPSG:N", help="The survey's reference system, or 'local' for a plane in metres."
        ),
    ] = None,
    waveform: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND,KEY=VALUE,...",
            help="One for each source, such as srs,comb=2 or zadoff-chu,length=139,root=25.",
            show_default=DEFAULT_WAVEFORM,
        ),
    ] = None,
    window_samples: Annotated[int | None, typer.Option(show_default="to suit the delays")] = None,
    window_period: Annotated[
        float | None,
        typer.Option(help="Seconds between windows; 0 for no clock.", show_default="0.1 for samples"),
    ] = None,
    report_window: Annotated[
        float | None,
        typer.Option(help="Seconds of a source's reports that make one window.", show_default="one emission"),
    ] = None,
    max_delay: Annotated[
        float | None,
        typer.Option(min=0, callback=finite, help="In seconds.", show_default="to suit the area"),
    ] = None,
    timing: Annotated[
        Literal["toa", "tdoa"] | None,
        typer.Option(
            help="Sources emit at the epoch, or at unknown times.", show_default="toa; tdoa for reports"
        ),
    ] = None,
    speed: Annotated[float | None, typer.Option(help="Of the waves, in m/s.", show_default="light's")] = None,
    area: Annotated[
        str | None,
        typer.Option(
            metavar="X_MIN,X_MAX,Y_MIN,Y_MAX",
            help="Where to search, in metres; at a site in degrees, from the sensors' middle.",
            show_default="around the sensors",
        ),
    ] = None,
    source_height: Annotated[
        float | None, typer.Option(help="In metres, from the same level as the sensors' heights.")
    ] = None,
    column: Columns = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the file, and write it despite problems.")
    ] = False,
) -> None:
    """Make a site file from a survey table.

    \b
    Examples:
      dlm site init sensors.csv --waveform srs,comb=2 --sample-rate 122.88e6 -o site.toml
      dlm site init anchors.csv --reports --source-height 1.2 -o site.toml
    """
    if output and output.resolve() in (table.resolve(), references and references.resolve()):
        raise OptionError(f"--output: {output} is the survey; name another file")
    if output and output.exists() and not force:
        raise OptionError(f"{output} exists; --force replaces it")
    sampled = bool(waveform or not (reports or references))
    if not sampled and (sample_rate or window_samples or max_delay):
        raise OptionError("--sample-rate, --window-samples and --max-delay are for samples; add a --waveform")
    sources = [
        {"id": f"ue{number}", "waveform": _waveform(text)}
        for number, text in enumerate(waveform or [DEFAULT_WAVEFORM] * sampled, 1)
    ]
    options = TableOptions(encoding, column, decimal, may_lack=references is not None)
    with printed_warnings():
        survey = read_survey(table, crs, options)
        if references:
            sources += reference_sources(
                read_survey(references, crs if survey.is_geographic else "local", options), survey
            )
        site = draft_site(
            survey,
            sources,
            (sample_rate or 20e6) if sampled else None,
            window_samples=window_samples,
            window_period_s=(0.1 * sampled if window_period is None else window_period) or None,
            report_window_s=report_window,
            max_delay_s=max_delay,
            timing=timing or ("toa" if sampled else "tdoa"),
            propagation_speed_m_s=speed,
            area=area and _bounds(area),
            carrier_hz=carrier,
            source_height_m=source_height,
        )
    for finding in check_site(site):
        if finding.level == "problem" and not force:
            raise SiteError(f"{table}: {finding.message} (--force writes the site all the same)")
        print(finding, file=sys.stderr)
    if output is None:
        print(site.to_toml(), end="")
    else:
        output.write_text(site.to_toml(), encoding="utf-8")
        listed = ", ".join(site.source_ids) or "as reports name them"
        print(f"Wrote {output}: sensors {', '.join(site.sensor_ids)}; sources {listed}")
