"""The faults of sensors that only their samples show."""

from collections.abc import Iterator, Sequence

import numpy as np

from dlm import priors
from dlm.frontend.strays import stray_delay_s
from dlm.fusion.suspects import Finding
from dlm.kernels.paths.local import SOLID
from dlm.methods.problem import Problem
from dlm.methods.refined.weighing import Weighed
from dlm.model import causes

_LOUD, _QUIET = 500.0, 14.0  # the SNR of a source that is heard well, and a peak that noise seldom passes
_SWAPPED_RATIO = 3.0
_IMAGE_RATIO = 20.0  # no receiver's I/Q image is less far down
_MOST_SILENT = 0.34  # of the sensors; more than that are hidden by the surroundings
_LIKELY = 0.6


def _swapped(problem: Problem) -> Iterator[Finding]:
    """Only rows with energy enough for a far stronger correlation are tried."""
    window = problem.channels.window
    peaks = window.peaks.max(axis=1)
    if (tried := peaks < np.minimum(window.links.energy / _SWAPPED_RATIO, _LOUD)).any():
        swapped = problem.conjugated.peaks.max(axis=1)
        for row in np.flatnonzero(tried & (swapped > np.maximum(_SWAPPED_RATIO * peaks, SOLID))).tolist():
            yield problem.sensor_ids[row], causes.SWAPPED


def is_image(problem: Problem, source: int) -> bool:
    """Whether most links hold a source only as a faint copy of what the conjugate of their samples holds.

    A receiver's I/Q imbalance makes such a copy, and a down-chirp is the conjugate of an up-chirp.
    """
    if len(problem.site.sources) == 1:
        return False
    window, copies = problem.channels.window, 0
    for row, paths in enumerate(problem.channels.paths):
        powers = np.abs(paths.amplitudes[source, : paths.counts[source]]) ** 2
        if len(powers) and _IMAGE_RATIO * powers.max() < window.links.energy[row] - window.samples.shape[1]:
            mirrored = problem.conjugated
            there = (
                abs(mirrored.links.correlation[row, source, round(paths.knots[source, powers.argmax()])]) ** 2
            )
            copies += there > max(_IMAGE_RATIO * powers.max(), mirrored.peaks[row, source] / 2, _LOUD)
    return 2 * copies > len(problem.sensor_ids)


def _silent(problem: Problem, sources: Sequence[Weighed]) -> Iterator[Finding]:
    rows = len(problem.sensor_ids)
    deaf = problem.channels.window.peaks.max(axis=1) < _QUIET
    if deaf.any():
        deaf &= np.all([np.isnan(each.estimate.arrivals_m[:rows]) for each in sources], axis=0)
    if not deaf.any() or deaf.mean() > _MOST_SILENT:
        return
    for each in sources:
        powers = problem.channels.first_paths(each.source).solid_powers[~deaf]
        # Among buildings silence is usual, and there the others' powers differ widely too.
        hidden = each.estimate.posterior.chance_of(priors.STREETS) > _LIKELY
        if np.median(powers) > _LOUD and (not hidden or powers.min() > np.median(powers) / 4):
            for row in np.flatnonzero(deaf).tolist():
                delay_s = stray_delay_s(problem.restored, row, each.source)
                direct_s = each.estimate.expected_m[row] / problem.site.propagation_speed_m_s
                yield (
                    problem.sensor_ids[row],
                    causes.SILENT if delay_s is None else causes.jumped(delay_s - direct_s),
                )


def suspects_in_samples(problem: Problem, sources: Sequence[Weighed]) -> Iterator[Finding]:
    """The surest first."""
    yield from ((problem.sensor_ids[row], causes.DEAD) for row in np.flatnonzero(problem.dead).tolist())
    yield from _swapped(problem)
    if heard := [each for each in sources if each.estimate.posterior.heard]:
        yield from _silent(problem, heard)
