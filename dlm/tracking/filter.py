"""One step of a track: its belief moves on and meets a window, and a rival takes over after a jump."""

import numpy as np

from dlm.base.arrays import Floats
from dlm.model.track_settings import TrackSettings
from dlm.tracking.belief import Belief, Motion, motion
from dlm.tracking.measurement import AMBIGUOUS_VARIANCE_FACTOR, Measurement
from dlm.tracking.track import Track

HITS_TO_TAKE_OVER = 4  # or as many as the track itself has
MAX_OUTLIERS = 12  # in a row, after which the track's fixes no longer vouch for it
_FIX_DOUBT = 1e-4  # the likelihood of a place that a fix does not name, over that of its own...
_AMBIGUOUS_DOUBT = 0.1  # ...and the same for an ambiguous location
_CORRELATED_ERROR_FRACTION = 0.2  # of a fix's variance; all of an ambiguous mode's is repeated
_RENEWAL = 0.3  # the weight of the latest window in the correlated error...
_FADING = 0.03  # ...and of an ambiguous one that would lessen it


def filtered(
    track: Track | None, time_s: float, seen: Measurement | None, settings: TrackSettings
) -> Track | None:
    """`advance`, for a window that shows no image."""
    if seen is None:
        return (
            predict(track, time_s, settings) if track and time_s - track.heard_s <= settings.coast_s else None
        )
    if track and track.hits and seen.kind == "edge":
        return predict(track, time_s, settings)._replace(heard_s=time_s)
    after = track and updated(track, time_s, seen, settings)
    if track is None or after is None:
        return started(time_s, seen, settings)
    if after.status != "outlier":
        return after

    rival = track.rival and updated(track.rival, time_s, seen, settings)
    if rival is None or (rival.status == "outlier" and (seen.sure or not rival.hits)):
        rival = started(time_s, seen, settings)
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


def started(time_s: float, seen: Measurement, settings: TrackSettings) -> Track:
    belief = Belief.at_rest(seen.gaussians(), settings.speed_m_s)
    if not seen.sure:
        belief = belief._replace(correlated_error=_unsettled(seen, belief))
    return Track(time_s, np.zeros(4), np.eye(4), "new", time_s, int(seen.sure)).with_belief(belief)


def updated(track: Track, time_s: float, seen: Measurement, settings: TrackSettings) -> Track | None:
    """None if the track cannot go on: the site began or ceased to solve heights, or rounding has spoilt it."""
    modes = seen.gaussians()
    ahead = track.believed().predicted(motion_to(track, time_s, settings))
    if modes.means.shape[1] != len(ahead.correlated_error):
        return None
    try:
        belief, heeded, error = ahead.updated(modes, _FIX_DOUBT if seen.sure else _AMBIGUOUS_DOUBT)
    except np.linalg.LinAlgError:
        return None
    if heeded < 0.5:
        changes = {"time_s": time_s, "heard_s": time_s, "outliers": track.outliers + 1, "rival": None}
        return track.with_belief(belief, status="outlier", **changes)
    lost = track.outliers >= MAX_OUTLIERS
    hits = seen.sure + (0 if lost else track.hits)
    error = error * _CORRELATED_ERROR_FRACTION if seen.sure else error
    if not hits:
        error = error + _unsettled(seen, belief)
    if seen.sure and hits == HITS_TO_TAKE_OVER:
        renewal = 1.0
    else:
        renewal = _RENEWAL if seen.sure or error.trace() > belief.correlated_error.trace() else _FADING
    belief = belief._replace(
        correlated_error=belief.correlated_error + renewal * (error - belief.correlated_error)
    )
    after = Track(time_s, track.mean, track.covariance, "updated", time_s, hits).with_belief(belief)
    return _covering(after, track) if lost else after


def _covering(track: Track, former: Track) -> Track:
    """`track`, with an error that reaches to `former`. Only fixes rule out that echoes led it away."""
    belief, apart = track.believed(), track.mean[:2] - former.mean[:2]
    correlated_error = belief.correlated_error.copy()
    correlated_error[:2, :2] += former.covariance[:2, :2] + np.outer(apart, apart) / 4
    return track.with_belief(belief._replace(correlated_error=correlated_error))


def _unsettled(seen: Measurement, belief: Belief) -> Floats:
    """Echoes favour the same wrong mode in window after window, so until a fix no mode is ruled out."""
    mean, error = belief.moments()[0], np.zeros_like(belief.correlated_error)
    apart = mean[:2] - (seen.x, seen.y)
    error[:2, :2] = np.array([[seen.xx, seen.xy], [seen.xy, seen.yy]]) / AMBIGUOUS_VARIANCE_FACTOR
    error[:2, :2] += np.outer(apart, apart) / 4
    if len(error) > 2:
        shares, places, _ = seen.gaussians()
        error[2, 2] = shares @ (places[:, 2] - mean[2]) ** 2 / shares.sum()
    return error
