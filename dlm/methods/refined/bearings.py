"""The directions of a source's first arrivals, as the posterior's kernels take them."""

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.frontend.arrays.directions import STEPS, Antennas, Direction
from dlm.frontend.evidence import Evidence, Reading
from dlm.kernels.antennas.joint import PathVector
from dlm.kernels.posterior.bearings import TURNS
from dlm.kernels.posterior.field import COLUMNS, DELAY, DIRECT, VALUE

_NODES = np.arange(TURNS * STEPS + 1)


def first_paths(
    antennas: dict[int, Antennas], evidence: Evidence, reading: Reading, source: int
) -> dict[int, PathVector]:
    """By row, for the sensors with antennas that have a path at the first arrival of `reading`."""
    found = {}
    for row, each in antennas.items():
        fits = evidence.fits[row][: reading.fidelity + 1]
        rough = fits[-1].fitted.knots - fits[-1].fitted.origin if any(fit.gave_way for fit in fits) else None
        if (path := each.first_path(source, reading.arrivals[row].median, rough)) is not None:
            found[row] = path
    return found


def tabulate_directions(directions: dict[int, Direction], links: int) -> tuple[Floats, Ints]:
    """`Field.bearings` and `Field.bearing_rows`."""
    tables, rows = np.empty((len(directions), len(_NODES), COLUMNS)), np.full(links, -1)
    rows[list(directions)] = range(len(directions))
    values = np.array(list(directions.values()))[..., _NODES % STEPS]
    integrals = np.cumsum(values, axis=-1) - values / 2
    tables[..., DELAY] = _NODES
    for index, column in enumerate((VALUE, DIRECT)):
        tables[..., column], tables[..., column + 1] = values[:, index], integrals[:, index]
    return tables, rows
