"""The density of the first arrival, from the sets of paths that a chain visited.

Each set R, with or without its first path, gives the exact density λ(τ | R) of one more path ahead of it. For a
level of variance v, and with c = a(τ)ᴴ·r and n = ‖a(τ)‖² each less its part along R,

    λ(τ, v | R) = p(R and that path) / p(R) · exp(v·|c|² / (1 + v·n)) / (1 + v·n).

Summing λ/(1 + ∫λ) over both kinds of visit is unbiased, and far smoother than a histogram of the chain.
Every inner loop runs over the nodes τ on real arrays, so that it compiles to vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.arrivals.chain import (
    MAX_LEADING,
    PathPrior,
    Sets,
    drop,
    earliest_path,
    log_likelihood,
    log_prior,
    log_room,
)
from dlm.kernels.jit import inlined, leaf, routine
from dlm.kernels.lanes import TAPS, interpolate
from dlm.kernels.paths.fit import Link, atom_row
from dlm.kernels.spline import taps


class _Scan(NamedTuple):
    """The nodes, and room to weigh one more path at each. An axis of 2 is the real and imaginary part."""

    knots: Floats
    widths: Floats
    rooms: Floats  # `log_room` of each
    rows: Floats  # (size of the link, 2, nodes): a(τ)ᴴ·b_j
    alone: Floats  # (3, nodes): a(τ)ᴴ·r, and ‖a(τ)‖²
    left: Floats  # the same two, less their parts along the set
    columns: Floats  # (MAX_LEADING, 2, nodes)
    exponents: Floats
    weights: Floats  # (levels, nodes)
    lower: Complexes


@routine
def _new_scan(link: Link, prior: PathPrior, knots: Floats, widths: Floats) -> _Scan:
    count, size = len(knots), len(link.correlation)
    rooms, rows, alone = np.empty(count), np.empty((size, 2, count)), np.empty((3, count))
    row = np.empty(size, np.complex128)
    for node in range(count):
        first, spline = taps(knots[node])
        atom_row(link, knots[node], 0, row)
        for j in range(size):
            rows[j, 0, node], rows[j, 1, node] = row[j].real, row[j].imag
        correlation = interpolate(link.correlation, first, spline)
        alone[0, node], alone[1, node] = correlation.real, correlation.imag
        alone[2, node] = interpolate(row, first, spline).real
        rooms[node] = log_room(link, prior, knots[node])
    left, columns = np.empty((3, count)), np.empty((MAX_LEADING, 2, count))
    weights = np.empty((len(prior.variances), count))
    lower = np.empty((MAX_LEADING, MAX_LEADING + 1), np.complex128)
    return _Scan(knots, widths, rooms, rows, alone, left, columns, np.empty(count), weights, lower)


@inlined
def _subtract(real: Floats, imag: Floats, column: Floats, weight: complex, count: int) -> None:
    for node in range(count):
        real[node] -= column[0, node] * weight.real - column[1, node] * weight.imag
        imag[node] -= column[0, node] * weight.imag + column[1, node] * weight.real


@inlined
def _project(scan: _Scan, knots: Floats, count: int) -> None:
    """Fill `scan.left`, given the set's factor in `scan.lower`."""
    left, lower = scan.left, scan.lower
    for part in range(3):
        for node in range(count):
            left[part, node] = scan.alone[part, node]
    for path in range(len(knots)):
        first, weights = taps(knots[path])
        column, rows = scan.columns[path], scan.rows[first : first + TAPS]
        for part in range(2):
            for node in range(count):
                total = 0.0
                for k in range(TAPS):
                    total += weights[k] * rows[k, part, node]
                column[part, node] = total
        for other in range(path):
            _subtract(column[0], column[1], scan.columns[other], lower[path, other].conjugate(), count)
        reciprocal = lower[path, path].real
        for node in range(count):
            left[2, node] -= reciprocal * (column[0, node] ** 2 + column[1, node] ** 2)
        _subtract(left[0], left[1], column, lower[path, MAX_LEADING], count)


@inlined
def _exp(x: float) -> float:
    """eˣ for x ≤ 0 as (1 + x/4096)⁴⁰⁹⁶: within 1% down to −9, and unlike `math.exp` it vectorizes."""
    value = max(1 + x / 4096, 0.96)
    for _ in range(12):
        value *= value
    return value


@leaf
def _weigh(link: Link, prior: PathPrior, sets: Sets, which: int, scan: _Scan, mass: Floats) -> float:
    """Add λ(level, τ | set)/(1 + ∫λ) to `mass`, and return 1/(1 + ∫λ)."""
    size, left, exponents, weights = sets.sizes[which], scan.left, scan.exponents, scan.weights
    limit, offset = math.inf, prior.log_moments[size] - log_prior(link, prior, sets, which)
    for path in range(size):
        limit = min(limit, sets.knots[which, path])
        offset += prior.later[sets.levels[which, path]] - sets.knots[which, path] / prior.decay
    count = 0
    for node in range(len(scan.knots)):
        count += scan.knots[node] < limit
    log_likelihood(prior, sets, which, scan.lower)
    _project(scan, sets.knots[which, :size], count)
    largest, widest = 0.0, 1 / prior.variances[0]
    for node in range(count):
        left[0, node], left[2, node] = left[0, node] ** 2 + left[1, node] ** 2, max(left[2, node], 0.0)
        exponents[node] = (
            offset + size * scan.knots[node] / prior.decay - (prior.rate_shape + size) * scan.rooms[node]
        )
        weights[0, node] = exponents[node] + left[0, node] / (left[2, node] + widest)
    for node in range(count):
        largest = max(largest, weights[0, node])
    total = without = math.exp(-largest)
    for level in range(len(prior.variances)):
        variance, shift = prior.variances[level], prior.first[level] - largest
        for node in range(count):
            shrink = 1 / (1 + left[2, node] * variance)
            chance = _exp(exponents[node] + shift + left[0, node] * variance * shrink)
            weights[level, node] = chance * shrink * scan.widths[node]
            total += weights[level, node]
    for level in range(len(prior.variances)):
        for node in range(count):
            mass[level, node] += weights[level, node] / total
    return without / total


@routine
def average(link: Link, prior: PathPrior, sets: Sets, knots: Floats, widths: Floats, mass: Floats) -> float:
    """Sum the first arrival's mass (levels, `knots`) over the sets from index 2 on, which this uses up.

    Returns the like sum for the empty set.
    """
    scan, empty = _new_scan(link, prior, knots, widths), 0.0
    for which in range(2, len(sets.sizes)):
        for _ in range(min(sets.sizes[which] + 1, 2)):
            without = _weigh(link, prior, sets, which, scan, mass)
            if sets.sizes[which] == 0:
                empty += without
            else:
                drop(sets, which, earliest_path(sets, which))
    return empty
