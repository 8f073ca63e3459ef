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


@inlined
def _mean_kept(decay: float) -> float:
    """(1 − e⁻ᵈ)/d, with (1 + x + x²/2 + x³/6)⁸ for eᵈ and x = d/8: within 1e-3, and twice as fast."""
    x = min(decay, 100.0) / 8
    grown = 1 + x * (1 + x * (0.5 + x / 6))
    grown *= grown
    grown *= grown
    return (1 - 1 / (grown * grown)) / decay if decay > 1e-6 else 1 - decay / 2


@leaf
def _lag(widths: Floats, density: Floats, length: float, out: Floats) -> None:
    """out(τ) = ∫ density(t)·g(t − τ) dt for an exponential g of mean `length`. `out` may be `density`."""
    carried, rate = 0.0, 1 / abs(length)
    for step in range(len(density)):
        node = np.uint64(len(density) - 1 - step if length > 0 else step)
        here, decay = density[node], widths[node] * rate
        if abs(carried - here) > 1e-14:
            passed = (carried - here) * _mean_kept(decay)
            out[node], carried = here + passed, carried - passed * decay
        else:
            out[node] = here


@routine
def _density(arrival: Arrival, widths: Floats, weights: Floats) -> Floats:
    density = np.zeros(len(widths))
    for level in range(len(arrival.mass)):
        for node in range(len(widths)):
            density[node] += weights[level] * arrival.mass[level, node] / widths[node]
    return density


@leaf
def _normal(value: float, spread: float) -> float:
    return math.exp(-0.5 * (value / spread) ** 2) / (spread * math.sqrt(2 * math.pi))


@leaf
def _level_weights(
    arrival: Arrival, priors: Environments, expected: float, power: Floats, out: Floats
) -> float:
    """Each level's chance under `power`, over its chance in the chain. Returns their mean under the arrival.

    `power` is the mean and standard deviation of a normal ln(power/expected), and the share of paths that
    follow it.
    """
    mean = 0.0
    for level in range(len(arrival.variances)):
        excess = math.log(arrival.variances[level] / expected) - power[0]
        density = power[2] * _normal(excess, power[1]) + (1 - power[2]) * _normal(excess, priors.any_power)
        out[level] = density * priors.level_step / priors.level_chances[level]
        for mass in arrival.mass[level]:
            mean += out[level] * mass
    return mean


@leaf
def _fill(delays: Floats, chance: float, direct: Floats, rest: Floats, table: Floats) -> None:
    whole = part = 0.0
    for node in range(len(delays)):
        own, last = chance * max(direct[node], 0.0), max(node - 1, 0)
        table[node, DELAY], table[node, DIRECT], table[node, VALUE] = (
            delays[node],
            own,
            own + max(rest[node], 1e-30),
        )
        whole += (delays[node] - delays[last]) * (table[node, VALUE] + table[last, VALUE]) / 2
        part += (delays[node] - delays[last]) * (own + table[last, DIRECT]) / 2
        table[node, INTEGRAL], table[node, DIRECT_INTEGRAL] = whole, part


@kernel
def tabulate(
    arrival: Arrival, priors: Environments, expected_powers: Floats, errors: Floats, tables: Floats
) -> None:
    """Fill `tables` (errors, E, nodes or more, COLUMNS), as `Field.nodes` has them.

    `errors` are standard deviations of the range error, and `expected_powers` (E,) those of a direct path.
    """
    nodes, kinds = arrival.mass.shape[1], len(priors.echo_lengths)
    widths, lagged, own, other = (
        np.empty(nodes),
        np.empty((kinds + 1, nodes)),
        np.empty(nodes),
        np.empty(nodes),
    )
    blurred, delays = np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        delays[node], widths[node] = delay_at(arrival.node_map, float(node)), width_at(arrival.node_map, node)
    weights = np.ones(len(arrival.variances))
    first = _density(arrival, widths, weights)
    for kind in range(kinds):
        _lag(widths, first, priors.echo_lengths[kind], lagged[kind])
    _lag(widths, first, -priors.too_early_length, lagged[kinds])
    for index in range(len(priors.direct)):
        # The power of an arrival that is not in its place is taken to say nothing more of its delay.
        as_echo = _level_weights(arrival, priors, expected_powers[index], priors.echo_power[index], weights)
        as_direct = _level_weights(
            arrival, priors, expected_powers[index], priors.direct_power[index], weights
        )
        density = _density(arrival, widths, weights)
        for node in range(nodes):
            echoes = priors.floor
            for kind in range(kinds):
                echoes += priors.echo_chances[index, kind] * lagged[kind, node]
            other[node] = as_echo * echoes + as_direct * priors.too_early * lagged[kinds, node]
            other[node] += priors.unheard[index] * arrival.absent + 1e-30
        for step in range(len(errors)):
            jitter = errors[step] / math.sqrt(2) + 1e-9
            _lag(widths, density, math.hypot(jitter, priors.late[index]), own)
            _lag(widths, own, -math.hypot(jitter, priors.early[index]), own)
            rest = other
            if jitter > priors.echo_lengths[0] / 10:  # a smaller error hardly changes the echoes
                rest = blurred
                _lag(widths, other, jitter, rest)
                _lag(widths, rest, -jitter, rest)
            _fill(delays, priors.direct[index], own, rest, tables[step, index])
