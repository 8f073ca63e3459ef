"""A position, an ellipse and a quality, read off a posterior."""

import math
from functools import cached_property

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.frontend.arrays.directions import Direction
from dlm.frontend.evidence import Reading, is_plain
from dlm.geometry.measurement import bearing_deg
from dlm.geometry.state import EMISSION, X, Y, Z
from dlm.kernels.posterior.modes import Shape, enclose, main_mode
from dlm.methods import verdict
from dlm.methods.refined.bearings import count_measurements
from dlm.methods.refined.crossing import crossing
from dlm.methods.refined.hypotheses import Fault
from dlm.methods.refined.modes import Boxes, modes_of
from dlm.methods.refined.posterior import Posterior
from dlm.model.result import Ellipse, Location, Mode

CONFIDENCE = 0.95
_NEAR_RESOLUTIONS = 1 / 3  # the paper counts an estimate this close to the source as correct
_CORE = 4.0  # the radius of the mode's core, in standard deviations of an arrival
# A fix needs this share of the posterior in its mode: beside a second peak; with the rest spread thin; and where
# just enough links agree while two or more do not, since among those a few agree by chance.
_FIX_SHARE, _LONE_SHARE, _OUTVOTED_SHARE = 0.8, 0.72, 0.9
_CLEAR_SHARE = 0.8  # of the posterior, near the estimate, for a short chain to be enough
SPARE_LINKS = 4  # beyond the unknowns, from which a window may be `beyond_doubt`
_CLEAR_FAULT = 0.8
_UNLIKELY = 0.03
_AS_STRONG = 0.5
_TELLING = 4.0  # a chance that has grown by this factor, from the prior
_THINNEST, _LONG_SPANS = 4.0, 0.05
_GAUSSIAN_REACH = -2 * math.log1p(-CONFIDENCE)  # the squared semi-axes of such an ellipse, over the variances


def ellipse_of(shape: Shape) -> Ellipse:
    xx, xy, yy = shape
    mean, half_gap = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    return Ellipse(
        semi_major_m=math.sqrt(mean + half_gap),
        semi_minor_m=math.sqrt(max(mean - half_gap, 0.0)),
        orientation_deg=math.degrees(math.atan2(2 * xy, yy - xx) / 2) % 180,
        confidence=CONFIDENCE,
    )


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    return float(
        np.interp(share * weights.sum(), np.cumsum(weights[order]) - weights[order] / 2, values[order])
    )


class Summary:
    """The main mode of a posterior: the peak with most mass nearby, and all that is joined to it."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.hearing, self.problem = posterior, posterior.hearing, posterior.hearing.problem
        error_m = self._median_error_m(posterior.weights)
        self._radius_m = max(_NEAR_RESOLUTIONS * self.hearing.resolution_m, _CORE * error_m)
        finest_m = _CORE * math.hypot(posterior.noise_m, error_m)
        self.mode = main_mode(posterior.states, posterior.sides, posterior.weights, finest_m, self._radius_m)
        if (state := self._crossing()) is not None:
            self.mode = self.mode._replace(centre=(state[X], state[Y], state[EMISSION]))

    def _crossing(self) -> Floats | None:
        """The crossing near the mode, if every direct path is plain or no link is there to spare.

        With none to spare, nothing checks a link's other explanations, and their long tails pull the mode.
        """
        model, hearing = self.problem.model, self.hearing
        rows = np.flatnonzero(np.isfinite(self.arrivals_m))
        spare = len(rows) > model.space.unknowns
        if not spare and self.posterior.directions:
            return None
        rows = self.direct_rows if spare else rows
        fits = [hearing.evidence.fits[row][self.reading.fidelity].fitted for row in rows.tolist()]
        usable = all(is_plain(fit) if spare else len(fit.knots) for fit in fits)
        if not usable or len(rows) < model.space.unknowns + spare or model.space.solves(Z):
            return None
        if spare and (self.fault != Fault.NONE or self.range_error_m > hearing.least_error_m):
            return None
        start = model.space.at(self.mode.centre[:Z], self.mode.centre[-1] * model.space.solves(EMISSION))
        state = crossing(model.of(rows), fits, hearing.knot_m, hearing.least_error_m, start)
        if state is None or math.dist(state[:Z], start[:Z]) > (1 if spare else 2) * self._radius_m:
            return None
        return state if model.space.covers(state) else None

    @property
    def doubtful(self) -> bool:
        """Whether much of the mass lies elsewhere, or the arrivals agree so badly that some may be a filter's."""
        slight_m = max(_NEAR_RESOLUTIONS * self.hearing.resolution_m / _CORE, self.hearing.least_error_m)
        return self.mode.near_share < _CLEAR_SHARE or self.range_error_m > slight_m

    @property
    def beyond_doubt(self) -> bool:
        """Whether so many links agree so closely that no larger error or fault of the site could fit better."""
        enough = max(
            self.problem.model.space.unknowns + SPARE_LINKS - 1, 0.6 * np.isfinite(self.arrivals_m).sum()
        )
        close = self.error_chances[len(self.posterior.readings) :].sum() < _UNLIKELY
        return bool(
            close
            and self.mode.near_share > 1 - _UNLIKELY
            and len(self.direct_rows) >= enough
            and not self._at_edge()
        )

    @cached_property
    def fault(self) -> Fault:
        """What the site clearly has wrong. A fault that is only possible widens the ellipse."""
        chances = self.posterior.chances(self.posterior.rivals.faults, self.mode.weights)
        return Fault(int(chances.argmax())) if chances.max() > _CLEAR_FAULT else Fault.NONE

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
        elevations = self.problem.model.directions(self.state)[1]
        return {row: each.seen_at(elevations[row]) for row, each in self.posterior.directions.items()}

    @cached_property
    def measurements(self) -> int:
        """The direct paths' ranges, and their bearings if those are of use."""
        directions = {} if self.fault == Fault.BEARINGS else self.directions
        if not directions:
            return len(self.direct_rows)
        return count_measurements(self.problem.model, self.direct_rows, directions, self.hearing.span_m)

    @cached_property
    def reading(self) -> Reading:
        """The likeliest."""
        return self.posterior.readings[
            np.bincount(self.posterior.ladder.readings, self.error_chances).argmax()
        ]

    @cached_property
    def arrivals_m(self) -> Floats:
        """Each row's first arrival times the speed; NaN where none was heard."""
        hearing, posterior = self.hearing, self.posterior
        arrivals = self.reading.arrivals
        heard = [
            arrival.absent * hearing.resolution_m / hearing.knot_m < 1e-3 for arrival in posterior.finest
        ]
        return np.where(heard, [arrival.median * hearing.knot_m for arrival in arrivals], np.nan)

    @cached_property
    def _gross_m(self) -> float:
        """The range error beyond which the arrivals fit no position."""
        hearing, prior = self.hearing, priors.RANGE_ERRORS
        usual_m = max(prior.usual_span * hearing.span_m, prior.step * hearing.least_error_m)
        return max(1.5 * usual_m, hearing.resolution_m / 3)

    def _may_misfit(self) -> bool:
        """Whether the arrivals speak for a gross error. Under one, a few of them often agree by chance."""
        posterior = self.posterior
        gross = posterior.ladder.errors_m > self._gross_m
        chance = posterior.chances(posterior.rivals.steps, posterior.weights)[gross].sum()
        return bool(chance > max(_UNLIKELY, _TELLING * posterior.ladder.chances[gross].sum()))

    def _few_agree(self) -> str:
        """A blocked link begins with an echo, which is seldom both far behind and as strong as a direct path."""
        misses_m = np.abs(self.arrivals_m - self.problem.model.arrivals_m(self.state))
        powers = self.problem.channels.first_solid(self.hearing.source)[1]
        others = np.setdiff1d(np.flatnonzero(np.isfinite(misses_m)), self.direct_rows)
        if (
            len(others) < 2
            or misses_m[others].min() < self._gross_m
            or powers[others].min() <= _AS_STRONG * powers.max()
        ):
            return verdict.FEW_DIRECT_PATHS
        return verdict.misfit(float(np.median(misses_m[others])), flawed=self.hearing.evidence.surely_flawed)

    def _is_thin(self) -> bool:
        """Near the line of the sensors that see it, or far outside them, a source is known along one axis only."""
        ellipse, hearing = ellipse_of(self.mode.scatter), self.hearing
        long_m = max(hearing.resolution_m / 2, _LONG_SPANS * hearing.span_m) / math.sqrt(_GAUSSIAN_REACH)
        return ellipse.semi_major_m > max(long_m, _THINNEST * ellipse.semi_minor_m)

    def _at_edge(self) -> bool:
        """A source just outside the area piles the posterior up against its edge."""
        space, (xx, _, yy) = self.problem.model.space, self.mode.scatter
        gaps_m = np.minimum(self.state - space.low, space.high - self.state)[:Z]
        return bool(
            (gaps_m < np.maximum(1.5 * np.sqrt([xx, yy]), self.problem.site.area.resolution_m / 2)).any()
        )

    def _is_mirrored(self) -> bool:
        """Whether much of the other mass is one more peak, and not spread about."""
        posterior = self.posterior
        others = posterior.weights - self.mode.weights
        rival = main_mode(
            posterior.states, posterior.sides, others / others.sum(), self._radius_m, self._radius_m
        )
        apart_m = math.dist(rival.centre[:Z], self.mode.centre[:Z])
        return rival.share > 0.4 and ellipse_of(rival.scatter).semi_major_m < apart_m / 4

    @cached_property
    def reason(self) -> str | None:
        """Why this is no fix."""
        space = self.problem.model.space
        freed = self.fault == Fault.COMMON_DELAY or (self.fault == Fault.HEIGHT and not space.solves(Z))
        needed = verdict.direct_paths_needed(space) + freed
        if not space.covers(self.state):
            return verdict.OUTSIDE
        if self.range_error_m > self._gross_m:
            return verdict.misfit(self.range_error_m, flawed=self.hearing.evidence.surely_flawed)
        # A range and a bearing always fit some place, so one direct path needs the other links' echoes to agree.
        lone = len(self.direct_rows) == 1 and self.measurements == needed - 1 and self.mode.share > CONFIDENCE
        if self.measurements < needed and not lone:
            return self._few_agree()
        if self.fault == Fault.HEIGHT:
            return verdict.wrong_height(self.state[Z], space)
        heard = np.count_nonzero(~np.isnan(self.arrivals_m))
        if (
            self.measurements == needed
            and len(self.direct_rows) <= heard - 2
            and self.mode.share < _OUTVOTED_SHARE
        ):
            return verdict.MIRROR if self._is_mirrored() else verdict.FEW_DIRECT_PATHS
        if self.mode.share < _FIX_SHARE and self._is_mirrored():
            return verdict.MIRROR
        if self._may_misfit():
            return verdict.MAY_MISFIT
        if self.mode.share < _LONE_SHARE:
            return verdict.SCATTERED
        if space.solves(Z) and self.heights[0][1] < _FIX_SHARE:
            return verdict.mirrored_height(self.heights[1][0])
        if self._is_thin():
            return verdict.THIN
        return verdict.EDGE if self._at_edge() else None

    def ellipse(self) -> Ellipse:
        posterior, unseen = self.posterior, _GAUSSIAN_REACH * self.hearing.unseen_error_m**2
        xx, xy, yy = enclose(posterior.states, posterior.sides, posterior.weights, self.mode, CONFIDENCE)
        return ellipse_of((xx + unseen, xy, yy + unseen))

    def height_error_m(self) -> float | None:
        posterior = self.posterior
        if not self.problem.model.space.solves(Z):
            return None
        gaps_m = np.hypot(posterior.states[:, Z] - self.state[Z], posterior.sides[:, Z] / math.sqrt(12))
        return math.hypot(_quantile(gaps_m, posterior.weights, CONFIDENCE), 2 * self.hearing.unseen_error_m)

    def modes(self) -> list[Mode]:
        """Empty where there is no rival, or no peak worth the name."""
        posterior, with_height = self.posterior, self.problem.model.space.solves(Z)
        alone = self.mode.share > 1 - _UNLIKELY and not (with_height and self.heights[1:])
        if alone or self.mode.share < _UNLIKELY:
            return []
        boxes = Boxes(posterior.states, posterior.sides, posterior.weights)
        return modes_of(
            boxes, self.mode, self._radius_m, self.hearing.unseen_error_m, with_height=with_height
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

    def location(self) -> Location:
        problem, state = self.problem, self.state
        sensor_ids, speed = problem.sensor_ids, problem.site.propagation_speed_m_s
        arrivals = zip(sensor_ids, (self.arrivals_m / speed).tolist(), strict=True)
        return Location(
            source=problem.site.sources[self.hearing.source].id,
            x=state[X],
            y=state[Y],
            z=state[Z] if problem.model.space.solves(Z) else problem.model.space.height_m,
            z_error_m=self.height_error_m(),
            quality="ambiguous" if self.reason else "fix",
            reason=self.reason,
            los_sensors=[sensor_ids[row] for row in self.direct_rows],
            emission_time_s=verdict.emission_time_s(problem, state),
            first_arrivals_s={
                sensor: arrival_s for sensor, arrival_s in arrivals if not math.isnan(arrival_s)
            },
            bearings_deg=self.bearings_deg(),
            ellipse=self.ellipse(),
            socp=self.hearing.pick.socp(problem),
            modes=self.modes(),
        )
