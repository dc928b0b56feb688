"""The one reader of users' tables, and the writer of ours."""

from queens_lite.tables.reading import TableFile, read_table
from queens_lite.tables.table import Table
from queens_lite.tables.writing import as_spreadsheet_text, write_csv

__all__ = ["Table", "TableFile", "as_spreadsheet_text", "read_table", "write_csv"]
