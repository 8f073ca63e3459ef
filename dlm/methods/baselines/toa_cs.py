"""`toa-cs`: first arrivals by sparse deconvolution (Fuchs, 1999), then Chen's multilateration."""

import numpy as np

from dlm.base.arrays import Floats
from dlm.frontend.stage1 import find_paths
from dlm.frontend.window import Window
from dlm.methods.baselines.chen import locate_from_arrivals
from dlm.methods.problem import Estimate, Problem


def first_arrivals_s(window: Window) -> Floats:
    """The earliest path of each source at each row, NaN where there is none: shape (Q, L)."""
    arrivals_s = np.full((len(window.tables.waveforms), len(window.sensors)), np.nan)
    for row in range(len(window.sensors)):
        paths = find_paths(window.row(row))
        np.fmin.at(arrivals_s[:, row], paths.sources, paths.delays_s)
    return arrivals_s


def locate(problem: Problem) -> Estimate:
    """Stage 1 is the same deconvolution and leaves the first arrivals, so fitting what it left finds them."""
    window = problem.cleaned
    return Estimate(
        [
            locate_from_arrivals(problem, source, arrivals_s, problem.delay_profiles(window, source))
            for source, arrivals_s in enumerate(first_arrivals_s(window))
        ]
    )
