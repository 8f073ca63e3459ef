"""The `quality` of a position, for methods that have no posterior to judge it by."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv

from dlm.base.arrays import Floats
from dlm.geometry.state import EMISSION, StateSpace, X, Y, Z
from dlm.methods.problem import Problem
from dlm.model import causes
from dlm.model.result import Location, SocpLocation
from dlm.model.site import Site

_FALSE_ALARM = 0.01


def direct_paths_needed(space: StateSpace) -> int:
    """One more than the unknowns, since as many paths as unknowns fit some position whatever they are."""
    return space.unknowns + 1


def silent(source_id: str, stray_s: float | None = None) -> Location:
    """`stray_s` is when the source arrives, if that is outside the site's delays."""
    return Location.missing(
        source_id, causes.NOT_HEARD if stray_s is None else causes.heard_elsewhen(stray_s)
    )


def at_edge(site: Site, point: Floats) -> bool:
    area = site.area
    margin_m = min(point[0] - area.x_min, area.x_max - point[0], point[1] - area.y_min, area.y_max - point[1])
    return bool(margin_m < area.resolution_m * 0.75)


def stands_out(problem: Problem, source: int, score: float) -> bool:
    """Whether Σ_l |aᴴr_l|² = `score` is more than noise gives anywhere in 99 windows of 100."""
    area, site = problem.site.area, problem.site
    step_m = problem.cleaned.tables.resolutions_s[source] * site.propagation_speed_m_s / 2
    extents_m = (
        area.x_max - area.x_min,
        area.y_max - area.y_min,
        (problem.grid.shape[2] - 1) * problem.grid.step_m,
    )
    looks = math.prod(1 + extent_m / step_m for extent_m in extents_m)
    return bool(score > gammainccinv(len(problem.sensor_ids), _FALSE_ALARM / looks))


def is_mirrored(problem: Problem, source: int, point: Floats, rows: Sequence[int]) -> bool:
    """Whether the sensors in `rows` stand so nearly in a line that the point's image in it fits as well."""
    model = problem.model.of(rows)
    positions = model.sensors[:, :Z]
    centre = positions.mean(axis=0)
    normal = np.linalg.eigh((positions - centre).T @ (positions - centre))[1][:, 0]
    image = point - 2 * normal * ((point - centre) @ normal)
    if not model.space.covers(image):
        return False
    resolution_m = problem.cleaned.tables.resolutions_s[source] * problem.site.propagation_speed_m_s
    apart = math.dist(point, image) > resolution_m / 3
    return apart and bool(np.abs(model.ranges_m(point) - model.ranges_m(image)).max() < resolution_m / 10)


def emission_time_s(problem: Problem, state: Floats) -> float | None:
    """None where the site says when sources emit."""
    solved = problem.model.space.solves(EMISSION)
    return float(state[EMISSION]) / problem.site.propagation_speed_m_s if solved else None


def judge(
    problem: Problem,
    source: int,
    state: Floats,
    los_rows: Sequence[int],
    socp: SocpLocation | None = None,
) -> Location:
    """A location in `state`, whose direct paths reach the rows `los_rows` of the window."""
    site, space, point, reason = problem.site, problem.model.space.level(), state[:Z], None
    if len(los_rows) < direct_paths_needed(space):
        reason = causes.FEW_DIRECT_PATHS
    elif is_mirrored(problem, source, point, los_rows):
        reason = causes.MIRROR
    elif at_edge(site, point):
        reason = causes.EDGE
    return Location(
        source=site.sources[source].id,
        x=float(state[X]),
        y=float(state[Y]),
        z=space.height_m,
        quality="ambiguous" if reason else "fix",
        reason=reason.text if reason else None,
        reason_code=reason.code if reason else None,
        los_sensors=[problem.sensor_ids[row] for row in sorted(los_rows)],
        emission_time_s=emission_time_s(problem, state),
        socp=socp,
    )
