"""Why a location that was read off a posterior is no fix."""

import math

import numpy as np

from dlm.base.arrays import Bools
from dlm.fusion.estimate import UNLIKELY, Estimate
from dlm.fusion.hypotheses import Fault
from dlm.fusion.range_errors import gross_error_m
from dlm.geometry.state import Z
from dlm.kernels.posterior.modes import main_mode
from dlm.model import causes
from dlm.model.causes import Cause
from dlm.model.ellipses import CONFIDENCE, GAUSSIAN_REACH, ellipse_from_shape

# A fix needs this share of the posterior in its mode: beside a second peak; with the rest spread thin; and where
# just enough links agree while two or more do not, since among those a few agree by chance.
_FIX_SHARE, _LONE_SHARE, _OUTVOTED_SHARE = 0.8, 0.72, 0.9
_ONE_RIVAL = 0.4  # of the mass outside the mode, in a second peak
_AS_STRONG = 0.5  # of the strongest first path's power
_TELLING = 4.0  # a chance that has grown by this factor, from the prior
_THINNEST = 4.0  # the mode's length over its width...
_LONG_SPANS = 0.05  # ...when it is longer than this share of the span...
_THINNEST_LAYOUT = 2.5  # ...and the sensors' directions alone would give this ratio


def misfit_chances(estimate: Estimate) -> tuple[float, float]:
    """Of a gross error, before the window's evidence and after it."""
    posterior = estimate.posterior
    gross = posterior.errors.errors_m > gross_error_m(estimate.setting)
    after = posterior.chances(posterior.hypotheses.steps, posterior.weights)
    return float(posterior.errors.chances[gross].sum()), float(after[gross].sum())


def _may_misfit(estimate: Estimate) -> bool:
    """Whether the arrivals speak for a gross error. Under one, a few of them often agree by chance."""
    before, after = misfit_chances(estimate)
    return after > max(UNLIKELY, _TELLING * before)


def _few_agree(estimate: Estimate) -> Cause:
    """A blocked link begins with an echo, which is seldom both far behind and as strong as a direct path."""
    setting, misses_m = estimate.setting, np.abs(estimate.arrivals_m - estimate.expected_m)
    powers, others = np.array([link.solid_snr for link in setting.links]), np.isfinite(misses_m)
    others[estimate.direct_rows] = False
    strong = powers > _AS_STRONG * np.nan_to_num(powers).max()
    if _bearings_misfit(estimate, strong):
        return causes.BEARINGS_MISFIT
    if others.sum() < 2 or misses_m[others].min() < gross_error_m(setting) or not strong[others].all():
        return causes.FEW_DIRECT_PATHS
    return causes.misfit(float(np.median(misses_m[others])), flawed=setting.evidence.flawed)


def _bearings_misfit(estimate: Estimate, strong: Bools) -> bool:
    """Whether the bearings are of no use, or those of strong and plain first paths do not meet."""
    if not estimate.bearings or estimate.fault == Fault.BEARINGS:
        return bool(estimate.bearings)
    links, towards = estimate.setting.links, estimate.model.directions(estimate.state)[0]
    clear = [
        row
        for row, each in estimate.bearings.items()
        if each.informative and links[row].plain and strong[row]
    ]
    astray = [row for row in clear if estimate.bearings[row].at(towards[row]) < 1]
    return len(clear) == len(links) > 1 and 2 * len(astray) >= len(clear)


def _is_thin(estimate: Estimate) -> bool:
    """Near the line of the sensors that see it, or far outside them, a source is known along one axis only.

    One doubtful arrival stretches the mode too, but that is no fault of the layout, and the ellipse shows it.
    """
    ellipse, setting = ellipse_from_shape(estimate.mode.scatter), estimate.setting
    long_m = max(setting.evidence.resolution_m / 2, _LONG_SPANS * setting.span_m) / math.sqrt(GAUSSIAN_REACH)
    if ellipse.semi_major_m <= max(long_m, _THINNEST * ellipse.semi_minor_m):
        return False
    gradients = estimate.model.of(estimate.direct_rows).linearize(estimate.state)[1]
    information = gradients.T @ gradients + 1e-9 * np.eye(gradients.shape[1])
    least, most = np.linalg.eigvalsh(np.linalg.inv(information)[:Z, :Z])
    return bool(most > _THINNEST_LAYOUT**2 * least)


def _at_edge(estimate: Estimate) -> bool:
    """A source just outside the area piles the posterior up against its edge."""
    (x, y, _), (xx, _, yy), area = estimate.mode.centre, estimate.mode.scatter, estimate.setting.site.area
    cell_m = area.resolution_m / 2 if estimate.setting.evidence.hint else 0.0
    gaps_m = min(x - area.x_min, area.x_max - x), min(y - area.y_min, area.y_max - y)
    return any(gap_m < max(1.5 * math.sqrt(own), cell_m) for gap_m, own in zip(gaps_m, (xx, yy), strict=True))


def _is_mirrored(estimate: Estimate) -> bool:
    """Whether much of the other mass is one more peak, and not spread about."""
    posterior, radius_m = estimate.posterior, estimate.radius_m
    others = posterior.weights - estimate.mode.weights
    rival = main_mode(posterior.states, posterior.sides, others / others.sum(), radius_m, radius_m)
    apart_m = math.dist(rival.centre[:Z], estimate.mode.centre[:Z])
    return rival.share > _ONE_RIVAL and ellipse_from_shape(rival.scatter).semi_major_m < apart_m / 4


def _unchecked(estimate: Estimate) -> Cause | None:
    """Why the direct paths are too few to check one another. As many as the unknowns fit some place, always."""
    space, share, direct = estimate.model.space, estimate.mode.share, len(estimate.direct_rows)
    freed = estimate.fault == Fault.COMMON_DELAY or (estimate.fault == Fault.HEIGHT and not space.solves(Z))
    spare = estimate.measurements - space.unknowns - 1 - freed
    outvoted = np.count_nonzero(np.isfinite(estimate.arrivals_m) | ~estimate.setting.timed) - direct
    if estimate.setting.law and share > CONFIDENCE and direct + outvoted > space.unknowns + 1:
        spare = max(spare, 0)  # a learned law knows how late blocked links are, so they check the others too
    # A range and a bearing always fit some place, so one direct path needs the other links' echoes to agree.
    if spare < 0 and not (direct == 1 and spare == -1 and share > CONFIDENCE):
        return _few_agree(estimate)
    if estimate.fault == Fault.HEIGHT:
        return causes.wrong_height(estimate.state[Z], space.low[Z], space.high[Z])
    if spare == 0 and outvoted >= 2 and share < _OUTVOTED_SHARE:
        return causes.MIRROR if _is_mirrored(estimate) else causes.FEW_DIRECT_PATHS
    # Wrong clocks are easier to believe than a wrong site and a blocked link at once.
    return causes.MAY_MISFIT if spare == 0 and outvoted >= 1 and freed else None


def why_no_fix(estimate: Estimate) -> Cause | None:
    """None for a fix."""
    setting, space, share = estimate.setting, estimate.model.space, estimate.mode.share
    if not estimate.posterior.heard:
        return causes.NOT_HEARD
    if setting.evidence.aliased:
        return causes.ALIASED
    if not space.covers(estimate.state):
        return causes.OUTSIDE
    if estimate.range_error_m > gross_error_m(setting):
        return causes.misfit(estimate.range_error_m, flawed=setting.evidence.flawed)
    if estimate.posterior.mapped < 0.5 and (cause := _unchecked(estimate)):
        return cause
    if share < _FIX_SHARE and _is_mirrored(estimate):
        return causes.MIRROR
    if _may_misfit(estimate):
        return causes.MAY_MISFIT
    if share < _LONE_SHARE:
        return causes.SCATTERED
    if space.solves(Z) and estimate.heights[0][1] < _FIX_SHARE:
        return causes.mirrored_height(estimate.heights[1][0])
    if estimate.posterior.mapped < 0.5 and _is_thin(estimate):
        return causes.THIN
    if _at_edge(estimate):
        return causes.EDGE
    reach_m = estimate.ellipse.semi_major_m
    return causes.inaccurate(reach_m, setting.accuracy_m) if reach_m > setting.accuracy_m else None
