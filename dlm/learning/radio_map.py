"""Make a radio map from windows with truth, and keep it if it locates other such windows better."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.evidence import Evidence
from dlm.fusion.fuser import Fuser
from dlm.fusion.kriging import predict
from dlm.fusion.mapped import Cells, Sighting, free_space_db, map_likelihood
from dlm.geometry.state import Z
from dlm.learning.places import medians
from dlm.model.radio_map import MAX_PLACES, Layer, RadioMap, packed
from dlm.model.site import Site

FEWEST_MAPPED = 30  # places
_LENGTHS, _NUGGETS = (0.03, 0.08, 0.2), (0.02, 0.1, 0.3)  # that are tried; lengths are shares of the span
_EXPONENTS, _HELD = (1.0, 0.75, 0.55, 0.4, 0.28, 0.2), 0.95
_STRETCH, _TESTED = 5, 80  # windows in a row that are left out together, and how many in all
_LONGEST_SPANS = 5.0  # a longer excess is a fault, and no echo
_BETTER = 0.9  # the mean error with a map, in ln, over that without


def _centred(values: Floats) -> Floats:
    """Less each row's offset, which is fitted with each sensor's mean so that a missing sensor does not move it."""
    heard, known = np.isfinite(values), np.nan_to_num(values)
    rows = known.sum(axis=1, keepdims=True) / np.maximum(heard.sum(axis=1, keepdims=True), 1)
    for _ in range(5):
        columns = ((known - rows) * heard).sum(axis=0) / np.maximum(heard.sum(axis=0), 1)
        rows = ((known - columns) * heard).sum(axis=1, keepdims=True) / np.maximum(
            heard.sum(axis=1, keepdims=True), 1
        )
    return np.asarray(values - rows)


def _by_cell(cells: Ints, values: Floats) -> Floats:
    """The mean of the rows of each cell. A source that waits would otherwise vouch for itself."""
    sums, counts = np.zeros((2, int(cells.max()) + 1, values.shape[1]))
    np.add.at(sums, cells, np.nan_to_num(values))
    np.add.at(counts, cells, np.isfinite(values))
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))


def _layer(places: Floats, values: Floats, span_m: float, *, relative: bool) -> Layer | None:
    """With the length and the nugget that best predict each place from the others."""

    def cost(shape: tuple[float, float]) -> float:
        variances = predict(places, values, None, *shape).variances
        return (
            float(np.log(variances[np.isfinite(variances)]).sum())
            if np.isfinite(variances).any()
            else math.inf
        )

    costs = {
        shape: cost(shape) for shape in itertools.product((span_m * each for each in _LENGTHS), _NUGGETS)
    }
    length_m, nugget = min(costs, key=costs.__getitem__)
    if costs[length_m, nugget] == math.inf:
        return None
    return Layer(values=packed(values), length_m=float(f"{length_m:.3g}"), nugget=nugget, relative=relative)


def _made(site: Site, windows: Sequence[Evidence], points: Floats) -> RadioMap | None:
    layout, sensors = site.measurement_model(), site.sensor_ids
    seen = [Sighting.of(site, each.links, each.resolution_m) for each in windows]
    arrivals_m, powers_db = (
        np.array([[each[kind].get(name, np.nan) for name in sensors] for each in seen]) for kind in range(2)
    )
    relative, ranges_m = (
        any(each.emission_m[1] > each.emission_m[0] for each in windows),
        layout.ranges_m(points),
    )
    excess_m = arrivals_m - ranges_m
    middles_m = medians(excess_m)[:, None] * relative
    excess_m[np.abs(excess_m - middles_m) > _LONGEST_SPANS * layout.span_m] = np.nan
    excess_m = _centred(excess_m) if relative else excess_m
    cells = np.unique(Cells.of(site.area).index_of(points), return_inverse=True)[1]
    places, excess_m, gains_db = (
        _by_cell(cells, each)[:MAX_PLACES]
        for each in (points, excess_m, _centred(powers_db - free_space_db(ranges_m)))
    )
    if len(places) < FEWEST_MAPPED or not (
        excess := _layer(places, excess_m, layout.span_m, relative=relative)
    ):
        return None
    power = _layer(places, gains_db, layout.span_m, relative=True)
    return RadioMap(
        sensors=tuple(sensors), places=packed(places), excess_m=excess, power_db=power, error_m=1.0
    )


def _exponent(site: Site, radio: RadioMap, windows: Sequence[Evidence], points: Floats) -> float:
    """The largest with which the likeliest cells, up to 95% of the mass, hold the truth often enough."""
    layout, held = site.measurement_model(), []
    for each, point in zip(windows, points, strict=True):
        seen = Sighting.of(site, each.links, each.resolution_m)
        if found := map_likelihood(site, layout, radio, seen, each.emission_m[1] - each.emission_m[0]):
            logs = found.arrivals + found.powers
            weights = np.exp(np.outer(_EXPONENTS, logs - logs.max()))
            held.append(
                weights[:, logs > logs[found.cells.index_of(point[None])]].sum(axis=1)
                < _HELD * weights.sum(axis=1)
            )
    enough = np.mean(held, axis=0) >= _HELD if held else [True]
    return next(
        (exponent for exponent, holds in zip(_EXPONENTS, enough, strict=False) if holds), _EXPONENTS[-1]
    )


def _errors_m(site: Site, windows: Sequence[Evidence], points: Floats) -> Floats:
    fuser = Fuser(site)
    return np.asarray(
        np.linalg.norm(np.array([fuser.estimate(each).state[:Z] for each in windows]) - points, axis=1)
    )


def with_map(site: Site, windows: Sequence[Evidence], points: Floats) -> Site:
    """`site`, which has learned the rest and under which the windows were made, with a map if that helps."""
    assert site.learned is not None
    stretches = np.arange(len(windows)) // _STRETCH
    tested = stretches % max(len(windows) // _TESTED, 5) == 2
    if site.measurement_model().space.solves(Z) or not tested.any():
        return site
    others, left_out = (list(itertools.compress(windows, each)) for each in (~tested, tested))
    if not (trial := _made(site, others, points[~tested])):
        return site
    before_m = _errors_m(site, left_out, points[tested])
    found = {
        "exponent": _exponent(site, trial, left_out, points[tested]),
        "error_m": math.prod(Cells.of(site.area).sides_m) ** 0.5,
    }

    def mapped(radio: RadioMap | None) -> Site:
        assert site.learned is not None and radio is not None
        return site.model_copy(
            update={"learned": site.learned.model_copy(update={"map": radio.model_copy(update=found)})}
        )

    after_m = _errors_m(mapped(trial), left_out, points[tested])
    gains = np.log((after_m + 1e-6) / (before_m + 1e-6))
    if gains.mean() + gains.std() / math.sqrt(len(gains)) > math.log(_BETTER):
        return site
    found["error_m"] = max(float(f"{np.median(after_m):.2g}"), 1e-6)
    return mapped(_made(site, windows, points))
