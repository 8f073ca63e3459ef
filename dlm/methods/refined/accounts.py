"""The accounts of a site's surroundings. Each window weighs them by how well they fit, so none is a setting.

Their lengths are shares of the span of the sensors or of the waveform's resolution, and so hold for a flat and
for a city alike.
"""

import math
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.kernels.posterior.likelihood import Accounts
from dlm.methods.refined.arrivals import PATH_PRIOR


class Power(NamedTuple):
    """A path's power beside that of a direct path over the same range, as the other links predict it."""

    mean_db: float
    spread_db: float
    share: float  # of the paths that follow this; the rest may have nearly any power

    def in_ln(self) -> tuple[float, float, float]:
        return self.mean_db * math.log(10) / 10, self.spread_db * math.log(10) / 10, self.share


class Account(NamedTuple):
    chance: float
    diffuse: float  # the chance that a link has more paths than its waveform resolves
    direct: float  # the chance that a link's first arrival is its direct path
    echoes: tuple[float, float, float]  # or is an echo with each of the mean excesses `_ECHO_SPANS`
    unheard: float  # or that it has no path above the noise
    early_cells: float  # how far a direct path seems to arrive early and late, on average, beyond the noise
    late_cells: float
    path_loss_exponent: float  # how the direct paths' SNR falls with range
    direct_power: Power
    echo_power: Power


# Scatterers on open ground: most sensors see the source, and echoes are apart from the direct path.
OPEN = Account(0.55, 0.2, 0.8, (0.01, 0.07, 0.09), 0.02, 0.0, 0.0, 0.0, Power(0, 5, 0.8), Power(-5, 10, 0.8))
# Streets: buildings hide half the sensors, and the ground and near walls reflect within the resolution.
STREETS = Account(
    0.35, 0.2, 0.45, (0.03, 0.08, 0.14), 0.3, 0.015, 0.035, 2.0, Power(0, 6, 0.9), Power(-15, 8, 0.9)
)
# Rooms: most paths cross walls, which delay them a little.
ROOMS = Account(0.1, 0.6, 0.3, (0.55, 0.11, 0.02), 0.01, 0.1, 0.15, 1.0, Power(0, 8, 0.8), Power(-3, 8, 0.8))
ACCOUNTS = (OPEN, STREETS, ROOMS)
_ECHO_SPANS = (0.06, 0.2, 0.6)
_TOO_EARLY = 0.005  # the chance of an arrival before the direct path: a wrong clock, or noise
_TOO_EARLY_SPAN = 0.2
_UNRELATED = 0.002  # the chance of a first arrival anywhere in the range of delays
# Unresolved reflections come from the ground and from walls nearby, however narrow the band.
_LONGEST_CELL_M = 30.0


def log_chances(diffuse: int, links: int) -> Floats:
    """ln of each account's chance, given that `diffuse` of the `links` are diffuse."""
    shares = np.array([account.diffuse for account in ACCOUNTS])
    logs = (
        np.log([account.chance for account in ACCOUNTS])
        + diffuse * np.log(shares)
        + (links - diffuse) * np.log1p(-shares)
    )
    return np.asarray(logs - np.logaddexp.reduce(logs))


def scaled_accounts(span: float, cell: float, delays: float, error: float, knot_m: float) -> Accounts:
    """For sensors `span` apart, a resolution `cell`, a range of `delays` and a ranging `error`, all in knots."""
    cell, jitter = min(cell, _LONGEST_CELL_M / knot_m), error / math.sqrt(2) + 1e-9
    return Accounts(
        direct=np.array([account.direct for account in ACCOUNTS]),
        early=np.array([math.hypot(jitter, account.early_cells * cell) for account in ACCOUNTS]),
        late=np.array([math.hypot(jitter, account.late_cells * cell) for account in ACCOUNTS]),
        unheard=np.array([account.unheard for account in ACCOUNTS]),
        echo_chances=np.array([(*account.echoes, _TOO_EARLY) for account in ACCOUNTS]),
        echo_lengths=span * np.array([*_ECHO_SPANS, -_TOO_EARLY_SPAN]),
        floor=_UNRELATED / delays,
        level_chances=PATH_PRIOR.first_chances,
        level_step=math.log(PATH_PRIOR.level_ratio),
        direct_power=np.array([account.direct_power.in_ln() for account in ACCOUNTS]),
        echo_power=np.array([account.echo_power.in_ln() for account in ACCOUNTS]),
    )
