"""When a site's windows are."""

from fractions import Fraction

from dlm.formats.clock import exact
from dlm.model.site import Site


def window_number(window: str) -> int | None:
    return int(window) if window.isascii() and window.isdigit() else None


def epoch_of(site: Site, window: str) -> Fraction | None:
    """In seconds since 1970, if the site's windows follow the clock and this one's id is a number."""
    if (number := window_number(window)) is None or site.window_period_s is None:
        return None
    return number * exact(site.window_period_s) + exact(site.epoch_offset_s)
