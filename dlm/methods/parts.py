"""A site with unknown waveforms is solved in parts: its known sources together, and each other one alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.frontend.offset_scan import turned
from dlm.frontend.stage1 import list_paths
from dlm.frontend.unknown.source import UnknownSource
from dlm.methods.problem import Estimate, Problem
from dlm.model.site import Site
from dlm.model.suspects import kind_of
from dlm.solvers.grid import Grid


def known_part(site: Site) -> Site:
    """`site` with only its known sources. One that has none, or no others, stays as it is."""
    known = tuple(source for source in site.sources if source.id not in site.unknown_waveforms)
    return site.model_copy(update={"sources": known}) if known and site.unknown_waveforms else site


def known_signals(problem: Problem) -> Complexes:
    """The paths that were fitted to each row, as its sensor received them."""
    window, site = problem.channels.window, problem.site
    signals = np.zeros_like(window.samples)
    for row, paths in enumerate(problem.channels.paths):
        found = list_paths(window, row, paths)
        for source, name in enumerate(site.source_ids):
            signal = found.of(source).signal(window.tables, window.starts_s[row], window.sensors[row])
            offset_hz = problem.offsets_hz(name).get(problem.sensor_ids[row], 0.0)
            signals[row] += turned(signal, offset_hz / site.sample_rate_hz)
    return signals


def unknown_part(
    source: UnknownSource,
    sensors: Sequence[int],
    samples: Complexes,
    starts_s: Floats,
    solver: str,
    *,
    solved: bool,
) -> Problem:
    """Unless it is `solved`, it holds the captures as they are, for a method that takes them so."""
    found = (source.solve if solved else source.unsolved)(sensors, samples, starts_s)
    grid = Grid(found.window.tables.site)
    return Problem(
        grid, found.window, found.removed, solver, found.offsets, found.noise_variances, found.diffuse
    )


def joined(site: Site, problems: Sequence[Problem], estimates: Sequence[Estimate]) -> Estimate:
    """The parts' estimates as one. Where they differ on a sensor or on convergence, the first has its say."""
    locations, suspects = {}, dict[str, str]()
    for problem, estimate in zip(problems, estimates, strict=True):
        for each in estimate.locations:
            offsets_hz = problem.offsets_hz(each.source)
            locations[each.source] = (
                each.model_copy(update={"frequency_offsets_hz": offsets_hz}) if offsets_hz else each
            )
        unknown = problem.site.source_ids[0] in site.unknown_waveforms  # its errors look like a filter's
        named = estimate.suspects.items()
        suspects = {
            name: cause for name, cause in named if not (unknown and kind_of(cause) == "response")
        } | suspects
    return replace(
        estimates[0], locations=[locations[source] for source in site.source_ids], suspects=suspects
    )
