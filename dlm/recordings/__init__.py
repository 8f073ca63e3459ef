"""Recordings of complex samples, read a window at a time."""

from dlm.formats.clock import format_time, parse_time
from dlm.formats.opening import RAW_FORMATS, open_recording, open_recordings
from dlm.formats.recording import Recording, Run
from dlm.formats.resampling import resampled
from dlm.formats.sigmf_writer import SigmfWriter
from dlm.recordings.windows import Cut, cut_windows

__all__ = [
    "RAW_FORMATS",
    "Cut",
    "Recording",
    "Run",
    "SigmfWriter",
    "cut_windows",
    "format_time",
    "open_recording",
    "open_recordings",
    "parse_time",
    "resampled",
]
