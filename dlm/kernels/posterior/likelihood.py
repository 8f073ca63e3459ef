"""How well a direct delay τ explains a link whose first arrival has the density f:

    ℓ(τ) = (direct path)·(f ∗ e)(τ) + Σ_k (blocked, kind k)·∫ f(t)·g_k(t − τ) dt + (nothing heard) + (outlier)

e is the density of the range error, which is exponential on either side. Each g_k is an exponential density of
the first echo's excess delay. Nothing arrives before the direct path, so behind f only the small outlier terms
are left. A convolution with an exponential is one pass over the nodes, since its value at one node is that at
the last, decayed, plus what lies between them.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.kernels.arrivals.arrival import Arrival
from dlm.kernels.arrivals.node_map import delay_at, width_at
from dlm.kernels.jit import inlined, kernel, leaf, routine
from dlm.kernels.posterior.field import DELAY, DIRECT, DIRECT_INTEGRAL, INTEGRAL, VALUE

_TINY = 1e-100  # keeps what decays from becoming subnormal, which is slow


class Environments(NamedTuple):
    """`dlm.priors.ENVIRONMENTS` for one window, E of them. Lengths are in knots."""

    direct: Floats  # (E,): the chance that the first arrival is the direct path
    early: Floats  # (E,): a direct path is then early by an exponential of this mean...
    late: Floats  # (E,): ...and late by one of this
    unheard: Floats  # (E,): the chance that a link has no path above the noise
    echo_chances: Floats  # (E, K)
    echo_lengths: Floats  # (K,): the means of g_k
    too_early: float  # the chance of an arrival before the direct path...
    too_early_length: float  # ...and the mean of its lead
    floor: float  # the density of a first arrival that has nothing to do with the source
    level_chances: Floats  # the chain's prior for the first path's level
    level_step: float  # ln of the ratio between levels
    direct_power: Floats  # (E, 3): a direct path's ln power over the expected, as `_level_weights` takes it
    echo_power: Floats  # (E, 3): the same for a first arrival that is an echo
    any_power: float  # the spread in ln of the powers that follow no rule


@leaf
def _decays(widths: Floats, length: float, out: Floats) -> None:
    """For each node's width d, in `length`s: e⁻ᵈ, and the mean (1 − e⁻ᵈ)/d over the node.

    eᵈ is (1 + x + x²/2 + x³/6)⁸ with x = d/8. That is within 1e-3, and unlike `math.exp` it vectorizes.
    """
    rate, kept, means = 1 / length, out[0], out[1]
    for node in range(len(widths)):
        decay = widths[node] * rate
        x = (decay if decay < 100.0 else 100.0) / 8
        grown = 1 + x * (1 + x * (0.5 + x / 6))
        grown *= grown
        grown *= grown
        kept[node] = 1 / (grown * grown)
        means[node] = (1 - kept[node]) / decay if decay > 1e-6 else 1 - decay / 2


@leaf
def _lag(decays: Floats, density: Floats, late: bool, out: Floats) -> None:
    """out(τ) = ∫ density(t)·g(±(t − τ)) dt for an exponential g, with + if `late`. `out` may be `density`."""
    carried = 0.0
    for step in range(len(density)):
        node = np.uint64(len(density) - 1 - step if late else step)
        here = density[node] + _TINY
        out[node] = here + (carried - here) * decays[1, node]
        carried = here + (carried - here) * decays[0, node]


@routine
def _density(arrival: Arrival, widths: Floats, weights: Floats) -> Floats:
    density = np.zeros(len(widths))
    for level in range(len(arrival.mass)):
        weight, mass = weights[level], arrival.mass[level]
        for node in range(len(widths)):
            density[node] += weight * mass[node]
    for node in range(len(widths)):
        density[node] /= widths[node]
    return density


@leaf
def _normal(value: float, spread: float) -> float:
    return math.exp(-0.5 * (value / spread) ** 2) / (spread * math.sqrt(2 * math.pi))


@leaf
def _level_weights(
    arrival: Arrival, priors: Environments, shares: Floats, expected: float, power: Floats, out: Floats
) -> float:
    """Each level's chance under `power`, over its chance in the chain. Returns their mean under `shares`.

    `power` is the mean and standard deviation of a normal ln(power/expected), and the share of paths that
    follow it.
    """
    mean = 0.0
    for level in range(len(shares)):
        excess = math.log(arrival.variances[level] / expected) - power[0]
        density = power[2] * _normal(excess, power[1]) + (1 - power[2]) * _normal(excess, priors.any_power)
        out[level] = density * priors.level_step / priors.level_chances[level]
        mean += out[level] * shares[level]
    return mean


@leaf
def _fill(delays: Floats, chance: float, direct: Floats, rest: Floats, table: Floats) -> None:
    whole = part = own_before = value_before = 0.0
    before = delays[0]
    for node in range(len(delays)):
        own, half = chance * max(direct[node], 0.0), (delays[node] - before) / 2
        value = own + max(rest[node], 1e-30)
        whole, part = whole + half * (value + value_before), part + half * (own + own_before)
        table[node, DELAY], table[node, DIRECT], table[node, VALUE] = delays[node], own, value
        table[node, INTEGRAL], table[node, DIRECT_INTEGRAL] = whole, part
        before, own_before, value_before = delays[node], own, value


@inlined
def _jitter(error: float) -> float:
    """The mean of each side of a range error with this standard deviation."""
    return error / math.sqrt(2) + 1e-9


@kernel
def tabulate(
    arrival: Arrival, priors: Environments, expected_powers: Floats, errors: Floats, tables: Floats
) -> None:
    """Fill `tables` (errors, E, nodes or more, COLUMNS), as `Field.nodes` has them.

    `errors` are standard deviations of the range error, and `expected_powers` (E,) those of a direct path.
    """
    (levels, nodes), kinds = arrival.mass.shape, len(priors.echo_lengths)
    delays, widths, weights, shares = np.empty(nodes), np.empty(nodes), np.ones(levels), np.zeros(levels)
    own, other, blurred = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    lagged, jitters, decays = (
        np.empty((kinds + 1, nodes)),
        np.empty((len(errors), 2, nodes)),
        np.empty((2, nodes)),
    )
    for node in range(nodes):
        delays[node], widths[node] = delay_at(arrival.node_map, float(node)), width_at(arrival.node_map, node)
    for level in range(levels):
        for node in range(nodes):
            shares[level] += arrival.mass[level, node]
    first = _density(arrival, widths, weights)
    for kind in range(kinds + 1):
        _decays(widths, priors.echo_lengths[kind] if kind < kinds else priors.too_early_length, decays)
        _lag(decays, first, kind < kinds, lagged[kind])
    for step in range(len(errors)):
        _decays(widths, _jitter(errors[step]), jitters[step])
    for index in range(len(priors.direct)):
        # The power of an arrival that is not in its place is taken to say nothing more of its delay.
        expected = expected_powers[index]
        as_echo = _level_weights(arrival, priors, shares, expected, priors.echo_power[index], weights)
        as_direct = _level_weights(arrival, priors, shares, expected, priors.direct_power[index], weights)
        density = _density(arrival, widths, weights)
        anywhere = as_echo * priors.floor + priors.unheard[index] * arrival.absent + 1e-30
        for node in range(nodes):
            other[node] = anywhere
        for kind in range(kinds + 1):
            chance = (
                as_echo * priors.echo_chances[index, kind] if kind < kinds else as_direct * priors.too_early
            )
            for node in range(nodes):
                other[node] += chance * lagged[kind, node]
        for step in range(len(errors)):
            jitter = _jitter(errors[step])
            for late, bias in ((True, priors.late[index]), (False, priors.early[index])):
                if bias > 0:
                    _decays(widths, math.hypot(jitter, bias), decays)
                _lag(decays if bias > 0 else jitters[step], density if late else own, late, own)
            rest = other
            if jitter > priors.echo_lengths[0] / 10:  # a smaller error hardly changes the echoes
                rest = blurred
                _lag(jitters[step], other, True, rest)
                _lag(jitters[step], rest, False, rest)
            _fill(delays, priors.direct[index], own, rest, tables[step, index])
