"""Accuracy measured against the truth: the paper's experiments, ours, and a user's own data and estimators."""

from dlm.evaluation.case import Case, ReportCase
from dlm.evaluation.comparison import Comparison, evaluate
from dlm.evaluation.datasets import CaptureSet, DataSetError, PathSet, ReportSet, Signal

__all__ = [
    "CaptureSet",
    "Case",
    "Comparison",
    "DataSetError",
    "PathSet",
    "ReportCase",
    "ReportSet",
    "Signal",
    "evaluate",
]
