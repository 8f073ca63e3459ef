"""Direct localization of radio sources in multipath: arrays in, estimates out."""

from typing import TYPE_CHECKING, Any

from dlm.base.version import VERSION as _VERSION
from dlm.errors import (
    CalibrationError,
    CaptureError,
    DlmError,
    OptionError,
    RecordingError,
    SiteError,
    SolverError,
)
from dlm.learning.clocks.sampled.history import ClockHistory
from dlm.methods import DEFAULT_METHOD, METHODS, SOLVERS
from dlm.model.capture import Capture, RemovedPath
from dlm.model.estimates import ChannelEstimates
from dlm.model.explanation import Explanation
from dlm.model.grouping import group_reports
from dlm.model.parameters import Parameters
from dlm.model.report import Report
from dlm.model.result import Convergence, Ellipse, Location, Mode, Result, SocpLocation, TrackState
from dlm.model.site import Area, Sensor, Site, Source
from dlm.warm import warm_up

if TYPE_CHECKING:
    from dlm.learning.clocks.tying import tie_clocks
    from dlm.localizer import Localizer

__all__ = [
    "DEFAULT_METHOD",
    "METHODS",
    "SOLVERS",
    "Area",
    "CalibrationError",
    "Capture",
    "CaptureError",
    "ChannelEstimates",
    "ClockHistory",
    "Convergence",
    "DlmError",
    "Ellipse",
    "Explanation",
    "Localizer",
    "Location",
    "Mode",
    "OptionError",
    "Parameters",
    "RecordingError",
    "RemovedPath",
    "Report",
    "Result",
    "Sensor",
    "Site",
    "SiteError",
    "SocpLocation",
    "SolverError",
    "Source",
    "TrackState",
    "group_reports",
    "tie_clocks",
    "warm_up",
]

__version__ = _VERSION


def __getattr__(name: str) -> Any:
    """Import Numba only for those who solve; an API process needs the types alone."""
    if name == "Localizer":
        from dlm.localizer import Localizer

        return Localizer
    if name == "tie_clocks":
        from dlm.learning.clocks.tying import tie_clocks

        return tie_clocks
    raise AttributeError(f"module 'dlm' has no attribute {name!r}")
