"""A short stretch of a link, with nuisance signals integrated out.

Let the capture hold Σ_m x_m·n_m besides the paths of interest, with x_m complex Gaussian of unit variance.
That is noise of covariance C = I + N·Nᴴ. With L·Lᴴ = I + Nᴴ·N, and R = L⁻¹·Nᴴ·B for the basis B,

    Bᴴ·C⁻¹·B = Bᴴ·B − Rᴴ·R,      Bᴴ·C⁻¹·r = Bᴴ·r − Rᴴ·L⁻¹·Nᴴ·r.

So a `Link` with that Gram matrix and that correlation is an ordinary link in white noise, and every kernel
works on it unchanged. Two kinds of nuisance are used.

The **tail** is the paths behind the stretch: each one's atom, and for the near ones its slope too.

The **roll-off** is a filter that droops, or whose phase curves, towards both edges of the band. It turns the
channel h into h + x·(h(t − d) + h(t + d) − 2ρ·h(t)), where d is about half a resolution and ρ the atom's
autocorrelation there, so that the gain stays. All paths share x. So one number explains what would otherwise
take a path on either side of every real one.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.jit import kernel, leaf, routine
from dlm.kernels.linalg import dot, factor, forward
from dlm.kernels.paths.fit import MAX_PATHS, Link, least_squares, new_fit, orthogonalize, select_paths
from dlm.kernels.spline import TAPS, inner_product, interpolate, power, scaled, slope_taps, spread, taps

SOLID = 25.0  # the power, over the noise, of a path that is surely there
FAINTEST = 2.0  # a weaker path cannot be told from none
_BEFORE, _BEHIND = 5.0, 8.0  # resolutions around the first solid path that a rough fit covers
_MOST_KNOTS = 600  # of such a stretch, however oversampled the waveform


class Fitted(NamedTuple):
    """A link with its best set of paths, in order of delay."""

    link: Link
    origin: float  # the link's knot of zero delay
    knots: Floats
    amplitudes: Complexes
    noise: float  # the power that the link was divided by, beyond the capture's noise
    gain: float  # ln of the fit's likelihood less its paths' penalty, to compare two fits of one stretch


@leaf
def project_out(
    link: Link, rows: Complexes, target: Complexes, start: int, gram: Complexes, left: Complexes
) -> None:
    """Fill a dense Gram matrix and a correlation, from knot `start` on, less their parts along `rows`."""
    size = len(left)
    for i in range(size):
        out, corner = gram[i * size : (i + 1) * size], link.block + (start + i) * link.stride + start
        left[i] = link.correlation[start + i]
        for j in range(i + 1):
            out[j] = link.gram[corner + j]
        for path in range(len(rows)):
            row = rows[path]
            weight = row[i].conjugate()
            left[i] -= weight * target[path]
            for j in range(i + 1):
                out[j] -= weight * row[j]
        for j in range(i):
            gram[j * size + i] = out[j].conjugate()


@routine
def _integrated_out(
    link: Link, rows: Complexes, lower: Complexes, target: Complexes, start: int, low: float, high: float
) -> Link:
    """Given Nᴴ·B from knot `start` on, I + Nᴴ·N and Nᴴ·r. It uses all three up."""
    count, size = rows.shape
    factor(lower, count)
    forward(lower, count, target)
    orthogonalize(lower, count, rows)
    gram, left = np.empty(size * size, np.complex128), np.empty(size, np.complex128)
    project_out(link, rows, target, start, gram, left)
    return Link(gram, 0, size, left, low - start, high - start, link.cell, link.ridge)


@routine
def without_tail(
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
        variance = 2 * power(amplitudes[path]) + FAINTEST
        lower[row, row] += 1 / (variance if row == path else variance * (link.cell / 10) ** 2)
    return _integrated_out(link, rows, lower, target, start, low, high), start


@leaf
def _likeness(link: Link, knot: float, shift: int) -> complex:
    """ρ: the share of a(knot + shift) that lies along a(knot). Off the table it is that of the opposite shift."""
    first, weights = taps(knot)
    corner = link.block + first * link.stride + first
    norm = inner_product(link.gram, corner, link.stride, weights, weights).real + 1e-12
    for sign in (1, -1):
        if 0 <= first + sign * shift <= len(link.correlation) - TAPS:
            share = inner_product(link.gram, corner + sign * shift, link.stride, weights, weights) / norm
            return share if sign == 1 else share.conjugate()
    return 0j


@leaf
def _add_copy(channel: Complexes, shift: int, likeness: complex, weight: complex, out: Complexes) -> None:
    for knot in range(len(channel)):
        out[knot] -= weight * likeness * channel[knot]
        if 0 <= knot + shift < len(channel):
            out[knot + shift] += weight * channel[knot]


@routine
def _roll_off(link: Link, anchor: float, channel: Complexes, variance: float) -> Complexes:
    """The nuisance signal, as coefficients in the basis like `channel`. `anchor` is one of the link's knots."""
    step, signal = max(1, int(0.55 * link.cell)), np.zeros(len(channel), np.complex128)
    for shift in (step, -step):
        likeness = _likeness(link, anchor, shift)
        # In step with the band's centre, and as deep a droop whatever the shift.
        weight = math.sqrt(variance) * (link.cell / (2 * step)) ** 2 / (abs(likeness) + 1e-12)
        _add_copy(channel, shift, likeness, scaled(weight, likeness.conjugate()), signal)
    return signal


@routine
def _without_signal(link: Link, signal: Complexes) -> tuple[Link, float]:
    """A dense link less one nuisance signal, and ln of the likelihood that this alone gains."""
    size = len(signal)
    rows, lower = np.zeros((1, size), np.complex128), np.ones((1, 1), np.complex128)
    for i in range(size):
        weight, gram, out = signal[i].conjugate(), link.gram[i * size :], rows[0]
        for j in range(size):
            out[j] += weight * gram[j]
    for j in range(size):
        lower[0, 0] += rows[0, j] * signal[j]
    target = np.full(1, dot(signal, link.correlation, size))
    gain = power(target[0]) / lower[0, 0].real - math.log(lower[0, 0].real)
    return _integrated_out(link, rows, lower, target, 0, link.earliest, link.latest), gain


@leaf
def _first_solid(fitted: Fitted, noise: float) -> int:
    """The first path that stands out under `noise` within 15 dB of the link's peak, or else the strongest."""
    solid = strongest = 0
    for path in range(len(fitted.knots)):
        if power(fitted.amplitudes[path]) > power(fitted.amplitudes[strongest]):
            strongest = path
    while solid < strongest and power(fitted.amplitudes[solid]) < max(
        SOLID * noise, 0.003 / fitted.link.ridge
    ):
        solid += 1
    return solid


@kernel
def fit_roughly(exact: Fitted, floor: float, roll_off: float, penalty: float) -> Fitted:
    """The link's leading stretch and its paths, under a `dlm.priors.Fidelity`. The link has a path."""
    link, knots, amplitudes = exact.link, exact.knots, exact.amplitudes
    noise = 1 + floor * 0.1 / link.ridge
    anchor, unit = knots[_first_solid(exact, noise)], min(link.cell, _MOST_KNOTS / (_BEFORE + _BEHIND))
    low = max(link.earliest, min(anchor - _BEFORE * unit, max(knots[0] - unit, anchor - 3 * _BEFORE * unit)))
    high, count = min(link.latest, anchor + _BEHIND * unit), 0
    while count < len(knots) and knots[count] <= high:
        count += 1
    near, start = without_tail(link, knots[count:], amplitudes[count:], low, high)
    channel, shrink, gain = np.zeros(len(near.correlation), np.complex128), 1 / math.sqrt(noise), 0.0
    for knot in range(len(channel)):
        near.correlation[knot] *= shrink
    if roll_off > 0:
        for path in range(count):
            if knots[path] >= low:
                spread(channel, knots[path] - start, scaled(shrink, amplitudes[path]))
        near, gain = _without_signal(near, _roll_off(link, anchor, channel, roll_off))
    near = Link(
        near.gram, 0, near.stride, near.correlation, low - start, high - start, link.cell, link.ridge * noise
    )
    fit, found = new_fit(), np.empty(MAX_PATHS)
    size = select_paths(near, found, 0, fit, penalty)[0]
    gain += least_squares(near, found, size, fit) - penalty * size
    return Fitted(near, exact.origin - start, found[:size], fit.amplitude[:size], noise, gain)
