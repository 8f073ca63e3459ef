"""Cholesky factors of matrices so small that a LAPACK call would cost more than the arithmetic.

A = L·Lᴴ is found row by row, and A·x = b is then x = L⁻ᴴ·L⁻¹·b:

    L_ij = (A_ij − Σ_k<j L_ik·L̄_jk) / L_jj,      L_ii² = A_ii − Σ_k<i |L_ik|².

Each function works on the leading `size` rows and the lower triangle. A factor's diagonal holds 1/L_ii, and a pivot
that rounding has used up is held at a tiny share of A_ii, so a singular matrix still gives finite numbers.
"""

import numpy as np

from dlm.base.arrays import Complexes, Floats, Ints
from dlm.kernels.jit import inlined, leaf
from dlm.kernels.spline import power, scaled

_SMALLEST_PIVOT = 1e-14


@leaf
def factor_row(matrix: Complexes, row: int) -> None:
    """Turn one row into that of the factor, the rows above being done."""
    values = matrix[row]
    pivot = values[row].real
    floor = _SMALLEST_PIVOT * pivot + 1e-300
    for j in range(row):
        above = matrix[j]
        total = values[j]
        for k in range(j):
            total -= values[k] * above[k].conjugate()
        values[j] = scaled(above[j].real, total)
        pivot -= power(values[j])
    values[row] = 1.0 / np.sqrt(max(pivot, floor))


@leaf
def factor(matrix: Complexes, size: int) -> None:
    for row in range(size):
        factor_row(matrix, row)


@inlined
def forward(lower: Complexes, size: int, vector: Complexes) -> None:
    """vector ← L⁻¹·vector."""
    for i in range(size):
        row = lower[i]
        total = vector[i]
        for k in range(i):
            total -= row[k] * vector[k]
        vector[i] = scaled(row[i].real, total)


@leaf
def backward(lower: Complexes, size: int, vector: Complexes) -> None:
    """vector ← L⁻ᴴ·vector."""
    for i in range(size - 1, -1, -1):
        row = lower[i]
        value = scaled(row[i].real, vector[i])
        vector[i] = value
        for k in range(i):
            vector[k] -= row[k].conjugate() * value


@inlined
def dot(left: Complexes, right: Complexes, size: int) -> complex:
    """leftᴴ·right."""
    total = 0j
    for k in range(size):
        total += left[k].conjugate() * right[k]
    return total


@leaf
def solve_envelope(matrix: Floats, first: Ints, size: int, vector: Floats) -> None:
    """vector ← matrix⁻¹·vector for a real matrix whose row i is zero before column `first[i]`.

    The matrix is overwritten. One block a sensor and a few full last rows cost time linear in the sensors.
    """
    for i in range(size):
        row = matrix[i]
        floor = _SMALLEST_PIVOT * row[i] + 1e-300
        for j in range(first[i], i):
            above = matrix[j]
            total = row[j]
            for k in range(max(first[i], first[j]), j):
                total -= row[np.uint64(k)] * above[np.uint64(k)]
            row[j] = total * above[j]
            row[i] -= row[j] * row[j]
            vector[i] -= row[j] * vector[j]
        row[i] = 1.0 / np.sqrt(max(row[i], floor))
        vector[i] *= row[i]
    for i in range(size - 1, -1, -1):
        vector[i] *= matrix[i, i]
        for k in range(first[i], i):
            vector[k] -= matrix[i, k] * vector[i]
