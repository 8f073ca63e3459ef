"""How well a direct delay τ explains a link whose first arrival has the density f:

    ℓ(τ) = (direct path)·f(τ) + Σ_k (blocked, kind k)·∫ f(t)·g_k(t − τ) dt + (nothing heard) + (outlier)

Each g_k is an exponential density of the first echo's excess delay. Nothing arrives before the direct path,
so behind f only the small outlier terms are left.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.kernels.arrivals.arrival import Arrival
from dlm.kernels.arrivals.warp import width_at
from dlm.kernels.jit import kernel, leaf, routine

_ANY_POWER = 3.5  # 15 dB, in ln


class Accounts(NamedTuple):
    """H rival accounts of the surroundings. Lengths are in knots."""

    direct: Floats  # (H,): the chance that the first arrival is the direct path
    early: Floats  # (H,): a direct path is then early by an exponential of this mean...
    late: Floats  # (H,): ...and late by one of this
    unheard: Floats  # (H,): the chance that a link has no path above the noise
    echo_chances: Floats  # (H, K)
    echo_lengths: Floats  # (K,): the means of g_k; negative for an arrival that is too early
    floor: float  # the density of a first arrival that has nothing to do with the source
    level_chances: Floats  # the chain's prior for the first path's level
    level_step: float  # ln of the ratio between levels
    direct_power: Floats  # (H, 3): a direct path's ln power over the expected, as `_level_weights` takes it
    echo_power: Floats  # (H, 3): the same for a first arrival that is an echo


@leaf
def _lag(widths: Floats, density: Floats, length: float, out: Floats) -> None:
    """out(τ) = ∫ density(t)·g(t − τ) dt for an exponential g of mean `length`. `out` may be `density`."""
    carried = 0.0
    for step in range(len(density)):
        node = len(density) - 1 - step if length > 0 else step
        here, decay = density[node], widths[node] / abs(length)
        if abs(carried - here) > 1e-12:
            kept = math.exp(-decay)
            out[node], carried = here + (carried - here) * (1 - kept) / decay, here + (carried - here) * kept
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
def _level_weights(arrival: Arrival, accounts: Accounts, expected: float, power: Floats, out: Floats) -> None:
    """Each level's chance under `power`, over its chance in the chain.

    `power` is the mean and standard deviation of a normal ln(power/expected), and the share of paths that
    follow it. The others may have nearly any power.
    """
    for level in range(len(arrival.variances)):
        excess = math.log(arrival.variances[level] / expected) - power[0]
        density = power[2] * _normal(excess, power[1]) + (1 - power[2]) * _normal(excess, _ANY_POWER)
        out[level] = density * accounts.level_step / accounts.level_chances[level]


@kernel
def tabulate(
    arrival: Arrival, accounts: Accounts, expected_powers: Floats, logs: Floats, direct: Floats
) -> None:
    """Fill `logs` (H, nodes or more) with ln ℓ, and `direct` with the direct path's share of ℓ."""
    nodes = arrival.mass.shape[1]
    widths, echoes = np.empty(nodes), np.empty((len(accounts.echo_lengths), nodes))
    for node in range(nodes):
        widths[node] = width_at(arrival.warp, node)
    weights = np.ones(len(arrival.variances))
    first = _density(arrival, widths, weights)
    for kind in range(len(echoes)):
        _lag(widths, first, accounts.echo_lengths[kind], echoes[kind])
    for account in range(len(accounts.direct)):
        _level_weights(arrival, accounts, expected_powers[account], accounts.echo_power[account], weights)
        as_echo = 0.0  # an echo's power is taken to say nothing more of its delay
        for level in range(len(weights)):
            for node in range(nodes):
                as_echo += weights[level] * arrival.mass[level, node]
        _level_weights(arrival, accounts, expected_powers[account], accounts.direct_power[account], weights)
        density = _density(arrival, widths, weights)
        _lag(widths, density, accounts.late[account], density)
        _lag(widths, density, -accounts.early[account], density)
        for node in range(nodes):
            own = accounts.direct[account] * max(density[node], 0.0)
            other = accounts.floor
            for kind in range(len(echoes)):
                other += accounts.echo_chances[account, kind] * echoes[kind, node]
            total = own + as_echo * other + accounts.unheard[account] * arrival.absent + 1e-30
            logs[account, node], direct[account, node] = math.log(total), own / total
