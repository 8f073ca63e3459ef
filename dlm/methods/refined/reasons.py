"""Why a location that was read off a posterior is no fix."""

import math

import numpy as np

from dlm import priors
from dlm.geometry.state import Z
from dlm.kernels.posterior.modes import main_mode
from dlm.methods import verdict
from dlm.methods.refined.hypotheses import Fault
from dlm.methods.refined.summary import UNLIKELY, Summary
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


def _gross_m(summary: Summary) -> float:
    """The range error beyond which the arrivals fit no position."""
    reception, prior = summary.reception, priors.RANGE_ERRORS
    usual_m = max(prior.usual_span * reception.span_m, prior.step * reception.least_error_m)
    return max(1.5 * usual_m, reception.resolution_m / 3)


def _misfit(summary: Summary, error_m: float) -> str:
    return verdict.misfit(error_m, flawed=summary.reception.evidence.fits.surely_flawed)


def _may_misfit(summary: Summary) -> bool:
    """Whether the arrivals speak for a gross error. Under one, a few of them often agree by chance."""
    posterior = summary.posterior
    gross = posterior.ladder.errors_m > _gross_m(summary)
    chance = posterior.chances(posterior.rivals.steps, posterior.weights)[gross].sum()
    return bool(chance > max(UNLIKELY, _TELLING * posterior.ladder.chances[gross].sum()))


def _few_agree(summary: Summary) -> str:
    """A blocked link begins with an echo, which is seldom both far behind and as strong as a direct path."""
    problem = summary.problem
    misses_m = np.abs(summary.arrivals_m - problem.model.arrivals_m(summary.state))
    powers = problem.channels.first_paths(summary.reception.source).solid_powers
    others = np.setdiff1d(np.flatnonzero(np.isfinite(misses_m)), summary.direct_rows)
    if (
        len(others) < 2
        or misses_m[others].min() < _gross_m(summary)
        or powers[others].min() <= _AS_STRONG * powers.max()
    ):
        return verdict.FEW_DIRECT_PATHS
    return _misfit(summary, float(np.median(misses_m[others])))


def _is_thin(summary: Summary) -> bool:
    """Near the line of the sensors that see it, or far outside them, a source is known along one axis only.

    One doubtful arrival stretches the mode too, but that is no fault of the layout, and the ellipse shows it.
    """
    ellipse, reception = ellipse_from_shape(summary.mode.scatter), summary.reception
    long_m = max(reception.resolution_m / 2, _LONG_SPANS * reception.span_m) / math.sqrt(GAUSSIAN_REACH)
    if ellipse.semi_major_m <= max(long_m, _THINNEST * ellipse.semi_minor_m):
        return False
    gradients = summary.problem.model.of(summary.direct_rows).linearize(summary.state)[1]
    information = gradients.T @ gradients + 1e-9 * np.eye(gradients.shape[1])
    least, most = np.linalg.eigvalsh(np.linalg.inv(information)[:Z, :Z])
    return bool(most > _THINNEST_LAYOUT**2 * least)


def _at_edge(summary: Summary) -> bool:
    """A source just outside the area piles the posterior up against its edge."""
    problem, state, (xx, _, yy) = summary.problem, summary.state, summary.mode.scatter
    gaps_m = np.minimum(state - problem.model.space.low, problem.model.space.high - state)[:Z]
    return bool((gaps_m < np.maximum(1.5 * np.sqrt([xx, yy]), problem.site.area.resolution_m / 2)).any())


def _is_mirrored(summary: Summary) -> bool:
    """Whether much of the other mass is one more peak, and not spread about."""
    posterior, radius_m = summary.posterior, summary.radius_m
    others = posterior.weights - summary.mode.weights
    rival = main_mode(posterior.states, posterior.sides, others / others.sum(), radius_m, radius_m)
    apart_m = math.dist(rival.centre[:Z], summary.mode.centre[:Z])
    return rival.share > _ONE_RIVAL and ellipse_from_shape(rival.scatter).semi_major_m < apart_m / 4


def _unchecked(summary: Summary) -> str | None:
    """Why the direct paths are too few to check one another."""
    space, share, direct = summary.problem.model.space, summary.mode.share, len(summary.direct_rows)
    freed = summary.fault == Fault.COMMON_DELAY or (summary.fault == Fault.HEIGHT and not space.solves(Z))
    spare = summary.measurements - verdict.direct_paths_needed(space) - freed
    outvoted = np.count_nonzero(np.isfinite(summary.arrivals_m)) - direct
    # A range and a bearing always fit some place, so one direct path needs the other links' echoes to agree.
    if spare < 0 and not (direct == 1 and spare == -1 and share > CONFIDENCE):
        return _few_agree(summary)
    if summary.fault == Fault.HEIGHT:
        return verdict.wrong_height(summary.state[Z], space)
    if spare == 0 and outvoted >= 2 and share < _OUTVOTED_SHARE:
        return verdict.MIRROR if _is_mirrored(summary) else verdict.FEW_DIRECT_PATHS
    # Wrong clocks are easier to believe than a wrong site and a blocked link at once.
    return verdict.MAY_MISFIT if spare == 0 and outvoted >= 1 and freed else None


def why_no_fix(summary: Summary) -> str | None:
    """None for a fix."""
    space, share = summary.problem.model.space, summary.mode.share
    if not summary.posterior.heard:
        return verdict.NOT_HEARD
    if not space.covers(summary.state):
        return verdict.OUTSIDE
    if summary.range_error_m > _gross_m(summary):
        return _misfit(summary, summary.range_error_m)
    if reason := _unchecked(summary):
        return reason
    if share < _FIX_SHARE and _is_mirrored(summary):
        return verdict.MIRROR
    if _may_misfit(summary):
        return verdict.MAY_MISFIT
    if share < _LONE_SHARE:
        return verdict.SCATTERED
    if space.solves(Z) and summary.heights[0][1] < _FIX_SHARE:
        return verdict.mirrored_height(summary.heights[1][0])
    if _is_thin(summary):
        return verdict.THIN
    return verdict.EDGE if _at_edge(summary) else None
