"""A position, an ellipse and a quality, read off a posterior."""

import math

import numpy as np

from dlm.kernels.posterior.modes import main_mode
from dlm.methods.refined.posterior import Posterior
from dlm.methods.verdict import EDGE, FEW_DIRECT_PATHS, MIRROR, direct_paths_needed
from dlm.model.result import Ellipse, Location, SocpLocation

CONFIDENCE = 0.95
_NEAR_CELLS = 1 / 3  # the paper counts an estimate this close to the source as correct
_FIX_SHARE = 0.8  # of the posterior, in the main mode
_CLEAR_SHARE = 0.93  # of the posterior, near the estimate, for a short chain to be enough
_THINNEST = 4.0


class Summary:
    """The main mode of a posterior: the peak with most mass nearby, and all that is joined to it."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.mode = main_mode(
            posterior.points, posterior.sides, posterior.weights, _NEAR_CELLS * posterior.cell_m, CONFIDENCE
        )

    @property
    def doubtful(self) -> bool:
        return self.mode.near_share < _CLEAR_SHARE

    def ellipse(self) -> Ellipse:
        xx, xy, yy = self.mode.shape
        mean, half_gap = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
        return Ellipse(
            semi_major_m=math.sqrt(mean + half_gap),
            semi_minor_m=math.sqrt(max(mean - half_gap, 0.0)),
            orientation_deg=math.degrees(math.atan2(2 * xy, yy - xx) / 2) % 180,
            confidence=CONFIDENCE,
        )

    def _smeared(self, ellipse: Ellipse) -> bool:
        """Near the line of the sensors that see it, a source and its mirror image merge into one long arc."""
        return ellipse.semi_major_m > max(self.posterior.cell_m / 2, _THINNEST * ellipse.semi_minor_m)

    def _at_edge(self) -> bool:
        """A source outside the area piles the posterior up against its edge."""
        area, (x, y, _), (xx, _, yy) = self.posterior.problem.site.area, self.mode.centre, self.mode.shape
        gaps = ((min(x - area.x_min, area.x_max - x), xx), (min(y - area.y_min, area.y_max - y), yy))
        return any(gap < max(0.6 * math.sqrt(reach), area.resolution_m / 2) for gap, reach in gaps)

    def location(self, socp: SocpLocation) -> Location:
        posterior, problem = self.posterior, self.posterior.problem
        site, sensor_ids, speed = problem.site, problem.sensor_ids, problem.site.propagation_speed_m_s
        direct = np.flatnonzero(posterior.direct_chances(self.mode.weights) > 0.5)
        reason, ellipse = None, self.ellipse()
        if len(direct) < direct_paths_needed(problem.model.space):
            reason = FEW_DIRECT_PATHS
        elif self.mode.share < _FIX_SHARE or self._smeared(ellipse):
            reason = MIRROR
        elif self._at_edge():
            reason = EDGE
        x, y, time_m = self.mode.centre
        cell = posterior.cell_m / posterior.knot_m
        return Location(
            source=site.sources[posterior.source].id,
            x=x,
            y=y,
            z=site.source_height_m,
            quality="ambiguous" if reason else "fix",
            reason=reason,
            los_sensors=[sensor_ids[row] for row in direct],
            emission_time_s=time_m / speed if site.timing == "tdoa" else None,
            first_arrivals_s={
                sensor: arrival.median * posterior.knot_m / speed
                for sensor, arrival in zip(sensor_ids, posterior.arrivals, strict=True)
                if arrival.absent * cell < 1e-3
            },
            ellipse=ellipse,
            socp=socp,
        )
