"""One source in one window: the lengths that scale its priors, and the powers that its direct paths should have."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats
from dlm.frontend.channels import Channels
from dlm.frontend.evidence import ArrivalSet, Evidence, chain_settings
from dlm.geometry.state import EMISSION, Z
from dlm.methods.paper import Pick
from dlm.methods.problem import Problem
from dlm.methods.refined import hypotheses
from dlm.methods.refined.crossing import Ranges

_FLAT_BAND = math.sqrt(1.5) / math.pi  # a delay's deviation in resolutions, at an SNR of 1
_SPAN_OF_AREA = 1 / 3
_LOUD_SHARE = 0.2  # of the greatest power for its range: direct paths seldom differ by more
_FAINT_POWER = 4.0  # what a direct path is expected to have when no link has a solid one


@dataclass(frozen=True, eq=False)
class Reception:
    problem: Problem
    channels: Channels
    source: int
    pick: Pick

    @cached_property
    def knot_m(self) -> float:
        return self.channels.window.tables.knot_s * self.problem.site.propagation_speed_m_s

    @cached_property
    def resolution_m(self) -> float:
        return float(self.channels.delay_range.resolutions[self.source]) * self.knot_m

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

    def ranges(self, delays: Floats, powers: Floats) -> Ranges:
        """Of paths with these delays in knots, and these powers over the noise."""
        return Ranges(delays * self.knot_m, _FLAT_BAND * self.resolution_m / np.sqrt(powers))

    def ladder(self, noise_m: float, arrival_sets: Sequence[ArrivalSet]) -> hypotheses.Ladder:
        """The range errors to try, for links whose own noise is about `noise_m`."""
        stated = self.problem.site.parameters.range_error_m is not None
        return hypotheses.ladder(
            self.least_error_m, noise_m, self.span_m, arrival_sets, None if stated else self.diffuse_share
        )

    @cached_property
    def diffuse_share(self) -> float:
        return max(self.channels.diffuse_share(self.source), self.problem.diffuse)

    @cached_property
    def evidence(self) -> Evidence:
        delay_range, margin = self.channels.delay_range, 3 * self.span_m / self.knot_m
        finest = self.unseen_error_m / self.knot_m
        return self.channels.evidence(
            self.source, chain_settings(finest, delay_range.earliest - margin, delay_range.latest + margin)
        )

    @cached_property
    def environments(self) -> dict[priors.Environment, float]:
        return hypotheses.likely_environments(
            self.channels.diffuse_links, len(self.problem.removed), self.span_m
        )

    @cached_property
    def expected_powers(self) -> Floats:
        """Each direct path's SNR in each environment, from the links that the cone program calls direct: (L, E)."""
        powers = np.maximum(self.channels.first_paths(self.source).solid_powers, _FAINT_POWER)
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
            own_m = (
                np.abs(self.channels.first_paths(self.source).solid_delays) * self.knot_m
                + self.resolution_m / 2
            )
            ranges_m = np.where(np.isnan(own_m), ranges_m, own_m)
        losses = ranges_m[:, None] ** np.array([each.path_loss_exponent for each in self.environments])
        for row, antennas in self.problem.antennas.items():
            losses[row] /= len(antennas.fit.samples)
        heard = (powers[:, None] * losses)[powers >= min(powers.max(), 2 * _FAINT_POWER)]
        levels = [statistics.median(each[each >= _LOUD_SHARE * each.max()].tolist()) for each in heard.T]
        return np.asarray(np.maximum(levels / losses, _FAINT_POWER))
