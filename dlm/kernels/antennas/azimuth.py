"""How well a plane wave from each direction explains one path's vector v of amplitudes:

    v = α·a(azimuth, elevation) + e,      e ~ CN(0, C),      C = (variance + ε·‖v‖²/A)·I + d·dᴴ.

ε is what the model misses: errors of phase and gain, and echoes too close to be fitted apart. Its size is
unknown, and is summed out with α, so a vector that is far from every plane wave says little.
d is the fit's own doubt. Or it is a second, weaker wave at the same delay, from any azimuth: a wall beside the
sensor makes one, and it would pull the bearing its way.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.antennas.joint import PathVector
from dlm.kernels.jit import kernel, leaf
from dlm.kernels.linalg import dot
from dlm.kernels.spline import power, scaled

_NEGLIGIBLE = -12.0
_SECOND_WAVES, _SECOND_LEVELS = 60, 2  # the azimuths at which one is tried, and with how many of the least ε
_USUAL_ELEVATION = 0.1  # the chance of one at which it is tried
_POSSIBLE_ELEVATION = 2e-3  # and of one at which the first wave may make it needless
_NEEDLESS = 3.0  # no second wave is tried if the first leaves less than this many times the least error


class Misfits(NamedTuple):
    """From `dlm.priors.BEARINGS`."""

    levels: Floats  # of ε
    chances: Floats
    second_chance: float
    second_power: float


class _Sum(NamedTuple):
    """p(v | direction) so far, as `values` times e to the `top[0]`, and room for the next term."""

    values: Floats
    top: Floats
    along: Complexes  # aᴴ·v
    across: Complexes  # aᴴ·d


@leaf
def _project(ring: Complexes, vector: Complexes, out: Complexes) -> None:
    for azimuth in range(len(ring)):
        out[azimuth] = dot(ring[azimuth], vector, len(vector))


@leaf
def _add(total: _Sum, row: int, path: PathVector, misfit: float, chance: float) -> None:
    vector, doubt, antennas = path.amplitudes, path.doubt, len(path.amplitudes)
    energy, shared = dot(vector, vector, antennas).real, dot(doubt, vector, antennas)
    white = path.variance + misfit * energy / antennas
    gain = (energy / antennas + path.variance) / white  # the variance of α
    share = 1 / (white + dot(doubt, doubt, antennas).real)  # white·C⁻¹ = I − share·d·dᴴ
    base = (
        math.log(chance * share) - (antennas - 1) * math.log(white) - (energy - share * power(shared)) / white
    )
    azimuths = len(total.along)
    for azimuth in range(azimuths):
        scale = 1 / (1 + gain * (antennas - share * power(total.across[azimuth])))
        reach = power(total.along[azimuth] - total.across[azimuth] * scaled(share, shared))
        exponent = base + reach * gain * scale / white - total.top[0]
        if exponent > 0:  # rescale with room to spare, so that it is seldom needed
            shrink, total.top[0], exponent = math.exp(-exponent - 3), total.top[0] + exponent + 3, -3.0
            for each in range(len(total.values)):
                total.values[each] *= shrink
        if exponent > _NEGLIGIBLE - 3:
            total.values[row * azimuths + azimuth] += math.exp(exponent) * scale


@kernel
def direction_likelihood(steering: Complexes, elevations: Floats, path: PathVector, prior: Misfits) -> Floats:
    """p(v | direction) up to a factor, for `steering` (elevations, azimuths, A): a flat row for each elevation.

    Those rows are for one wave. A last row is for two, summed over the usual elevations by their chances.
    """
    rings, azimuths, antennas = steering.shape
    vector, energy = path.amplitudes, dot(path.amplitudes, path.amplitudes, antennas).real
    room = np.empty((2, azimuths), np.complex128)
    total = _Sum(
        np.zeros((rings + 1) * azimuths),
        np.full(1, -antennas * math.log(energy + path.variance) - 700),
        room[0],
        room[1],
    )
    best = 0.0
    for ring in range(rings):
        _project(steering[ring], vector, total.along)
        _project(steering[ring], path.doubt, total.across)
        for level in range(len(prior.levels) - 1, -1, -1):
            _add(total, ring, path, prior.levels[level], (1 - prior.second_chance) * prior.chances[level])
        if elevations[ring] > _POSSIBLE_ELEVATION:
            for value in total.along:
                best = max(best, power(value) / antennas)
    variance = path.variance + dot(path.doubt, path.doubt, antennas).real / antennas
    if energy - best > _NEEDLESS * (antennas * variance + prior.levels[0] * energy):
        second, size = np.empty(antennas, np.complex128), math.sqrt(prior.second_power * energy / antennas)
        for ring in range(rings):
            if elevations[ring] > _USUAL_ELEVATION:
                _project(steering[ring], vector, total.along)
                for azimuth in range(0, azimuths, azimuths // _SECOND_WAVES):
                    for antenna in range(antennas):
                        second[antenna] = scaled(size, steering[ring, azimuth, antenna])
                    _project(steering[ring], second, total.across)
                    for level in range(_SECOND_LEVELS):
                        chance = prior.second_chance * elevations[ring] / (_SECOND_LEVELS * _SECOND_WAVES)
                        _add(total, rings, PathVector(vector, variance, second), prior.levels[level], chance)
    return total.values
