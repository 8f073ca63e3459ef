"""Captures of bursts. Each sensor posts under the epoch of its own detection, and the store gathers them.

A capture is stored as it was sent, after that epoch and a space, and is moved to its window's epoch when read.
"""

import math

from pydantic_core import from_json

from dlm import Capture, CaptureError, Report, Site
from dlm.model.estimates import AnyCapture, model_of
from dlm.model.report import is_report
from dlm.model.schedule import NANOSECONDS, burst_tolerance_s, window_number

_LAST = 10**20 - 1


def check_window(site: Site, window: str) -> None:
    """Raise `CaptureError` unless a capture can be posted under this id."""
    number = window_number(window)
    if site.trigger == "burst" and (number is None or number > _LAST or str(number) != window):
        raise CaptureError("window", 'with trigger = "burst", it is the epoch in nanoseconds since 1970')


def stored_form(site: Site, window: str, document: bytes) -> tuple[bytes, str, str]:
    """What to store, and the first and last window that it may join; "" where windows follow a schedule."""
    if site.trigger != "burst":
        return document, "", ""
    own, reach = int(window), math.ceil(burst_tolerance_s(site) * NANOSECONDS)
    return b"%d %b" % (own, document), str(max(own - reach, 0)), str(min(own + reach, _LAST))


def read_capture(window: str, stored: bytes) -> AnyCapture | Report:
    """Any stored capture or report, with its times counted from the epoch of `window`, which holds it."""
    if not stored[:1].isdigit():
        data = from_json(stored)
        return Report.model_validate(data) if is_report(data) else model_of(data).model_validate(data)
    own, _, document = stored.partition(b" ")
    return Capture.model_validate_json(document).after((int(window) - int(own)) / NANOSECONDS)
