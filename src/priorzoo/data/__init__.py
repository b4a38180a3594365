"""From a file or a frame to a table of clean columns."""

from priorzoo.data.examples import EXAMPLES, example
from priorzoo.data.quoting import quote
from priorzoo.data.read import read_table, sheet_names
from priorzoo.data.table import Table

__all__ = ["EXAMPLES", "Table", "example", "quote", "read_table", "sheet_names"]
