"""Results in other people's formats: GeoJSON, CSV and 3GPP TS 29.572."""

from dlm.io.export.formats import FORMATS, MEDIA_TYPES, Format, check_format, csv_lines, export
from dlm.io.export.rows import WindowResult, window_epoch

__all__ = [
    "FORMATS",
    "MEDIA_TYPES",
    "Format",
    "WindowResult",
    "check_format",
    "csv_lines",
    "export",
    "window_epoch",
]
