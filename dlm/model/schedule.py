"""When a site's windows are."""

from fractions import Fraction

from dlm.formats.clock import exact
from dlm.model.site import Site

NANOSECONDS = 10**9  # a burst's window is numbered by its epoch in these
BURST_LEAD = 1 / 3  # of max_delay_s, by which a sensor sets the epoch ahead of the path that it detects
_FIRST_DATED_S = 10**9  # an earlier burst is counted from the start of a recording with no timestamp


def follows_clock(site: Site) -> bool:
    return site.trigger == "burst" or site.window_period_s is not None


def burst_tolerance_s(site: Site) -> float:
    """How far apart two sensors' detections of one burst may lie."""
    tolerance_s = site.max_delay_s + 2 / site.sample_rate_hz
    if any(source.position for source in site.sources):
        tolerance_s += 2 * (site.parameters.max_clock_error_s or site.max_delay_s / 4)
    if site.unknown_waveforms:  # a rise in power is no sharp mark
        tolerance_s += site.window_samples / site.sample_rate_hz / 4
    return tolerance_s


def why_undetected(site: Site) -> str:
    """What to add to the news that no burst was detected."""
    known = len(site.unknown_waveforms) < len(site.sent)
    return (
        "; if a source was sending, a likely cause is a carrier offset: raise max_frequency_offset_hz" * known
    )


def window_number(window: str) -> int | None:
    return int(window) if window.isascii() and window.isdigit() else None


def epoch_of(site: Site, window: str) -> Fraction | None:
    """In seconds since 1970, if the site's windows follow the clock and this one's id is a number."""
    if (number := window_number(window)) is None or not follows_clock(site):
        return None
    if site.window_period_s is None:
        return Fraction(number, NANOSECONDS) if number >= _FIRST_DATED_S * NANOSECONDS else None
    return number * exact(site.window_period_s) + exact(site.epoch_offset_s)
