"""How well each cell of the area explains a window, by the site's radio map. It needs no direct path."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from dlm.base.arrays import Floats, Ints
from dlm.evidence import Link
from dlm.fusion.kriging import Prediction, predict
from dlm.geometry.measurement import MeasurementModel
from dlm.model.geography.area import Area
from dlm.model.radio_map import Layer, RadioMap, unpacked
from dlm.model.site import Site

_CELLS = 10_000
_FREEDOM = 5.0  # of Student's t for each miss
_FEWEST_LINKS = 3


class Sighting(NamedTuple):
    """One window as a map takes it, by sensor."""

    arrivals_m: dict[str, float]
    powers_db: dict[str, float]

    @classmethod
    def of(cls, site: Site, links: Sequence[Link], resolution_m: float) -> "Sighting":
        """Of the sensors that heard it, and stood where the site says."""
        places = {each.id: (each.x, each.y, each.z) for each in site.sensors}
        heard = [
            link for link in links if link.is_heard(resolution_m) and link.place == places.get(link.sensor)
        ]
        return cls(
            {link.sensor: link.shift_m + link.arrivals[-1].median for link in heard},
            {link.sensor: link.power_db for link in heard if math.isfinite(link.power_db)},
        )


class Cells(NamedTuple):
    """Squares that tile the area, row by row from the south-west."""

    centres: Floats  # (cells, 2)
    sides_m: tuple[float, float]
    columns: int

    @classmethod
    def of(cls, area: Area) -> "Cells":
        width_m, height_m = area.x_max - area.x_min, area.y_max - area.y_min
        columns = min(math.ceil(math.sqrt(_CELLS * width_m / height_m)), _CELLS)
        rows = math.ceil(_CELLS / columns)
        xs = area.x_min + (np.arange(columns) + 0.5) * width_m / columns
        ys = area.y_min + (np.arange(rows) + 0.5) * height_m / rows
        return cls(
            np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2),
            (width_m / columns, height_m / rows),
            columns,
        )

    def index_of(self, points: Floats) -> Ints:
        """Of the cell that is nearest to each."""
        last = (self.columns - 1, len(self.centres) // self.columns - 1)
        column, row = (
            np.clip(np.rint((points[:, :2] - self.centres[0]) / self.sides_m), 0, last).astype(np.int64).T
        )
        return np.asarray(row * self.columns + column)


class MapLikelihood(NamedTuple):
    """ln likelihoods in each cell."""

    cells: Cells
    arrivals: Floats  # a density, with the emission time integrated out
    powers: Floats  # 0 at its peak
    emissions_m: Floats  # that fit best
    sensors: set[str]  # whose arrivals count


@lru_cache(maxsize=8)
def layer_over(layer: Layer, places: str, sensors: int, area: Area) -> Prediction:
    """In the area's `Cells`."""
    values = unpacked(layer.values, sensors)
    return predict(unpacked(places, 2), values, Cells.of(area).centres, layer.length_m, layer.nugget)


def free_space_db(ranges_m: Floats) -> Floats:
    return np.asarray(-20 * np.log10(ranges_m + 1e-3 * np.median(ranges_m)))


def _log_densities(misses: Floats, variances: Floats, *, relative: bool) -> tuple[Floats, Floats]:
    """Of each cell's misses (cells, links), and the offset that they share if they are `relative`."""
    misses, variances, offsets = (
        misses.astype(np.float32),
        (variances * 0.7).astype(np.float32),
        np.zeros((len(misses), 1)),
    )
    weights, logs = 1 / variances, np.zeros(len(misses))
    for _ in range(2 * relative):
        offsets = (misses * weights).sum(axis=1, keepdims=True) / (total := weights.sum(axis=1))[:, None]
        weights = (_FREEDOM + 1) / (_FREEDOM * variances + (misses - offsets) ** 2)
        logs = np.log(math.tau / total) / 2
    each = (_FREEDOM + 1) * np.log1p((misses - offsets) ** 2 / (_FREEDOM * variances)) + np.log(
        _FREEDOM * variances
    )
    return logs - each.sum(axis=1) / 2 - misses.shape[1] * betaln(_FREEDOM / 2, 0.5), offsets[:, 0].astype(
        float
    )


def map_likelihood(
    site: Site, layout: MeasurementModel, radio: RadioMap, seen: Sighting, emissions_m: float
) -> MapLikelihood | None:
    """`emissions_m` is how long a span the emission may lie in. None if too few of the map's sensors heard it."""
    cells, count = Cells.of(site.area), len(radio.sensors)
    excess = layer_over(radio.excess_m, radio.places, count, site.area)
    columns = [
        k
        for k, name in enumerate(radio.sensors)
        if name in seen.arrivals_m and np.isfinite(excess.means[0, k])
    ]
    if len(columns) < _FEWEST_LINKS:
        return None
    names = [radio.sensors[column] for column in columns]
    ranges_m = layout.of([site.index_of(name) for name in names]).ranges_m(cells.centres)
    arrivals_m, relative = (
        np.array([seen.arrivals_m[name] for name in names]),
        radio.excess_m.relative or emissions_m > 0,
    )
    middle_m = float(np.median(arrivals_m)) * relative
    # A cell is no point, so its own size blurs every range.
    variances = excess.variances[:, columns] + math.prod(cells.sides_m) / 12
    logs, offsets_m = _log_densities(
        arrivals_m - middle_m - ranges_m - excess.means[:, columns], variances, relative=relative
    )
    logs -= math.log(emissions_m or layout.span_m) * relative
    powers = np.zeros(len(logs))
    if radio.power_db:
        power = layer_over(radio.power_db, radio.places, count, site.area)
        misses = (
            np.array([seen.powers_db.get(name, np.nan) for name in names])
            - power.means[:, columns]
            - free_space_db(ranges_m)
        )
        if (used := np.isfinite(misses[0])).sum() >= _FEWEST_LINKS:
            powers = _log_densities(
                misses[:, used], power.variances[:, columns][:, used] + 0.1, relative=True
            )[0]
    # Its shape is tempered and its mass is kept, so that it can still be set beside the geometry's.
    tempered = radio.exponent * logs
    tempered += np.logaddexp.reduce(logs) - np.logaddexp.reduce(tempered)
    return MapLikelihood(
        cells, tempered, radio.exponent * (powers - powers.max()), offsets_m + middle_m, set(names)
    )
