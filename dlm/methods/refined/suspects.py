"""Which sensors one window shows to be at fault, and why.

A late arrival is never held against a sensor here, since a blocked path looks the same. Only many windows tell
those apart: see `dlm.calibration.health`.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dlm import priors
from dlm.frontend.evidence import is_plain
from dlm.frontend.strays import stray_delay_s
from dlm.geometry.state import EMISSION
from dlm.kernels.paths.local import SOLID
from dlm.methods.problem import Problem
from dlm.methods.refined.hypotheses import Fault
from dlm.methods.refined.reasons import why_no_fix
from dlm.methods.refined.summary import Summary
from dlm.model import suspects

_LOUD, _QUIET = 500.0, 14.0  # the SNR of a source that is heard well, and a peak that noise seldom passes
_SWAPPED_RATIO = 3.0
_MOST_SILENT = 0.34  # of the sensors; more than that are hidden by the surroundings
_EARLY_DEVIATIONS = 5.0
_LIKELY = 0.6
_AS_DIRECT = 0.25  # of the power that a direct path should have
_ASTRAY = 0.05  # the likelihood of a bearing that no usual error explains
Finding = tuple[int, str]  # a row and a cause


def has_quiet_row(problem: Problem) -> bool:
    return bool(problem.channels.window.peaks.max(axis=1).min() < _QUIET)


def _swapped(problem: Problem) -> Iterator[Finding]:
    """Only rows with energy enough for a far stronger correlation are tried."""
    window = problem.channels.window
    peaks = window.peaks.max(axis=1)
    if (tried := peaks < np.minimum(window.links.energy / _SWAPPED_RATIO, _LOUD)).any():
        swapped = window.with_samples(window.samples.conj()).peaks.max(axis=1)
        for row in np.flatnonzero(tried & (swapped > np.maximum(_SWAPPED_RATIO * peaks, SOLID))).tolist():
            yield row, suspects.SWAPPED


def _dead(problem: Problem) -> Iterator[Finding]:
    yield from ((row, suspects.DEAD) for row in np.flatnonzero(problem.dead).tolist())


def _silent(problem: Problem, summaries: Sequence[Summary]) -> Iterator[Finding]:
    deaf = np.all([np.isnan(summary.arrivals_m) for summary in summaries], axis=0)
    deaf &= problem.channels.window.peaks.max(axis=1) < _QUIET
    if not deaf.any() or deaf.mean() > _MOST_SILENT:
        return
    for summary in summaries:
        powers = problem.channels.first_paths(summary.reception.source).solid_powers[~deaf]
        # Among buildings silence is usual, and there the others' powers differ widely too.
        hidden = summary.posterior.chance_of(priors.STREETS) > _LIKELY
        if np.median(powers) > _LOUD and (not hidden or powers.min() > np.median(powers) / 4):
            for row in np.flatnonzero(deaf).tolist():
                delay_s = stray_delay_s(problem.restored, row, summary.reception.source)
                direct_s = problem.model.arrivals_m(summary.state)[row] / problem.site.propagation_speed_m_s
                yield row, suspects.SILENT if delay_s is None else suspects.jumped(delay_s - direct_s)


def _early(summary: Summary) -> Iterator[Finding]:
    """A faint path ahead of the first solid one may be noise, so only the solid one is held against a link."""
    posterior, reception = summary.posterior, summary.reception
    solid_m = summary.problem.channels.first_paths(reception.source).solid_delays * reception.knot_m
    arrivals_m = np.maximum(summary.arrivals_m, solid_m)
    at_mode_m = summary.problem.model.arrivals_m(summary.state) - arrivals_m
    if not (at_mode_m > reception.resolution_m / 10).any():
        return
    leads_m = summary.problem.model.arrivals_m(posterior.states) - arrivals_m
    spreads_m = (
        np.array([arrival.spread for arrival in posterior.arrival_sets[-1].arrivals]) * reception.knot_m
    )
    errors_m = posterior.ladder.errors_m[posterior.rivals.steps[posterior.hypotheses], None]
    bars_m = _EARLY_DEVIATIONS * np.hypot(spreads_m, errors_m) + reception.resolution_m / 10
    for row in np.flatnonzero(posterior.weights @ (leads_m > bars_m) > _LIKELY).tolist():
        lead_m = at_mode_m[row]
        fits = reception.evidence.fits.of_link[row]
        if any(fit.gave_way for fit in (fits if reception.evidence.fits.surely_flawed else fits[:2])):
            if lead_m < priors.PATHS.before * reception.resolution_m:
                yield row, suspects.RESPONSE
        elif lead_m > 0:
            yield row, suspects.early(lead_m / summary.problem.site.propagation_speed_m_s)


def _misdirected(summary: Summary) -> Iterator[Finding]:
    """A first path that has the direct range and another bearing, at a fix that the other sensors give alone.

    A path round a near corner does that too, but is faint; and so can one that is hardly apart from an echo.
    """
    posterior, reception = summary.posterior, summary.reception
    directions, model = summary.directions, summary.problem.model
    if not directions or why_no_fix(summary):
        return
    gaps_m = np.abs(summary.arrivals_m - model.arrivals_m(summary.state))
    azimuths = model.directions(summary.state)[0]
    environment = posterior.chances(posterior.rivals.environments, posterior.weights).argmax()
    loud = (
        reception.channels.first_paths(reception.source).solid_powers
        > _AS_DIRECT * reception.expected_powers[:, environment]
    )
    for row, direction in directions.items():
        clear = loud[row] and is_plain(
            reception.evidence.fits.of_link[row][summary.arrival_set.fidelity].fitted
        )
        confirmed = np.count_nonzero(summary.direct_rows != row) > model.space.unknowns
        astray = direction.informative and direction.at(azimuths[row]) < _ASTRAY
        if clear and confirmed and astray and gaps_m[row] < reception.resolution_m / 10:
            yield row, suspects.ANTENNAS


def _of_source(summary: Summary) -> Iterator[Finding]:
    evidence = summary.reception.evidence
    yield from _early(summary)
    yield from _misdirected(summary)
    if evidence.fits.surely_flawed:
        flawed = (row for row, fits in enumerate(evidence.fits.of_link) if any(fit.gave_way for fit in fits))
        yield from ((row, suspects.RESPONSE) for row in flawed)
    if summary.fault == Fault.COMMON_DELAY:
        cause = suspects.common_delay(summary.state[EMISSION] / summary.problem.site.propagation_speed_m_s)
        yield from ((row, cause) for row in summary.direct_rows.tolist())


def name_suspects(problem: Problem, summaries: Sequence[Summary]) -> dict[str, str]:
    """By sensor. A sensor with several causes gets the surest."""
    heard = [summary for summary in summaries if summary.posterior.heard]
    findings = [*_dead(problem), *_swapped(problem)]
    if heard:
        findings += [*_silent(problem, heard), *(each for summary in heard for each in _of_source(summary))]
    causes = dict(reversed(findings))
    return {problem.sensor_ids[row]: causes[row] for row in sorted(causes)}
