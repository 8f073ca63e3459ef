"""The directions of a source's first arrivals, as the posterior's kernels take them."""

import numpy as np

from dlm.frontend.arrays.directions import STEPS, Antennas, Direction
from dlm.frontend.evidence import ArrivalSet, Evidence
from dlm.kernels.antennas.joint import PathVector
from dlm.kernels.posterior.bearings import TURNS
from dlm.kernels.posterior.field import COLUMNS, DELAY, DIRECT, VALUE, Field

_NODES = np.arange(TURNS * STEPS + 1)
_STEEPNESS = np.linspace(-1, 1, 241)
_ELEVATIONS = np.arctan2(_STEEPNESS, 1 - np.abs(_STEEPNESS))


def first_paths(
    antennas: dict[int, Antennas], evidence: Evidence, arrival_set: ArrivalSet, source: int
) -> dict[int, PathVector]:
    """By row, for the sensors with antennas that have a path at the first arrival of `arrival_set`."""
    found = {}
    for row, each in antennas.items():
        fits = evidence.fits.of_link[row][: arrival_set.fidelity + 1]
        rough = fits[-1].fitted.knots - fits[-1].fitted.origin if any(fit.gave_way for fit in fits) else None
        if (path := each.first_path(source, arrival_set.arrivals[row].median, rough)) is not None:
            found[row] = path
    return found


def with_directions(field: Field, directions: dict[int, Direction]) -> Field:
    """`directions` are by row."""
    each, rows = list(directions.values()), np.full(len(field.layout.sensors), -1)
    rows[list(directions)] = range(len(each))
    tables = np.empty((len(each), len(_NODES), COLUMNS))
    values = np.array([(one.cones.max(axis=0), one.rough) for one in each])[..., _NODES % STEPS]
    integrals = np.cumsum(values, axis=-1) - values / 2
    tables[..., DELAY] = _NODES
    for index, column in enumerate((VALUE, DIRECT)):
        tables[..., column], tables[..., column + 1] = values[:, index], integrals[:, index]
    cones = np.zeros((len(each), max(len(one.cones) for one in each) + 1, STEPS + 1))
    for sums, one in zip(cones, each, strict=True):
        sums[1 : len(one.cones) + 1, 1:] = one.cones.cumsum(axis=0).cumsum(axis=1)
    rings = np.array([one.ring_at(_ELEVATIONS) for one in each])
    return field._replace(bearings=tables, bearing_rows=rows, cones=cones, rings=rings)
