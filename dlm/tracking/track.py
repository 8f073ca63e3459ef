"""What a track knows at one time, and how that is stored."""

import math
from typing import Any, NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.model.ellipses import HEIGHT_REACH, ellipse_of
from dlm.model.result import TrackState, TrackStatus
from dlm.tracking.belief import Belief, Gaussians

_LEVEL = [0, 1, 3, 4]  # x, y and their velocities, in a state that has a height


class Reckoning(NamedTuple):
    """Where the track's last run of fixes and its velocity then would have led."""

    place: list[float]
    velocity: list[float]
    slip: list[float]  # from there to where fixes have returned, if they may be an image's; it fades
    misses: int  # windows in a row with no fix
    fixes: int  # since the last long run of those


class Track(NamedTuple):
    """All that the filter knows at `time_s`. `rival` is a second track through the latest outliers."""

    time_s: float
    mean: Floats  # (4,): x, y and their velocities
    covariance: Floats  # (4, 4)
    status: TrackStatus
    heard_s: float  # when the source last had a location
    hits: int = 1  # the fixes that it has used
    outliers: int = 0
    rival: "Track | None" = None
    height: tuple[float, float, float] | None = None  # z, its velocity and its variance, if that is solved
    belief: Belief | None = None  # what the mean and the covariance sum up
    image: "Track | None" = None  # a track through what may be the source's echoes...
    blocked_s: float = 0.0  # ...and since when
    reckoning: Reckoning | None = None

    def believed(self) -> Belief:
        return self.belief or Belief.of(Gaussians(np.ones(1), self.mean[None], self.covariance[None]))

    def with_belief(self, belief: Belief, **changes: Any) -> "Track":
        return self._replace(belief=belief, **changes).with_moments(*belief.moments())

    def with_moments(self, mean: Floats, covariance: Floats) -> "Track":
        """At a state of the belief, whose covariance lacks the correlated error."""
        correlated_error = self.believed().correlated_error
        axes, covariance = len(correlated_error), covariance.copy()
        covariance[:axes, :axes] += correlated_error
        if axes == 2:
            return self._replace(mean=mean, covariance=covariance)
        height = float(mean[2]), float(mean[5]), abs(float(covariance[2, 2]))
        return self._replace(mean=mean[_LEVEL], covariance=covariance[np.ix_(_LEVEL, _LEVEL)], height=height)

    def state(self) -> TrackState:
        x, y, vx, vy = (round(value, 4) for value in self.mean.tolist())
        (xx, xy), (_, yy) = self.covariance[:2, :2].tolist()
        ellipse, up = ellipse_of(abs(xx), xy, abs(yy)), dict[str, Any]()
        if self.height:
            z, vz, zz = self.height
            up = {
                "z": round(z, 4),
                "vz_m_s": round(vz, 4),
                "z_error_m": round(HEIGHT_REACH * math.sqrt(zz), 4),
            }
        return TrackState(x=x, y=y, vx_m_s=vx, vy_m_s=vy, ellipse=ellipse, status=self.status, **up)

    def to_list(self) -> list[Any]:
        """Plain values, from which `from_list` restores the track exactly."""
        rival = self.rival.to_list() if self.rival else None
        more: list[Any] = [self.height and list(self.height), self.belief.to_list()] if self.belief else []
        if more and (self.image or self.reckoning):
            more += [
                self.image and self.image.to_list(),
                self.blocked_s,
                self.reckoning and list(self.reckoning),
            ]
        return [self.time_s, self.mean.tolist(), self.covariance.tolist(), *self[3:7], rival, *more]

    @classmethod
    def from_list(cls, values: list[Any]) -> "Track":
        time_s, mean, covariance, status, heard_s, hits, outliers, rival, *more = values
        rival = rival and cls.from_list(rival)
        track = cls(time_s, np.array(mean), np.array(covariance), status, heard_s, hits, outliers, rival)
        if not more:
            return track
        if more[2:]:
            image, reckoning = (
                more[2] and cls.from_list(more[2]),
                more[4:] and more[4] and Reckoning(*more[4]),
            )
            track = track._replace(image=image, blocked_s=more[3], reckoning=reckoning or None)
        return track._replace(height=more[0] and tuple(more[0]), belief=Belief.from_list(more[1]))
