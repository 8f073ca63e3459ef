"""A position and an ellipse, read off a posterior."""

import math
from functools import cached_property

import numpy as np

from dlm.base.arrays import Floats, Ints
from dlm.frontend.arrays.directions import Direction
from dlm.frontend.evidence import ArrivalSet, is_plain
from dlm.frontend.fidelity import first_delay
from dlm.geometry.measurement import bearing_deg
from dlm.geometry.state import EMISSION, X, Y, Z
from dlm.kernels.posterior.modes import enclose, main_mode
from dlm.methods import verdict
from dlm.methods.refined.crossing import crossing
from dlm.methods.refined.hypotheses import Fault
from dlm.methods.refined.masts import count_masts, count_measurements
from dlm.methods.refined.modes import Boxes, modes_of
from dlm.methods.refined.posterior import Posterior
from dlm.model.ellipses import CONFIDENCE, GAUSSIAN_REACH, ellipse_from_shape
from dlm.model.result import Ellipse, Location, Mode

_NEAR_RESOLUTIONS = 1 / 3  # the paper counts an estimate this close to the source as correct
_CORE = 4.0  # the radius of the mode's core, in standard deviations of an arrival
_CLEAR_SHARE = 0.8  # of the posterior, near the estimate, for a short chain to be enough
UNLIKELY = 0.03


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    return float(
        np.interp(share * weights.sum(), np.cumsum(weights[order]) - weights[order] / 2, values[order])
    )


class Summary:
    """The main mode of a posterior: the peak with most mass nearby, and all that is joined to it."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.reception, self.problem = (
            posterior,
            posterior.reception,
            posterior.reception.problem,
        )
        error_m = self._median_error_m(posterior.weights)
        self.radius_m = max(_NEAR_RESOLUTIONS * self.reception.resolution_m, _CORE * error_m)
        finest_m = _CORE * math.hypot(posterior.noise_m, error_m)
        self.mode = main_mode(posterior.states, posterior.sides, posterior.weights, finest_m, self.radius_m)
        if (state := self._crossing()) is not None:
            self.mode = self.mode._replace(centre=(state[X], state[Y], state[EMISSION]))

    def _crossing(self) -> Floats | None:
        """The crossing near the mode, if every direct path is plain or no link is there to spare.

        With none to spare, nothing checks a link's other explanations, and their long tails pull the mode.
        """
        model, reception = self.problem.model, self.reception
        rows = np.flatnonzero(np.isfinite(self.arrivals_m))
        spare = len(rows) > model.space.unknowns
        if not spare and self.posterior.directions:
            return None
        rows = self.direct_rows if spare else rows
        fits = [
            reception.evidence.fits.of_link[row][self.arrival_set.fidelity].fitted for row in rows.tolist()
        ]
        usable = all(is_plain(fit) if spare else len(fit.knots) for fit in fits)
        if not usable or len(rows) < model.space.unknowns + spare or model.space.solves(Z):
            return None
        if spare and (self.fault != Fault.NONE or self.range_error_m > reception.least_error_m):
            return None
        start = model.space.at(self.mode.centre[:Z], self.mode.centre[-1] * model.space.solves(EMISSION))
        paths = [(first_delay(fit), abs(fit.amplitudes[0]) ** 2) for fit in fits]
        found = crossing(model.of(rows), reception.ranges(*np.array(paths).T), reception.least_error_m, start)
        if (
            not found
            or not found.sound
            or math.dist(found.state[:Z], start[:Z]) > (1 if spare else 2) * self.radius_m
        ):
            return None
        return found.state if model.space.covers(found.state) else None

    @property
    def doubtful(self) -> bool:
        """Whether much of the mass lies elsewhere, or the arrivals agree so badly that some may be a filter's."""
        slight_m = max(_NEAR_RESOLUTIONS * self.reception.resolution_m / _CORE, self.reception.least_error_m)
        return self.mode.near_share < _CLEAR_SHARE or self.range_error_m > slight_m

    @cached_property
    def fault(self) -> Fault:
        """What the site most likely has wrong, unless it is more likely right."""
        chances = self.posterior.chances(self.posterior.rivals.faults, self.mode.weights)
        return Fault.NONE if chances[Fault.NONE] > 0.5 else Fault(1 + int(chances[1:].argmax()))

    @cached_property
    def state(self) -> Floats:
        x, y, emission_m = self.mode.centre
        state = self.problem.model.space.at([x, y], emission_m)
        if self.problem.model.space.solves(Z):
            state[Z] = self.heights[0][0]
        elif self.fault == Fault.HEIGHT:
            state[Z] = _quantile(self.posterior.states[:, Z], self.mode.weights, 0.5)
        return state

    @cached_property
    def heights(self) -> list[tuple[float, float]]:
        """The mode's height and its share of the mode, and those of its mirror image if it has one."""
        states, weights = self.posterior.states, self.mode.weights
        layers = Boxes(states, self.posterior.sides, weights).layers()
        return [
            (_quantile(states[:, Z], each.weights, 0.5), each.weights.sum() / weights.sum())
            for each in layers
        ]

    @cached_property
    def error_chances(self) -> Floats:
        """The chance of each of the ladder's range errors."""
        return self.posterior.chances(self.posterior.rivals.steps, self.mode.weights)

    def _median_error_m(self, weights: Floats) -> float:
        chances = self.posterior.chances(self.posterior.rivals.steps, weights)
        return float(self.posterior.ladder.errors_m[np.searchsorted(np.cumsum(chances), 0.5)])

    @cached_property
    def range_error_m(self) -> float:
        return self._median_error_m(self.mode.weights)

    @cached_property
    def direct_rows(self) -> Ints:
        return np.flatnonzero(self.posterior.direct_chances(self.mode.weights) > 0.5)

    @cached_property
    def directions(self) -> dict[int, Direction]:
        """By row, at the elevation of the location."""
        if not self.posterior.directions:
            return {}
        elevations = self.problem.model.directions(self.state)[1]
        return {row: each.seen_at(elevations[row]) for row, each in self.posterior.directions.items()}

    @cached_property
    def measurements(self) -> int:
        """The direct paths' ranges, and their bearings if those are of use. Each counts once for a mast."""
        directions = {} if self.fault == Fault.BEARINGS else self.directions
        if not directions:
            return count_masts(self.problem.model.of(self.direct_rows), self.state)
        return count_measurements(self.problem.model, self.direct_rows, directions, self.reception.span_m)

    @cached_property
    def arrival_set(self) -> ArrivalSet:
        """The likeliest."""
        return self.posterior.arrival_sets[
            np.bincount(self.posterior.ladder.arrival_sets, self.error_chances).argmax()
        ]

    @cached_property
    def arrivals_m(self) -> Floats:
        """Each row's first arrival times the speed; NaN where none was heard."""
        reception, posterior = self.reception, self.posterior
        arrivals = self.arrival_set.arrivals
        heard = [
            arrival.absent * reception.resolution_m / reception.knot_m < 1e-3 for arrival in posterior.finest
        ]
        return np.where(heard, [arrival.median * reception.knot_m for arrival in arrivals], np.nan)

    def ellipse(self) -> Ellipse:
        posterior, unseen = self.posterior, GAUSSIAN_REACH * self.reception.unseen_error_m**2
        xx, xy, yy = enclose(posterior.states, posterior.sides, posterior.wary_weights, self.mode, CONFIDENCE)
        return ellipse_from_shape((xx + unseen, xy, yy + unseen))

    def height_error_m(self) -> float | None:
        posterior = self.posterior
        if not self.problem.model.space.solves(Z):
            return None
        gaps_m = np.hypot(posterior.states[:, Z] - self.state[Z], posterior.sides[:, Z] / math.sqrt(12))
        return math.hypot(_quantile(gaps_m, posterior.weights, CONFIDENCE), 2 * self.reception.unseen_error_m)

    def modes(self) -> list[Mode]:
        """Empty where there is no rival, or no peak worth the name."""
        posterior, with_height = self.posterior, self.problem.model.space.solves(Z)
        alone = self.mode.share > 1 - UNLIKELY and not (with_height and self.heights[1:])
        if alone or self.mode.share < UNLIKELY:
            return []
        boxes = Boxes(posterior.states, posterior.sides, posterior.weights)
        return modes_of(
            boxes, self.mode, self.radius_m, self.reception.unseen_error_m, with_height=with_height
        )

    def peaks(self) -> dict[int, tuple[float, float]]:
        """By row with a direction, `Direction.peak` with the location to choose between mirror images."""
        if not (directions := self.directions):
            return {}
        towards = self.problem.model.directions(self.state)[0]
        return {row: direction.peak(towards[row]) for row, direction in directions.items()}

    def bearings_deg(self) -> dict[str, float]:
        problem = self.problem
        return {
            problem.sensor_ids[row]: float(
                (bearing_deg(azimuth) + problem.antennas[row].compass.north_deg) % 360
            )
            for row, (azimuth, _) in self.peaks().items()
            if self.directions[row].informative
        }

    def location(self, reason: str | None) -> Location:
        problem, state = self.problem, self.state
        sensor_ids, speed = problem.sensor_ids, problem.site.propagation_speed_m_s
        arrivals = zip(sensor_ids, (self.arrivals_m / speed).tolist(), strict=True)
        return Location(
            source=problem.site.sources[self.reception.source].id,
            x=state[X],
            y=state[Y],
            z=state[Z] if problem.model.space.solves(Z) else problem.model.space.height_m,
            z_error_m=self.height_error_m(),
            quality="ambiguous" if reason else "fix",
            reason=reason,
            los_sensors=[sensor_ids[row] for row in self.direct_rows],
            emission_time_s=verdict.emission_time_s(problem, state),
            first_arrivals_s={
                sensor: arrival_s for sensor, arrival_s in arrivals if not math.isnan(arrival_s)
            },
            bearings_deg=self.bearings_deg(),
            ellipse=self.ellipse(),
            socp=self.reception.pick.socp(problem),
            modes=self.modes(),
        )
