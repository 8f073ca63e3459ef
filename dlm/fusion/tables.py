"""Each link's likelihood under each range error and law, as the posterior's kernels take it."""

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats
from dlm.fusion.laws import with_unsure_clock
from dlm.fusion.range_errors import RangeErrors
from dlm.fusion.setting import Setting
from dlm.geometry.state import EMISSION
from dlm.kernels.posterior.field import COLUMNS, DELAY, DIRECT, VALUE, Field
from dlm.kernels.posterior.likelihood import Laws, blended, tabulate
from dlm.kernels.ranges import SensorLayout

_LEVEL_MAP = np.array([0.0, 1.0, 1.0, 0.0, 2.0])  # two nodes, at 0 and 15


def _fill_level(setting: Setting, laws: Laws, tables: Floats) -> None:
    """A link with no time is as likely at any delay. A learned law of bearings has its echoes in it."""
    direct = laws.direct.sum(axis=1)
    shares = (direct / (direct + laws.excess_chances.sum(axis=1)))[:, None]
    if setting.learned and setting.learned.bearings_deg:
        shares = np.full_like(shares, 1 - priors.CHANGED)
    tables[..., :2, DELAY] = tables[..., :2, VALUE + 1] = delays = np.array([0.0, 15.0])
    tables[..., :2, VALUE], tables[..., :2, DIRECT] = 1.0, shares
    tables[..., :2, DIRECT + 1] = shares * delays


def field_of(setting: Setting, errors: RangeErrors, laws: Laws, expected_powers: Floats) -> Field:
    """Links that differ only by their shift share their tables."""
    links, model, owners = setting.links, setting.model, dict[tuple[int, bool, float], int]()
    keys = [
        (id(link.arrivals), link.unsure_clock, power)
        for link, power in zip(links, expected_powers[:, 0].tolist(), strict=True)
    ]
    for index, key in enumerate(keys):
        owners.setdefault(key, index)
    nodes = max(
        (each.mass.shape[1] for index in owners.values() for each in links[index].arrivals), default=2
    )
    shape = (len(owners), len(errors.errors_m), len(laws.direct))
    tables, node_maps = np.empty((*shape, nodes, COLUMNS)), np.empty((*shape, 5))
    expected_powers = np.resize(expected_powers.T, (shape[2], len(links))).T.copy()
    for row, index in enumerate(owners.values()):
        link = links[index]
        if not link.arrivals:
            node_maps[row] = _LEVEL_MAP
            _fill_level(setting, laws, tables[row])
        own, arrivals = with_unsure_clock(laws) if link.unsure_clock else laws, link.arrivals
        for receiver, arrival in enumerate(arrivals):
            steps = slice(receiver, None if receiver == len(arrivals) - 1 else receiver + 1)
            tabulate(arrival, own, expected_powers[index], errors.errors_m[steps], tables[row, steps])
            node_maps[row, steps] = arrival.node_map
    rows, shifts_m = (
        np.array([list(owners).index(key) for key in keys]),
        np.array([link.shift_m for link in links], float),
    )
    if setting.law:  # where the emission time is unknown, a table's delays are no ranges
        ranged = setting.timed & ~(setting.follows_emission & model.space.solves(EMISSION))
        tables = blended(tables, node_maps, rows, shifts_m, np.where(ranged, setting.law.halfway_m, 0.0))
        node_maps, rows = node_maps[rows, :, 0], np.arange(len(links))
    return Field(
        SensorLayout(model.sensors - (0, 0, model.earth.true_height_m), model.earth.curvature),
        node_maps.reshape(-1, 5),
        tables.reshape(-1, nodes, COLUMNS),
        rows * (node_maps[0].size // 5),
        shifts_m,
        setting.follows_emission.astype(float),
    )
