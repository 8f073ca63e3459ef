"""One source's paths at a sensor's antennas: they share their delays, and each has a free vector of amplitudes.

`dlm.kernels.paths.fit` chooses them, with its sums taken over the antennas. Two paths from different directions
differ in their vectors, so they are told apart at a gap that one antenna cannot resolve. Nothing here knows where
the antennas are, so an error in their phases or their mounting changes no delay.

A delay that moves by δ takes (AᴴA + ridge·I)⁻¹·Aᴴ·d·x·δ from the amplitudes, d being its atom's slope and x its
own vector. That is how a path's vector comes to hold some of its neighbours'.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.jit import kernel
from dlm.kernels.linalg import dot
from dlm.kernels.paths.fit import (
    Link,
    amplitude_variance,
    delay_system,
    least_squares,
    new_workspace,
    select_paths,
    solve_delays,
)


class PathVector(NamedTuple):
    """One path at every antenna. Its error has the covariance `variance`·I + `doubt`·`doubt`ᴴ."""

    amplitudes: Complexes
    variance: float
    doubt: Complexes  # what it trades with its neighbours as their delays move within their errors


@kernel
def fit_jointly(
    link: Link, antennas: int, knots: Floats, count: int, penalty: float
) -> tuple[int, Complexes]:
    """From a first guess in `knots`, find the set of least description length. With no penalty, the guess stays.

    Returns its size and a row of its amplitudes for each antenna.
    """
    work = new_workspace(antennas)
    if penalty > 0:
        count = select_paths(link, knots, count, work, penalty)[0]
    least_squares(link, knots, count, work)
    return count, work.amplitudes


@kernel
def path_vector(link: Link, antennas: int, knots: Floats, path: int) -> PathVector:
    """One of the paths at `knots`, which are in order."""
    work, count = new_workspace(antennas), len(knots)
    hessian, room = np.empty((count, count)), (np.empty((count, count)), np.zeros(count, np.int64))
    unit, moves = np.empty(count, np.complex128), np.empty(count)
    least_squares(link, knots, count, work)
    delay_system(link, knots, count, work, hessian, moves)
    variance, largest = amplitude_variance(path, count, work, unit), 0.0
    amplitudes, doubt = np.empty(antennas, np.complex128), np.zeros(antennas, np.complex128)
    for antenna in range(antennas):
        amplitudes[antenna] = work.amplitudes[antenna, path]
    for moved in range(path, min(path + 2, count)):  # by one standard deviation, and the others with it
        for other in range(count):
            moves[other] = 1.0 if other == moved else 0.0
        solve_delays(link, hessian, 0.0, room, moves)
        change = np.zeros(antennas, np.complex128)
        for other in range(count):
            leak = dot(unit, work.rows[other], count) * (moves[other] / math.sqrt(abs(moves[moved]) + 1e-300))
            for antenna in range(antennas):
                change[antenna] += leak * work.amplitudes[antenna, other]
        size = dot(change, change, antennas).real
        if size > largest:
            doubt, largest = change, size
    return PathVector(amplitudes, variance, doubt)
