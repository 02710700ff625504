"""Users' files into columns of numbers."""

from motbounds.tables.options import ReadOptions
from motbounds.tables.read import read_frame, read_table
from motbounds.tables.table import Table

__all__ = ["ReadOptions", "Table", "read_frame", "read_table"]
