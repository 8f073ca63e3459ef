"""A source's whole track."""

from collections.abc import Sequence

import numpy as np

from dlm.model.result import TrackState
from dlm.model.track_settings import TrackSettings
from dlm.tracking.filter import Track, advance, predict, transition
from dlm.tracking.measurement import Measurement


def follow(
    times_s: Sequence[float],
    measurements: Sequence[Measurement | None],
    settings: TrackSettings,
    *,
    smooth: bool = False,
) -> list[TrackState | None]:
    """The track at each window, or None where there is none. The windows may come in any order.

    Each state rests on its window and the earlier ones; with `smooth`, on the later ones too.
    """
    order = sorted(range(len(times_s)), key=times_s.__getitem__)
    tracks: list[Track | None] = []
    track = None
    for index in order:
        track = advance(track, times_s[index], measurements[index], settings)
        tracks.append(track)
    if smooth:
        for index in reversed(range(len(tracks) - 1)):
            tracks[index] = _smoothed(tracks[index], tracks[index + 1], settings)
    by_index = dict(zip(order, tracks, strict=True))
    return [track.state() if (track := by_index[index]) else None for index in range(len(order))]


def _smoothed(track: Track | None, following: Track | None, settings: TrackSettings) -> Track | None:
    """Rauch, Tung and Striebel's step: G = P Fᵀ P̄⁻¹, s += G (s' − s̄), P += G (P' − P̄) Gᵀ."""
    if track is None or following is None or following.status == "new":
        return track
    ahead = predict(track, following.time_s, settings)
    try:
        gain = np.linalg.solve(ahead.covariance, transition(ahead.time_s - track.time_s) @ track.covariance).T
    except np.linalg.LinAlgError:
        return track
    return track._replace(
        mean=track.mean + gain @ (following.mean - ahead.mean),
        covariance=track.covariance + gain @ (following.covariance - ahead.covariance) @ gain.T,
    )
