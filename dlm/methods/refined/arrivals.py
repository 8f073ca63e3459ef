"""The paths of every link in the restored captures, and the posterior of each link's first arrival."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.frontend.receiver import UNDERSTATED, Fitted, credible_variance
from dlm.frontend.stage1 import list_paths, no_paths, path_span, settle
from dlm.frontend.window import Window
from dlm.kernels.arrivals.arrival import SOLID, Arrival, Settings, first_arrival
from dlm.kernels.paths.deconvolve import Paths, add_strongest
from dlm.kernels.paths.fit import MAX_PATHS
from dlm.methods.problem import Problem


class Effort(NamedTuple):
    sets: int
    stride: int


QUICK = Effort(sets=48, stride=30)
THOROUGH = Effort(sets=120, stride=80)

# Levels lie 8 dB apart, downwards from the link's strongest path. The first path is usually near the top.
PATH_PRIOR = Settings(
    level_ratio=6.0,
    first_chances=np.array([0.6, 0.28, 0.09, 0.025, 0.005]),
    later_chances=np.array([0.2, 0.3, 0.25, 0.15, 0.1]),
    rate_shape=2.0,
    rate_length=4.0,
    decay=4.0,
    before=3.0,
    behind=2.5,
    finest=0.0,
)
_FINEST_CELLS = 1e-3
_USUAL_ERROR_M = 0.1
_CANCELLING_CELLS = 0.07  # how far a cancellation that cannot be undone may have moved the first arrival


class Channels:
    """The best set of paths of each link. What is too diffuse to be paths counts as noise in `window`."""

    def __init__(self, problem: Problem) -> None:
        window = problem.restored
        self.span = path_span(window.tables)
        left, diffuse = self._fit(problem, window)
        if left.max() > UNDERSTATED:  # another Stage 1 may have passed on too low a noise variance
            fits = [
                Fitted(window.row(row), list_paths(window, row, paths), left[row])
                for row, paths in enumerate(self.paths)
            ]
            variances = np.array([credible_variance(fit) for fit in fits])
            if (variances > window.noise_variances).any():
                window = replace(window, noise_variances=variances)
                diffuse = self._fit(problem, window)[1]
        self.diffuse_links = int(np.count_nonzero(diffuse > 1))
        if self.diffuse_links:
            raised = replace(
                window, noise_variances=window.noise_variances + (diffuse - 1) * window.noise_scales**2
            )
            for paths, shrink in zip(self.paths, window.noise_scales / raised.noise_scales, strict=True):
                paths.amplitudes[:] *= shrink
            window = raised
        self.window = window
        site, cell = problem.site, float(self.span.cells.min())
        knot_m, error_m = site.propagation_speed_m_s * window.tables.knot_s, site.parameters.range_error_m
        self.range_error = (
            min(_USUAL_ERROR_M / knot_m, cell / 6) if error_m is None else error_m / knot_m
        )  # knots
        self._prior = PATH_PRIOR._replace(finest=max(self.range_error, _FINEST_CELLS * cell))
        unrestored = sum(paths is None for paths in problem.removed) / len(problem.removed)
        self.range_error = math.hypot(self.range_error, _CANCELLING_CELLS * cell * math.sqrt(unrestored))

    def _fit(self, problem: Problem, window: Window) -> Floats:
        """Set `paths`. Returns each row's residual power and its diffuse level, both over the noise: (2, L)."""
        self.paths = [self._first_guess(problem, row) for row in range(len(window.sensors))]
        fits = [settle(window, row, paths, self.span) for row, paths in enumerate(self.paths)]
        return np.array([(energy / window.samples.shape[1], diffuse) for energy, diffuse in fits]).T

    def _first_guess(self, problem: Problem, row: int) -> Paths:
        """What Stage 1 removed, and the first arrival that it left."""
        links, span, removed = problem.cleaned.links, self.span, problem.removed[row]
        paths, origin = no_paths(len(span.cells)), links.origin[row]
        if removed is not None:
            delays = (removed.delays_s / problem.cleaned.tables.knot_s).tolist()
            for source, delay in zip(removed.sources.tolist(), delays, strict=True):
                if span.earliest <= delay <= span.latest and paths.counts[source] < MAX_PATHS - 1:
                    paths.knots[source, paths.counts[source]] = origin + delay
                    paths.counts[source] += 1
        add_strongest(links.correlation[row], origin, span, paths)
        return paths

    def first_solid(self, source: int) -> tuple[Floats, Floats]:
        """For each link, the delay in knots and the power of its first solid path; NaN and 0 if it has none."""
        found = np.tile([np.nan, 0.0], (len(self.paths), 1))
        for row, paths in enumerate(self.paths):
            for path, amplitude in enumerate(paths.amplitudes[source, : paths.counts[source]].tolist()):
                if abs(amplitude) ** 2 > SOLID:
                    found[row] = (
                        paths.knots[source, path] - self.window.links.origin[row],
                        abs(amplitude) ** 2,
                    )
                    break
        return found[:, 0], found[:, 1]

    def arrivals(self, source: int, effort: Effort) -> list[Arrival]:
        return [
            first_arrival(self.window.links, row, source, paths, self.span, self._prior, *effort)
            for row, paths in enumerate(self.paths)
        ]
