"""One epoch for the captures of a burst, which each sensor cut about its own detection."""

from collections.abc import Sequence

from dlm.learning.clocks.sampled.history import Reading, estimate_offsets_s
from dlm.model.capture import Capture
from dlm.model.result import Location
from dlm.model.schedule import BURST_LEAD
from dlm.model.site import Site


def aligned(
    site: Site, captures: list[Capture], readings: Sequence[Reading] = ()
) -> tuple[list[Capture], float]:
    """The captures about an epoch from which `max_delay_s` covers every sensor's paths, and how much later it is.

    Those of a site with no burst trigger stay as they are.
    """
    if site.trigger != "burst" or not captures:
        return captures, 0.0
    found_s = estimate_offsets_s(site, readings)
    ahead_s = {sensor.id: sensor.clock_offset_s + found_s.get(sensor.id, 0.0) for sensor in site.sensors}
    starts_s = [capture.start_s - ahead_s[capture.sensor] for capture in captures]
    lead_s, spare_s = BURST_LEAD * site.max_delay_s, site.max_delay_s - (max(starts_s) - min(starts_s))
    later_s = min(starts_s) + lead_s - min(lead_s, max(spare_s / 2, lead_s / 4))
    return [capture.after(later_s) for capture in captures], later_s


def before(locations: list[Location], earlier_s: float) -> list[Location]:
    """With their times counted from an epoch that is so much earlier."""
    if not earlier_s:
        return locations
    return [
        each.model_copy(
            update={
                "emission_time_s": None if each.emission_time_s is None else each.emission_time_s + earlier_s,
                "first_arrivals_s": {sensor: s + earlier_s for sensor, s in each.first_arrivals_s.items()},
            }
        )
        for each in locations
    ]
