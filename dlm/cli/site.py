"""`dlm site`."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

from dlm.base.command import finite, printed_warnings
from dlm.base.schema import unknown_name
from dlm.cli.options import SiteFile, image_path
from dlm.errors import OptionError, SiteError
from dlm.io.survey import check_site, draft_site, read_survey
from dlm.io.survey.coverage import Coverage
from dlm.model.site import Site

app = typer.Typer(help="Make, check and calibrate site files.", rich_markup_mode=None)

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


@app.command()
def init(
    table: Annotated[
        Path, typer.Argument(help="The sensors' positions: CSV, xlsx, KML, KMZ, GPX, GeoJSON or NMEA.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The site file.", show_default="standard output")
    ] = None,
    sample_rate: Annotated[float, typer.Option(min=1, max=1e12, callback=finite, help="In Hz.")] = 20e6,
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
    window_period: Annotated[float, typer.Option(help="Seconds between windows; 0 for no clock.")] = 0.1,
    max_delay: Annotated[
        float | None,
        typer.Option(min=0, callback=finite, help="In seconds.", show_default="to suit the area"),
    ] = None,
    timing: Annotated[
        Literal["toa", "tdoa"], typer.Option(help="Sources emit at the epoch, or at unknown times.")
    ] = "toa",
    source_height: Annotated[
        float | None, typer.Option(help="In metres, from the same level as the sensors' heights.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the file, and write it despite problems.")
    ] = False,
) -> None:
    """Make a site file from a survey table."""
    if output and output.resolve() == table.resolve():
        raise OptionError(f"--output: {output} is the survey; name another file")
    if output and output.exists() and not force:
        raise OptionError(f"{output} exists; --force replaces it")
    sources = [
        {"id": f"ue{number}", "waveform": _waveform(text)}
        for number, text in enumerate(waveform or [DEFAULT_WAVEFORM], 1)
    ]
    with printed_warnings():
        site = draft_site(
            read_survey(table, crs),
            sources,
            sample_rate,
            window_samples=window_samples,
            window_period_s=window_period or None,
            max_delay_s=max_delay,
            timing=timing,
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
        print(f"Wrote {output}: sensors {', '.join(site.sensor_ids)}; sources {', '.join(site.source_ids)}")


@app.command()
def check(
    site_file: SiteFile,
    plot: Annotated[
        Path | None, typer.Option(callback=image_path, help="Draw the best possible accuracy to this file.")
    ] = None,
    snr_db: Annotated[
        float,
        typer.Option(min=-50, max=150, callback=finite, help="Of each direct path, after correlation."),
    ] = 20.0,
) -> None:
    """Explain a site's problems, and say how accurate it can be at best. Exits with 1 if it has a problem."""
    with printed_warnings():
        site = Site.load(site_file)
    area, coverage = site.area, Coverage.of(site, snr_db)
    print(f"sensors: {', '.join(site.sensor_ids)}\nsources: {', '.join(site.source_ids)}")
    around = f" around {site.origin.lat:.6f}, {site.origin.lon:.6f}" if site.origin else ""
    extent = f"{area.x_max - area.x_min:g} m by {area.y_max - area.y_min:g} m"
    print(f"area: {extent}{around}, in steps of {area.resolution_m:g} m")
    period = f"every {site.window_period_s:g} s" if site.window_period_s else "back to back"
    if site.trigger == "burst":
        period = "one for each burst"
    if site.epoch_offset_s:
        period += f", offset by {site.epoch_offset_s:.9g} s"
    print(f"windows: {site.window_samples} samples at {site.sample_rate_hz / 1e6:g} MS/s, {period}")
    half, most = ("no fix" if math.isinf(m) else f"{m:.3g} m" for m in map(coverage.error_m, (0.5, 0.9)))
    print(f"best RMS error at {snr_db:g} dB a sensor: {half} in half of the area, {most} in 90% of it")
    findings = check_site(site)
    print("\n".join(map(str, findings)) or "no problems found")
    if plot:
        from dlm.io.plots.coverage import plot_coverage

        plot_coverage(coverage, plot)
    if problems := sum(finding.level == "problem" for finding in findings):
        raise SiteError(f"{site_file} has {problems} problem{'s' * (problems > 1)}")


@app.command()
def waveform(
    site_file: SiteFile,
    source: Annotated[str, typer.Argument(help="A source's id.")],
    output: Annotated[Path, typer.Argument(help="A .cf32 or .npy file.")],
) -> None:
    """Write a source's waveform at the site's sample rate, with a peak of 1, for a transmitter to play."""
    site = Site.load(site_file)
    if source not in site.source_ids:
        raise OptionError(unknown_name("source", source, site.source_ids))
    if source in site.unknown_waveforms:
        raise OptionError(f"the waveform of {source!r} is unknown, so there is none to write")
    if output.suffix not in (".cf32", ".npy"):
        raise OptionError(f"{output}: the name must end in .cf32 or .npy")
    wave = site.waveforms()[site.source_ids.index(source)]
    samples = (wave.samples / np.abs(wave.samples).max()).astype("<c8")
    if output.suffix == ".npy":
        np.save(output, samples)
    else:
        samples.tofile(output)
    how = "in a loop" if wave.periodic else "once a window"
    print(f"Wrote {output}: {len(samples)} samples, to be played {how}")
