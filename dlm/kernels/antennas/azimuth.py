"""How well a plane wave from each direction explains one path's vector v of amplitudes:

    v = α·a(azimuth, elevation) + e,      e ~ CN(0, C),      C = (variance + ε·‖v‖²/A)·I + doubt·doubtᴴ.

ε is what the model misses: errors of phase and gain, and echoes too close to be fitted apart. Its size is
unknown, and is summed out with α and the elevation. A vector that is far from every plane wave so says little.
"""

import math

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.kernels.antennas.joint import PathVector
from dlm.kernels.jit import kernel
from dlm.kernels.linalg import dot
from dlm.kernels.spline import power

_NEGLIGIBLE = -14.0


@kernel
def azimuth_likelihood(
    steering: Complexes, elevations: Floats, path: PathVector, misfits: Floats, chances: Floats
) -> Floats:
    """p(v | azimuth), with a mean of 1, for `steering` (elevations, azimuths, A).

    `elevations` are the chances of those, and `chances` those of the values `misfits` of ε.
    """
    rings, azimuths, antennas = steering.shape
    vector, doubt = path.amplitudes, path.doubt
    energy, spread = dot(vector, vector, antennas).real, dot(doubt, doubt, antennas).real
    shared, gain = dot(doubt, vector, antennas), energy / antennas + path.variance
    along, across = np.empty(azimuths, np.complex128), np.empty(azimuths, np.complex128)
    logs, scales = np.empty(azimuths), np.empty(azimuths)
    out, top = np.zeros(azimuths), -math.inf
    for ring in range(rings):
        for azimuth in range(azimuths):
            along[azimuth] = dot(steering[ring, azimuth], vector, antennas)
            across[azimuth] = dot(steering[ring, azimuth], doubt, antennas)
        for level in range(len(misfits)):
            white = path.variance + misfits[level] * energy / antennas
            share = 1 / (white + spread)  # white·C⁻¹ = I − share·doubt·doubtᴴ
            base = math.log(chances[level] * elevations[ring] * share) - (antennas - 1) * math.log(white)
            base -= (energy - share * power(shared)) / white
            peak = top
            for azimuth in range(azimuths):
                scales[azimuth] = 1 / (1 + gain * (antennas - share * power(across[azimuth])) / white)
                reach = power(along[azimuth] - across[azimuth] * (share * shared)) / white**2
                logs[azimuth] = base + reach * gain * scales[azimuth]
                peak = max(peak, logs[azimuth])
            shrink, top = math.exp(top - peak), peak
            for azimuth in range(azimuths):
                out[azimuth] *= shrink
                if logs[azimuth] - top > _NEGLIGIBLE:
                    out[azimuth] += math.exp(logs[azimuth] - top) * scales[azimuth]
    total = 0.0
    for value in out:
        total += value
    for azimuth in range(azimuths):
        out[azimuth] *= azimuths / total
    return out
