"""The lasso that proposes a capture's paths: the cone program with no locations."""

import numpy as np

from dlm.kernels.cone import working_set
from dlm.kernels.cone.search import Geometry
from dlm.kernels.spline import WindowLinks

_LASSO_TOLERANCE = 0.1  # the lasso only proposes paths, which are then polished off the grid
_LASSO_PASSES = 12
_NOWHERE = np.zeros((1, 3))


def lasso(
    links: WindowLinks,
    first_knot: float,
    knot_step: float,
    delays: int,
    threshold: float,
    tolerance: float = _LASSO_TOLERANCE,
) -> working_set.State:
    """min ½‖r − Ax‖² + threshold·‖x‖₁ at one sensor."""
    geometry = Geometry(_NOWHERE, 1.0, 1, 1, 0, 1, delays)
    state = working_set.empty_state(links, delays)
    dictionary = working_set.Dictionary(
        geometry, np.array([first_knot]), knot_step, np.zeros(len(state.size))
    )
    passes = _LASSO_PASSES if tolerance >= _LASSO_TOLERANCE else working_set.MAX_PASSES
    working_set.solve(links, dictionary, state, 0.0, threshold, threshold, tolerance, passes)
    return state
