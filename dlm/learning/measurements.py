"""Many windows' evidence as the learner's kernel takes it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.errors import CalibrationError
from dlm.evidence import Arrival
from dlm.evidence.densities import node_times
from dlm.fusion.bearings import bearing_of
from dlm.fusion.estimate import Estimate
from dlm.geometry.state import EMISSION, Z
from dlm.kernels.learning import ARRIVAL, BEARING, RANGE, Measurements
from dlm.kernels.ranges import SensorLayout
from dlm.learning.corrections import Corrections, Kind

Point = Sequence[float]  # x and y, and perhaps z
_EDGES = np.array([0, 0.04, 0.3, 0.7, 0.96, 1])  # the quantiles between a density's atoms
_SHARP = ((1.0, 0.2),)  # a law of bearings that hardly blurs them


class Origins(NamedTuple):
    """Where each measurement comes from."""

    windows: Ints
    links: Ints


def _atoms(arrival: Arrival) -> Floats:
    """A mean, a variance and a chance for each stretch between `_EDGES`."""
    times, mass = node_times(arrival.node_map), arrival.mass.sum(axis=0)
    widths = node_times(arrival.node_map, 0.5) - node_times(arrival.node_map, -0.5)
    after = np.cumsum(mass) / mass.sum()
    parts = np.diff(np.clip(np.r_[0, after], _EDGES[:-1, None], _EDGES[1:, None])) / np.diff(_EDGES)[:, None]
    means = parts @ (times - arrival.median)
    variances = parts @ ((times - arrival.median) ** 2 + widths**2 / 12) - means**2
    return np.column_stack([means + arrival.median, np.abs(variances), np.diff(_EDGES)])


def _single(value: float, spread: float) -> Floats:
    return np.array([(value, spread**2, float(atom == 0)) for atom in range(len(_EDGES) - 1)])


def _rows(estimate: Estimate) -> Iterator[tuple[int, int, Kind, Floats]]:
    """Each measurement's link, kind, offset and atoms."""
    setting = estimate.setting
    azimuths, elevations = estimate.model.directions(estimate.state)
    for row, link in enumerate(setting.links):
        if not math.isnan(estimate.arrivals_m[row]):
            arrival = link.arrival(estimate.receiver)
            normal = math.isnan(link.solid_snr) and not arrival.median
            atoms = _single(0.0, arrival.spread) if normal else _atoms(arrival)
            kinds = (RANGE, Kind.RANGE) if link.is_range else (ARRIVAL, Kind.CLOCK)
            yield row, *kinds, atoms + np.array([link.shift_m, 0, 0])
        if (
            link.direction
            and (bearing := bearing_of(link.direction, _SHARP).seen_at(elevations[row])).informative
        ):
            azimuth, error = bearing.peak(azimuths[row])
            yield row, BEARING, Kind.HEADING, _single(azimuth, error / 2.5)


def _prior(estimate: Estimate, truth: Point | None) -> tuple[Floats, Floats]:
    """The centre and the spread of a window's state."""
    space = estimate.model.space
    centre, spread = (space.low + space.high) / 2, (space.high - space.low) / 2
    if space.solves(EMISSION):
        centre[EMISSION], spread[EMISSION] = estimate.state[EMISSION], 3 * estimate.setting.area_m
    if truth is not None:
        centre[: len(truth)], spread[: len(truth)] = truth, 0.0
    centre[Z] -= estimate.model.earth.true_height_m
    return centre, spread


def measurements_of(
    estimates: Sequence[Estimate], truths: Sequence[Point | None], corrections: Corrections
) -> tuple[Measurements, Origins]:
    rows = [(window, *each) for window, estimate in enumerate(estimates) for each in _rows(estimate)]
    if not rows:
        raise CalibrationError("no time, range or bearing is sharp enough to learn from")
    windows, links, kinds, offsets, atoms = zip(*rows, strict=True)
    sources = [estimates[window].setting.links[link] for window, link in zip(windows, links, strict=True)]
    known = [truth is not None and len(truth) > Z for truth in truths]
    indices = [
        corrections.of(link, kind, height_known=known[window])
        for link, kind, window in zip(sources, offsets, windows, strict=True)
    ]
    centres, spreads = map(np.array, zip(*map(_prior, estimates, truths), strict=True))
    earth = estimates[0].model.earth
    data = Measurements(
        np.searchsorted(windows, np.arange(len(estimates) + 1)),
        np.array(kinds),
        SensorLayout(
            np.array([link.place for link in sources]) - (0, 0, earth.true_height_m), earth.curvature
        ),
        np.array(atoms),
        np.array(indices) % (len(corrections.keys) + 1),
        centres,
        spreads,
    )
    return data, Origins(np.array(windows), np.array(links))


def states_of(data: Measurements, estimates: Sequence[Estimate]) -> Floats:
    """Where the estimates put each window's source, along the axes that are unknown."""
    states = np.array([each.state for each in estimates])
    states[:, Z] -= estimates[0].model.earth.true_height_m
    return np.asarray(np.clip(states, data.centres - 2 * data.spreads, data.centres + 2 * data.spreads))
