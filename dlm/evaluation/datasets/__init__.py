"""A user's own data with truth: ray-traced paths, measured captures or reports."""

from dlm.evaluation.datasets.archive import DataSetError
from dlm.evaluation.datasets.captures import CaptureSet
from dlm.evaluation.datasets.paths import PathSet, Signal
from dlm.evaluation.datasets.reports import ReportSet

__all__ = ["CaptureSet", "DataSetError", "PathSet", "ReportSet", "Signal"]
