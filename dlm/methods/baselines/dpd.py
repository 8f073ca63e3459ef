"""`dpd` and `dpd-cleaned`: Direct Position Determination for known waveforms (Weiss and Amar, 2005).

    p̂ = argmax_p Σ_l |a(τ_l(p))ᴴ·r_l|²

This is the maximum likelihood estimate when each sensor has one path. Each source is searched on its own.
"""

import numpy as np

from dlm.base.arrays import Floats
from dlm.frontend.window import Window
from dlm.kernels.spline import correlate_at
from dlm.methods.problem import Estimate, Problem
from dlm.methods.verdict import judge, silent, stands_out
from dlm.model.result import Location

_NEWTON_STEPS = 4
_ABOVE_NOISE = 4.6  # noise alone exceeds this at a given delay once in a hundred times


def _powers(window: Window, source: int, delays_s: Floats) -> Floats:
    """|a(τ)ᴴ·r_l|² at each row's own delays (L, K), and zero where the site receives no path."""
    links, tables = window.links, window.tables
    clipped_s = np.clip(delays_s, 0, tables.site.max_delay_s)
    knots = links.origin[:, None] + clipped_s / tables.knot_s
    rows = zip(links.correlation[:, source], links.norms[:, source], knots, strict=True)
    reached = np.abs(delays_s - clipped_s) < tables.knot_s
    return np.asarray(np.abs([correlate_at(*row) for row in rows]) ** 2 * reached)


def _polish(problem: Problem, window: Window, source: int, state: Floats) -> tuple[Floats, Floats]:
    """Climb from a grid point by Newton steps while the sum grows. Returns the state and each row's term."""
    model, speed = problem.model.level(), problem.site.propagation_speed_m_s
    step_m = problem.grid.step_m / 4
    best, terms = state, np.full(len(window.sensors), -1.0)
    for _ in range(_NEWTON_STEPS):
        ranges_m, gradients = model.linearize(state)
        early, here, late = _powers(window, source, (ranges_m[:, None] + [-step_m, 0, step_m]) / speed).T
        if here.sum() <= terms.sum():
            break
        best, terms = state, here
        curvature = (gradients.T * (2 * here - early - late)) @ gradients / step_m**2
        slope = gradients.T @ (late - early) / (2 * step_m)
        state = model.space.clip(model.space.moved(state, np.linalg.lstsq(curvature, slope, 1e-6)[0]))
    return best, terms


def _locate_source(problem: Problem, window: Window, source: int) -> Location:
    site, profiles = problem.site, problem.delay_profiles(window, source)
    cell, score = problem.best_cell(profiles)
    if not stands_out(problem, source, score):
        return silent(site.sources[source].id)
    state, terms = _polish(problem, window, source, problem.grid.states(cell))
    # The model has one path a sensor, so it holds where the position explains the strongest arrival.
    direct = np.flatnonzero(terms > np.maximum(_ABOVE_NOISE, profiles.max(axis=1) / 2))
    return judge(problem, source, state, direct.tolist())


def _locate(problem: Problem, window: Window) -> Estimate:
    return Estimate([_locate_source(problem, window, source) for source in range(len(problem.site.sources))])


def locate(problem: Problem) -> Estimate:
    """On the samples as received."""
    return _locate(problem, problem.restored)


def locate_cleaned(problem: Problem) -> Estimate:
    """On what Stage 1 left."""
    return _locate(problem, problem.cleaned)
