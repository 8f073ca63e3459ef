"""Direct localization of radio sources in multipath: arrays in, estimates out."""

from importlib import import_module
from importlib.util import find_spec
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

if TYPE_CHECKING:
    from dlm.learning.clocks.sampled.history import ClockHistory
    from dlm.learning.clocks.tying import tie_clocks
    from dlm.localizer import Localizer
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

_HOMES = {
    "dlm.learning.clocks.sampled.history": "ClockHistory",
    "dlm.learning.clocks.tying": "tie_clocks",
    "dlm.localizer": "Localizer",
    "dlm.methods": "DEFAULT_METHOD METHODS SOLVERS",
    "dlm.model.capture": "Capture RemovedPath",
    "dlm.model.estimates": "ChannelEstimates",
    "dlm.model.explanation": "Explanation",
    "dlm.model.grouping": "group_reports",
    "dlm.model.parameters": "Parameters",
    "dlm.model.report": "Report",
    "dlm.model.result": "Convergence Ellipse Location Mode Result SocpLocation TrackState",
    "dlm.model.site": "Area Sensor Site Source",
    "dlm.warm": "warm_up",
}


def __getattr__(name: str) -> Any:
    """Import on first use. An API process needs no Numba, and a compiler of kernels needs nothing else."""
    if home := next((module for module, names in _HOMES.items() if name in names.split()), None):
        return globals().setdefault(name, getattr(import_module(home), name))
    if name.isidentifier() and find_spec(f"dlm.{name}"):
        return import_module(f"dlm.{name}")
    raise AttributeError(f"module 'dlm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
