"""One step of a track: its belief moves on and meets a window, and a rival takes over after a jump."""

import math
from typing import Any, NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats
from dlm.model.ellipses import HEIGHT_REACH, ellipse_of
from dlm.model.result import TrackState, TrackStatus
from dlm.model.track_settings import TrackSettings
from dlm.tracking.belief import Belief, Gaussians, Motion, motion
from dlm.tracking.measurement import AMBIGUOUS_VARIANCE_FACTOR, Measurement

HITS_TO_TAKE_OVER = 4  # or as many as the track itself has
MAX_OUTLIERS = 12  # in a row, after which the track's fixes no longer vouch for it
MAX_DRIFT_M = 1e3  # a track that may have drifted this far between two windows says nothing
_LEVEL = [0, 1, 3, 4]  # x, y and their velocities, in a state that has a height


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

    def believed(self) -> Belief:
        return self.belief or Belief.of(Gaussians(np.ones(1), self.mean[None], self.covariance[None]))

    def with_belief(self, belief: Belief, **changes: Any) -> "Track":
        return self._replace(belief=belief, **changes).with_moments(*belief.moments())

    def with_moments(self, mean: Floats, covariance: Floats) -> "Track":
        """At a state of the belief, whose covariance lacks the error that lasts."""
        lasting = self.believed().lasting
        axes, covariance = len(lasting), covariance.copy()
        covariance[:axes, :axes] += lasting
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
        more = [self.height and list(self.height), self.belief.to_list()] if self.belief else []
        return [self.time_s, self.mean.tolist(), self.covariance.tolist(), *self[3:7], rival, *more]

    @classmethod
    def from_list(cls, values: list[Any]) -> "Track":
        time_s, mean, covariance, status, heard_s, hits, outliers, rival, *more = values
        rival = rival and cls.from_list(rival)
        track = cls(time_s, np.array(mean), np.array(covariance), status, heard_s, hits, outliers, rival)
        if not more:
            return track
        return track._replace(height=more[0] and tuple(more[0]), belief=Belief.from_list(more[1]))


def advance(
    track: Track | None, time_s: float, seen: Measurement | None, settings: TrackSettings
) -> Track | None:
    """The track after a window at `time_s`, which is no earlier than its last. None while there is none."""
    if track and settings.acceleration_m_s2**2 * (time_s - track.time_s) ** 3 / 3 > MAX_DRIFT_M**2:
        track = None
    if seen is None:
        return (
            predict(track, time_s, settings) if track and time_s - track.heard_s <= settings.coast_s else None
        )
    if track and track.hits and seen.kind == "edge":
        return predict(track, time_s, settings)._replace(heard_s=time_s)
    after = track and _step(track, time_s, seen, settings)
    if track is None or after is None:
        return _start(time_s, seen, settings)
    if after.status != "outlier":
        return after

    rival = track.rival and _step(track.rival, time_s, seen, settings)
    if rival is None or (rival.status == "outlier" and (seen.sure or not rival.hits)):
        rival = _start(time_s, seen, settings)
    if after.hits:
        lost = rival.hits >= min(HITS_TO_TAKE_OVER, after.hits) or (
            seen.sure and after.outliers >= MAX_OUTLIERS
        )
    else:
        lost = seen.sure or after.outliers >= HITS_TO_TAKE_OVER
    if not lost:
        return after._replace(rival=rival)
    if seen.sure and track.hits == 1 and track.status == "new" and time_s > track.time_s:
        rival = rival.with_belief(rival.believed().or_come_from(track.believed(), time_s - track.time_s))
    return (rival if rival.hits >= HITS_TO_TAKE_OVER else _covering(rival, after))._replace(status="new")


def motion_to(track: Track, time_s: float, settings: TrackSettings) -> Motion:
    return motion(round(time_s - track.time_s, 6), settings.acceleration_m_s2, 3 if track.height else 2)


def predict(track: Track, time_s: float, settings: TrackSettings) -> Track:
    ahead = track.believed().predicted(motion_to(track, time_s, settings))
    return track.with_belief(ahead, time_s=time_s, status="coasting")


def _start(time_s: float, seen: Measurement, settings: TrackSettings) -> Track:
    belief = Belief.at_rest(seen.gaussians(), settings.speed_m_s)
    if not seen.sure:
        belief = belief._replace(lasting=_unsettled(seen, belief))
    return Track(time_s, np.zeros(4), np.eye(4), "new", time_s, int(seen.sure)).with_belief(belief)


def _step(track: Track, time_s: float, seen: Measurement, settings: TrackSettings) -> Track | None:
    """None if the track cannot go on: the site began or ceased to solve heights, or rounding has spoilt it."""
    prior, modes = priors.TRACKS, seen.gaussians()
    ahead = track.believed().predicted(motion_to(track, time_s, settings))
    if modes.means.shape[1] != len(ahead.lasting):
        return None
    try:
        belief, heeded, error = ahead.updated(modes, prior.fix_doubt if seen.sure else prior.ambiguous_doubt)
    except np.linalg.LinAlgError:
        return None
    if heeded < 0.5:
        changes = {"time_s": time_s, "heard_s": time_s, "outliers": track.outliers + 1, "rival": None}
        return track.with_belief(belief, status="outlier", **changes)
    lost = track.outliers >= MAX_OUTLIERS
    hits = seen.sure + (0 if lost else track.hits)
    error = error * prior.lasting if seen.sure else error
    if not hits:
        error = error + _unsettled(seen, belief)
    if seen.sure and hits == HITS_TO_TAKE_OVER:
        renewal = 1.0
    else:
        renewal = prior.renewal if seen.sure or error.trace() > belief.lasting.trace() else prior.fading
    belief = belief._replace(lasting=belief.lasting + renewal * (error - belief.lasting))
    after = Track(time_s, track.mean, track.covariance, "updated", time_s, hits).with_belief(belief)
    return _covering(after, track) if lost else after


def _covering(track: Track, former: Track) -> Track:
    """`track`, with an error that reaches to `former`. Only fixes rule out that echoes led it away."""
    belief, apart = track.believed(), track.mean[:2] - former.mean[:2]
    lasting = belief.lasting.copy()
    lasting[:2, :2] += former.covariance[:2, :2] + np.outer(apart, apart) / 4
    return track.with_belief(belief._replace(lasting=lasting))


def _unsettled(seen: Measurement, belief: Belief) -> Floats:
    """Echoes favour the same wrong mode in window after window, so until a fix no mode is ruled out."""
    mean, error = belief.moments()[0], np.zeros_like(belief.lasting)
    apart = mean[:2] - (seen.x, seen.y)
    error[:2, :2] = np.array([[seen.xx, seen.xy], [seen.xy, seen.yy]]) / AMBIGUOUS_VARIANCE_FACTOR
    error[:2, :2] += np.outer(apart, apart) / 4
    if len(error) > 2:
        shares, places, _ = seen.gaussians()
        error[2, 2] = shares @ (places[:, 2] - mean[2]) ** 2 / shares.sum()
    return error
