"""A reversible-jump Markov chain over the rival sets of paths at the leading edge of one link.

A path is a delay and a level: its amplitude is complex Gaussian with that level's variance, and is integrated
out. For a set with Gram matrix G, correlations b and variances V,

    ln p(r | set) = bᴴ(G + V⁻¹)⁻¹b − ln det(I + V·G) + const.

The first path's delay is uniform. Later ones are a Poisson process whose intensity decays behind it, with a
Gamma-distributed rate that is integrated out too, so sparse and dense channels need no setting.

A move is accepted with the chance min(1, posterior ratio × Hastings ratio). For a birth into a set of k paths the
Hastings ratio is (the range of delays × the levels)/(k + 1), and for a split 1/(k + 1) over the density of its gap
and level. Deaths and mergers have the inverses, and the other moves are symmetric.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dlm.base.arrays import Complexes, Floats, Ints
from dlm.kernels.jit import inlined, routine
from dlm.kernels.lanes import inner_product, interpolate
from dlm.kernels.paths.fit import Link
from dlm.kernels.spline import power, scaled, taps

MAX_LEADING = 10
_HOPELESS = 12.0  # no prior and no proposal ratio makes up for this fall in ln posterior
Seed = NDArray[np.uint64]
# The ratio of reverse to forward proposal density, 0 to refuse, and the paths that moved, or −1.
Proposal = tuple[float, int, int]


class ChainMoves(NamedTuple):
    """`dlm.priors.Moves`."""

    birth: float
    split: float
    relevel: float
    shift_two: float
    split_gap: float
    split_stays: float
    longest_shift: float


class PathPrior(NamedTuple):
    """Lengths are in knots."""

    variances: Floats  # of each level, descending
    first: Floats  # ln of each level's chance for the first path
    later: Floats  # and for a later one
    rate_shape: float  # the Gamma prior of the rate of later paths: as if this many had been seen...
    rate_length: float  # ...over this length
    log_moments: Floats  # ln E[rateⁿ] under that prior, n = 0 to MAX_LEADING
    decay: float  # the length over which their intensity falls by e


class Sets(NamedTuple):
    """S sets of paths, each in no order."""

    sizes: Ints  # (S,)
    knots: Floats  # (S, MAX_LEADING)
    levels: Ints  # (S, MAX_LEADING)
    gram: Complexes  # (S, MAX_LEADING, MAX_LEADING + 1), with the correlations b in the last column


@routine
def new_sets(count: int) -> Sets:
    return Sets(
        np.zeros(count, np.int64),
        np.empty((count, MAX_LEADING)),
        np.empty((count, MAX_LEADING), np.int64),
        np.empty((count, MAX_LEADING, MAX_LEADING + 1), np.complex128),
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
        sets.gram[new, path, MAX_LEADING] = sets.gram[old, path, MAX_LEADING]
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
    gram[path, path], gram[path, MAX_LEADING] = gram[last, last], gram[last, MAX_LEADING]


@inlined
def update_gram(link: Link, sets: Sets, which: int, path: int) -> None:
    """Bring the Gram matrix up to date with one path's knot."""
    first, weights = taps(sets.knots[which, path])
    sets.gram[which, path, MAX_LEADING] = interpolate(link.correlation, first, weights)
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
    """ln p(r | set). G + V⁻¹ = L·D·Lᴴ with ones on L's diagonal, which takes no square root.

    `lower` is left with L below its diagonal, D⁻¹ on it, (L·D)ᵀ above it, and D⁻¹·L⁻¹·b in its last column.
    """
    explained, determinant = 0.0, 1.0
    for i in range(sets.sizes[which]):
        variance = prior.variances[sets.levels[which, i]]
        pivot, left = sets.gram[which, i, i].real, sets.gram[which, i, MAX_LEADING]
        for j in range(i):
            total = sets.gram[which, i, j]
            for k in range(j):
                total -= lower[k, i] * lower[j, k].conjugate()
            lower[j, i], lower[i, j] = total, scaled(lower[j, j].real, total)
            pivot -= power(total) * lower[j, j].real
            left -= total * lower[j, MAX_LEADING]
        pivot = max(pivot, 0.0) + 1 / variance
        lower[i, i] = reciprocal = 1 / pivot
        lower[i, MAX_LEADING] = scaled(reciprocal, left)
        explained += power(left) * reciprocal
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
    """A path's knot, moved by `step` times its precision if it stood alone, and by at most half a resolution."""
    reach = abs(step) / math.sqrt(prior.variances[sets.levels[which, path]])
    return float(sets.knots[which, path] + math.copysign(min(reach, 0.5), step) * link.resolution)


@inlined
def _add_path(prior: PathPrior, sets: Sets, which: int, knot: float, seed: Seed) -> int:
    """A new path of any level. Returns its index."""
    path = sets.sizes[which]
    sets.knots[which, path], sets.levels[which, path] = knot, int(len(prior.variances) * _uniform(seed))
    sets.sizes[which] = path + 1
    return int(path)


@inlined
def _jump(link: Link, prior: PathPrior, sets: Sets, which: int, grows: bool, seed: Seed) -> Proposal:
    """The birth of a path anywhere, or the death of one."""
    size, choices = sets.sizes[which], (link.latest - link.earliest) * len(prior.variances)
    if grows:
        knot = link.earliest + (link.latest - link.earliest) * _uniform(seed)
        return choices / (size + 1), _add_path(prior, sets, which, knot, seed), -1
    drop(sets, which, int(size * _uniform(seed)))
    return size / choices, -1, -1


@inlined
def _pair(size: int, seed: Seed) -> tuple[int, int]:
    """Two of `size` paths, which differ unless there is only one."""
    path = int(size * _uniform(seed))
    other = path + 1 + int((size - 1) * _uniform(seed))
    return path, other - size if other >= size else other


@inlined
def _regroup(
    link: Link, prior: PathPrior, moves: ChainMoves, sets: Sets, which: int, grows: bool, seed: Seed
) -> Proposal:
    """The split of a path by a Laplace-distributed gap, or the merger of two that undoes it."""
    usual_gap, stays = moves.split_gap * link.resolution, moves.split_stays
    size, knots, choices = sets.sizes[which], sets.knots[which], 2 * usual_gap * len(prior.variances)
    (path, other), draw = _pair(size, seed), _uniform(seed)
    # The old path moves by −0.3 to 0.9 of the gap.
    share = 0.0 if draw < stays else 1.2 * (draw - stays) / (1 - stays) - 0.3
    if grows:
        rarity = 1 - _uniform(seed)
        gap = math.copysign(math.log(rarity) * usual_gap, _uniform(seed) - 0.5)
        knots[path] -= share * gap
        return choices / (rarity * (size + 1)), path, _add_path(prior, sets, which, knots[path] + gap, seed)
    if size == 1:
        return 0.0, -1, -1
    gap = knots[other] - knots[path]
    knots[path] += share * gap
    drop(sets, which, other)
    return size * math.exp(-abs(gap) / usual_gap) / choices, other if path == size - 1 else path, -1


@inlined
def _propose(link: Link, prior: PathPrior, moves: ChainMoves, sets: Sets, which: int, seed: Seed) -> Proposal:
    """Change one set at random, but for its Gram matrix."""
    size, move = sets.sizes[which], _uniform(seed)
    if (size == 0 and move >= moves.birth) or (size == MAX_LEADING and move < moves.birth):
        return 0.0, -1, -1
    if move < 2 * moves.birth:
        return _jump(link, prior, sets, which, move < moves.birth, seed)
    move -= 2 * moves.birth
    if move < 2 * moves.split:
        if size == MAX_LEADING and move < moves.split:
            return 0.0, -1, -1
        return _regroup(link, prior, moves, sets, which, move < moves.split, seed)
    move -= 2 * moves.split
    (path, other), draw = _pair(size, seed), _uniform(seed)
    if move < moves.relevel:
        sets.levels[which, path] += 1 if draw < 0.5 else -1
        return 1.0 if 0 <= sets.levels[which, path] < len(prior.variances) else 0.0, -1, -1
    scale, knots = 1.0 + (moves.longest_shift - 1) * _uniform(seed) ** 3, sets.knots[which]
    knots[path] = _shifted(link, prior, sets, which, path, scale * (2 * draw - 1))
    if move < moves.relevel + moves.shift_two and size > 1:  # close paths move together
        knots[other] = _shifted(link, prior, sets, which, other, scale * (2 * _uniform(seed) - 1))
        return 1.0, path, other
    return 1.0, path, -1


@inlined
def _step(
    link: Link,
    prior: PathPrior,
    moves: ChainMoves,
    sets: Sets,
    trial: int,
    value: float,
    lower: Complexes,
    seed: Seed,
) -> float:
    """Make set `trial` a neighbour of set 1 − `trial`. Returns its ln posterior if accepted, else NaN."""
    copy_set(sets, 1 - trial, trial)
    ratio, one, two = _propose(link, prior, moves, sets, trial, seed)
    for path in (one, two):
        if path >= 0 and not link.earliest <= sets.knots[trial, path] <= link.latest:
            ratio = 0.0
    if ratio == 0:
        return math.nan
    for path in (one, two):
        if path >= 0:
            update_gram(link, sets, trial, path)
    proposed = log_likelihood(prior, sets, trial, lower)
    if proposed < value - _HOPELESS:
        return math.nan
    proposed += log_prior(link, prior, sets, trial)
    return proposed if _uniform(seed) < ratio * math.exp(proposed - value) else math.nan


@routine
def sample(link: Link, prior: PathPrior, moves: ChainMoves, sets: Sets, stride: int, seed: Seed) -> None:
    """Start from set 0, and store every `stride`-th set from index 2 on. Sets 0 and 1 are overwritten."""
    lower, now, kept = np.empty((MAX_LEADING, MAX_LEADING + 1), np.complex128), 0, len(sets.sizes) - 2
    for path in range(sets.sizes[now]):
        update_gram(link, sets, now, path)
    value = log_likelihood(prior, sets, now, lower) + log_prior(link, prior, sets, now)
    for record in range(-kept // 8, kept):  # the first ninth is burn-in
        for _ in range(stride):
            accepted = _step(link, prior, moves, sets, 1 - now, value, lower, seed)
            if not math.isnan(accepted):
                now, value = 1 - now, accepted
        if record >= 0:
            copy_set(sets, now, record + 2)
