"""`dlm site`."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from dlm.base.command import finite, printed_warnings
from dlm.base.schema import unknown_name
from dlm.cli.options import SiteFile, image_path
from dlm.cli.site_init import init
from dlm.errors import OptionError, SiteError
from dlm.io.survey import check_site
from dlm.io.survey.coverage import Coverage
from dlm.io.tables.options import Encoding
from dlm.model.site import Site
from dlm.waveforms.srs import timing_borne

app = typer.Typer(help="Make, check and calibrate site files.", rich_markup_mode=None)

app.command()(init)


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
    encoding: Encoding = None,
) -> None:
    """Explain a site's problems, and say how accurate it can be at best. Exits with 1 if it has a problem.

    \b
    Example:
      dlm site check site.toml --plot accuracy.png
    """
    with printed_warnings():
        site = Site.load(site_file, encoding)
    area, coverage = site.area, Coverage.of(site, snr_db)
    print(
        f"sensors: {', '.join(site.sensor_ids)}\nsources: {', '.join(site.source_ids) or 'as reports name them'}"
    )
    around = f" around {site.origin.lat:.6f}, {site.origin.lon:.6f}" if site.origin else ""
    extent = f"{area.x_max - area.x_min:g} m by {area.y_max - area.y_min:g} m"
    print(f"area: {extent}{around}, in steps of {area.resolution_m:g} m")
    period = f"every {site.window_period_s:g} s" if site.window_period_s else "back to back"
    if site.trigger == "burst":
        period = "one for each burst"
    if site.epoch_offset_s:
        period += f", offset by {site.epoch_offset_s:.9g} s"
    if site.takes_samples:
        print(f"windows: {site.window_samples} samples at {site.sample_rate_hz / 1e6:g} MS/s, {period}")
    half, most = ("no fix" if math.isinf(m) else f"{m:.3g} m" for m in map(coverage.error_m, (0.5, 0.9)))
    print(f"best RMS error at {coverage.condition}: {half} in half of the area, {most} in 90% of it")
    if borne := timing_borne(site.sent):
        early_s, one, other = borne
        print(
            f"timing: {one} and {other} share a comb, and may swap if both are over {early_s * 1e6:.3g} µs off"
        )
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
    encoding: Encoding = None,
) -> None:
    """Write a source's waveform at the site's sample rate, with a peak of 1, for a transmitter to play.

    \b
    Example:
      dlm site waveform site.toml ue1 tx.cf32
    """
    site = Site.load(site_file, encoding)
    if source not in site.sent:
        raise OptionError(unknown_name("source with a waveform", source, site.sent))
    if source in site.unknown_waveforms:
        raise OptionError(f"the waveform of {source!r} is unknown, so there is none to write")
    if output.suffix not in (".cf32", ".npy"):
        raise OptionError(f"{output}: the name must end in .cf32 or .npy")
    wave = site.waveforms()[list(site.sent).index(source)]
    samples = (wave.samples / np.abs(wave.samples).max()).astype("<c8")
    if output.suffix == ".npy":
        np.save(output, samples)
    else:
        samples.tofile(output)
    how = "in a loop" if wave.periodic else "once a window"
    print(f"Wrote {output}: {len(samples)} samples, to be played {how}")
