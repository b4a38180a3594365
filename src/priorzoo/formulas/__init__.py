"""From a formula and a table to the numbers that a model sees."""

from priorzoo.formulas.build import build_design
from priorzoo.formulas.design import Design, Recipe
from priorzoo.formulas.introspection import (
    factor_spelling,
    formula_with_term,
    group_columns,
    model_columns,
    offset_columns,
    predictors,
    trials_columns,
)
from priorzoo.formulas.new_data.encoding import NewRows, baseline, encode_rows, encode_terms

__all__ = [
    "Design",
    "NewRows",
    "Recipe",
    "baseline",
    "build_design",
    "encode_rows",
    "encode_terms",
    "factor_spelling",
    "formula_with_term",
    "group_columns",
    "model_columns",
    "offset_columns",
    "predictors",
    "trials_columns",
]
