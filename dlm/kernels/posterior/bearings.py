"""What a link's direction does to its likelihood, over a box of states.

    ℓ = (the direct path's part)·w(azimuth) + (the rest)·(1 − s + s·w̃(azimuth))

w is how well a direct path from there explains the antennas, and has a mean of 1. w̃ is w blurred, for the share
s of first echoes that come from roughly the source's side. A box subtends an interval of azimuths, so `field`'s
tables serve here too, with the azimuth for the delay, w as `VALUE` and w̃ as `DIRECT`.
"""

from dlm.kernels.jit import inlined
from dlm.kernels.posterior.field import DIRECT, VALUE, Field, Reach, mean_over

TURNS = 2  # that a table covers, so that no interval wraps
IGNORED = -1.0  # as a share s: the hypothesis takes no notice of directions


@inlined
def _turns(x: float, y: float) -> float:
    """atan2 in turns, from 0 to 1. It is within 0.06°, at a fifth of the cost."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-300)
    turns = ratio * (0.158416 + ratio * ratio * (-0.045945 + ratio * ratio * 0.012529))
    turns = 0.25 - turns if abs(y) > abs(x) else turns
    turns = 0.5 - turns if x < 0 else turns
    return 1 - turns if y < 0 else turns


@inlined
def subtended(field: Field, sensor: int, west: float, east: float, south: float, north: float) -> Reach:
    """The azimuths of a rectangle from a sensor, in nodes of its row of `Field.bearings`."""
    x, y = field.layout.sensors[sensor, 0], field.layout.sensors[sensor, 1]
    west, east, south, north = west - x, east - x, south - y, north - y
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
    return Reach(field.bearing_rows[sensor], first, last, first, last)


@inlined
def takes_bearing(field: Field, sensor: int, aligned: float) -> bool:
    return bool(aligned >= 0 and field.bearing_rows[sensor] >= 0)


@inlined
def factors(field: Field, fan: Reach, aligned: float) -> tuple[float, float, float]:
    """The mean of w and its larger value at the fan's ends, and the mean factor of the rest."""
    mean, edge = mean_over(field.bearings, fan, VALUE)
    return mean, edge, 1 - aligned + aligned * mean_over(field.bearings, fan, DIRECT)[0]
