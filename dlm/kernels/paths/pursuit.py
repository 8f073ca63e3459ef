"""The paths of one source alone, at a cost that grows only in step with their number.

Matching pursuit puts a path at the peak of what is left, and fits it together with the paths near it while the
others stay. Later paths only need to be out of the way, so the full search of `fit` is kept for the leading ones.
"""

import math

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.jit import kernel, leaf, routine
from dlm.kernels.lanes import interpolate
from dlm.kernels.paths.deconvolve import DelayRange, Paths, isolate
from dlm.kernels.paths.fit import (
    MAX_PATHS,
    Link,
    Workspace,
    least_squares,
    new_workspace,
    prune,
    select_paths,
)
from dlm.kernels.paths.local import SOLID
from dlm.kernels.spline import WindowLinks, power, subtract_atom, taps

_NEAR, _LEADING = 4.0, 9.0  # in resolutions: about a new path, and after the first solid one
_FEW, _LOUD = 8, 1e5  # paths, and a link's peak over the noise
_MOST_PURSUED = MAX_PATHS - 8  # leaves room for those that only the full search shows


@leaf
def _peak(link: Link) -> tuple[int, float]:
    """The whole knot at which the correlation is largest, and its power there."""
    left, peak, most = link.correlation, 0, 0.0
    for k in range(math.ceil(link.earliest), int(link.latest) + 1):
        here = power(66 * left[k] + 26 * (left[k - 1] + left[k + 1]) + left[k - 2] + left[k + 2])
        if here > most:
            peak, most = k, here
    return peak, most / 120**2


@leaf
def _lift(links: WindowLinks, link: Link, paths: Paths, low: float, high: float, lifted: Floats) -> int:
    """Move the paths between two knots to `lifted`, and give them back to the link's correlation."""
    knots, amplitudes, kept, count = paths.knots[0], paths.amplitudes[0], 0, 0
    for path in range(paths.counts[0]):
        if low <= knots[path] <= high:
            subtract_atom(links, link.block, knots[path], -amplitudes[path], link.correlation)
            lifted[count], count = knots[path], count + 1
        else:
            knots[kept], amplitudes[kept], kept = knots[path], amplitudes[path], kept + 1
    paths.counts[0] = kept
    return count


@leaf
def _lay(
    links: WindowLinks, link: Link, paths: Paths, knots: Floats, amplitudes: Complexes, count: int
) -> None:
    """Add paths in order of delay, and take them out of the link's correlation."""
    for path in range(min(count, MAX_PATHS - paths.counts[0])):
        at = paths.counts[0]
        while at > 0 and paths.knots[0, at - 1] > knots[path]:
            paths.knots[0, at], paths.amplitudes[0, at] = paths.knots[0, at - 1], paths.amplitudes[0, at - 1]
            at -= 1
        paths.knots[0, at], paths.amplitudes[0, at] = knots[path], amplitudes[path]
        paths.counts[0] += 1
        subtract_atom(links, link.block, knots[path], amplitudes[path], link.correlation)


@routine
def _pursue(links: WindowLinks, link: Link, paths: Paths, work: Workspace, penalty: float) -> None:
    near, reach = np.empty(MAX_PATHS), _NEAR * link.resolution
    for _ in range(2 * MAX_PATHS):
        peak, gain = _peak(link)
        if gain < 0.7 * penalty or paths.counts[0] >= _MOST_PURSUED:
            break
        count = _lift(links, link, paths, peak - reach, peak + reach, near)
        near[count] = peak
        fitted = prune(link, near, count + 1, work, penalty)[0]
        _lay(links, link, paths, near, work.amplitudes[0], fitted)
        if fitted <= count and gain < 2 * penalty:
            break


@leaf
def _end_of_leading(link: Link, paths: Paths) -> float:
    """Few paths are cheap to fit together, and a loud one must be, since it leaks into all the others."""
    if paths.counts[0] <= _FEW or link.ridge < 0.1 / _LOUD:
        return link.latest
    for path in range(paths.counts[0]):
        if power(paths.amplitudes[0, path]) > SOLID:
            return float(min(paths.knots[0, path] + _LEADING * link.resolution, link.latest))
    return link.latest


@kernel
def pursue(
    links: WindowLinks, sensor: int, paths: Paths, delay_range: DelayRange, penalty: float
) -> tuple[float, float]:
    """Find the paths of a window's only source, from any delays in `paths`. Returns as `deconvolve` does."""
    link, work, knots = isolate(links, sensor, 0, paths, delay_range), new_workspace(1), paths.knots[0].copy()
    count, paths.counts[0] = paths.counts[0], 0
    least_squares(link, knots, count, work)
    _lay(links, link, paths, knots, work.amplitudes[0], count)
    _pursue(links, link, paths, work, penalty)
    end = _end_of_leading(link, paths)
    count = _lift(links, link, paths, -math.inf, end, knots)
    leading = Link(
        link.gram, link.block, link.stride, link.correlation, link.earliest, end, link.resolution, link.ridge
    )
    count, raised = select_paths(leading, knots, count, work, penalty)
    _lay(links, link, paths, knots, work.amplitudes[0], count)
    energy = links.energy[sensor]
    for path in range(paths.counts[0]):
        first, weights = taps(paths.knots[0, path])
        along = interpolate(links.correlation[sensor, 0], first, weights)
        along += interpolate(link.correlation, first, weights)
        energy -= (paths.amplitudes[0, path].conjugate() * along).real
    return max(energy, 0.0), raised / penalty
