"""A layer of a radio map between its places, by kriging from the nearest few.

Errors are small where a link is in plain view and large where it is blocked. So each prediction's variance is
scaled by how well its neighbours could be predicted from theirs.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dlm.base.arrays import Floats, Ints

_NEIGHBOURS = 14
FEWEST_HEARD = 6  # places at which a sensor must have heard the source
_ASSUMED = 2.0  # neighbours that the sensor's usual variance counts as


class Prediction(NamedTuple):
    means: Floats  # (points, sensors); NaN for a sensor that heard too little
    variances: Floats


def _weights(
    places: Floats, points: Floats, length_m: float, nugget: float, skip: int
) -> tuple[Ints, Floats, Floats]:
    """Each point's neighbours but the `skip` nearest, their weights, and the share of the variance that is left."""
    apart_m, nearest = KDTree(places).query(points, range(1 + skip, 1 + min(_NEIGHBOURS + skip, len(places))))
    around = (places @ (1, 1j))[nearest]
    among = (1 - nugget) * np.exp(-np.abs(around[:, :, None] - around[:, None]) / length_m)
    towards = (1 - nugget) * np.exp(-apart_m / length_m)
    weights = np.linalg.solve(among + nugget * np.eye(nearest.shape[1]), towards[..., None])[..., 0]
    return nearest, weights, 1 - (weights * towards).sum(axis=1)


def predict(
    places: Floats, values: Floats, points: Floats | None, length_m: float, nugget: float
) -> Prediction:
    """`values` are (places, sensors). With no `points`, each place is predicted from the others."""
    means, variances = np.full((2, len(places if points is None else points), values.shape[1]), np.nan)
    patterns, which = np.unique(np.isfinite(values), axis=1, return_inverse=True)
    for index, heard in enumerate(patterns.T):
        if heard.sum() < FEWEST_HEARD:
            continue
        own, columns = places[heard], np.flatnonzero(which.ravel() == index)
        level = (known := values[np.ix_(heard, columns)]).mean(axis=0)
        nearest, weights, left = _weights(own, own, length_m, nugget, 1)
        found = np.einsum("pk,pks->ps", weights, (known - level)[nearest])
        squares = (known - level - found) ** 2 / left[:, None]
        usual = squares.mean(axis=0) + 1e-12
        if points is None:
            cells = np.ix_(heard, columns)
            means[cells], variances[cells] = level + found, left[:, None] * usual
            continue
        nearest, weights, left = _weights(own, points, length_m, nugget, 0)
        near = np.exp(-np.linalg.norm(own[nearest] - points[:, None], axis=-1) / length_m)
        local = (np.einsum("pk,pks->ps", near, squares[nearest]) + _ASSUMED * usual) / (
            near.sum(axis=1) + _ASSUMED
        )[:, None]
        # Far from every place, only the spread of all that was seen is known.
        far = left[:, None] ** 4
        means[:, columns] = level + np.einsum("pk,pks->ps", weights, (known - level)[nearest])
        variances[:, columns] = left[:, None] * (local + far * np.maximum(known.var(axis=0) - local, 0))
    return Prediction(means, variances)
