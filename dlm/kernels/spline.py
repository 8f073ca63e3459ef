"""Atoms at any delay, from a fixed basis.

The atom at u knots is a(u) = Σ_j B(u − j)·b_j, where B is the quintic B-spline and b_j is the prefiltered
waveform delayed by j half samples. Every inner product of atoms and captures then follows from those of the
basis, at a cost that does not depend on the number of samples.
"""

from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Bools, Complexes, Floats, Ints
from dlm.kernels.jit import inlined, kernel, leaf
from dlm.kernels.lanes import TAPS, Starts, Taps, add_rows, interpolate, quintics

# The six weights of a(u) as polynomials in u − ⌊u⌋: a row for each power, the highest first.
_POLYNOMIALS = (
    np.array(
        [
            (-1, 5, -10, 10, -5, 1),
            (5, -20, 30, -20, 5, 0),
            (-10, 20, 0, -20, 10, 0),
            (10, 20, -60, 20, 10, 0),
            (-5, -50, 0, 50, 5, 0),
            (1, 26, 66, 26, 1, 0),
        ]
    )
    / 120
)
_WEIGHTS = tuple(map(tuple, _POLYNOMIALS.tolist()))
_SLOPES = tuple(map(tuple, np.roll(_POLYNOMIALS * np.arange(TAPS)[::-1, None], 1, axis=0).tolist()))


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
    return whole - 2, quintics(_WEIGHTS, knot - whole)


@inlined
def slope_taps(knot: float) -> Taps:
    """The weights of da/du."""
    return quintics(_SLOPES, knot - int(knot))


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


@inlined
def gram_rows(corner: int, stride: int) -> Starts:
    """Where the Gram matrix's rows for one atom's six basis vectors begin."""
    return (
        corner,
        corner + stride,
        corner + 2 * stride,
        corner + 3 * stride,
        corner + 4 * stride,
        corner + 5 * stride,
    )


@leaf
def subtract_atom(
    links: WindowLinks, block: int, knot: float, amplitude: complex, correlation: Complexes
) -> None:
    """Take amplitude·a(knot) out of one source's correlation. `block` is that of the two sources."""
    first, weights = taps(knot)
    starts = gram_rows(block + first * links.stride, links.stride)
    add_rows(correlation, links.gram, starts, weights, -amplitude, 1j * amplitude)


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
    length, flat = phases.shape[2], phases.ravel()
    for path in range(len(knots)):
        first, weights = taps(knots[path])
        end = (2 * sources[path] + 1) * length - count
        one, two = end + first % 2 * length - first // 2, end + (first + 1) % 2 * length - (first + 1) // 2
        starts = one, two, one - 1, two - 1, one - 2, two - 2
        add_rows(out, flat, starts, weights, amplitudes[path], 1j * amplitudes[path])
    return out
