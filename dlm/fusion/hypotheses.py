"""The rival hypotheses about one window.

Each is an error law, a range error with a receiver model, a law of the bearings' errors, and a box of states: the
site's own, or a larger one in case the site is wrong about the source.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.fusion.range_errors import RangeErrors
from dlm.fusion.setting import Setting
from dlm.geometry.state import EMISSION, Z

_FAULT_STEPS = 2  # a wrong site is tried with this many of the least range errors


class Fault(IntEnum):
    """What the site has wrong."""

    NONE = 0
    AREA = 1
    COMMON_DELAY = 2
    HEIGHT = 3
    BEARINGS = 4

    @property
    def key(self) -> str:
        """In `Learned.chances`."""
        return f"wrong_{self.name.lower()}"


class Hypotheses(NamedTuple):
    limits_m: Floats  # (H, 4, 2)
    steps: Ints  # an index into the range errors
    laws: Ints
    bearing_laws: Ints
    faults: Ints
    unknowns: Ints
    log_priors: Floats


def _wrong_sites(setting: Setting, box: Floats) -> list[tuple[Fault, float, Floats]]:
    """Each fault that this site could have, its chance, and the box (4, 2) that it makes of the site's own."""
    prior, space, span_m, wide = priors.SITE_FAULTS, setting.model.space, setting.model.span_m, box.copy()
    beyond_m = prior.outside_reach * float((space.high - space.low)[:Z].max())
    wide[:Z] += (-beyond_m, beyond_m)
    wide[EMISSION, 0] -= 1.5 * beyond_m * space.solves(EMISSION)
    found = [(Fault.AREA, prior.outside, wide)]
    if np.count_nonzero(setting.timed) < space.unknowns + 2:  # too few to test one more unknown
        return found
    late, high = box.copy(), box.copy()
    if not space.solves(EMISSION):
        late[EMISSION] = -prior.common_lead_span * span_m, prior.common_delay_span * span_m
        found.append((Fault.COMMON_DELAY, prior.common_delay, late))
    high[Z] += (-prior.depth_span * span_m, prior.height_span * span_m)
    return [*found, (Fault.HEIGHT, prior.height, high)]


def hypotheses(
    setting: Setting, errors: RangeErrors, laws: Sequence[float], bearing_laws: Sequence[float]
) -> Hypotheses:
    """`laws` are ln of their chances, and `bearing_laws` their chances."""
    space = setting.model.space
    own, kinds = (
        np.array([space.low, space.high]).T,
        [(law, Fault.NONE, chance) for law, chance in enumerate(bearing_laws or [1.0])],
    )
    if bearing_laws:
        kinds.append((0, Fault.BEARINGS, setting.chance(Fault.BEARINGS.key, priors.BEARINGS.unusable)))
    errors_m, chances = errors.errors_m.tolist(), errors.chances.tolist()
    boxes = [own.copy() for _ in errors_m]
    common = (priors.RANGE_ERRORS if setting.errors_known else priors.UNSTATED).common
    for box, error_m in zip(boxes, errors_m, strict=True):
        if error_m > errors_m[0] and not space.solves(EMISSION):
            box[EMISSION] = -common * error_m, common * error_m
    rows = [
        (step, step, law, bearing_law, fault, space.unknowns, math.log(chance * odds) + log_chance)
        for step, chance in enumerate(chances)
        for law, log_chance in enumerate(laws)
        for bearing_law, fault, odds in kinds
    ]
    # Where no size of error is the usual one, a wrong site is tried with them all.
    tried = chances[:_FAULT_STEPS] if setting.errors_known or setting.law else chances
    for fault, odds, box in _wrong_sites(setting, own):
        free, odds = (
            int(np.count_nonzero(box[:, 1] > box[:, 0])),
            setting.chance(fault.key, odds) / sum(tried),
        )
        rows += [
            (len(boxes), step, 0, bearing_law, fault, free, math.log(odds * chance * share))
            for step, chance in enumerate(tried)
            for bearing_law, share in enumerate(bearing_laws or [1.0])
        ]
        boxes.append(box)
    table = np.array(rows)
    which, steps, each_law, each_bearing_law, faults, unknowns = table[:, :-1].T.astype(np.int64, order="C")
    log_priors = table[:, -1] - np.logaddexp.reduce(table[:, -1])
    return Hypotheses(np.array(boxes)[which], steps, each_law, each_bearing_law, faults, unknowns, log_priors)
