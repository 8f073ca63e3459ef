"""Tables as people save them. Surveys and tables of reports share this reader."""

from dlm.io.tables.headings import Column, Vocabulary
from dlm.io.tables.options import TableOptions
from dlm.io.tables.table import Row, Table, TableError, at, errors_of

__all__ = ["Column", "Row", "Table", "TableError", "TableOptions", "Vocabulary", "at", "errors_of"]
