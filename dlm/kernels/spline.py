"""Atoms at any delay, from a fixed basis.

The atom at u knots is a(u) = Σ_j B(u − j)·b_j, where B is the quintic B-spline and b_j is the prefiltered
waveform delayed by j half samples. Every inner product of atoms and captures then follows from those of the
basis, at a cost that does not depend on the number of samples.
"""

from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Bools, Complexes, Floats, Ints
from dlm.kernels.jit import inlined, kernel, leaf

TAPS = 6
Taps = tuple[float, float, float, float, float, float]


class WindowLinks(NamedTuple):
    """Every link of a window, as the kernels see it: L sensors, Q sources, M knots.

    b_qiᴴ·b_pj at sensor l is `gram[block[l, q, p] + i·stride + j]`. A stride of −1 stores a Toeplitz matrix.
    """

    gram: Complexes
    block: Ints  # (L, Q, Q)
    stride: int
    coupling: Floats  # (Q, Q): mean |a_qᴴ·a_p|² of two sources' atoms; 0 where they are orthogonal
    leaks: Bools  # (L, Q, Q): whether that matters at a sensor, beside its noise
    peaks: Floats  # (L, Q): the largest |b_jᴴ·r_l|²
    norms: Floats  # (L, Q, M): ‖a(j)‖², near 1 where the window holds the whole waveform
    correlation: Complexes  # (L, Q, M): b_jᴴ·r_l
    energy: Floats  # (L,): ‖r_l‖²
    origin: Floats  # (L,): the knot of zero delay


@leaf
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@leaf
def scaled(weight: float, value: complex) -> complex:
    """weight·value in two multiplications; Numba would make the weight complex first."""
    return complex(weight * value.real, weight * value.imag)


@inlined
def taps(knot: float) -> tuple[int, Taps]:
    """The first basis index of a(knot), and the six weights."""
    whole = int(knot)
    t = knot - whole
    s = 1.0 - t
    return whole - 2, (_outer(s), _middle(s), _inner(t), _inner(s), _middle(t), _outer(t))


@inlined
def slope_taps(knot: float) -> Taps:
    """The weights of da/du."""
    t = knot - int(knot)
    s = 1.0 - t
    return -(s**4) / 24, -_middle_slope(s), _inner_slope(t), -_inner_slope(s), _middle_slope(t), t**4 / 24


@leaf
def _outer(t: float) -> float:
    return t * t * t * t * t / 120


@leaf
def _middle(t: float) -> float:
    return (1 + t * (5 + t * (10 + t * (10 + t * (5 - 5 * t))))) / 120


@leaf
def _inner(t: float) -> float:
    return (66 + t * t * (-60 + t * t * (30 - 10 * t))) / 120


@leaf
def _middle_slope(t: float) -> float:
    return (5 + t * (20 + t * (30 + t * (20 - 25 * t)))) / 120


@leaf
def _inner_slope(t: float) -> float:
    return t * (-120 + t * t * (120 - 50 * t)) / 120


@inlined
def interpolate(values: Complexes, first: int, weights: Taps) -> complex:
    real = imag = 0.0
    for k in range(TAPS):
        value = values[np.uint64(first + k)]  # unsigned: no test for a negative index
        real += weights[k] * value.real
        imag += weights[k] * value.imag
    return complex(real, imag)


@inlined
def inner_product(gram: Complexes, corner: int, stride: int, left: Taps, right: Taps) -> complex:
    """a(u)ᴴ·a(v), `corner` being the Gram index of their first basis vectors."""
    total = 0j
    for k in range(TAPS):
        total += scaled(left[k], interpolate(gram, corner + k * stride, right))
    return total


@inlined
def unit_scale(norms: Floats, knot: float) -> float:
    """1/‖a(knot)‖, capped where the window holds under 1% of the waveform."""
    whole = int(knot)
    norm = norms[whole] + (knot - whole) * (norms[whole + 1] - norms[whole])
    return float(1.0 / np.sqrt(max(norm, 0.01)))


@leaf
def spread(coefficients: Complexes, knot: float, amplitude: complex) -> None:
    """Add amplitude·a(knot) to a signal given by its coefficients in the basis."""
    first, weights = taps(knot)
    for k in range(TAPS):
        coefficients[first + k] += scaled(weights[k], amplitude)


@leaf
def _subtract_row(
    links: WindowLinks, block: int, index: int, weight: complex, correlation: Complexes
) -> None:
    start = block + index * links.stride
    row = links.gram[start : start + len(correlation)]
    for j in range(len(correlation)):
        correlation[j] -= row[j].conjugate() * weight


@leaf
def subtract_atom(
    links: WindowLinks, block: int, knot: float, amplitude: complex, correlation: Complexes
) -> None:
    """Take amplitude·a(knot) out of one source's correlation. `block` is that of the two sources."""
    first, weights = taps(knot)
    for k in range(TAPS):
        _subtract_row(links, block, first + k, scaled(weights[k], amplitude), correlation)


@leaf
def subtract_signal(
    links: WindowLinks,
    sensor: int,
    source: int,
    coefficients: Complexes,
    correlation: Complexes,
    targets: Bools,
) -> None:
    """Take one source's signal out of the correlations (Q, M) of the `targets` that it couples to."""
    for other in range(len(correlation)):
        for i in range(len(coefficients) if targets[other] and links.leaks[sensor, source, other] else 0):
            if coefficients[i] != 0:
                _subtract_row(
                    links, links.block[sensor, source, other], i, coefficients[i], correlation[other]
                )


@kernel
def correlate_at(correlation: Complexes, norms: Floats, knots: Floats) -> Complexes:
    """a(u)ᴴ·r / ‖a(u)‖ for each u in `knots`."""
    out = np.empty(len(knots), np.complex128)
    for n in range(len(knots)):
        first, weights = taps(knots[n])
        out[n] = scaled(unit_scale(norms, knots[n]), interpolate(correlation, first, weights))
    return out


@kernel
def synthesize(
    phases: Complexes, sources: Ints, knots: Floats, amplitudes: Complexes, count: int
) -> Complexes:
    """Σ amplitude·a(knot) as `count` samples. b_j is a slice of `phases[source, j % 2]`."""
    out = np.zeros(count, np.complex128)
    lead = phases.shape[2] - count
    for path in range(len(knots)):
        first, weights = taps(knots[path])
        for k in range(TAPS):
            start = lead - (first + k) // 2
            basis = phases[sources[path], (first + k) % 2, start : start + count]
            weight = scaled(weights[k], amplitudes[path])
            for n in range(count):
                out[n] += weight * basis[n]
    return out
