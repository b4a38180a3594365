"""From a file or a frame, through a formula, to the numbers that a model sees."""

from priorzoo.data.build import build_design
from priorzoo.data.design import Design, Recipe
from priorzoo.data.examples import EXAMPLES, example
from priorzoo.data.new_rows import NewRows, baseline, encode_rows, encode_terms
from priorzoo.data.questions import offset_columns, predictors, rewritten, size_columns, written_as
from priorzoo.data.read import read_table, sheet_names
from priorzoo.data.syntax import quote
from priorzoo.data.table import Table

__all__ = [
    "EXAMPLES",
    "Design",
    "NewRows",
    "Recipe",
    "Table",
    "baseline",
    "build_design",
    "encode_rows",
    "encode_terms",
    "example",
    "offset_columns",
    "predictors",
    "quote",
    "read_table",
    "rewritten",
    "sheet_names",
    "size_columns",
    "written_as",
]
