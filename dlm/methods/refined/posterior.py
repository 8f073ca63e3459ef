"""One source's posterior over position, emission time and account, as weighted boxes."""

import math
import statistics

import numpy as np

from dlm.base.arrays import Floats
from dlm.kernels.arrivals.arrival import Arrival
from dlm.kernels.posterior.cubature import Field, direct_chances, integrate
from dlm.kernels.posterior.likelihood import tabulate
from dlm.methods.paper import Pick
from dlm.methods.problem import Problem
from dlm.methods.refined import accounts
from dlm.methods.refined.arrivals import Channels

_GRAIN = 1 / 80  # no box is left that could hold more of the mass
_MOST_BOXES = {"toa": 1500, "tdoa": 6000}
# A source is heard when "some link has a path" beats "none has" by this much in ln, and a little for each link.
# Noise alone does so in about one window of 300.
_HEARD_LOG_ODDS, _HEARD_PER_LINK = 3.2, 0.33
_FAINT_POWER = 4.0  # what a direct path is expected to have when no link has a solid one


class Posterior:
    """`points` are the boxes' centres as x, y and c·(emission time), in metres; `weights` sum to 1."""

    def __init__(
        self, problem: Problem, channels: Channels, source: int, pick: Pick, arrivals: list[Arrival]
    ):
        self.problem, self.source, self.arrivals = problem, source, arrivals
        site, grid, area = problem.site, problem.grid, problem.site.area
        self.knot_m = channels.window.tables.knot_s * site.propagation_speed_m_s
        self.cell_m = float(channels.span.cells[source]) * self.knot_m
        self._sensors_m = site.sensor_positions[channels.window.sensors] - (0, 0, site.source_height_m)
        self.field = self._field(channels, pick)
        times_m = (grid.first_time * grid.step_m, (grid.first_time + grid.shape[2] - 1) * grid.step_m)
        self.region = np.array([area.x_min, area.x_max, area.y_min, area.y_max, *times_m]) / self.knot_m
        boxes, self.accounts, self.weights, self.log_mean = integrate(
            self.field, self.region, _GRAIN, _MOST_BOXES[site.timing]
        )
        self.points: Floats = (boxes[:, ::2] + boxes[:, 1::2]) * (self.knot_m / 2)
        self.sides: Floats = (boxes[:, 1:4:2] - boxes[:, 0:4:2]) * self.knot_m
        unheard = [account.unheard for account in accounts.ACCOUNTS]
        silence = np.logaddexp.reduce(self.field.log_priors + len(arrivals) * np.log(unheard))
        self.log_odds = (
            self.log_mean - silence - sum(math.log(arrival.absent + 1e-300) for arrival in arrivals)
        )
        self.heard = bool(self.log_odds > _HEARD_LOG_ODDS + _HEARD_PER_LINK * len(arrivals))

    def direct_chances(self, weights: Floats) -> Floats:
        """The chance that each link has a direct path that stands out from the noise, under `weights`."""
        chances = direct_chances(self.field, self.points / self.knot_m, self.accounts, weights)
        cell = self.cell_m / self.knot_m
        return chances / [1 + arrival.absent * cell for arrival in self.arrivals]

    def _field(self, channels: Channels, pick: Pick) -> Field:
        sensors, span = self._sensors_m / self.knot_m, channels.span
        error = channels.range_error
        width = max(math.hypot(*np.ptp(sensors[:, :2], axis=0)), error, 1e-6)
        priors = accounts.scaled_accounts(
            width, span.cells[self.source], span.latest - span.earliest, error, self.knot_m
        )
        shape = (
            len(sensors),
            len(accounts.ACCOUNTS),
            max(arrival.mass.shape[1] for arrival in self.arrivals),
        )
        logs, direct = np.zeros(shape), np.zeros(shape)
        for row, powers in enumerate(self._expected_powers(channels, pick)):
            tabulate(self.arrivals[row], priors, powers, logs[row], direct[row])
        return Field(
            sensors=sensors,
            warps=np.array([arrival.warp for arrival in self.arrivals]),
            logs=logs.reshape(-1, shape[2]),
            direct=direct.reshape(-1, shape[2]),
            log_priors=accounts.log_chances(channels.diffuse_links, len(sensors)),
        )

    def _expected_powers(self, channels: Channels, pick: Pick) -> Floats:
        """Each direct path's SNR under each account, from the links that the cone program calls direct: (L, H)."""
        powers = np.maximum(channels.first_solid(self.source)[1], _FAINT_POWER)
        offsets = self._sensors_m - (*self.problem.grid.points(pick.cell), 0)
        ranges_m = np.sqrt((offsets**2).sum(axis=1)) + self.cell_m / 2
        losses = ranges_m[:, None] ** np.array([account.path_loss_exponent for account in accounts.ACCOUNTS])
        rows = pick.los_rows if len(pick.los_rows) >= 3 else np.argsort(powers)[-3:]
        levels = [statistics.median(column) for column in (powers[:, None] * losses)[rows].T.tolist()]
        return np.asarray(np.maximum(levels / losses, _FAINT_POWER))
