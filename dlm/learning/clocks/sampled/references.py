"""What one window's reference sources say of the sensors' clocks."""

from collections.abc import Iterable, Sequence

import numpy as np

from dlm.learning.clocks.sampled.history import Clocks, Dated, Reading, estimate_clocks
from dlm.methods.problem import Problem


def read_clocks(problem: Problem) -> list[Reading]:
    """For each reference that was heard: by sensor, its first solid path's delay less the direct delay."""
    site, channels, readings = problem.site, problem.channels, []
    for index, source in enumerate(site.sources):
        if (place := source.position) is not None:
            point = (place.x, place.y, site.source_height_m if place.z is None else place.z)
            direct_s = problem.model.ranges_m(point) / site.propagation_speed_m_s
            late_s = channels.first_paths(index).solid_delays * problem.cleaned.tables.knot_s - direct_s
            heard = zip(problem.sensor_ids, late_s.tolist(), strict=True)
            readings.append({sensor: value for sensor, value in heard if np.isfinite(value)})
    return [reading for reading in readings if reading]


def follow_clocks(problem: Problem, earlier: Iterable[Reading], own: Sequence[Reading]) -> Clocks:
    """The sensors' clocks in this window, whose readings are `own`."""
    references = [source.position is not None for source in problem.site.sources]
    resolution_s = float(problem.cleaned.tables.resolutions_s[references].max())
    return estimate_clocks(problem.site, [*earlier, *(Dated(each, 0) for each in own)], resolution_s)
