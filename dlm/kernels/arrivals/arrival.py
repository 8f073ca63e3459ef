"""The posterior of one link's first arrival.

Only the front of the link matters, so the paths behind it are projected out and a chain (`chain`) visits the
rival explanations of what is left. `scan` turns those into a density.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.arrivals.chain import (
    MAX_FRONT,
    PathPrior,
    Sets,
    earliest_path,
    new_sets,
    sample,
)
from dlm.kernels.arrivals.scan import average
from dlm.kernels.arrivals.warp import delay_at, new_warp, width_at
from dlm.kernels.jit import kernel, leaf, routine
from dlm.kernels.linalg import factor, forward
from dlm.kernels.paths.deconvolve import Paths, Span, isolate, project_out
from dlm.kernels.paths.fit import Link, orthogonalize, sort
from dlm.kernels.spline import TAPS, Links, inner_product, interpolate, power, scaled, slope_taps, taps

SOLID = 25.0  # the power, over the noise, of a path that is surely there
_LONGEST_FRONT = 48  # resolution cells
_FAINTEST = 2.0  # a weaker path cannot be told from none


class Settings(NamedTuple):
    """Lengths are in resolution cells."""

    level_ratio: float  # between the variances of neighbouring levels; the first is the link's peak power
    first_chances: Floats
    later_chances: Floats
    rate_shape: float
    rate_length: float
    decay: float
    before: float  # the front reaches this far ahead of the first path found...
    behind: float  # ...and this far behind the first solid one
    finest: float  # the least spread of a first arrival that its grid resolves, in knots


class Arrival(NamedTuple):
    """p(r | first path at a node, of a level) times the level's chance and the node's width; it sums to 1."""

    warp: Floats  # the nodes, in knots from zero delay
    mass: Floats  # (levels, nodes)
    variances: Floats  # of the levels
    absent: float  # p(r | no path) on the same scale, for each knot
    median: float  # in knots from zero delay


@leaf
def _front(link: Link, knots: Floats, amplitudes: Complexes, settings: Settings) -> tuple[int, float, float]:
    """How many paths belong to the front, and where it begins and ends. With no solid path, that is all."""
    low, high = link.earliest, link.latest
    for path in range(len(knots)):
        if knots[path] > high or path == MAX_FRONT - 2:
            clear = max(knots[path - 1], knots[path] - link.cell / 4)  # of the first path behind the front
            return path, low, clear if knots[path] < high + link.cell else high
        if power(amplitudes[path]) > SOLID:
            low = max(link.earliest, knots[0] - settings.before * link.cell)
            high = min(high, knots[path] + settings.behind * link.cell)
    return len(knots), low, high


@routine
def _without_tail(
    link: Link, knots: Floats, amplitudes: Complexes, low: float, high: float
) -> tuple[Link, int]:
    """The link between two knots, less the paths `knots` and small shifts of the near ones.

    Returns it with the knot that its index 0 stands for.
    """
    start, size = int(low) - 2, int(high) - int(low) + TAPS
    near = 0
    while near < len(knots) and knots[near] < high + 3 * link.cell:
        near += 1
    count = len(knots) + near
    rows, lower = np.zeros((count, size), np.complex128), np.empty((count, count), np.complex128)
    target = np.empty(count, np.complex128)
    for row in range(count):
        path = row % max(len(knots), 1)
        first, weights = taps(knots[path])
        weights = weights if row == path else slope_taps(knots[path])
        target[row] = interpolate(link.correlation, first, weights)
        corner = link.block + first * link.stride
        for k in range(TAPS):
            for j in range(size):
                rows[row, j] += scaled(weights[k], link.gram[corner + k * link.stride + start + j])
        for other in range(row + 1):
            knot = knots[other % len(knots)]
            column, others = taps(knot)
            others = others if other < len(knots) else slope_taps(knot)
            lower[row, other] = inner_product(link.gram, corner + column, link.stride, weights, others)
        variance = 2 * power(amplitudes[path]) + _FAINTEST
        lower[row, row] += 1 / (variance if row == path else variance * (link.cell / 10) ** 2)
    factor(lower, count)
    forward(lower, count, target)
    orthogonalize(lower, count, rows)
    gram, left = np.empty(size * size, np.complex128), np.empty(size, np.complex128)
    project_out(link, rows, target, start, gram, left)
    return Link(gram, 0, size, left, low - start, high - start, link.cell, link.ridge), start


@routine
def _prior(link: Link, amplitudes: Complexes, settings: Settings) -> PathPrior:
    """Levels run down from the link's strongest path to the noise."""
    peak, levels = _FAINTEST * settings.level_ratio, 0
    for amplitude in amplitudes:
        peak = max(peak, power(amplitude))
    peak = min(peak, max(0.2 / link.ridge, _FAINTEST * settings.level_ratio))  # two paths may have cancelled
    while levels < len(settings.first_chances) and peak / settings.level_ratio**levels > 0.99 * _FAINTEST:
        levels += 1
    variances, first, later = np.empty(levels), np.empty(levels), np.empty(levels)
    for level in range(levels):
        variances[level] = peak / settings.level_ratio**level
        first[level] = math.log(settings.first_chances[level])
        later[level] = math.log(settings.later_chances[level])
    shape, length, moments = settings.rate_shape, settings.rate_length * link.cell, np.zeros(MAX_FRONT + 1)
    for count in range(MAX_FRONT):
        moments[count + 1] = moments[count] + math.log((shape + count) / length)
    return PathPrior(variances, first, later, shape, length, moments, settings.decay * link.cell)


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
    front: Link, prior: PathPrior, visited: Sets, warp: Floats, shift: float
) -> tuple[Floats, float]:
    """`Arrival.mass` and `Arrival.absent`. The front's knot 0 lies `shift` after zero delay."""
    nodes, levels = int(warp[4]), len(prior.variances)
    knots, widths, first, last = np.empty(nodes), np.empty(nodes), 0, 0
    for node in range(nodes):
        knots[node], widths[node] = delay_at(warp, float(node)) - shift, width_at(warp, node)
        first += knots[node] < front.earliest
        last += knots[node] <= front.latest
    inside, mass, total = np.zeros((levels, last - first)), np.zeros((levels, nodes)), 1e-30
    empty = average(front, prior, visited, knots[first:last], widths[first:last], inside)
    for value in inside.flat:
        total += value
    for level in range(levels):
        for node in range(first, last):
            mass[level, node] = inside[level, node - first] / total
    return mass, empty / total


@routine
def _faint_arrival(link: Link, prior: PathPrior, span: Span, origin: float) -> Arrival:
    """A long link with no solid path, as one path at most: a chain could not search so many delays."""
    length = span.latest - span.earliest
    warp = new_warp(
        span.earliest + length / 2, 100 * length, length, link.cell / 4, span.earliest, span.latest
    )
    mass, total, peak, median = np.zeros((len(prior.variances), int(warp[4]))), 1e-30, 0.0, 0.0
    for node in range(mass.shape[1]):
        knot, width = origin + delay_at(warp, float(node)), width_at(warp, node)
        if link.earliest <= knot <= link.latest:
            first, weights = taps(knot)
            corner = link.block + first * link.stride + first
            norm = max(inner_product(link.gram, corner, link.stride, weights, weights).real, 0.0)
            reach = power(interpolate(link.correlation, first, weights))
            for level in range(len(mass)):
                shrink = 1 / (1 + norm * prior.variances[level])
                exponent = min(prior.first[level] + reach * prior.variances[level] * shrink, 600.0)
                mass[level, node] = width * shrink * math.exp(exponent)
                total += mass[level, node]
            if reach > peak:
                peak, median = reach, knot - origin
    for level in range(len(mass)):
        for node in range(mass.shape[1]):
            mass[level, node] /= total
    return Arrival(warp, mass, prior.variances, 1 / total, median)


@kernel
def first_arrival(
    links: Links,
    sensor: int,
    source: int,
    paths: Paths,
    span: Span,
    settings: Settings,
    sets: int,
    stride: int,
) -> Arrival:
    """Run a chain from the fitted `paths`, keeping `sets` sets `stride` steps apart."""
    link = isolate(links, sensor, source, paths, span)
    knots = paths.knots[source, : paths.counts[source]]
    amplitudes = paths.amplitudes[source, : paths.counts[source]]
    prior = _prior(link, amplitudes, settings)
    count, low, high = _front(link, knots, amplitudes, settings)
    if high - low > _LONGEST_FRONT * link.cell and prior.variances[0] <= SOLID:
        return _faint_arrival(link, prior, span, links.origin[sensor])
    front, start = _without_tail(link, knots[count:], amplitudes[count:], low, high)
    visited = new_sets(sets + 2)
    _start_chain(front, prior, knots[:count], amplitudes[:count], start, visited)
    sample(front, prior, visited, stride, np.full(1, 0x9E3779B97F4A7C15, np.uint64))
    centre, spread = _sampled_first(front, visited)
    reach, shift = max(centre - front.earliest, front.latest - centre), start - links.origin[sensor]
    spread = max(spread, settings.finest)
    warp = new_warp(centre + shift, spread, reach, link.cell / 4, span.earliest, span.latest)
    mass, absent = _weigh_nodes(front, prior, visited, warp, shift)
    return Arrival(warp, mass, prior.variances, absent if count == len(knots) else 0.0, centre + shift)
