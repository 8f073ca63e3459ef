"""Stage 1: find one sensor's paths, and cancel all but each source's first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlm.base.arrays import Bools, Complexes, Floats, Ints
from dlm.frontend.lasso import lasso
from dlm.frontend.tables import Tables
from dlm.frontend.window import Window
from dlm.kernels.paths.deconvolve import DelayRange, Paths, add_strongest, deconvolve, merge_neighbours
from dlm.kernels.paths.fit import MAX_PATHS
from dlm.kernels.spline import synthesize
from dlm.model.capture import RemovedPath

_LASSO_STEPS_PER_RESOLUTION = 8  # the lasso's delay grid, in points for each 1/B
# Far below the strongest path the lasso fits its own grid error. Weaker paths are added after the polish.
_LASSO_RANGE = 0.02


@dataclass(frozen=True)
class PathList:
    """Paths at one sensor, by source and then by delay. Amplitudes multiply the site's waveforms as given."""

    sources: Ints
    delays_s: Floats
    amplitudes: Complexes

    def picked(self, which: Bools | Ints) -> "PathList":
        return PathList(self.sources[which], self.delays_s[which], self.amplitudes[which])

    def later_arrivals(self) -> "PathList":
        """All but each source's first."""
        return self.picked(np.flatnonzero(self.sources[1:] == self.sources[:-1]) + 1)

    def of(self, source: int) -> "PathList":
        return self.picked(self.sources == source)

    def shifted(self, by_s: float) -> "PathList":
        return PathList(self.sources, self.delays_s + by_s, self.amplitudes) if by_s else self

    def signal(self, tables: Tables, start_s: float, sensor: int | None = None) -> Complexes:
        """Σ amplitude·s(t − delay) over a window that starts at `start_s`, through the response of `sensor`."""
        count, guard_s = tables.site.window_samples, tables.knot_grid.guard_s + tables.knot_s / 2
        table, origin = tables.for_start(start_s, sensor)
        latest_s = tables.site.max_delay_s + guard_s
        tabled = [-guard_s <= delay_s <= latest_s for delay_s in self.delays_s.tolist()]
        own = self if all(tabled) else self.picked(np.array(tabled))
        knots, amplitudes = origin + own.delays_s / tables.knot_s, own.amplitudes * tables.scales[own.sources]
        signal = synthesize(table.phases, own.sources, knots, amplitudes, count)
        for path in (path for path, has in enumerate(tabled) if not has):  # another Stage 1 may look further
            waveform = tables.waveforms_at(sensor)[self.sources[path]]
            signal += self.amplitudes[path] * waveform.delayed(self.delays_s[path], count, start_s)[0]
        return signal

    def to_removed(self, source_ids: Sequence[str]) -> tuple[RemovedPath, ...]:
        paths = zip(self.sources.tolist(), self.delays_s.tolist(), self.amplitudes.tolist(), strict=True)
        return tuple(
            RemovedPath(source=source_ids[source], delay_s=delay_s, real=value.real, imag=value.imag)
            for source, delay_s, value in paths
        )

    @classmethod
    def from_removed(cls, paths: Sequence[RemovedPath], source_ids: Sequence[str]) -> "PathList":
        return cls(
            np.array([source_ids.index(path.source) for path in paths], dtype=np.int64),
            np.array([path.delay_s for path in paths], dtype=float),
            np.array([complex(path.real, path.imag) for path in paths], dtype=complex),
        )


def path_range(tables: Tables) -> DelayRange:
    guard = tables.knot_grid.guard_s / tables.knot_s
    return DelayRange(
        -guard, tables.site.max_delay_s / tables.knot_s + guard, tables.resolutions_s / tables.knot_s
    )


def visible_range(window: Window, row: int) -> DelayRange:
    """`path_range`, less the delays at which a padded table's bursts miss the row's window."""
    tables, delay_range = window.tables, path_range(window.tables)
    if not tables.knot_grid.padded:
        return delay_range
    rate, start_s = tables.site.sample_rate_hz, window.starts_s[row]
    earliest_s = start_s - max(wave.start_s + len(wave.samples) / rate for wave in tables.waveforms)
    latest_s = start_s + window.samples.shape[1] / rate - min(wave.start_s for wave in tables.waveforms)
    earliest = min(max(delay_range.earliest, earliest_s / tables.knot_s), delay_range.latest - 2)
    return DelayRange(
        earliest,
        max(min(delay_range.latest, latest_s / tables.knot_s), earliest + 2),
        delay_range.resolutions,
    )


def no_paths(sources: int) -> Paths:
    shape = (sources, MAX_PATHS)
    return Paths(np.zeros(sources, np.int64), np.zeros(shape), np.zeros(shape, complex))


def first_guess(cleaned: Window, row: int, removed: PathList | None, delay_range: DelayRange) -> Paths:
    """The delays of what Stage 1 removed, and of the first arrival that it left."""
    paths, origin = no_paths(len(delay_range.resolutions)), float(cleaned.links.origin[row])
    if removed is not None:
        delays, counts = (removed.delays_s / cleaned.tables.knot_s).tolist(), paths.counts.tolist()
        for source, delay in zip(removed.sources.tolist(), delays, strict=True):
            if delay_range.earliest <= delay <= delay_range.latest and counts[source] < MAX_PATHS - 1:
                paths.knots[source, counts[source]] = origin + delay
                counts[source] += 1
        paths.counts[:] = counts
    add_strongest(cleaned.links.correlation[row], origin, delay_range, paths)
    return paths


def _lasso_paths(window: Window, delay_range: DelayRange) -> Paths:
    links = window.links
    step = float(delay_range.resolutions.min()) / _LASSO_STEPS_PER_RESOLUTION
    first, delays = (
        float(links.origin[0]) + delay_range.earliest,
        int((delay_range.latest - delay_range.earliest) / step) + 1,
    )
    threshold = window.tables.site.parameters.lasso_threshold * math.sqrt(math.log(max(delays, 3)))
    threshold = max(threshold, _LASSO_RANGE * float(np.abs(links.correlation).max()))
    paths, state = no_paths(len(delay_range.resolutions)), lasso(links, first, step, delays, threshold)
    merge_neighbours(state.size, state.grid_index, state.amplitude, first, step, paths)
    return paths


def path_penalty(window: Window) -> float:
    """The description length of one path, in units of the noise variance."""
    return window.tables.site.parameters.mdl_penalty * math.log(2 * window.samples.shape[1])


def settle(window: Window, row: int, paths: Paths, delay_range: DelayRange) -> tuple[float, float]:
    """Polish, drop and add paths until their description length is least. Returns as `deconvolve` does."""
    return deconvolve(window.links, row, paths, delay_range, path_penalty(window), window.samples.shape[1])


def list_paths(window: Window, row: int, paths: Paths) -> PathList:
    """Kernel paths in seconds and in the capture's own units."""
    tables, used = window.tables, np.arange(MAX_PATHS) < paths.counts[:, None]
    sources = np.nonzero(used)[0].astype(np.int64)
    delays_s = (paths.knots[used] - window.links.origin[row]) * tables.knot_s
    return PathList(
        sources, delays_s, paths.amplitudes[used] * (window.noise_scales[row] / tables.scales[sources])
    )


def fit_paths(window: Window) -> tuple[Paths, float]:
    """The paths in a window of one capture, and the whitened energy that they leave.

    A lasso proposes them; least squares and MDL decide.
    """
    delay_range = visible_range(window, 0)
    paths = _lasso_paths(window, delay_range)
    return paths, settle(window, 0, paths, delay_range)[0]


def find_paths(window: Window) -> PathList:
    return list_paths(window, 0, fit_paths(window)[0])
