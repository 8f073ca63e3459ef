"""Tables of reports: CSV, xlsx or JSON Lines, with a row for each report or a column for each sensor."""

from dlm.io.reports.options import ReportOptions
from dlm.io.reports.reader import read_reports

__all__ = ["ReportOptions", "read_reports"]
