"""What a broadcast station says of the sensors' clocks: a reference at a known place, whose waveform is unknown."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dlm.frontend.first_arrivals import QUICK
from dlm.frontend.sampled import SampledSource
from dlm.frontend.unknown.source import Received, UnknownSource
from dlm.geometry.measurement import MeasurementModel
from dlm.learning.clocks.sampled.history import Clocks, Dated, Reading, estimate_clocks
from dlm.model.site import Site


class Station(NamedTuple):
    reading: Reading  # empty if it was not heard. Only its differences mean anything, and its median is 0
    resolution_s: float
    error_m: float = 0.0  # of a typical sensor's


def read_station(source: UnknownSource, received: Received, model: MeasurementModel) -> Station:
    """The strongest paths, sought over half a window, line the captures up. The first ones give the reading."""
    site, place = source.site, source.source.position
    assert place is not None
    speed, rate, flat = site.propagation_speed_m_s, site.sample_rate_hz, source.flattened(received)
    unheard, apart = Station({}, source.resolution / rate), flat.shape[1] / 2
    if most_s := site.parameters.max_clock_error_s:
        apart = min(apart, source.plan.span + 2 * most_s * rate)
    if (aligned := source.aligned(flat, received.starts_s, apart)) is None:
        return unheard
    direct_s = (
        model.ranges_m((place.x, place.y, site.source_height_m if place.z is None else place.z)) / speed
    )
    rough_s = np.zeros(len(flat))  # by which the strongest paths are late
    rough_s[aligned.rows] = aligned.times / rate - np.median(aligned.times) / rate
    heard = source.solve(replace(received, starts_s=received.starts_s - rough_s), flat)
    links = SampledSource(heard.responses.channels, 0, model).evidence(QUICK).links
    rows = [row for row in aligned.rows.tolist() if links[row].solid_snr > 0]
    if len(rows) < 2 or heard.contested:
        return unheard
    arrivals = [links[row].arrivals[-1] for row in rows]
    late_s = np.array([each.median for each in arrivals]) / speed + (rough_s - direct_s)[rows]
    return unheard._replace(
        reading={
            links[row].sensor: s for row, s in zip(rows, (late_s - np.median(late_s)).tolist(), strict=True)
        },
        error_m=float(np.hypot(np.median([each.spread for each in arrivals]), heard.error_m)),
    )


def follow_stations(
    site: Site, stations: Sequence[Station], earlier: Iterable[Reading]
) -> tuple[Clocks, list[Reading], float]:
    """The clocks in this window, its own readings, and the error that those leave in every arrival."""
    own = [each.reading for each in stations if each.reading]
    relative, resolution_s = site.model_copy(update={"timing": "tdoa"}), max(s.resolution_s for s in stations)
    clocks = estimate_clocks(relative, [*earlier, *(Dated(each, 0) for each in own)], resolution_s)
    return clocks, own, min((each.error_m for each in stations if each.reading), default=0.0)
