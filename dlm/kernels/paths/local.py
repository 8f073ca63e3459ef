"""A short stretch of a link, with nuisance signals integrated out.

Let the capture hold Σ_m x_m·n_m besides the paths of interest, with x_m complex Gaussian of unit variance.
That is noise of covariance C = I + N·Nᴴ. With L·Lᴴ = I + Nᴴ·N, and R = L⁻¹·Nᴴ·B for the basis B,

    Bᴴ·C⁻¹·B = Bᴴ·B − Rᴴ·R,      Bᴴ·C⁻¹·r = Bᴴ·r − Rᴴ·L⁻¹·Nᴴ·r.

So a `Link` with that Gram matrix and that correlation is an ordinary link in white noise, and every kernel
works on it unchanged. Two kinds of nuisance are used.

The **tail** is the paths behind the stretch: each one's atom, and for the near ones its slope too.

A receiver's **filter** turns the channel h into h + Σ_k x_k·(p_k ∗ h), where the p_k are a few smooth shapes over
the band (`dlm.frontend.shapes`). All paths share the x_k. So a few numbers explain what would otherwise take
paths on either side of every real one.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.jit import kernel, leaf, routine
from dlm.kernels.lanes import TAPS, add_multiple, add_rows, inner_product, interpolate
from dlm.kernels.linalg import backward, dot, factor, forward
from dlm.kernels.paths.fit import MAX_PATHS, Link, least_squares, new_workspace, orthogonalize, select_paths
from dlm.kernels.spline import gram_rows, power, scaled, slope_taps, spread, taps

SOLID = 25.0  # the power, over the noise, of a path that is surely there
FAINTEST = 2.0  # a weaker path cannot be told from none
_BEFORE, _BEHIND = 5.0, 8.0  # resolutions around the first solid path that a rough fit covers
_WITHIN = 0.03  # and that path has this share of the link's peak power
_MOST_KNOTS = 600  # of such a stretch, however oversampled the waveform


class Fitted(NamedTuple):
    """A link with its best set of paths, in order of delay."""

    link: Link
    origin: float  # the link's knot of zero delay
    knots: Floats
    amplitudes: Complexes
    noise: float  # the power that the link was divided by, beyond the capture's noise
    gain: float  # ln of the fit's likelihood less its paths' penalty, to compare two fits of one stretch


class Filter(NamedTuple):
    """What a receiver adds to a channel, as taps `step` knots apart about zero delay."""

    mean: Complexes
    shapes: Complexes  # (K, taps): the p_k
    step: int


class _Nuisance(NamedTuple):
    rows: Complexes  # R
    lower: Complexes  # L
    target: Complexes  # L⁻¹·Nᴴ·r


@leaf
def project_out(
    link: Link, rows: Complexes, target: Complexes, start: int, gram: Complexes, left: Complexes
) -> None:
    """Fill a dense Gram matrix and a correlation, from knot `start` on, less their parts along `rows`."""
    size = len(left)
    for i in range(size):
        out, corner = gram[i * size : (i + 1) * size], link.block + (start + i) * link.stride + start
        own, left[i] = link.gram[corner : corner + size], link.correlation[start + i]
        for j in range(size):
            out[j] = own[j]
        for path in range(len(rows)):
            left[i] -= rows[path, i].conjugate() * target[path]
            add_multiple(out, rows[path], -rows[path, i].conjugate())


@routine
def _integrated_out(
    link: Link, rows: Complexes, lower: Complexes, target: Complexes, start: int, low: float, high: float
) -> Link:
    """Given Nᴴ·B from knot `start` on, I + Nᴴ·N and Nᴴ·r. It leaves R, L and L⁻¹·Nᴴ·r in them."""
    count, size = rows.shape
    factor(lower, count)
    forward(lower, count, target)
    orthogonalize(lower, count, rows)
    gram, left = np.empty(size * size, np.complex128), np.empty(size, np.complex128)
    project_out(link, rows, target, start, gram, left)
    return Link(gram, 0, size, left, low - start, high - start, link.resolution, link.ridge)


@routine
def without_tail(
    link: Link, knots: Floats, amplitudes: Complexes, low: float, high: float
) -> tuple[Link, int]:
    """The link between two knots, less the paths `knots` and small shifts of the near ones.

    Returns it with the knot that its index 0 stands for.
    """
    start, size = int(low) - 2, int(high) - int(low) + TAPS
    near = 0
    while near < len(knots) and knots[near] < high + 3 * link.resolution:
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
        add_rows(rows[row], link.gram, gram_rows(corner + start, link.stride), weights, 1, 1j)
        for other in range(row + 1):
            knot = knots[other % len(knots)]
            column, others = taps(knot)
            others = others if other < len(knots) else slope_taps(knot)
            lower[row, other] = inner_product(link.gram, corner + column, link.stride, weights, others)
        variance = 2 * power(amplitudes[path]) + FAINTEST
        lower[row, row] += 1 / (variance if row == path else variance * (link.resolution / 10) ** 2)
    return _integrated_out(link, rows, lower, target, start, low, high), start


@leaf
def _through(
    link: Link, channel: Complexes, gains: Complexes, step: int, signal: Complexes, row: Complexes
) -> None:
    """Add `channel` through a filter to `signal`, and that signal's products with a dense link's basis to `row`."""
    size = len(channel)
    for tap in range(len(gains)):
        shift = (tap - len(gains) // 2) * step
        for knot in range(max(0, -shift), min(size, size - shift)):
            signal[knot + shift] += gains[tap] * channel[knot]
    for i in range(size):
        if signal[i] != 0:
            add_multiple(row, link.gram[i * size :], signal[i].conjugate())


@routine
def _without_filter(link: Link, channel: Complexes, prior: Filter) -> tuple[Link, float, _Nuisance]:
    """A dense link less what the filter adds to `channel`, and ln of the likelihood that this alone gains."""
    count, size = len(prior.shapes), len(channel)
    signals, rows = np.zeros((count + 1, size), np.complex128), np.zeros((count + 1, size), np.complex128)
    lower, target = np.empty((count, count), np.complex128), np.empty(count, np.complex128)
    _through(link, channel, prior.mean, prior.step, signals[count], rows[count])
    gain = dot(signals[count], link.correlation, size).real
    for j in range(size):
        link.correlation[j] -= rows[count, j].conjugate()
    gain += dot(signals[count], link.correlation, size).real
    for term in range(count):
        _through(link, channel, prior.shapes[term], prior.step, signals[term], rows[term])
        for other in range(term + 1):
            lower[term, other] = 1.0 if term == other else 0.0
            for j in range(size):
                lower[term, other] += rows[term, j] * signals[other, j]
        target[term] = dot(signals[term], link.correlation, size)
    left = (
        _integrated_out(link, rows[:count], lower, target, 0, link.earliest, link.latest) if count else link
    )
    for term in range(count):
        gain += power(target[term]) + 2 * math.log(lower[term, term].real)
    return left, gain, _Nuisance(rows, lower, target)


@leaf
def _likeliest(nuisance: _Nuisance, knots: Floats, amplitudes: Complexes) -> None:
    """Turn `nuisance.target` into the likeliest x, given the paths."""
    for path in range(len(knots)):
        first, weights = taps(knots[path])
        for term in range(len(nuisance.target)):
            nuisance.target[term] -= interpolate(nuisance.rows[term], first, weights) * amplitudes[path]
    backward(nuisance.lower, len(nuisance.target), nuisance.target)


@leaf
def _first_solid(amplitudes: Complexes, least: float) -> int:
    """The first path with a power of `least`, or else the strongest."""
    strongest = 0
    for path in range(len(amplitudes)):
        if power(amplitudes[path]) >= least:
            return path
        if power(amplitudes[path]) > power(amplitudes[strongest]):
            strongest = path
    return strongest


@kernel
def fit_roughly(
    exact: Fitted, snr: float, floor: float, prior: Filter, penalty: float
) -> tuple[Fitted, Complexes]:
    """The link's leading stretch and its paths, under a `dlm.priors.Fidelity`. The link has a path.

    `snr` is the peak power of its correlation. Also returns the likeliest x of the filter.
    """
    link, knots, amplitudes, noise = exact.link, exact.knots, exact.amplitudes, 1 + floor * snr
    anchor, unit = (
        knots[_first_solid(amplitudes, max(SOLID * noise, _WITHIN * snr))],
        min(link.resolution, _MOST_KNOTS / (_BEFORE + _BEHIND)),
    )
    low = max(link.earliest, min(anchor - _BEFORE * unit, max(knots[0] - unit, anchor - 3 * _BEFORE * unit)))
    high, count = min(link.latest, anchor + _BEHIND * unit), 0
    while count < len(knots) and knots[count] <= high:
        count += 1
    near, start = without_tail(link, knots[count:], amplitudes[count:], low, high)
    channel, shrink = np.zeros(len(near.correlation), np.complex128), 1 / math.sqrt(noise)
    for knot in range(len(channel)):
        near.correlation[knot] *= shrink
    for path in range(count if len(prior.shapes) else 0):
        if knots[path] >= low:
            spread(channel, knots[path] - start, scaled(shrink, amplitudes[path]))
    near, gain, nuisance = _without_filter(near, channel, prior)
    near = Link(
        near.gram,
        0,
        near.stride,
        near.correlation,
        low - start,
        high - start,
        link.resolution,
        0.1 * noise / snr,
    )
    work, found = new_workspace(1), np.empty(MAX_PATHS)
    size = select_paths(near, found, 0, work, penalty)[0]
    gain += least_squares(near, found, size, work) - penalty * size
    _likeliest(nuisance, found[:size], work.amplitudes[0])
    return Fitted(
        near, exact.origin - start, found[:size], work.amplitudes[0, :size], noise, gain
    ), nuisance.target
