"""Tracks through the modes of a source's locations."""

from dlm.model.track_settings import TrackSettings
from dlm.tracking.blockage import advance
from dlm.tracking.history import follow
from dlm.tracking.measurement import Measurement, measure, placed
from dlm.tracking.track import Track

__all__ = ["Measurement", "Track", "TrackSettings", "advance", "follow", "measure", "placed"]
