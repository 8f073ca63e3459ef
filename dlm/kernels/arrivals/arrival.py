"""The posterior of one link's first arrival.

    f(τ, level) ∝ Σ over the sets of paths whose first is (τ, level) of p(r | set)·p(set)

Only the link's leading edge matters, so the paths behind it are projected out, and a chain (`chain`) visits the
rival sets in what is left. `scan` turns those into a density, on nodes that are dense about the chain's median.

A long link with no solid path gets the term of one path alone, at every delay. With a level's variance v,

    p(r | τ, v) / p(r | no path) = exp(v·|aᴴr|² / (1 + v·‖a‖²)) / (1 + v·‖a‖²).

That takes no account of later paths, whose absence counts against a first one in the chain. So noise alone looks
about three times as much like a path on such a link.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.evidence.arrival import Arrival
from dlm.kernels.arrivals.chain import (
    MAX_LEADING,
    ChainMoves,
    PathPrior,
    Sets,
    earliest_path,
    new_sets,
    sample,
)
from dlm.kernels.arrivals.node_map import delay_at, new_node_map, node_at, width_at
from dlm.kernels.arrivals.scan import average
from dlm.kernels.jit import kernel, leaf, routine
from dlm.kernels.lanes import inner_product, interpolate
from dlm.kernels.paths.fit import Link, sort
from dlm.kernels.paths.local import FAINTEST, SOLID, Fitted, without_tail
from dlm.kernels.spline import power, taps

# Resolutions that a chain may search. Its memory grows with the square of the knots, so with an oversampled
# waveform it searches only so many of those, unless they are very few resolutions.
_LONGEST_EDGE, _MOST_KNOTS, _SHORTEST_EDGE = 48, 2000, 4
_MOST_NODES = 1500  # over the delays of a link with no solid path


class ChainSettings(NamedTuple):
    """`dlm.priors.PathPriors`, the chain's moves, and the grid of delays."""

    level_ratio: float
    first_levels: Floats
    later_levels: Floats
    rate_shape: float
    rate_length: float
    decay: float
    before: float
    behind: float
    moves: ChainMoves
    finest: float  # the least spread of a first arrival that its grid resolves, in knots
    low: float  # the grid's first and last delay, in knots from zero delay
    high: float


@leaf
def _longest_edge(link: Link) -> float:
    return min(_LONGEST_EDGE * link.resolution, max(_MOST_KNOTS, _SHORTEST_EDGE * link.resolution))


@leaf
def _leading_edge(
    link: Link, knots: Floats, amplitudes: Complexes, settings: ChainSettings
) -> tuple[int, float, float]:
    """How many paths belong to the leading edge, and where it begins and ends. With no solid path, that is all."""
    low, high = link.earliest, link.latest
    for path in range(len(knots)):
        if knots[path] > high or path == MAX_LEADING - 2:
            low = max(low, knots[0] - _longest_edge(link))
            clear = max(knots[path - 1], knots[path] - link.resolution / 4)  # of the path behind the edge
            return path, low, clear if knots[path] < high + link.resolution else high
        if power(amplitudes[path]) > SOLID:
            low = max(link.earliest, knots[0] - settings.before * link.resolution)
            high = min(high, knots[path] + settings.behind * link.resolution)
    return len(knots), low, high


@routine
def _prior(link: Link, amplitudes: Complexes, settings: ChainSettings) -> PathPrior:
    """Levels run down from the link's strongest path to the noise."""
    peak, levels = FAINTEST * settings.level_ratio, 0
    for amplitude in amplitudes:
        peak = max(peak, power(amplitude))
    peak = min(peak, max(0.2 / link.ridge, FAINTEST * settings.level_ratio))  # two paths may have cancelled
    while levels < len(settings.first_levels) and peak / settings.level_ratio**levels > 0.99 * FAINTEST:
        levels += 1
    variances, first, later = np.empty(levels), np.empty(levels), np.empty(levels)
    for level in range(levels):
        variances[level] = peak / settings.level_ratio**level
        first[level] = math.log(settings.first_levels[level])
        later[level] = math.log(settings.later_levels[level])
    shape, length, moments = (
        settings.rate_shape,
        settings.rate_length * link.resolution,
        np.zeros(MAX_LEADING + 1),
    )
    for count in range(MAX_LEADING):
        moments[count + 1] = moments[count] + math.log((shape + count) / length)
    return PathPrior(variances, first, later, shape, length, moments, settings.decay * link.resolution)


@leaf
def _start_chain(
    link: Link, prior: PathPrior, knots: Floats, amplitudes: Complexes, start: int, sets: Sets
) -> None:
    for path in range(len(knots)):
        level = len(prior.variances) - 1
        while level > 0 and 2 * prior.variances[level] < power(amplitudes[path]):
            level -= 1
        sets.sizes[0], sets.levels[0, path] = path + 1, level
        sets.knots[0, path] = min(max(knots[path] - start, link.earliest), link.latest)


@routine
def _sampled_first(link: Link, sets: Sets) -> tuple[float, float]:
    """The median of the chain's first arrivals, and their spread about it."""
    firsts, count = np.empty(len(sets.sizes)), 0
    for which in range(2, len(sets.sizes)):
        if sets.sizes[which] > 0:
            firsts[count], count = sets.knots[which, earliest_path(sets, which)], count + 1
    if count < 8:
        return (link.earliest + link.latest) / 2, link.latest - link.earliest
    sort(firsts, count)
    return firsts[count // 2], (firsts[2 * count // 3] - firsts[count // 3]) / 0.86


@routine
def _weigh_nodes(
    leading: Link, prior: PathPrior, visited: Sets, node_map: Floats, shift: float
) -> tuple[Floats, float]:
    """`Arrival.mass` and `Arrival.absent`. The edge's knot 0 lies `shift` after zero delay."""
    nodes, levels = int(node_map[4]), len(prior.variances)
    knots, widths, first, last = np.empty(nodes), np.empty(nodes), 0, 0
    for node in range(nodes):
        knots[node], widths[node] = delay_at(node_map, float(node)) - shift, width_at(node_map, node)
        first += knots[node] < leading.earliest
        last += knots[node] <= leading.latest
    inside, mass, total = np.zeros((levels, last - first)), np.zeros((levels, nodes)), 1e-30
    empty = average(leading, prior, visited, knots[first:last], widths[first:last], inside)
    for value in inside.flat:
        total += value
    for level in range(levels):
        for node in range(first, last):
            mass[level, node] = inside[level, node - first] / total
    return mass, empty / total


@routine
def _faint_arrival(fitted: Fitted, prior: PathPrior, settings: ChainSettings) -> Arrival:
    """A long link with no solid path, as one path at most: a chain could not search so many delays."""
    link, length = fitted.link, fitted.link.latest - fitted.link.earliest
    centre, coarsest = (
        link.earliest + length / 2 - fitted.origin,
        max(link.resolution / 4, length / _MOST_NODES),
    )
    node_map = new_node_map(centre, length / 4, length / 2, coarsest, settings.low, settings.high)
    mass, total, peak, median = np.zeros((len(prior.variances), int(node_map[4]))), 1e-30, 0.0, 0.0
    width = link.resolution / 12
    for step in range(int(length / width)):
        knot = link.earliest + (step + 0.5) * width
        first, weights = taps(knot)
        corner = link.block + first * link.stride + first
        norm = max(inner_product(link.gram, corner, link.stride, weights, weights).real, 0.0)
        reach, node = (
            power(interpolate(link.correlation, first, weights)),
            node_at(node_map, knot - fitted.origin),
        )
        for level in range(len(mass)):
            shrink = 1 / (1 + norm * prior.variances[level])
            exponent = min(prior.first[level] + reach * prior.variances[level] * shrink, 600.0)
            part = width * shrink * math.exp(exponent)
            mass[level, int(node)] += part * (1 - node + int(node))
            mass[level, int(node) + 1] += part * (node - int(node))
            total += part
        if reach > peak:
            peak, median = reach, knot - fitted.origin
    for level in range(len(mass)):
        for index in range(mass.shape[1]):
            mass[level, index] /= total
    return Arrival(node_map, mass, _over_noise(prior, fitted), 1 / total, median, length, True)


@routine
def _over_noise(prior: PathPrior, fitted: Fitted) -> Floats:
    variances = prior.variances.copy()
    for level in range(len(variances)):
        variances[level] *= fitted.noise
    return variances


@leaf
def _stray_paths(fitted: Fitted) -> int:
    """How many faint paths lie too far ahead of the first solid one to share a leading edge with it."""
    knots, stray = fitted.knots, 0
    for path in range(len(knots)):
        if power(fitted.amplitudes[path]) > SOLID:
            while knots[stray] < knots[path] - _longest_edge(fitted.link):
                stray += 1
            break
    return stray


@kernel
def first_arrival(fitted: Fitted, settings: ChainSettings, sets: int, stride: int) -> Arrival:
    """Run a chain from the fitted paths, keeping `sets` sets `stride` steps apart."""
    link, stray = fitted.link, _stray_paths(fitted)
    knots, amplitudes = fitted.knots[stray:], fitted.amplitudes[stray:]
    prior = _prior(link, amplitudes, settings)
    count, low, high = _leading_edge(link, knots, amplitudes, settings)
    if high - low > _longest_edge(link) and prior.variances[0] <= SOLID:
        return _faint_arrival(fitted, prior, settings)
    leading, start = without_tail(link, knots[count:], amplitudes[count:], low, high)
    visited = new_sets(sets + 2)
    _start_chain(leading, prior, knots[:count], amplitudes[:count], start, visited)
    sample(leading, prior, settings.moves, visited, stride, np.full(1, 0x9E3779B97F4A7C15, np.uint64))
    centre, spread = _sampled_first(leading, visited)
    reach, shift = max(centre - leading.earliest, leading.latest - centre), start - fitted.origin
    spread = max(spread, settings.finest)
    node_map = new_node_map(centre + shift, spread, reach, link.resolution / 4, settings.low, settings.high)
    mass, absent = _weigh_nodes(leading, prior, visited, node_map, shift)
    absent = absent if count == len(knots) else 0.0
    return Arrival(node_map, mass, _over_noise(prior, fitted), absent, centre + shift, spread, False)
