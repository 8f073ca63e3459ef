"""One source's posterior over its state and the rival hypotheses, as weighted boxes."""

import math
import statistics
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.frontend.arrays.directions import Direction
from dlm.frontend.channels import Channels
from dlm.frontend.evidence import Evidence, Reading, chain_settings
from dlm.geometry.state import EMISSION, Z
from dlm.kernels.posterior.bearings import IGNORED
from dlm.kernels.posterior.cubature import Hypotheses, direct_chances, integrate
from dlm.kernels.posterior.field import COLUMNS, Field
from dlm.kernels.posterior.likelihood import tabulate
from dlm.kernels.ranges import Layout
from dlm.methods.paper import Pick
from dlm.methods.problem import Problem
from dlm.methods.refined import hypotheses
from dlm.methods.refined.bearings import first_paths, with_directions

_GRAIN = {2: 1 / 200, 3: 1 / 240, 4: 1 / 400}  # no box is left that could hold more of the mass
_MOST_BOXES = {2: 3000, 3: 8000, 4: 20000}  # by the number of unknowns
_NEGLIGIBLE = 1e-6
# A source is heard when "some link has a path" beats "none has" by this much in ln, and a little for each link.
# Noise alone does so in about one window of 300.
_HEARD_LOG_ODDS, _HEARD_PER_LINK = 3.2, 0.33
_SPAN_OF_AREA = 1 / 3
_LOUD_SHARE = 0.2  # of the greatest power for its range: direct paths seldom differ by more
_FAINT_POWER = 4.0  # what a direct path is expected to have when no link has a solid one


@dataclass(frozen=True, eq=False)
class Hearing:
    """One source in one window, before any chain has run."""

    problem: Problem
    channels: Channels
    source: int
    pick: Pick

    @cached_property
    def knot_m(self) -> float:
        return self.channels.window.tables.knot_s * self.problem.site.propagation_speed_m_s

    @cached_property
    def resolution_m(self) -> float:
        return float(self.channels.span.cells[self.source]) * self.knot_m

    @cached_property
    def unseen_error_m(self) -> float:
        """The error that moves all arrivals as a step of the source would, so that no residual shows it."""
        prior, stated_m = priors.RANGE_ERRORS, self.problem.site.parameters.range_error_m
        return min(
            prior.least_m,
            prior.least_resolutions * self.resolution_m,
            math.inf if stated_m is None else stated_m,
        )

    @cached_property
    def least_error_m(self) -> float:
        """The site's range error, and what carrier offsets or a cancellation that cannot be undone add."""
        removed = self.problem.removed
        error_m = self.problem.site.parameters.range_error_m or self.unseen_error_m
        error_m = math.hypot(
            error_m, self.problem.delay_error_s(self.source) * self.problem.site.propagation_speed_m_s
        )
        unrestored = sum(paths is None for paths in removed) / len(removed)
        return math.hypot(error_m, priors.UNRESTORED_RESOLUTIONS * self.resolution_m * math.sqrt(unrestored))

    @cached_property
    def span_m(self) -> float:
        """The size of the scene. Sensors with antennas need not surround it, so there the area counts too."""
        model = self.problem.model
        area_m = float(np.hypot(*(model.space.high - model.space.low)[:Z])) if self.problem.antennas else 0.0
        return max(model.span_m, _SPAN_OF_AREA * area_m, self.least_error_m, 1e-6 * self.knot_m)

    @cached_property
    def diffuse_share(self) -> float:
        return max(self.channels.diffuse_share(self.source), self.problem.diffuse)

    @cached_property
    def evidence(self) -> Evidence:
        span, margin = self.channels.span, 3 * self.span_m / self.knot_m
        finest = self.unseen_error_m / self.knot_m
        return self.channels.evidence(
            self.source, chain_settings(finest, span.earliest - margin, span.latest + margin)
        )

    @cached_property
    def environments(self) -> dict[priors.Environment, float]:
        return hypotheses.likely_environments(
            self.channels.diffuse_links, len(self.problem.removed), self.span_m
        )

    @cached_property
    def expected_powers(self) -> Floats:
        """Each direct path's SNR in each environment, from the links that the cone program calls direct: (L, E)."""
        powers = np.maximum(self.channels.first_solid(self.source)[1], _FAINT_POWER)
        ranges_m = (
            self.problem.model.ranges_m(self.problem.grid.points(self.pick.cell)) + self.resolution_m / 2
        )
        if self.problem.antennas:
            return self._expected_of_loudest(powers, ranges_m)
        losses = ranges_m[:, None] ** np.array([each.path_loss_exponent for each in self.environments])
        rows = self.pick.los_rows if len(self.pick.los_rows) >= 3 else np.argsort(powers)[-3:]
        levels = [statistics.median(column) for column in (powers[:, None] * losses)[rows].T.tolist()]
        return np.asarray(np.maximum(levels / losses, _FAINT_POWER))

    def _expected_of_loudest(self, powers: Floats, ranges_m: Floats) -> Floats:
        """With bearings one direct path may be all there is, so only the loudest links for their ranges count."""
        if not self.problem.model.space.solves(EMISSION):
            own_m = np.abs(self.channels.first_solid(self.source)[0]) * self.knot_m + self.resolution_m / 2
            ranges_m = np.where(np.isnan(own_m), ranges_m, own_m)
        losses = ranges_m[:, None] ** np.array([each.path_loss_exponent for each in self.environments])
        for row, antennas in self.problem.antennas.items():
            losses[row] /= len(antennas.fit.samples)
        heard = (powers[:, None] * losses)[powers >= min(powers.max(), 2 * _FAINT_POWER)]
        levels = [statistics.median(each[each >= _LOUD_SHARE * each.max()].tolist()) for each in heard.T]
        return np.asarray(np.maximum(levels / losses, _FAINT_POWER))


class Posterior:
    """`states` are the centres of the boxes that matter and `sides` their sizes, in metres; `weights` sum to 1."""

    def __init__(self, hearing: Hearing, readings: list[Reading], *, trusting: bool = False) -> None:
        """With `trusting`, the site is taken as right, and only the first larger range error is tried."""
        self.hearing, self.readings, model = hearing, readings, hearing.problem.model
        self.finest = self.readings[0].arrivals
        noise_m = statistics.median(arrival.spread for arrival in self.readings[-1].arrivals) * hearing.knot_m
        self.noise_m = noise_m = min(noise_m, hearing.resolution_m)
        stated = hearing.problem.site.parameters.range_error_m is not None
        self.ladder = hypotheses.ladder(
            hearing.least_error_m,
            noise_m,
            hearing.span_m,
            self.readings,
            None if stated else hearing.diffuse_share,
        )
        if trusting:
            self.ladder = self.ladder.lowest(len(readings) + 1)
        environments = list(hearing.environments.values())
        self.directions: dict[int, Direction] = {}
        if antennas := hearing.problem.antennas:
            likeliest = max(readings, key=lambda reading: reading.chance)
            paths = first_paths(antennas, hearing.evidence, likeliest, hearing.source)
            self.directions = {row: antennas[row].direction(path) for row, path in paths.items()}
        self.rivals = hypotheses.rivals(
            model, self.ladder, environments, faults=not trusting, bearings=bool(self.directions)
        )
        self.aligned = np.full(len(self.rivals.faults), IGNORED)
        if self.directions:
            shares = np.array([each.aligned for each in hearing.environments])[self.rivals.environments]
            self.aligned = np.where(self.rivals.faults == hypotheses.Fault.BEARINGS, IGNORED, shares)
        self.tables = self.rivals.steps * len(environments) + self.rivals.environments
        self.field = self._field()
        limits = (
            self.in_knots(self.rivals.limits_m.swapaxes(1, 2)).swapaxes(1, 2).reshape(len(self.tables), -1)
        )
        boxes = integrate(
            self.field,
            Hypotheses(limits, self.tables, self.rivals.unknowns, self.rivals.log_priors, self.aligned),
            _GRAIN[model.space.unknowns] * (2 if trusting else 1),
            _MOST_BOXES[model.space.unknowns],
        )
        kept = np.flatnonzero(boxes.weights > _NEGLIGIBLE)
        self._limits, self.hypotheses, self.weights = (
            boxes.limits[kept],
            boxes.hypotheses[kept],
            boxes.weights[kept],
        )
        self.states: Floats = (self._limits[:, ::2] + self._limits[:, 1::2]) * (hearing.knot_m / 2)
        self.states[:, Z] += model.earth.true_height_m
        self.sides: Floats = (self._limits[:, 1::2] - self._limits[:, ::2]) * hearing.knot_m
        self.log_evidence = boxes.log_evidence
        unheard = np.log([each.unheard for each in hearing.environments])
        silence = np.logaddexp.reduce(environments + len(self.finest) * unheard)
        silence += sum(math.log(link.absent + 1e-300) for link in self.finest)
        self.heard = bool(self.log_evidence - silence > _HEARD_LOG_ODDS + _HEARD_PER_LINK * len(self.finest))

    def in_knots(self, states: Floats) -> Floats:
        """States or places as the kernels take them."""
        shifted = states.copy()
        shifted[..., Z] -= self.hearing.problem.model.earth.true_height_m
        return shifted / self.hearing.knot_m

    def chances(self, labels: Ints, weights: Floats) -> Floats:
        """The share of `weights` that has each value of the hypotheses' `labels`."""
        return np.asarray(
            np.bincount(labels[self.hypotheses], weights, labels.max() + 1) / (weights.sum() + 1e-300)
        )

    def chance_of(self, environment: priors.Environment) -> float:
        chances = self.chances(self.rivals.environments, self.weights).tolist()
        return float(dict(zip(self.hearing.environments, chances, strict=True)).get(environment, 0.0))

    def direct_chances(self, weights: Floats) -> Floats:
        """The chance that each link has a direct path that stands out from the noise, under `weights`."""
        tables, aligned = self.tables[self.hypotheses], self.aligned[self.hypotheses]
        chances = direct_chances(self.field, self._limits, tables, aligned, weights)
        resolution = self.hearing.resolution_m / self.hearing.knot_m
        return chances / [1 + link.absent * resolution for link in self.finest]

    def _field(self) -> Field:
        hearing, errors = self.hearing, self.ladder.errors_m / self.hearing.knot_m
        model, span = hearing.problem.model, hearing.channels.span
        delays_m = (span.latest - span.earliest) * hearing.knot_m
        environments = hypotheses.environments_in_knots(
            list(hearing.environments),
            hearing.span_m,
            hearing.resolution_m,
            delays_m,
            hearing.knot_m,
            hearing.diffuse_share,
        )
        nodes = max(arrival.mass.shape[1] for reading in self.readings for arrival in reading.arrivals)
        shape = (len(self.finest), len(errors), len(hearing.environments))
        tables, warps = np.zeros((*shape, nodes, COLUMNS)), np.empty((*shape, 5))
        for index, reading in enumerate(self.readings):
            steps = slice(index, None if index == len(self.readings) - 1 else index + 1)
            for row, (arrival, powers) in enumerate(
                zip(reading.arrivals, hearing.expected_powers, strict=True)
            ):
                tabulate(arrival, environments, powers, errors[steps], tables[row, steps])
                warps[row, steps] = arrival.warp
        layout = Layout(self.in_knots(model.sensors), model.earth.curvature * hearing.knot_m)
        field = Field(layout, warps.reshape(-1, 5), tables.reshape(-1, nodes, COLUMNS), shape[1] * shape[2])
        return with_directions(field, self.directions) if self.directions else field
