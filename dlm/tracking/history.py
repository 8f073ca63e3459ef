"""A source's whole track."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dlm.model.result import TrackState
from dlm.model.track_settings import TrackSettings
from dlm.tracking.belief import Gaussians
from dlm.tracking.blockage import advance
from dlm.tracking.filter import motion_to
from dlm.tracking.measurement import Measurement
from dlm.tracking.track import Track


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
        _smooth(tracks, settings)
    by_index = dict(zip(order, tracks, strict=True))
    return [track.state() if (track := by_index[index]) else None for index in range(len(order))]


def _smooth(tracks: list[Track | None], settings: TrackSettings) -> None:
    """From the end of each unbroken stretch back to its start."""
    later: tuple[float, Gaussians] | None = None
    for index, track in reversed(list(enumerate(tracks))):
        if track is None:
            later = None
            continue
        belief = track.believed()
        state = Gaussians(belief.states.weights.sum(axis=0), *belief.moments())
        if later:
            with suppress(np.linalg.LinAlgError):
                state = belief.smoothed(motion_to(track, later[0], settings), later[1])
            tracks[index] = track.with_moments(state.means, state.covariances)
        later = None if track.status == "new" else (track.time_s, state)
