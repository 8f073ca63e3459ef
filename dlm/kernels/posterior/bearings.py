"""What a link's direction does to its likelihood, over a box of states.

    ℓ = (the direct path's part)·w(azimuth, elevation) + (the rest)·(1 − s + s·w̃(azimuth))

w is how well a direct path from there explains the antennas, against a path from anywhere. w̃ is w blurred, for the
share s of first echoes that come from roughly the source's side.

A box subtends an interval of azimuths, so `field`'s tables serve for `Field.bearings` too, with the azimuth for the
delay, w̃ as `DIRECT`, and the largest w of any elevation as `VALUE`. Elevations that the antennas hardly tell apart
make one ring. `Field.rings` gives the ring at even steps of steepness, and `Field.cones` holds the sums of w over
the rings and the azimuths before each.
"""

import math
from typing import NamedTuple

from dlm.base.arrays import Floats
from dlm.geometry.state import Z
from dlm.kernels.jit import inlined
from dlm.kernels.posterior.field import DIRECT, VALUE, Field, Reach, maximum_inside, mean_over, value_at

TURNS = 2  # that a table covers, so that no interval wraps
IGNORED = -1.0  # as a share s: the hypothesis takes no notice of directions
_NARROWEST = 3.5  # nodes: the area of a peak of w over its height, after the least blur


class Fan(NamedTuple):
    """The directions of a box from a sensor."""

    azimuths: Reach  # in nodes of its row of `Field.bearings`
    first_ring: int
    last_ring: int


@inlined
def _turns(x: float, y: float) -> float:
    """atan2 in turns, from 0 to 1. It is within 0.06°, at a fifth of the cost."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-300)
    turns = ratio * (0.158416 + ratio * ratio * (-0.045945 + ratio * ratio * 0.012529))
    turns = 0.25 - turns if abs(y) > abs(x) else turns
    turns = 0.5 - turns if x < 0 else turns
    return 1 - turns if y < 0 else turns


@inlined
def _ring(field: Field, row: int, up: float, level: float) -> int:
    """The steepness of an elevation, up / (|up| + level), runs from −1 to 1."""
    return int(
        field.rings[row, int((1 + up / (abs(up) + level + 1e-9)) / 2 * (field.rings.shape[1] - 1) + 0.5)]
    )


@inlined
def subtended(field: Field, law: int, sensor: int, box: Floats) -> Fan:
    x, y, row = (
        field.layout.sensors[sensor, 0],
        field.layout.sensors[sensor, 1],
        field.bearing_rows[law, sensor],
    )
    west, east, south, north = box[0] - x, box[1] - x, box[2] - y, box[3] - y
    below, above = (
        box[2 * Z] - field.layout.sensors[sensor, Z],
        box[2 * Z + 1] - field.layout.sensors[sensor, Z],
    )
    near = math.sqrt(max(west, -east, 0.0) ** 2 + max(south, -north, 0.0) ** 2)
    far = math.sqrt(max(-west, east) ** 2 + max(-south, north) ** 2)
    lowest = _ring(field, row, below, far if below > 0 else near)
    highest = _ring(field, row, above, near if above > 0 else far)
    level = _ring(field, row, min(max(below, 0.0), above), far)  # a level array's rings turn back there
    first, last = 0.0, 1.0
    if west > 0 or east < 0 or south > 0 or north < 0:
        # The corners that lie furthest clockwise and anticlockwise.
        first = _turns(
            east if south > 0 or (north >= 0 and east < 0) else west,
            south if west > 0 or (east >= 0 and south > 0) else north,
        )
        last = _turns(
            east if north < 0 or (south <= 0 and east < 0) else west,
            south if east < 0 or (west <= 0 and south > 0) else north,
        )
        last = max(last + 1 if last < first - 0.25 else last, first)
    steps = (field.bearings.shape[1] - 1) / TURNS
    first, last = first * steps, min(last * steps, field.bearings.shape[1] - 1.001)
    return Fan(Reach(row, first, last, first, last), min(lowest, highest, level), max(lowest, highest))


@inlined
def takes_bearing(field: Field, sensor: int, aligned: float) -> bool:
    return bool(aligned >= 0 and field.bearing_rows[0, sensor] >= 0)


@inlined
def _summed(cones: Floats, fan: Fan, node: float) -> float:
    """The integral of w over the fan's rings, and over azimuth up to `node`."""
    row, steps = fan.azimuths.row, cones.shape[2] - 1
    turns, step = divmod(int(node + 0.5), steps)
    share, low, high = node + 0.5 - int(node + 0.5), fan.first_ring, fan.last_ring + 1
    before = cones[row, high, step] - cones[row, low, step]
    after = cones[row, high, step + 1] - cones[row, low, step + 1]
    return float(
        before + share * (after - before) + turns * (cones[row, high, steps] - cones[row, low, steps])
    )


@inlined
def factors(field: Field, fan: Fan, aligned: float) -> tuple[float, float]:
    """The mean of w, and the mean factor of the rest."""
    first, last = fan.azimuths.first, fan.azimuths.last
    middle, half = (first + last) / 2, max(last - first, 1.0) / 2  # one node's width interpolates linearly
    total = _summed(field.cones, fan, middle + half) - _summed(field.cones, fan, max(middle - half, -0.5))
    fits = total / (2 * half * (fan.last_ring - fan.first_ring + 1))
    return max(fits, 1e-30), 1 - aligned + aligned * mean_over(field.bearings, fan.azimuths, DIRECT)[0]


@inlined
def best_fit(field: Field, maxima: Floats, fan: Fan, fits: float) -> float:
    """About the largest w in a fan whose mean is `fits`. It cannot all lie in less than the narrowest peak."""
    reach = fan.azimuths
    ends = (
        value_at(field.bearings, reach.row, reach.low, VALUE),
        value_at(field.bearings, reach.row, reach.high, VALUE),
    )
    peaks = (1 + (reach.last - reach.first) / _NARROWEST) * (fan.last_ring - fan.first_ring + 1)
    return max(min(max(ends[0], ends[1], maximum_inside(maxima, reach)), fits * peaks), fits)
