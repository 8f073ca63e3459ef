"""One source's posterior over its state and the rival hypotheses, as weighted boxes."""

import math
import statistics

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.frontend.arrays.directions import Direction
from dlm.frontend.evidence import ArrivalSet
from dlm.geometry.state import AXES, Z
from dlm.kernels.posterior.bearings import IGNORED
from dlm.kernels.posterior.cubature import Hypotheses, direct_chances, integrate
from dlm.kernels.posterior.field import COLUMNS, Field
from dlm.kernels.posterior.likelihood import tabulate
from dlm.kernels.ranges import SensorLayout
from dlm.methods.refined import hypotheses
from dlm.methods.refined.bearings import first_paths, with_directions
from dlm.methods.refined.reception import Reception

_GRAIN = {2: 1 / 160, 3: 1 / 240, 4: 1 / 400}  # no box is left that could hold more of the mass
_MOST_BOXES = {2: 3000, 3: 8000, 4: 20000}  # by the number of unknowns
_NEGLIGIBLE = 1e-6


class Posterior:
    """`states` are the centres of the boxes that matter and `sides` their sizes, in metres.

    `weights` sum to 1, and so do `wary_weights`, which are those under `dlm.priors.WARINESS`.
    """

    def __init__(self, reception: Reception, arrival_sets: list[ArrivalSet]) -> None:
        self.reception, self.arrival_sets, model = reception, arrival_sets, reception.problem.model
        self.finest = self.arrival_sets[0].arrivals
        noise_m = (
            statistics.median(arrival.spread for arrival in self.arrival_sets[-1].arrivals) * reception.knot_m
        )
        self.noise_m = noise_m = min(noise_m, reception.resolution_m)
        self.ladder = reception.ladder(noise_m, arrival_sets)
        environments = list(reception.environments.values())
        self.directions: dict[int, Direction] = {}
        if antennas := reception.problem.antennas:
            likeliest = max(arrival_sets, key=lambda arrival_set: arrival_set.chance)
            paths = first_paths(antennas, reception.evidence, likeliest, reception.source)
            self.directions = {row: antennas[row].direction(path) for row, path in paths.items()}
        self.rivals = hypotheses.rivals(model, self.ladder, environments, bearings=bool(self.directions))
        self.aligned = np.full(len(self.rivals.faults), IGNORED)
        if self.directions:
            shares = np.array([each.aligned for each in reception.environments])[self.rivals.environments]
            self.aligned = np.where(self.rivals.faults == hypotheses.Fault.BEARINGS, IGNORED, shares)
        self.tables = self.rivals.steps * len(environments) + self.rivals.environments
        self.field = self._field()
        limits = (
            self.in_knots(self.rivals.limits_m.swapaxes(1, 2)).swapaxes(1, 2).reshape(len(self.tables), -1)
        )
        # A hypothesis with few boxes is underrated, so the boxes go where the ellipse needs them.
        wary_priors = self.rivals.log_priors + np.log(self.rivals.wariness)
        boxes = integrate(
            self.field,
            Hypotheses(limits, self.tables, self.rivals.unknowns, wary_priors, self.aligned),
            _GRAIN[model.space.unknowns],
            _MOST_BOXES[model.space.unknowns],
        )
        kept = np.flatnonzero(boxes.weights > _NEGLIGIBLE)
        self._limits = boxes.limits.take(kept, axis=0)
        self.hypotheses, self.wary_weights = boxes.hypotheses.take(kept), boxes.weights.take(kept)
        weights = self.wary_weights / self.rivals.wariness[self.hypotheses]
        self.weights: Floats = weights / weights.sum()
        firsts, lasts = (self._limits.reshape(-1, 2) * reception.knot_m).T
        self.states: Floats = ((firsts + lasts) / 2).reshape(-1, AXES)
        self.states[:, Z] += model.earth.true_height_m
        self.sides: Floats = (lasts - firsts).reshape(-1, AXES)
        self.log_evidence = boxes.log_evidence + math.log(weights.sum())
        unheard = np.log([each.unheard for each in reception.environments])
        silence = np.logaddexp.reduce(environments + len(self.finest) * unheard)
        silence += sum(math.log(link.absent + 1e-300) for link in self.finest)
        prior = priors.HEARD
        bar = prior.odds + sum(prior.long_link if link.one_path else prior.link for link in self.finest)
        self.heard = bool(self.log_evidence - silence > bar)

    def in_knots(self, states: Floats) -> Floats:
        """States or positions as the kernels take them."""
        shifted = states.copy()
        shifted[..., Z] -= self.reception.problem.model.earth.true_height_m
        return shifted / self.reception.knot_m

    def chances(self, labels: Ints, weights: Floats) -> Floats:
        """The share of `weights` that has each value of the hypotheses' `labels`."""
        shares = np.bincount(labels, np.bincount(self.hypotheses, weights, len(labels)))
        return np.asarray(shares / (sum(shares.tolist()) + 1e-300))

    def chance_of(self, environment: priors.Environment) -> float:
        chances = self.chances(self.rivals.environments, self.weights).tolist()
        return float(dict(zip(self.reception.environments, chances, strict=True)).get(environment, 0.0))

    def direct_chances(self, weights: Floats) -> Floats:
        """The chance that each link has a direct path that stands out from the noise, under `weights`."""
        tables, aligned = self.tables[self.hypotheses], self.aligned[self.hypotheses]
        chances = direct_chances(self.field, self._limits, tables, aligned, weights)
        resolution = self.reception.resolution_m / self.reception.knot_m
        return chances / [1 + link.absent * resolution for link in self.finest]

    def _field(self) -> Field:
        reception, errors = self.reception, self.ladder.errors_m / self.reception.knot_m
        model, delay_range = reception.problem.model, reception.channels.delay_range
        delays_m = (delay_range.latest - delay_range.earliest) * reception.knot_m
        environments = hypotheses.environments_in_knots(
            tuple(reception.environments),
            reception.span_m,
            reception.resolution_m,
            delays_m,
            reception.knot_m,
            reception.diffuse_share,
        )
        nodes = max(
            arrival.mass.shape[1] for arrival_set in self.arrival_sets for arrival in arrival_set.arrivals
        )
        shape = (len(self.finest), len(errors), len(reception.environments))
        tables, node_maps = np.empty((*shape, nodes, COLUMNS)), np.empty((*shape, 5))
        for index, arrival_set in enumerate(self.arrival_sets):
            steps = slice(index, None if index == len(self.arrival_sets) - 1 else index + 1)
            for row, (arrival, powers) in enumerate(
                zip(arrival_set.arrivals, reception.expected_powers, strict=True)
            ):
                unsure = reception.problem.sensor_ids[row] in reception.problem.unsure_clocks
                own = environments._replace(too_early=priors.UNSURE_CLOCK) if unsure else environments
                tabulate(arrival, own, powers, errors[steps], tables[row, steps])
                node_maps[row, steps] = arrival.node_map
        layout = SensorLayout(self.in_knots(model.sensors), model.earth.curvature * reception.knot_m)
        field = Field(
            layout, node_maps.reshape(-1, 5), tables.reshape(-1, nodes, COLUMNS), shape[1] * shape[2]
        )
        return with_directions(field, self.directions) if self.directions else field
