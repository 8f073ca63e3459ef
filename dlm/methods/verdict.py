"""The `quality` of a position, for methods that have no posterior to judge it by."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv

from dlm.base.arrays import Floats
from dlm.geometry.state import EMISSION, StateSpace, X, Y, Z
from dlm.methods.problem import Problem
from dlm.model.result import Location, SocpLocation
from dlm.model.site import Site
from dlm.model.suspects import duration

FEW_DIRECT_PATHS = "too few direct paths"
MIRROR = "a mirror solution"
THIN = "a long thin ellipse: the sensors that see the source lie on one line or on one side of it"
SCATTERED = "the arrivals fit many positions, and none clearly"
MAY_MISFIT = "the arrivals may fit no position, and agree by chance; check the clocks and the survey"
EDGE = "at the edge of the area"
OUTSIDE = "outside the area, beyond its edge"
NOT_HEARD = "source not heard"
_FALSE_ALARM = 0.01


def misfit(error_m: float, *, flawed: bool) -> str:
    remedy = "calibrate the receivers, then " * flawed + "check the clocks and the survey"
    return f"the arrivals fit no position: they disagree by about {float(f'{error_m:.2g}'):.10g} m; {remedy}"


def wrong_height(found_m: float, space: StateSpace) -> str:
    given = f"source_height_m = {space.height_m:g}"
    if space.solves(Z):
        given = f"one from z_min = {space.low[Z]:g} to z_max = {space.high[Z]:g}"
    return f"the arrivals fit a height of about {found_m:.1f} m, not {given}"


def mirrored_height(other_m: float) -> str:
    return (
        f"{MIRROR}: a height of {other_m:.1f} m, across the sensors' plane, fits too; narrow z_min and z_max"
    )


def off_carrier(offset_hz: float) -> str:
    return f"a likely cause is a carrier offset of about {offset_hz:+,.0f} Hz: raise max_frequency_offset_hz"


def leftover(known: str) -> str:
    return (
        f"it may be only what is left of {known!r}, which stands there: check that waveform and its carrier"
    )


def direct_paths_needed(space: StateSpace) -> int:
    """One more than the unknowns, since as many paths as unknowns fit some position whatever they are."""
    return space.unknowns + 1


def silent(source_id: str, stray_s: float | None = None) -> Location:
    """`stray_s` is when the source arrives, if that is outside the site's delays."""
    reason = NOT_HEARD
    if stray_s is not None:
        when = f"{duration(abs(stray_s))} {'after' if stray_s > 0 else 'before'} the epoch"
        reason += (
            f" within max_delay_s: it arrives {when}; look for a delay in all receivers, or raise max_delay_s"
        )
    return Location(source=source_id, x=None, y=None, z=None, quality="none", reason=reason)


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
        reason = FEW_DIRECT_PATHS
    elif is_mirrored(problem, source, point, los_rows):
        reason = MIRROR
    elif at_edge(site, point):
        reason = EDGE
    return Location(
        source=site.sources[source].id,
        x=float(state[X]),
        y=float(state[Y]),
        z=space.height_m,
        quality="ambiguous" if reason else "fix",
        reason=reason,
        los_sensors=[problem.sensor_ids[row] for row in sorted(los_rows)],
        emission_time_s=emission_time_s(problem, state),
        socp=socp,
    )
