"""A reversible-jump Markov chain over the rival sets of paths at the front of one link.

A path is a delay and a level: its amplitude is complex Gaussian with that level's variance, and is integrated
out. For a set with Gram matrix G, correlations b and variances V,

    ln p(r | set) = bᴴ(G + V⁻¹)⁻¹b − ln det(I + V·G) + const.

The first path's delay is uniform. Later ones are a Poisson process whose intensity decays behind it, with a
Gamma-distributed rate that is integrated out too, so sparse and dense channels need no setting.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dlm.base.arrays import Complexes, Floats, Ints
from dlm.kernels.jit import inlined, routine
from dlm.kernels.paths.fit import Link
from dlm.kernels.spline import inner_product, interpolate, power, scaled, taps

MAX_FRONT = 10
_HOPELESS = 12.0  # no prior and no proposal ratio makes up for this fall in ln posterior
Seed = NDArray[np.uint64]


class PathPrior(NamedTuple):
    """Lengths are in knots."""

    variances: Floats  # of each level, descending
    first: Floats  # ln of each level's chance for the first path
    later: Floats  # and for a later one
    rate_shape: float  # the Gamma prior of the rate of later paths: as if this many had been seen...
    rate_length: float  # ...over this length
    log_moments: Floats  # ln E[rateⁿ] under that prior, n = 0 to MAX_FRONT
    decay: float  # the length over which their intensity falls by e


class Sets(NamedTuple):
    """S sets of paths, each in no order."""

    sizes: Ints  # (S,)
    knots: Floats  # (S, MAX_FRONT)
    levels: Ints  # (S, MAX_FRONT)
    gram: Complexes  # (S, MAX_FRONT, MAX_FRONT + 1), with the correlations b in the last column


@routine
def new_sets(count: int) -> Sets:
    return Sets(
        np.zeros(count, np.int64),
        np.empty((count, MAX_FRONT)),
        np.empty((count, MAX_FRONT), np.int64),
        np.empty((count, MAX_FRONT, MAX_FRONT + 1), np.complex128),
    )


@inlined
def _uniform(seed: Seed) -> float:
    """Marsaglia's xorshift. The state is the caller's, so equal input gives an equal chain."""
    bits = seed[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    seed[0] = bits
    return float(np.int64(bits >> np.uint64(11))) / 2.0**53


@inlined
def copy_set(sets: Sets, old: int, new: int) -> None:
    size = sets.sizes[new] = sets.sizes[old]
    for path in range(size):
        sets.knots[new, path], sets.levels[new, path] = sets.knots[old, path], sets.levels[old, path]
        sets.gram[new, path, MAX_FRONT] = sets.gram[old, path, MAX_FRONT]
        for other in range(size):
            sets.gram[new, path, other] = sets.gram[old, path, other]


@inlined
def drop(sets: Sets, which: int, path: int) -> None:
    """Put the last path in the place of `path`."""
    last = sets.sizes[which] = sets.sizes[which] - 1
    sets.knots[which, path], sets.levels[which, path] = sets.knots[which, last], sets.levels[which, last]
    gram = sets.gram[which]
    for other in range(last):
        gram[path, other], gram[other, path] = gram[last, other], gram[other, last]
    gram[path, path], gram[path, MAX_FRONT] = gram[last, last], gram[last, MAX_FRONT]


@inlined
def place(link: Link, sets: Sets, which: int, path: int) -> None:
    """Bring the Gram matrix up to date with one path's knot."""
    first, weights = taps(sets.knots[which, path])
    sets.gram[which, path, MAX_FRONT] = interpolate(link.correlation, first, weights)
    for other in range(sets.sizes[which]):
        column, other_weights = taps(sets.knots[which, other])
        corner = link.block + first * link.stride + column
        product = inner_product(link.gram, corner, link.stride, weights, other_weights)
        sets.gram[which, other, path], sets.gram[which, path, other] = product.conjugate(), product


@inlined
def earliest_path(sets: Sets, which: int) -> int:
    first = 0
    for path in range(1, sets.sizes[which]):
        if sets.knots[which, path] < sets.knots[which, first]:
            first = path
    return first


@inlined
def log_likelihood(prior: PathPrior, sets: Sets, which: int, lower: Complexes) -> float:
    """ln p(r | set). Leaves the factor L of G + V⁻¹ in `lower`, and L⁻¹b in its last column."""
    explained, determinant = 0.0, 1.0
    for i in range(sets.sizes[which]):
        variance = prior.variances[sets.levels[which, i]]
        pivot, left = sets.gram[which, i, i].real, sets.gram[which, i, MAX_FRONT]
        for j in range(i):
            total = sets.gram[which, i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k].conjugate()
            total = lower[i, j] = scaled(lower[j, j].real, total)
            pivot -= power(total)
            left -= total * lower[j, MAX_FRONT]
        pivot = max(pivot, 0.0) + 1 / variance
        lower[i, i] = reciprocal = 1 / math.sqrt(pivot)
        lower[i, MAX_FRONT] = scaled(reciprocal, left)
        explained += power(left) * reciprocal * reciprocal
        determinant *= pivot * variance
    return explained - math.log(determinant)


@inlined
def log_room(link: Link, prior: PathPrior, first: float) -> float:
    """ln(1 + E/`rate_length`), E being the length behind a first path that later ones can use."""
    length = prior.decay * (1 - math.exp((first - link.latest) / prior.decay))
    return math.log(1 + length / prior.rate_length)


@inlined
def log_prior(link: Link, prior: PathPrior, sets: Sets, which: int) -> float:
    """The empty set weighs as much as one knot of first paths."""
    size = sets.sizes[which]
    if size == 0:
        return 0.0
    first = earliest_path(sets, which)
    start = sets.knots[which, first]
    total = prior.first[sets.levels[which, first]] + prior.log_moments[size - 1]
    for path in range(size):
        if path != first:
            total += prior.later[sets.levels[which, path]] - (sets.knots[which, path] - start) / prior.decay
    return float(total - (prior.rate_shape + size - 1) * log_room(link, prior, start))


@inlined
def _shifted(link: Link, prior: PathPrior, sets: Sets, which: int, path: int, step: float) -> float:
    """A path's knot, moved by `step` times its precision if it stood alone, and by at most half a cell."""
    reach = abs(step) / math.sqrt(prior.variances[sets.levels[which, path]])
    return float(sets.knots[which, path] + math.copysign(min(reach, 0.5), step) * link.cell)


@inlined
def _propose(link: Link, prior: PathPrior, sets: Sets, which: int, seed: Seed) -> tuple[float, int, int]:
    """Change one set at random, but for its Gram matrix.

    Returns the ratio of reverse to forward proposal density, 0 to refuse, and the paths that moved, or −1.
    """
    size, levels, move, knots = sets.sizes[which], len(prior.variances), _uniform(seed), sets.knots[which]
    width, usual_gap = link.latest - link.earliest, 0.35 * link.cell
    grows = move < 0.08 or 0.16 <= move < 0.31
    if (size == 0 and move >= 0.08) or (grows and size == MAX_FRONT):
        return 0.0, -1, -1
    path, draw = int(size * _uniform(seed)), _uniform(seed)
    other = path + 1 + int((size - 1) * _uniform(seed))
    other -= size if other >= size else 0
    share = 0.0 if draw < 0.25 else (draw - 0.25) * 1.6 - 0.3  # of a split's gap, by which the old path moves
    if grows:
        sets.sizes[which], sets.levels[which, size] = size + 1, int(levels * _uniform(seed))
    if move < 0.08:  # birth
        knots[size] = link.earliest + width * draw
        return width * levels / (size + 1), size, -1
    if move < 0.16:  # death
        drop(sets, which, path)
        return size / (width * levels), -1, -1
    if move < 0.31:  # split, by a Laplace-distributed gap
        rarity = 1 - _uniform(seed)
        gap = math.log(rarity) * (usual_gap if move < 0.235 else -usual_gap)
        knots[path], knots[size] = knots[path] - share * gap, knots[path] + (1 - share) * gap
        return 2 * usual_gap * levels / (rarity * (size + 1)), path, size
    if move < 0.46:  # merge
        gap = knots[other] - knots[path]
        if size == 1:
            return 0.0, -1, -1
        knots[path] += share * gap
        drop(sets, which, other)
        ratio = size * math.exp(-abs(gap) / usual_gap) / (2 * usual_gap * levels)
        return ratio, other if path == size - 1 else path, -1
    if move < 0.56:  # another level
        sets.levels[which, path] += 1 if draw < 0.5 else -1
        return 1.0 if 0 <= sets.levels[which, path] < levels else 0.0, -1, -1
    scale = 1.0 + 15 * _uniform(seed) ** 3
    knots[path] = _shifted(link, prior, sets, which, path, scale * (2 * draw - 1))
    if move < 0.72 and size > 1:  # close paths move together
        knots[other] = _shifted(link, prior, sets, which, other, scale * (2 * _uniform(seed) - 1))
        return 1.0, path, other
    return 1.0, path, -1


@inlined
def _step(
    link: Link, prior: PathPrior, sets: Sets, trial: int, value: float, lower: Complexes, seed: Seed
) -> float:
    """Make set `trial` a neighbour of set 1 − `trial`. Returns its ln posterior if accepted, else NaN."""
    copy_set(sets, 1 - trial, trial)
    ratio, one, two = _propose(link, prior, sets, trial, seed)
    for path in (one, two):
        if path >= 0 and not link.earliest <= sets.knots[trial, path] <= link.latest:
            ratio = 0.0
    if ratio == 0:
        return math.nan
    for path in (one, two):
        if path >= 0:
            place(link, sets, trial, path)
    proposed = log_likelihood(prior, sets, trial, lower)
    if proposed < value - _HOPELESS:
        return math.nan
    proposed += log_prior(link, prior, sets, trial)
    return proposed if _uniform(seed) < ratio * math.exp(proposed - value) else math.nan


@routine
def sample(link: Link, prior: PathPrior, sets: Sets, stride: int, seed: Seed) -> None:
    """Start from set 0, and store every `stride`-th set from index 2 on. Sets 0 and 1 are overwritten."""
    lower, now, kept = np.empty((MAX_FRONT, MAX_FRONT + 1), np.complex128), 0, len(sets.sizes) - 2
    for path in range(sets.sizes[now]):
        place(link, sets, now, path)
    value = log_likelihood(prior, sets, now, lower) + log_prior(link, prior, sets, now)
    for record in range(-kept // 8, kept):  # the first ninth is burn-in
        for _ in range(stride):
            accepted = _step(link, prior, sets, 1 - now, value, lower, seed)
            if not math.isnan(accepted):
                now, value = 1 - now, accepted
        if record >= 0:
            copy_set(sets, now, record + 2)
