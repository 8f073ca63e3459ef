"""`dlm locate --accumulate`, and the formats that outline ellipses."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import dlm
from dlm.cli.output import Output
from dlm.cli.solving import Window
from dlm.errors import CaptureError, OptionError
from dlm.formats.clock import format_time
from dlm.io.export import WindowResult, check_format, export, outlines
from dlm.io.export.handover import Answer, check_geographic, handover
from dlm.io.export.table import table
from dlm.model.site import Site


def check_shown(site: Site, shown: Output, accumulate: bool) -> None:
    if shown == "html" and not accumulate:
        raise OptionError("a page holds one answer: add --accumulate, and --window for a single window's")
    if shown in ("html", "kml", "outlines"):
        check_geographic(site, shown)
    elif shown != "table":
        check_format(site, shown)


def shown_as(site: Site, results: Iterable[WindowResult], shown: Output) -> Iterator[str]:
    if shown in ("kml", "outlines"):
        return (outlines.kml if shown == "kml" else outlines.geojson)(site, results)
    return table(site, results) if shown == "table" else export(site, results, shown)


def accumulated(site: Site, windows: Iterable[Window], shown: Output) -> Iterator[str]:
    ends: list[Window] = []

    def measured() -> Iterator[Sequence[Any]]:
        for window in windows:
            ends[1:] = [window]
            yield window.measured

    try:
        found = dlm.Localizer(site).accumulate(measured())
    except CaptureError as error:
        raise CaptureError(f"window {ends[-1].number}", str(error)) from None
    if not ends:
        raise OptionError("--accumulate: the files hold no window")
    first, last = (None if each.time is None else format_time(each.time) for each in (ends[0], ends[-1]))
    numbers = {"window": str(ends[0].number), "last_window": str(ends[-1].number)}
    answer = Answer(**dict(found), **numbers, epoch=first, last_epoch=last)
    print(f"summed {answer.windows} windows, {answer.window} to {answer.last_window}", file=sys.stderr)
    for sensor, cause in answer.suspects.items():
        print(f"warning: {sensor}: {cause}", file=sys.stderr)
    if shown == "html" or shown == "geojson":
        return handover(site, answer, shown)
    return shown_as(site, [answer], shown)
