"""|a(u)ᴴ·r|² / ‖a(u)‖² at every delay of a grid, which is most of the work of a pass.

Between two knots a(u)ᴴ·r is a quintic in t = u − ⌊u⌋. Each interval's quintic is written out in powers of t,
and then the first delay of every interval is scored, then the second, and so on. That order reads memory
straight through, so the processor takes several intervals at once.
"""

import math

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.jit import inlined, leaf, routine

_RUN = 128  # intervals at a time, so that their coefficients stay in the processor's first cache
_POWERS = 6


@leaf
def _expand(values: Floats, count: int, rows: Floats) -> None:
    """Row k gets 120 times the coefficient of tᵏ, in the spline with these `values`."""
    for i in range(count):
        a, b, c, d, e, f = (
            values[i],
            values[i + 1],
            values[i + 2],
            values[i + 3],
            values[i + 4],
            values[i + 5],
        )
        rows[i] = a + e + 26 * (b + d) + 66 * c
        rows[i + _RUN] = 5 * (e - a) + 50 * (d - b)
        rows[i + 2 * _RUN] = 10 * (a + e) + 20 * (b + d) - 60 * c
        rows[i + 3 * _RUN] = 10 * (e - a) - 20 * (d - b)
        rows[i + 4 * _RUN] = 5 * (a + e) - 20 * (b + d) + 30 * c
        rows[i + 5 * _RUN] = f - a + 5 * (b - e) + 10 * (d - c)


@inlined
def _quintic(rows: Floats, row: int, i: int, t: float) -> float:
    value = 0.0
    for k in range(_POWERS):
        value = value * t + rows[(row + _POWERS - 1 - k) * _RUN + i]
    return value


@leaf
def _evaluate(rows: Floats, norms: Floats, firsts: Floats, shift: float, count: int, out: Floats) -> None:
    for i in range(count):
        t = firsts[i] + shift
        power = _quintic(rows, 0, i, t) ** 2 + _quintic(rows, _POWERS, i, t) ** 2
        norm = norms[i] + t * (norms[i + 1] - norms[i])
        out[i] = power / (120 * 120 * (norm if norm > 0.01 else 0.01))


@routine
def score_delays(residual: Complexes, norms: Floats, start: float, step: float, out: Floats) -> float:
    """out[d] is the score at the knot `start` + d·`step`. Returns the largest."""
    end, most = int(start + (len(out) - 1) * step + 1e-9) + 1, math.ceil(1 / step + 1e-9)
    rows, scores = np.empty(2 * _POWERS * _RUN), np.empty((most, _RUN))
    firsts, delays = np.empty(_RUN), np.empty(_RUN, np.int64)  # t and d of each interval's first delay
    real, imag = np.empty(_RUN + _POWERS), np.empty(_RUN + _POWERS)
    for knot in range(int(start), end, _RUN):
        count = min(_RUN, end - knot)
        near = residual[knot - 2 :]
        for i in range(count + _POWERS - 1):
            real[i], imag[i] = near[i].real, near[i].imag
        _expand(real, count, rows)
        _expand(imag, count, rows[_POWERS * _RUN :])
        for i in range(count):
            delay = np.ceil((knot + i - start) / step) if knot + i > start else 0.0
            delays[i], firsts[i] = delay, start + delay * step - (knot + i)
        for offset in range(most):
            _evaluate(rows, norms[knot:], firsts, offset * step, count, scores[offset])
        # An interval may hold fewer delays than `most`; the next one then writes over its last.
        for i in range(count):
            for offset in range(min(most, len(out) - delays[i])):
                out[np.uint64(delays[i] + offset)] = scores[offset, i]
    bits, most_bits = out.view(np.int64), 0  # positive floats sort as their bits do, which compare faster
    for i in range(len(bits)):
        most_bits = max(most_bits, bits[i])
    return float(np.int64(most_bits).view(np.float64))
