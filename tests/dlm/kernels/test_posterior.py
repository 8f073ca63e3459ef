"""The likelihood tables, the cubature and the ellipse against dense grids and closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import chi2

from dlm import priors
from dlm.evidence import Arrival
from dlm.evidence.direction import AZIMUTHS
from dlm.fusion.bearings import Bearing, with_bearings
from dlm.fusion.laws import starting_laws
from dlm.geometry.measurement import Earth, MeasurementModel
from dlm.geometry.state import StateSpace
from dlm.kernels.posterior.bearings import IGNORED
from dlm.kernels.posterior.cubature import Choices, Priors, integrate, log_densities
from dlm.kernels.posterior.field import COLUMNS, DELAY, VALUE, Field
from dlm.kernels.posterior.likelihood import tabulate
from dlm.kernels.posterior.modes import enclose, main_mode
from dlm.kernels.ranges import SensorLayout

SENSORS = np.array([(40, -55, 3), (-45, -40, 8), (-50, 55, 0), (60, 60, 5), (5, 0, 2)], float)
OPEN = starting_laws((priors.OPEN_GROUND,), 160.0, 30.0, 600.0, 0.0)


def arrival_at(delay, spread):
    """A Gaussian first arrival of one level, and its nodes."""
    node_map = np.array([delay, 3 * spread, 1 / 24, 200.0, 401.0])
    nodes, ends = (np.arange(count) / 24 - middle / 24 for count, middle in ((401, 200), (402, 200.5)))
    nodes, ends = (delay + np.sign(x) * 3 * spread * ((1 + np.abs(x)) ** 4 - 1) for x in (nodes, ends))
    mass = np.exp(-0.5 * ((nodes - delay) / spread) ** 2) * np.diff(ends)
    return Arrival(node_map, mass[None] / mass.sum(), np.array([100.0]), 0.0, delay, spread)


def field_of(sensors, delays, spread, error=0.01, curvature=0.0):
    arrivals = [arrival_at(delay, spread) for delay in delays]
    tables = np.zeros((len(delays), 1, 1, 401, COLUMNS))
    for arrival, table in zip(arrivals, tables, strict=True):
        tabulate(arrival, OPEN, np.array([100.0]), np.array([error]), table)
    return Field(
        SensorLayout(sensors, curvature),
        np.array([each.node_map for each in arrivals]),
        tables[:, 0, 0].copy(),
        np.arange(len(delays)),
        np.zeros(len(delays)),
        np.ones(len(delays)),
    )


def choice(aligned):
    return Choices(np.zeros(1, np.int64), np.zeros(1, np.int64), np.array([aligned]))


def boxes_of(field, limits, grain=1 / 200, aligned=IGNORED):
    unknowns = np.count_nonzero(np.diff(np.reshape(limits, (4, 2))))
    boxes = integrate(
        field,
        choice(aligned),
        Priors(np.array([limits], float), np.array([unknowns]), np.zeros(1), 1.0, np.zeros(1)),
        grain,
        8000,
        1.0,
    )
    return (boxes.limits[:, ::2] + boxes.limits[:, 1::2]) / 2, np.diff(boxes.limits)[:, ::2].copy(), boxes


def held(shape, centre, points, weights):
    (xx, xy, yy), (x, y) = shape, (points[:, :2] - centre[:2]).T
    return weights[(yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy) <= 1].sum()


def test_a_table_is_the_arrival_convolved_with_each_kind_of_excess():
    table = field_of(SENSORS[:1], [100.0], 1.0, error=0.5).nodes[0]
    times = np.arange(90, 110, 0.01)
    density, excess = np.exp(-0.5 * (times - 100) ** 2) / math.sqrt(2 * math.pi), times - table[:, [DELAY]]
    direct = 0.8 * np.exp(-np.abs(excess) * math.sqrt(2) / 0.5) / (0.5 * math.sqrt(2))
    echoes = sum(
        c * (excess > 0) * np.exp(-np.abs(excess) / m) / m
        for c, m in zip(OPEN.excess_chances[0, :-1], OPEN.excesses[:-1], strict=True)
    )
    for kernel, nodes in (
        (direct, np.abs(table[:, DELAY] - 100) < 1.5),
        (echoes + OPEN.floor, (table[:, DELAY] > 0) & (table[:, DELAY] < 85)),
    ):
        ratios = (
            table[nodes, VALUE] / (kernel @ density * 0.01)[nodes]
        )  # up to the weight of the path's power
        assert ratios.max() / ratios.min() < 1.12


@pytest.mark.parametrize(
    ("sensors", "late", "emission"),
    [(5, [0, 0, 25, 0, 0], 0), (3, [0, 0, 40], 0), (2, [0, 0], 0), (5, [0, 30, 0, 0, 0], 30)],
    ids=["one blocked", "two direct", "a mirror", "unknown emission"],
)
def test_the_boxes_hold_what_a_dense_grid_does(sensors, late, emission):
    places = SENSORS[:sensors]
    field = field_of(places, np.linalg.norm(places - (10, -20, 0), axis=1) + late, 2.0 if emission else 1.0)
    points, sides, boxes = boxes_of(
        field, [-100, 100, -100, 100, 0, 0, -emission, emission], 1 / (240 if emission else 200)
    )
    step = 1.25 if emission else 0.5
    axis = np.arange(-100 + step / 2, 100, step)
    grid = np.stack(
        np.meshgrid(axis, axis, [0.0], np.arange(-29, 30, 2.0) if emission else [0.0]), -1
    ).reshape(-1, 4)
    dense = np.exp(log_densities(field, choice(IGNORED), 0, grid))

    assert boxes.log_evidence == pytest.approx(math.log(dense.mean()), abs=0.15)
    dense /= dense.sum()
    for radius in (6, 25):
        masses = [
            weights[np.hypot(*(at[:, :2] - (10, -20)).T) < radius].sum()
            for at, weights in ((points, boxes.weights), (grid, dense))
        ]
        assert masses[0] == pytest.approx(masses[1], abs=0.07)
    mode = main_mode(points, sides, boxes.weights, 4.0, 10.0)
    assert 0.935 < held(enclose(points, sides, boxes.weights, mode, 0.95), mode.centre, grid, dense) < 0.98


def test_a_peak_far_narrower_than_the_area_is_found_on_a_round_earth():
    sensors, source, earth = SENSORS * (1500, 1500, 100), np.array([15e3, -30e3, 1e4]), Earth(1 / 6.4e6)
    model = MeasurementModel(sensors, StateSpace(np.zeros(4), np.zeros(4), 1e4), earth)
    field = field_of(sensors, model.ranges_m(source), 0.3, curvature=earth.curvature)
    points, sides, boxes = boxes_of(field, [-1e5, 1e5, -1e5, 1e5, 1e4, 1e4, 0, 0])
    assert math.dist(main_mode(points, sides, boxes.weights, 2.0, 10.0).centre[:2], source[:2]) < 0.1


def cloud(*peaks):
    """Boxes that tile the plane, weighted by Gaussian peaks of (share, x, y, spread in x, spread in y)."""
    axis = np.arange(-60, 60, 0.4)
    points = np.stack(np.meshgrid(axis, axis, [0.0], [0.0]), -1).reshape(-1, 4)
    weights = sum(
        share / (a * b) * np.exp(-0.5 * (((points[:, :2] - (x, y)) / (a, b)) ** 2).sum(axis=1))
        for share, x, y, a, b in peaks
    )
    kept = weights > 1e-9
    return points[kept], np.tile([0.4, 0.4, 0, 0], (kept.sum(), 1)), weights[kept] / weights[kept].sum()


def test_the_ellipse_of_a_gaussian_is_the_chi_square_one():
    points, sides, weights = cloud((1, 3, -2, 2, 4))
    mode = main_mode(points, sides, weights, 10.0, 10.0)
    assert mode.centre[:2] == pytest.approx((3, -2), abs=0.1)
    assert enclose(points, sides, weights, mode, 0.95) == pytest.approx(
        chi2.ppf(0.95, 2) * np.array([4, 0, 16]), rel=0.04, abs=0.3
    )


@pytest.mark.parametrize(("rival", "reaches"), [(0.02, False), (0.15, True)])
def test_the_ellipse_reaches_a_rival_peak_only_if_it_must(rival, reaches):
    points, sides, weights = cloud((1 - rival, -20, 0, 2, 2), (rival, 25, 10, 2, 2))
    mode = main_mode(points, sides, weights, 10.0, 10.0)
    shape = enclose(points, sides, weights, mode, 0.95)
    assert mode.share == pytest.approx(1 - rival, abs=0.01)
    assert held(shape, mode.centre, points, weights) == pytest.approx(0.95, abs=0.01)
    assert (shape[0] > 40**2) == reaches


@pytest.mark.parametrize("towards", [0.0, 2.0, -2.4])
def test_with_bearings_the_boxes_hold_what_a_dense_grid_does(towards):
    truth = SENSORS[4] + 50 * np.array([math.cos(towards), math.sin(towards), 0])
    places = SENSORS[[4, 0]]
    field = field_of(places, np.linalg.norm(places - truth, axis=1) + np.array([0, 20]), 1.0)
    peaks = [0.05 + np.exp(sharpness * (np.cos(AZIMUTHS - towards) - 1)) * 50 for sharpness in (400, 8)]
    direct, rough = (each / each.mean() for each in peaks)
    field = with_bearings(field, [{0: Bearing(direct, rough, direct[None], np.zeros(180, np.int64))}])
    points, _, boxes = boxes_of(field, [-100, 100, -100, 100, 0, 0, 0, 0], aligned=0.5)
    axis = np.arange(-99.75, 100, 0.5)
    grid = np.stack(np.meshgrid(axis, axis, [0.0], [0.0]), -1).reshape(-1, 4)
    dense = np.exp(log_densities(field, choice(0.5), 0, grid))
    assert boxes.log_evidence == pytest.approx(math.log(dense.mean()), abs=0.1)
    near, near_dense = (np.hypot(*(each[:, :2] - truth[:2]).T) < 10 for each in (points, grid))
    assert boxes.weights[near].sum() == pytest.approx(dense[near_dense].sum() / dense.sum(), abs=0.05)
    assert boxes.weights[near].sum() > 0.4
