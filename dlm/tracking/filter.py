"""One step of a track: its belief moves on and meets a window, and a rival takes over after a jump.

In a blockage the sensors may hear only a wall's echoes, which agree on the source's mirror image as well as direct
paths would on the source. Two things give that away: nobody jumps, and an image is further from the sensors than
its source. So a jump outwards starts a track of the image, which takes the windows that fit it. The source's own
track coasts until they end, and its ellipse covers both.
"""

import math

import numpy as np

from dlm.base.arrays import Floats
from dlm.model.track_settings import TrackSettings
from dlm.tracking.belief import Belief, Motion, motion
from dlm.tracking.measurement import AMBIGUOUS_VARIANCE_FACTOR, Measurement
from dlm.tracking.track import Track

HITS_TO_TAKE_OVER = 4  # or as many as the track itself has
MAX_OUTLIERS = 12  # in a row, after which the track's fixes no longer vouch for it
MAX_DRIFT_M = 1e3  # a track that may have drifted this far between two windows says nothing
LONGEST_BLOCKAGE_S = 60.0  # after which an image is taken for the source
_FIX_DOUBT = 1e-4  # the likelihood of a place that a fix does not name, over that of its own...
_AMBIGUOUS_DOUBT = 0.1  # ...and the same for an ambiguous location
_CORRELATED_ERROR_FRACTION = 0.2  # of a fix's variance; all of an ambiguous mode's is repeated
_RENEWAL = 0.3  # the weight of the latest window in the correlated error...
_FADING = 0.03  # ...and of an ambiguous one that would lessen it
_GATE = 4.0**2


def advance(
    track: Track | None, time_s: float, seen: Measurement | None, settings: TrackSettings
) -> Track | None:
    """The track after a window at `time_s`, which is no earlier than its last. None while there is none."""
    if track is None or settings.acceleration_m_s2**2 * (time_s - track.time_s) ** 3 / 3 > MAX_DRIFT_M**2:
        return _advance(None, time_s, seen, settings)
    image, blocked_s = track.image, track.blocked_s
    if image and (time_s - blocked_s > LONGEST_BLOCKAGE_S or time_s - image.heard_s > settings.coast_s):
        image = None
    if image and seen and (followed := _followed(image, track, time_s, seen, settings)):
        return _behind(followed, track, settings)
    after = _advance(track, time_s, seen, settings)
    if after is None or seen is None:
        return after and after._replace(image=image)
    since_s = blocked_s if image else track.time_s
    if (image or after.status != "updated") and _is_image(track, time_s - since_s, seen, settings):
        return _behind(_start(time_s, seen, settings), track._replace(blocked_s=since_s), settings)
    ended = seen.sure and after.status != "outlier"
    return after._replace(image=None if ended else image, blocked_s=blocked_s)


def _is_image(track: Track, elapsed_s: float, seen: Measurement, settings: TrackSettings) -> bool:
    """Whether it is outwards of a settled track, and further than even a turn or a spurt could have led."""
    if track.hits < HITS_TO_TAKE_OVER or not seen.sure or not _is_outwards(track, seen):
        return False
    apart = np.array([seen.x, seen.y]) - track.mean[:2]
    reach_m = 2 * (math.hypot(*track.mean[2:]) + settings.speed_m_s / 10) * elapsed_s
    if (beyond_m := math.hypot(*apart) - reach_m) <= 0:
        return False
    spread = _covariance(seen) + (0 if track.image else track.covariance[:2, :2])
    return _squared(apart * beyond_m / (beyond_m + reach_m), spread) > _GATE


def _is_outwards(track: Track, seen: Measurement) -> bool:
    middle = seen.heard_from
    return bool(middle) and math.dist(middle, seen[:2]) > math.dist(middle, track.mean[:2])


def _followed(
    image: Track, track: Track, time_s: float, seen: Measurement, settings: TrackSettings
) -> Track | None:
    """The image's track, if the window shows the image."""
    if not _is_outwards(track, seen) or math.dist(seen[:2], image.mean[:2]) > math.dist(
        seen[:2], track.mean[:2]
    ):
        return None
    after = _step(image, time_s, seen, settings)
    return after if after and after.status == "updated" else None


def _behind(image: Track, track: Track, settings: TrackSettings) -> Track:
    """The source's track after a window that shows its image."""
    after = predict(track, image.time_s, settings)
    if image.hits >= HITS_TO_TAKE_OVER:  # it may be the track that was wrong
        apart = np.append(image.mean[:2] - after.mean[:2], (0, 0))
        after = after._replace(covariance=after.covariance + np.outer(apart, apart) / 5)
    return after._replace(
        status="outlier", heard_s=image.time_s, outliers=track.outliers + 1, rival=None, image=image
    )


def _covariance(seen: Measurement) -> Floats:
    return np.array([[seen.xx, seen.xy], [seen.xy, seen.yy]])


def _squared(apart: Floats, covariance: Floats) -> float:
    """Mahalanobis's distance."""
    (xx, xy, _, yy), (x, y) = covariance.ravel().tolist(), apart.tolist()
    return float((yy * x * x - 2 * xy * x * y + xx * y * y) / max(xx * yy - xy * xy, 1e-300))


def _advance(
    track: Track | None, time_s: float, seen: Measurement | None, settings: TrackSettings
) -> Track | None:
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
        belief = belief._replace(correlated_error=_unsettled(seen, belief))
    return Track(time_s, np.zeros(4), np.eye(4), "new", time_s, int(seen.sure)).with_belief(belief)


def _step(track: Track, time_s: float, seen: Measurement, settings: TrackSettings) -> Track | None:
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
    error[:2, :2] = _covariance(seen) / AMBIGUOUS_VARIANCE_FACTOR
    error[:2, :2] += np.outer(apart, apart) / 4
    if len(error) > 2:
        shares, places, _ = seen.gaussians()
        error[2, 2] = shares @ (places[:, 2] - mean[2]) ** 2 / shares.sum()
    return error
