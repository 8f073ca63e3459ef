"""How a learned site differs from the one that its user stated."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from dlm.base.arrays import Floats
from dlm.model.causes import duration, length
from dlm.model.geography.places import Sensor
from dlm.model.radio_map import unpacked
from dlm.model.result import OutputModel
from dlm.model.site import Site


class SensorCorrection(OutputModel):
    """What learning adds to the sensor's own keys."""

    clock_offset_s: float = 0.0
    range_offset_m: float = 0.0
    x: float = 0.0
    y: float = 0.0
    heading_deg: float = 0.0
    response: bool = Field(False, description="Its frequency response was learned")
    antenna_phases: bool = Field(False, description="Its antennas' phases were learned")

    @classmethod
    def between(cls, stated: Sensor, learned: Sensor) -> "SensorCorrection":
        return cls(
            clock_offset_s=learned.clock_offset_s - stated.clock_offset_s,
            range_offset_m=learned.range_offset_m - stated.range_offset_m,
            x=learned.x - stated.x,
            y=learned.y - stated.y,
            heading_deg=math.remainder(learned.heading_deg - stated.heading_deg, 360),
            response=learned.response != stated.response,
            antenna_phases=learned.antenna_phases_deg != stated.antenna_phases_deg,
        )

    def phrases(self) -> Iterator[str]:
        if self.clock_offset_s:
            side = "ahead" if self.clock_offset_s > 0 else "behind"
            yield f"its clock is {duration(abs(self.clock_offset_s))} {side}"
        if self.range_offset_m:
            side = "long" if self.range_offset_m > 0 else "short"
            yield f"its ranges read {abs(self.range_offset_m):.3g} m {side}"
        if self.x or self.y:
            yield f"it stands {self.x:+.2f} m in x and {self.y:+.2f} m in y from its position"
        if self.heading_deg:
            yield f"it is turned {self.heading_deg:+.1f}°"


def sensor_corrections(stated: Site, learned: Site) -> dict[str, SensorCorrection]:
    """By sensor, for those that have any."""
    found = {
        one.id: SensorCorrection.between(one, other)
        for one, other in zip(stated.sensors, learned.sensors, strict=True)
    }
    return {sensor: each for sensor, each in found.items() if each != SensorCorrection()}


def site_lines(stated: Site, site: Site) -> Iterator[str]:
    """What was learned of the site as a whole."""
    if site.propagation_speed_m_s != stated.propagation_speed_m_s:
        yield f"propagation speed: {site.propagation_speed_m_s:.5g} m/s, not {stated.propagation_speed_m_s:g}"
    if site.source_height_m != stated.source_height_m:
        yield f"source height: {site.source_height_m:.3g} m, not {stated.source_height_m:g}"
    if site.learned is None:
        yield "errors: nothing predicts these windows better than the defaults do"
        return
    if site.learned.misfit_odds:
        yield "errors: most windows fit no position, so a fix takes more links that agree"
        return
    if law := site.learned.law:
        near, far, errors_m = np.array(law.direct_m).T
        line = f"errors: direct paths are good to about {length(_middle(near + far, errors_m))}; "
        line += f"{law.blocked:.0%} of links are blocked"
        if law.late_m:
            near, far, excesses_m = np.array(law.late_m).T
            line += f", and about {length(_middle(near + far, excesses_m))} late"
        yield line
    if bearings := site.learned.bearings_deg:
        yield f"bearings: good to about {_middle(*np.array(bearings).T):.2g}°"
    if spread_m := site.learned.height_spread_m:
        yield f"ellipses allow for sources {spread_m:g} m from source_height_m; if heights vary, solve them"
    if radio := site.learned.map:
        yield f"map: {len(unpacked(radio.places, 2))} places, with a median error of {radio.error_m:g} m"
    yield f"the uncertainty of all this adds {site.learned.doubt_m:g} m to each position"


def _middle(chances: Floats, sizes: Floats) -> float:
    return float(sizes[np.searchsorted(np.cumsum(chances), chances.sum() / 2)])
