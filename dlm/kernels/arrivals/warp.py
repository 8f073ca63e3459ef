"""A grid of delays that is dense around one of them and coarse far away.

Node i lies at centre ± scale·((1 + |x|)⁴ − 1), with x = (i − offset)·step.
Inverting that takes two square roots. A warp is the array (centre, scale, step, offset, nodes).
"""

import math

import numpy as np

from dlm.base.arrays import Floats
from dlm.kernels.jit import inlined, leaf, routine


@inlined
def _unwarp(distance: float, scale: float) -> float:
    return math.copysign(math.sqrt(math.sqrt(1 + abs(distance) / scale)) - 1, distance)


@inlined
def node_at(warp: Floats, delay: float) -> float:
    """The fractional node of a delay, held inside the grid."""
    node = _unwarp(delay - warp[0], warp[1]) / warp[2] + warp[3]
    return float(min(max(node, 0.0), warp[4] - 1.000001))


@leaf
def delay_at(warp: Floats, node: float) -> float:
    x = (node - warp[3]) * warp[2]
    return float(warp[0] + math.copysign(warp[1] * ((1 + abs(x)) ** 4 - 1), x))


@leaf
def width_at(warp: Floats, node: int) -> float:
    return delay_at(warp, node + 0.5) - delay_at(warp, node - 0.5)


@routine
def new_warp(centre: float, spread: float, reach: float, coarsest: float, low: float, high: float) -> Floats:
    """Nodes from `low` to `high`: `spread`/2 apart at `centre`, at most `coarsest` within `reach`."""
    scale = 3 * spread
    step = min(1 / 24, coarsest / (4 * scale * (1 + reach / scale) ** 0.75))
    below, above = (
        math.ceil(_unwarp(centre - low, scale) / step),
        math.ceil(_unwarp(high - centre, scale) / step),
    )
    return np.array([centre, scale, step, float(below), below + above + 1.0])
