"""A site with unknown waveforms is solved in parts: its known sources together, and each other one alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dlm.base.arrays import Bools, Complexes, Floats
from dlm.frontend.offset_scan import turned
from dlm.frontend.stage1 import list_paths
from dlm.frontend.unknown.source import UnknownSource
from dlm.methods.identity import vouched
from dlm.methods.problem import Estimate, Problem
from dlm.model import causes
from dlm.model.result import Location
from dlm.model.site import Site
from dlm.solvers.grid import Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class UnknownPart(Problem):
    source: UnknownSource
    received: Complexes  # the captures less the known sources
    starts_s: Floats
    contested: bool

    @property
    def dead(self) -> Bools:
        """By the captures, since the window has zeros for a sensor that only did not hear the source."""
        return np.asarray(~self.received.any(axis=1))

    def powers(self) -> Floats:
        """What each capture holds in the source's band, beyond its noise."""
        count, noise = self.received.shape[1], np.array(list(self.noise_variances.values()))
        excess = np.abs(np.fft.fft(self.received)) ** 2 / count - noise[:, None]
        return np.asarray((excess * self.source.plan.band(count)).mean(axis=1))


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
    posed = grid, found.window, found.removed, solver, found.offsets, found.noise_variances, found.diffuse
    return UnknownPart(*posed, source=source, received=samples, starts_s=starts_s, contested=found.contested)


def _judged(part: UnknownPart, place: Location, first: Problem, known: Sequence[Location]) -> Location:
    """With the doubts that only the captures show. `known` are the known sources' places, from the `first` part.

    No waveform is subtracted exactly, and what remains of a strong one comes from its place like any signal.
    """
    if place.reason and (offset_hz := part.source.stray_offset_hz(part.received, part.starts_s)):
        return place.model_copy(update={"reason": f"{place.reason}; {causes.off_carrier(offset_hz)}"})
    if part.contested and place.quality != "none":
        return place.doubted(causes.CONTESTED)
    beside = next((each.source for each in known if place.quality == "fix" and _together(place, each)), None)
    if beside and np.median(part.powers() - np.mean(np.abs(known_signals(first)) ** 2, axis=1) / 2) < 0:
        return place.doubted(causes.leftover(beside))
    return place


def _together(place: Location, other: Location) -> bool:
    if place.ellipse is None or place.x is None or place.y is None or other.x is None or other.y is None:
        return False
    return math.hypot(place.x - other.x, place.y - other.y) < 2 * place.ellipse.semi_major_m


def joined(site: Site, problems: Sequence[Problem], estimates: Sequence[Estimate]) -> Estimate:
    """The parts' estimates as one. Where they differ on a sensor or on convergence, the first has its say."""
    locations, suspects = {}, dict[str, causes.Cause]()
    known = [] if isinstance(problems[0], UnknownPart) else estimates[0].locations
    for problem, estimate in zip(problems, estimates, strict=True):
        for each in estimate.locations:
            if isinstance(problem, UnknownPart):
                each = _judged(problem, each, problems[0], known)
            each = vouched(problem, each)
            offsets_hz = problem.offsets_hz(each.source)
            locations[each.source] = (
                each.model_copy(update={"frequency_offsets_hz": offsets_hz}) if offsets_hz else each
            )
        unknown = isinstance(problem, UnknownPart)  # its errors look like a filter's
        named = estimate.suspects.items()
        suspects = {
            name: cause for name, cause in named if not (unknown and cause.code == "response")
        } | suspects
    return replace(
        estimates[0], locations=[locations[source] for source in site.source_ids], suspects=suspects
    )
