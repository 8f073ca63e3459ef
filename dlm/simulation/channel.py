"""Turin's urban channel (Turin et al., 1972), as the paper uses it."""

import math
from typing import Literal, get_args

import numpy as np

from dlm.base.arrays import Complexes, Floats

Channel = Literal["harsh", "mild", "none"]
CHANNELS: tuple[Channel, ...] = get_args(Channel)

MEAN_ARRIVAL_GAP_S = 0.2e-6
TAP_DEVIATION_DB = 10.0
# The linear mean of a log-normal power lies this far above its median: 11.5 dB.
_MEAN_OVER_MEDIAN_DB = TAP_DEVIATION_DB**2 * math.log(10) / 20


def turin_paths(
    rng: np.random.Generator,
    span_s: float,
    channel: Channel = "harsh",
    delay_spread_s: float = 0.2e-6,
    arrival_gap_s: float = MEAN_ARRIVAL_GAP_S,
) -> tuple[Floats, Complexes]:
    """Draw one link: each path's delay after the direct one, up to `span_s`, and its gain.

    Path 0 is the direct one, of unit power. Reflections arrive as a Poisson process, with log-normal power
    about the profile exp(−delay / `delay_spread_s`). The profile is their mean in dB if `channel` is
    "harsh", and their linear mean if "mild"; "none" has no reflections. Every phase is uniform.
    """
    excess_s, power_db = np.zeros(1), np.zeros(1)
    if channel != "none" and delay_spread_s > 0 and span_s > 0:
        late_s = np.sort(rng.uniform(0, span_s, rng.poisson(span_s / arrival_gap_s)))
        median_db = -10 / math.log(10) * late_s / delay_spread_s
        if channel == "mild":
            median_db -= _MEAN_OVER_MEDIAN_DB
        excess_s = np.append(excess_s, late_s)
        power_db = np.append(power_db, rng.normal(median_db, TAP_DEVIATION_DB))
    return excess_s, 10 ** (power_db / 20) * np.exp(2j * np.pi * rng.random(len(excess_s)))
