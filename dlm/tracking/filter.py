"""One step of a track: a Kalman filter with a gate, and a rival that takes over after a jump.

The state is s = (x, y, vx, vy), driven by white acceleration of density q = `acceleration_m_s2`² · 1 s:

    s ← F s,   P ← F P Fᵀ + Q,   F = [1 Δt; 0 1] ⊗ I,   Q = q [Δt³/3 Δt²/2; Δt²/2 Δt] ⊗ I.

A location z with covariance R is used if its innovation e = z − Hs has eᵀ(HPHᵀ + R)⁻¹e ≤ `GATE`.
"""

from typing import Any, NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.model.result import TrackState, TrackStatus
from dlm.model.track_settings import TrackSettings
from dlm.tracking.measurement import Measurement, ellipse_of

GATE = 13.8  # χ² with two degrees of freedom stays below this 99.9% of the time
HITS_TO_TAKE_OVER = 4  # or as many as the track itself has
MAX_OUTLIERS = 12  # in a row, even if they agree on nothing
MAX_DRIFT_M = 1e3  # a track that may have drifted this far between two windows says nothing


class Track(NamedTuple):
    """All that the filter knows at `time_s`. `rival` is a second track through the latest outliers."""

    time_s: float
    mean: Floats  # (4,)
    covariance: Floats  # (4, 4)
    status: TrackStatus
    heard_s: float  # when the source last had a location
    hits: int = 1
    outliers: int = 0
    rival: "Track | None" = None

    def state(self) -> TrackState:
        x, y, vx, vy = (round(value, 4) for value in self.mean.tolist())
        (xx, xy), (_, yy) = self.covariance[:2, :2].tolist()
        return TrackState(x=x, y=y, vx_m_s=vx, vy_m_s=vy, ellipse=ellipse_of(xx, xy, yy), status=self.status)

    def to_list(self) -> list[Any]:
        """Plain values, from which `from_list` restores the track exactly."""
        rival = self.rival.to_list() if self.rival else None
        return [self.time_s, self.mean.tolist(), self.covariance.tolist(), *self[3:-1], rival]

    @classmethod
    def from_list(cls, values: list[Any]) -> "Track":
        time_s, mean, covariance, status, heard_s, hits, outliers, rival = values
        rival = rival and cls.from_list(rival)
        return cls(time_s, np.array(mean), np.array(covariance), status, heard_s, hits, outliers, rival)


def advance(
    track: Track | None, time_s: float, seen: Measurement | None, settings: TrackSettings
) -> Track | None:
    """The track after a window at `time_s`, which is no earlier than its last. None while there is none."""
    if track and settings.acceleration_m_s2**2 * (time_s - track.time_s) ** 3 / 3 > MAX_DRIFT_M**2:
        track = None
    if track is None:
        return _start(time_s, seen, settings) if seen else None
    ahead = predict(track, time_s, settings)
    if seen is None:
        return ahead if time_s - track.heard_s <= settings.coast_s else None
    if updated := _update(ahead, seen):
        return updated

    rival = _update(predict(track.rival, time_s, settings), seen) if track.rival else None
    rival = rival or _start(time_s, seen, settings)
    if rival.hits >= min(HITS_TO_TAKE_OVER, track.hits) or track.outliers + 1 >= MAX_OUTLIERS:
        return rival._replace(status="new")
    return ahead._replace(status="outlier", heard_s=time_s, outliers=track.outliers + 1, rival=rival)


def transition(step_s: float) -> Floats:
    return np.array([1, 0, step_s, 0, 0, 1, 0, step_s, 0, 0, 1, 0, 0, 0, 0, 1.0]).reshape(4, 4)


def predict(track: Track, time_s: float, settings: TrackSettings) -> Track:
    step_s = time_s - track.time_s
    move = transition(step_s)
    vv = settings.acceleration_m_s2**2 * step_s
    xv, xx = vv * step_s / 2, vv * step_s**2 / 3
    noise = np.array([xx, 0, xv, 0, 0, xx, 0, xv, xv, 0, vv, 0, 0, xv, 0, vv]).reshape(4, 4)
    covariance = move.dot(track.covariance).dot(move.T) + noise
    return Track(time_s, move.dot(track.mean), covariance, "coasting", *track[4:])


def _start(time_s: float, seen: Measurement, settings: TrackSettings) -> Track:
    covariance = np.diag([seen.xx, seen.yy, settings.speed_m_s**2, settings.speed_m_s**2])
    covariance[0, 1] = covariance[1, 0] = seen.xy
    return Track(time_s, np.array([seen.x, seen.y, 0.0, 0.0]), covariance, "new", time_s)


def _update(track: Track, seen: Measurement) -> Track | None:
    """None if `seen` is outside the gate. With HPHᵀ + R = LLᵀ and W = L⁻¹HP: s += WᵀL⁻¹e and P −= WᵀW."""
    rows = track.covariance[:2]
    (xx, xy, _, _), (_, yy, _, _) = rows.tolist()
    xx, xy, yy = xx + seen.xx, xy + seen.xy, yy + seen.yy
    rest = yy - xy**2 / xx
    if not (xx > 0 and rest > 0):
        return None
    first, cross, second = xx**-0.5, -xy / xx * rest**-0.5, rest**-0.5
    x, y, _, _ = track.mean.tolist()
    error = first * (seen.x - x), cross * (seen.x - x) + second * (seen.y - y)
    if error[0] ** 2 + error[1] ** 2 > GATE:
        return None
    weights = np.array([[first, 0], [cross, second]]).dot(rows)
    mean, covariance = track.mean + np.dot(error, weights), track.covariance - weights.T.dot(weights)
    return Track(track.time_s, mean, covariance, "updated", track.time_s, track.hits + 1)
