"""`sensor_client send`."""

import itertools
import logging
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import dlm
from dlm.base.command import printed_warnings
from dlm.base.schema import unknown_name
from dlm.formats.options import DATATYPE_HELP, Corrections, Frequency, Positions, SampleRate, StartTime
from dlm.model.schedule import follows_clock, why_undetected
from dlm.recordings import Cut, Recording, cut_windows, open_recordings
from dlm.recordings.antennas import antenna_count, channels_needed, in_order, interleaved, joined, mismatch
from dlm.recordings.matching import check_place, sensor_by_name, sensor_of
from dlm.recordings.shared import check_host_clock
from dlm.recordings.windows import window_count
from sensor_client.center import DEFAULT_URL, Center
from sensor_client.delivery import Delivery
from sensor_client.errors import UnavailableError
from sensor_client.known_site import KnownSite, check_same_cuts
from sensor_client.live.address import is_live
from sensor_client.live.send import Stream, send_live
from sensor_client.options import PATIENCE_S, Patience, SiteName, SpoolFolder, SpoolMegabytes, Url
from sensor_client.progress import SendProgress
from sensor_client.runs import Recorded, checked_name

log = logging.getLogger(__name__)


def send(
    recording: Annotated[
        str,
        typer.Argument(
            help="A file of samples, - for standard input, gnuradio://HOST:PORT or difi://HOST:PORT."
        ),
    ],
    sensor: Annotated[str, typer.Option(envvar="FUSION_SENSOR", help="This sensor's id in the site.")],
    datatype: Annotated[str | None, typer.Option("--datatype", "--format", help=DATATYPE_HELP)] = None,
    start_time: StartTime = None,
    sample_rate: SampleRate = None,
    frequency: Frequency = None,
    positions: Positions = None,
    channel: Annotated[
        int | None, typer.Option(min=0, help="Which of several channels, from 0; an array's first.")
    ] = None,
    first_window: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=10**18,
            help="The first window's number, if the site has no window_period_s.",
            show_default="the center's for this run",
        ),
    ] = None,
    run: Annotated[
        str | None, typer.Option(help="A name that the sensors' recordings of one run share, at such a site.")
    ] = None,
    windows: Annotated[int | None, typer.Option(min=1, help="Stop after so many windows.")] = None,
    url: Url = DEFAULT_URL,
    site: SiteName = "default",
    spool: SpoolFolder = None,
    spool_mb: SpoolMegabytes = None,
    patience: Patience = PATIENCE_S,
    channels: Annotated[
        int | None, typer.Option(min=1, max=4096, help="How many channels raw samples interleave.")
    ] = None,
) -> None:
    """Cut one sensor's recording or stream into windows, run Stage 1 on each, and post the captures.

    Example: sensor_client send s1.sigmf-meta --sensor s1
    """
    run = checked_name(run)
    corrections = Corrections(sample_rate, frequency, start_time, positions)
    if is_live(recording):
        with (
            printed_warnings(),
            Center(url, site) as center,
            KnownSite(center, sensor, spool, patience) as following,
        ):
            stream = Stream(recording, datatype, channels or 1, corrections, windows)
            spooled = partial(Delivery, center, sensor, spool, spool_mb and spool_mb * 10**6, patience)
            return send_live(
                stream, following, spooled, partial(_chosen, sensor=sensor, channel=channel), _capture
            )
    with (
        printed_warnings(),
        Center(url, site) as center,
        open_recordings(recording, datatype=datatype, allow_real=True) as found,
        KnownSite(center, sensor, spool, patience) as following,
    ):
        known = following.localizer.site
        if sensor not in known.sensor_ids:
            raise dlm.OptionError(f"--sensor: {unknown_name('sensor', sensor, known.sensor_ids)}")
        chosen = _chosen(known, interleaved(found, channels) if channels else found, sensor, channel)
        by_clock = follows_clock(known)
        chosen = corrections.applied({sensor: chosen}, known.sensor_ids, by_clock)[sensor]
        cuts = cut_windows(chosen, known, sensor, first_window=1 if first_window is None else first_window)
        in_runs = first_window is None and not (by_clock and chosen.runs[0].time is not None)
        if run is not None and not in_runs:
            raise dlm.OptionError("--run: these windows are numbered by their time or by --first-window")
        if by_clock:  # a sensor does not see the others' timestamps
            check_host_clock(known, chosen, [Fraction(0)], "a round time")
        elif not in_runs and chosen.start is not None:
            log.warning(
                "warning: the site has no window_period_s, so the timestamp is not used, and every sensor's "
                "recording must start at the same instant"
            )
        if known.trigger == "burst" and chosen.runs[0].time is None:
            log.warning(
                "warning: the recording has no timestamp, so every sensor's must start at the same instant; "
                "--start-time gives one"
            )
        if known.trigger != "burst":
            # A first run compiles, under a progress bar of its own.
            dlm.warm_up((), explain=False, arrays=known.has_arrays)
        expected = min(filter(None, (windows, window_count(chosen, known))), default=None)
        with (
            Delivery(center, sensor, spool, spool_mb and spool_mb * 10**6, patience) as delivery,
            SendProgress(sensor, delivery, expected) as progress,
        ):
            first, last, recorded = None, None, None
            try:
                for cut in itertools.islice(cuts, windows):
                    localizer, version = following.known
                    if localizer.site is not known:
                        check_same_cuts(known, localizer.site, sensor)
                    capture = _capture(localizer, sensor, cut).model_copy(update=cut.place)
                    if in_runs and recorded is None:
                        recorded = Recorded.of(chosen, cut, run, Path(recording), sensor)
                        # A doubtful run is refused now, but a stream cannot wait.
                        if chosen.count is not None:
                            with suppress(UnavailableError):
                                delivery.poster.first_of(recorded.model_dump_json())
                    wait = chosen.count is not None
                    delivery.submit(
                        str(cut.window), capture, wait=wait, sync=False, version=version, run=recorded
                    )
                    first, last = cut.window if first is None else first, cut.window
                    progress.advance()
            except (dlm.RecordingError, dlm.SiteError):
                delivery.flush()  # the windows before it are sound
                raise
            delivery.flush()
            if recorded and first is not None and last is not None:
                added = delivery.poster.firsts.get(recorded.model_dump_json(), 0)
                first, last = first + added, last + added
    counts = delivery.counts
    which = (
        f"and detected no burst{why_undetected(known)}" if first is None else f"of windows {first} to {last}"
    )
    print(f"{sensor}: delivered {counts.delivered} captures, {which}")
    counts.check("captures")


def _capture(localizer: dlm.Localizer, sensor: str, cut: Cut) -> dlm.Capture:
    if localizer.site.trigger == "burst":  # Stage 1 needs the epoch that the center finds for all sensors
        return dlm.Capture(sensor=sensor, samples=cut.samples, start_s=cut.start_s, cleaned=False)
    return localizer.clean(sensor, cut.samples, start_s=cut.start_s)


def _chosen(site: dlm.Site, found: Sequence[Recording], sensor: str, channel: int | None) -> Recording:
    count, needed = len(found), channels_needed(site, sensor, found)
    if channel is not None:
        found = found[channel : channel + needed]
        if len(found) < needed:
            last = channel + needed - 1
            raise dlm.OptionError(f"--channel: the recording has no channel {last}; they count from 0")
    elif count > needed:
        found = [each for each in found if sensor == sensor_of(site, each)]
        if len(found) != channels_needed(site, sensor, found):
            which = f"the first of the {needed} for {sensor!r}" if needed > 1 else "one"
            raise dlm.OptionError(
                f"the recording has {count} channels; choose {which} with --channel, from 0"
            )
    elif count == 1 < needed:
        raise found[0].error(
            f"{mismatch(sensor, needed, 1)}; if it interleaves them, give --channels {needed}"
        )
    if antenna_count(site, sensor):
        found = [joined(site, sensor, found if channel is not None else in_order(sensor, found))]
    if (named := sensor_by_name(site, found[0])) not in (None, sensor):
        raise found[0].error(
            f"it is named after {named!r}; give --sensor {named}, or rename it after {sensor!r}"
        )
    check_place(site, found[0], sensor)
    return found[0]
