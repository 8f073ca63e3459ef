"""The paths of all sources at one sensor: each source is fitted in turn, with the others out of the way.

    min ‖r − Σ_q A_q·x_q‖² + penalty·(number of paths)

Given the other sources' paths A and amplitudes x, a source with the basis B sees the correlation Bᴴ·(r − A·x), and
`fit` chooses its paths. Where A spans much of its atoms, x is in doubt too, and is projected out as in `local`.
After each sweep all amplitudes are fitted together. Sources that do not leak into one another need one sweep.
"""

from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes, Floats, Ints
from dlm.kernels.jit import kernel, leaf, routine
from dlm.kernels.lanes import inner_product, interpolate
from dlm.kernels.linalg import backward, factor, forward
from dlm.kernels.paths.fit import MAX_PATHS, Link, atom_row, new_workspace, orthogonalize, select_paths
from dlm.kernels.paths.local import Fitted, project_out
from dlm.kernels.spline import WindowLinks, power, subtract_atom, taps

# Where the other sources' paths span more than this share of an atom, their amplitudes are projected out.
# Below it, subtracting them is as good and far cheaper. Projecting many paths costs more, so it waits longer.
_CROWDED, _VERY_CROWDED, _FEW_PATHS = 0.04, 0.12, 12
_MOST_KNOTS = 1500  # projecting takes memory that grows with their square
_MAX_SWEEPS = 12


class Paths(NamedTuple):
    """The paths at one sensor, in order of delay for each source."""

    counts: Ints  # (Q,)
    knots: Floats  # (Q, MAX_PATHS)
    amplitudes: Complexes  # (Q, MAX_PATHS)


class DelayRange(NamedTuple):
    """Where paths may lie, in knots from zero delay, and each source's resolution in knots."""

    earliest: float
    latest: float
    resolutions: Floats  # (Q,)


@leaf
def _crowded(links: WindowLinks, paths: Paths, source: int) -> bool:
    share, others = 0.0, 0
    for other in range(len(paths.counts)):
        if other != source:
            share += paths.counts[other] * links.coupling[source, other]
            others += paths.counts[other]
    if links.correlation.shape[2] > _MOST_KNOTS:
        return False
    return share > (_CROWDED if others <= _FEW_PATHS else _VERY_CROWDED)


@leaf
def _ridge(links: WindowLinks, sensor: int, source: int) -> float:
    """Amplitudes are expected to stay within about three times the link's correlation peak."""
    return float(0.1 / max(links.peaks[sensor, source], 1.0))


@routine
def _joint_factor(
    links: WindowLinks, sensor: int, paths: Paths, skip: int
) -> tuple[Ints, Floats, Complexes, Complexes]:
    """For all paths but those of source `skip`: their sources and knots, the factor L and L⁻¹·Aᴴr."""
    total = 0
    for source in range(len(paths.counts)):
        total += paths.counts[source] if source != skip else 0
    sources, knots = np.empty(total, np.int64), np.empty(total)
    lower, target, row = np.empty((total, total), np.complex128), np.empty(total, np.complex128), 0
    for source in range(len(paths.counts)):
        ridge = _ridge(links, sensor, source)
        for path in range(paths.counts[source] if source != skip else 0):
            sources[row], knots[row] = source, paths.knots[source, path]
            first, weights = taps(knots[row])
            target[row] = interpolate(links.correlation[sensor, source], first, weights)
            for other in range(row + 1):
                column, other_weights = taps(knots[other])
                corner = links.block[sensor, source, sources[other]] + first * links.stride + column
                lower[row, other] = inner_product(links.gram, corner, links.stride, weights, other_weights)
            lower[row, row] += ridge
            row += 1
    factor(lower, total)
    forward(lower, total, target)
    return sources, knots, lower, target


@routine
def isolate(links: WindowLinks, sensor: int, source: int, paths: Paths, delay_range: DelayRange) -> Link:
    """One source's `Link`, given the other sources' paths."""
    size, origin = links.correlation.shape[2], links.origin[sensor]
    earliest, latest, resolution = (
        origin + delay_range.earliest,
        origin + delay_range.latest,
        delay_range.resolutions[source],
    )
    own, ridge = links.correlation[sensor, source], _ridge(links, sensor, source)
    block = links.block[sensor, source, source]
    if not _crowded(links, paths, source):
        left = own.copy()
        for other in range(len(paths.counts)):
            for path in range(
                paths.counts[other] if other != source and links.leaks[sensor, source, other] else 0
            ):
                cross = links.block[sensor, other, source]
                subtract_atom(links, cross, paths.knots[other, path], paths.amplitudes[other, path], left)
        return Link(links.gram, block, links.stride, left, earliest, latest, resolution, ridge)
    sources, knots, lower, target = _joint_factor(links, sensor, paths, source)
    rows = np.empty((len(knots), size), np.complex128)
    for path in range(len(knots)):
        cross = links.block[sensor, sources[path], source]
        atom_row(
            Link(links.gram, cross, links.stride, own, earliest, latest, resolution, ridge),
            knots[path],
            0,
            rows[path],
        )
    orthogonalize(lower, len(knots), rows)
    gram, left = np.empty(size * size, np.complex128), np.empty(size, np.complex128)
    whole = Link(links.gram, block, links.stride, own, earliest, latest, resolution, ridge)
    project_out(whole, rows, target, 0, gram, left)
    return Link(gram, 0, size, left, earliest, latest, resolution, ridge)


@kernel
def fitted_link(
    links: WindowLinks, sensor: int, source: int, paths: Paths, delay_range: DelayRange
) -> Fitted:
    count, link = paths.counts[source], isolate(links, sensor, source, paths, delay_range)
    return Fitted(
        link, links.origin[sensor], paths.knots[source, :count], paths.amplitudes[source, :count], 1.0, 0.0
    )


@routine
def _refit_amplitudes(links: WindowLinks, sensor: int, paths: Paths) -> None:
    _, knots, lower, amplitudes = _joint_factor(links, sensor, paths, -1)
    backward(lower, len(knots), amplitudes)
    row = 0
    for source in range(len(paths.counts)):
        for path in range(paths.counts[source]):
            paths.amplitudes[source, path] = amplitudes[row]
            row += 1


@leaf
def _overlap(links: WindowLinks, sensor: int, paths: Paths, source: int, path: int) -> complex:
    """The product of one path's atom with the signal of all paths."""
    (first, weights), total = taps(paths.knots[source, path]), 0j
    for other in range(len(paths.counts)):
        row = links.block[sensor, source, other] + first * links.stride
        for each in range(paths.counts[other] if links.leaks[sensor, source, other] else 0):
            column, others = taps(paths.knots[other, each])
            total += paths.amplitudes[other, each] * inner_product(
                links.gram, row + column, links.stride, weights, others
            )
    return total


@leaf
def _residual_energy(links: WindowLinks, sensor: int, paths: Paths) -> float:
    energy = links.energy[sensor]
    for source in range(len(paths.counts)):
        for path in range(paths.counts[source]):
            first, weights = taps(paths.knots[source, path])
            along = 2 * interpolate(links.correlation[sensor, source], first, weights)
            along -= _overlap(links, sensor, paths, source, path)
            energy -= (paths.amplitudes[source, path].conjugate() * along).real
    return float(max(energy, 0.0))


@kernel
def merge_neighbours(
    sizes: Ints, indices: Ints, amplitudes: Complexes, first: float, step: float, paths: Paths
) -> None:
    """Make a path of each run of neighbouring points in the lasso's solution, at the run's centre."""
    for source in range(len(sizes)):
        count, last, total = 0, -2, 0.0
        for _ in range(sizes[source]):
            point = -1
            for other in range(sizes[source]):
                index = indices[source, other, 0]
                if index > last and (point < 0 or index < indices[source, point, 0]):
                    point = other
            index, weight = indices[source, point, 0], abs(amplitudes[source, point, 0]) + 1e-30
            if index > last + 1:
                if count == MAX_PATHS:
                    break
                count, total = count + 1, 0.0
            last, total = index, total + weight
            centre = paths.knots[source, count - 1]
            paths.knots[source, count - 1] = centre + (first + step * index - centre) * weight / total
        paths.counts[source] = count


@kernel
def add_strongest(correlation: Complexes, origin: float, delay_range: DelayRange, paths: Paths) -> None:
    """Add a path at the peak of each source's correlation (Q, M) within the range, if there is room."""
    for source in range(len(correlation)):
        values, peak = correlation[source], int(origin + delay_range.latest)
        for knot in range(int(origin + delay_range.earliest) + 1, peak):
            peak = knot if power(values[knot]) > power(values[peak]) else peak
        before, at, after = abs(values[peak - 1]), abs(values[peak]), abs(values[peak + 1])
        shift = (after - before) / (2 * (2 * at - before - after)) if at > max(before, after) else 0.0
        if paths.counts[source] < MAX_PATHS:
            held = min(max(peak + shift, origin + delay_range.earliest), origin + delay_range.latest)
            paths.knots[source, paths.counts[source]] = held
            paths.counts[source] += 1


@kernel
def deconvolve(
    links: WindowLinks, sensor: int, paths: Paths, delay_range: DelayRange, penalty: float, samples: int
) -> tuple[float, float]:
    """Turn first guesses of the delays into the paths of least description length.

    Returns the RSS, and the level of what is too diffuse to fit as paths: 1 if that is only the noise.
    Paths not yet found are noise to the other sources, so the penalty starts at their level and comes down.
    """
    work, coupled, before = new_workspace(1), False, np.inf
    for source in range(len(paths.counts)):
        for other in range(source):
            coupled = coupled or links.leaks[sensor, source, other]
    level = 1.0
    if coupled:
        _refit_amplitudes(links, sensor, paths)
        level = max(_residual_energy(links, sensor, paths) / (2 * samples), 1.0)
    for _ in range(_MAX_SWEEPS):
        length, diffuse = 0.0, 1.0
        for source in range(len(paths.counts)):
            link = isolate(links, sensor, source, paths, delay_range)
            count, raised = select_paths(
                link, paths.knots[source], paths.counts[source], work, penalty * level
            )
            diffuse = max(diffuse, raised / penalty if raised > penalty * level else 1.0)
            paths.counts[source], length = count, length + penalty * count
            for path in range(count):
                paths.amplitudes[source, path] = work.amplitudes[0, path]
        if coupled:
            _refit_amplitudes(links, sensor, paths)
        energy = _residual_energy(links, sensor, paths)
        if not coupled or (level == 1 and energy + length > before - penalty / 4):
            break
        before, level = energy + length, max(min(level / 4, energy / (2 * samples)), 1.0)
    return energy, diffuse
