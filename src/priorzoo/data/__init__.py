"""From a file or a frame, through a formula, to the numbers that a model sees."""

from priorzoo.data.build import build_design
from priorzoo.data.design import Design, Recipe
from priorzoo.data.examples import EXAMPLES, example
from priorzoo.data.new_rows import encode, predictors
from priorzoo.data.read import read_table, sheet_names
from priorzoo.data.syntax import quote
from priorzoo.data.table import Table

__all__ = [
    "EXAMPLES",
    "Design",
    "Recipe",
    "Table",
    "build_design",
    "encode",
    "example",
    "predictors",
    "quote",
    "read_table",
    "sheet_names",
]
