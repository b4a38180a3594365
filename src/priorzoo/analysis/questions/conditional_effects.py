"""Conditional effects: the mean response along some predictors, with the others held at typical values."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.questions.largest_coefficients import largest_columns
from priorzoo.analysis.questions.predictions import predict_grid
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import predictor_column
from priorzoo.data.levels import find_level
from priorzoo.errors import InputError, unknown
from priorzoo.formulas import model_columns, predictors
from priorzoo.formulas.design import Design
from priorzoo.formulas.introspection import exposure_columns, is_discrete, term_columns
from priorzoo.formulas.tokens import split_outside, unquote
from priorzoo.messages import option
from priorzoo.reuse import reused

MOST_VARIABLES = 3
_EVEN_POINTS, _QUANTILE_POINTS = 40, 20
_LOW_MIDDLE_HIGH = (0.1, 0.5, 0.9)


class ConditionalEffect(NamedTuple):
    """The first variable runs along an axis. Any others take a few values each."""

    variables: tuple[str, ...]
    table: pd.DataFrame
    """The variables' values as its index, and the mean's estimate and interval."""
    is_curve: bool
    held: dict[str, Any]
    """The value of each other column."""
    warnings: list[Alert]


def default_terms(fitted: Fitted, most: int) -> list[tuple[str, ...]]:
    """The predictors of each term that is no part of another, three at a time. Under shrinkage, the largest lead."""
    design = fitted.design
    terms = term_columns(design)
    order = list(terms)
    if len(terms) > most and fitted.regression.prior.learns_scales:
        largest = set(largest_columns(fitted, most))
        order.sort(key=lambda label: largest.isdisjoint(design.blocks.get(label, ())))
    distinct = {frozenset(terms[label][:MOST_VARIABLES]): terms[label][:MOST_VARIABLES] for label in order}
    crossed = [columns for columns in distinct if len(columns) > 1]
    whole = [names for columns, names in distinct.items() if not any(columns < other for other in crossed)]
    chosen = sorted(whole[:most], key=len, reverse=True)
    return [tuple(sorted(names, key=lambda name: _place_in_plot(design, name))) for names in chosen]


def _place_in_plot(design: Design, name: str) -> int:
    """A number makes the best axis, and after it the factor with most levels."""
    assert design.frame is not None
    return -design.frame[name].nunique() if is_discrete(design, name) else -len(design.y) - 1


def read_terms(design: Design, terms: Iterable[str]) -> list[tuple[str, ...]]:
    """The predictors that each of the user's terms names, such as `years:offer`."""
    found = []
    for term in terms:
        is_column = find_level(term, model_columns(design)) is not None
        parts = [term] if is_column else [unquote(part.strip()) for part in split_outside(term, ":")]
        names = tuple(str(predictor_column(design, part, "variable").name) for part in parts)
        if len(names) > MOST_VARIABLES or len(set(names)) < len(names):
            raise InputError(f"'{term}' must name 1 to {MOST_VARIABLES} different predictors, as in 'years:offer'.")
        found.append(names)
    return found


def conditional_effect(fitted: Fitted, variables: tuple[str, ...], at: Mapping[str, Any]) -> ConditionalEffect:
    """`at` gives a variable the values to show, and any other column the one value to hold it at."""
    design = fitted.design
    assert design.frame is not None
    given = {name: [value] if np.ndim(value) == 0 else list(value) for name, value in at.items()}
    for name in given.keys() & set(predictors(design)):
        if isinstance(design.frame[name].dtype, pd.CategoricalDtype):
            _require_levels(name, given[name], _levels(design.frame[name]))
    shown = {name: given.get(name) or _values_to_show(design, name, name == variables[0]) for name in variables}
    names = (*predictors(design), *exposure_columns(design))
    held = dict(reused("typical values", (design,), lambda: {name: _typical_value(design, name) for name in names}))
    for name, values in given.items():
        if name not in shown and len(values) != 1:
            raise InputError(
                f"{option('at')} gives '{name}' {len(values)} values, and it is held at one. To show several, name it"
                f" in each term, as in {option('terms', f'{variables[0]}:{name}')}."
            )
    held |= {name: values[0] for name, values in given.items() if name not in shown}
    held = {name: value for name, value in held.items() if name not in shown}
    grid = predict_grid(fitted, held | shown)
    index = pd.MultiIndex.from_frame(grid.index.to_frame()[list(variables)])
    table = grid[["estimate", "lower", "upper"]].set_axis(index)
    return ConditionalEffect(variables, table, not is_discrete(design, variables[0]), held, grid.attrs["warnings"])


def _require_levels(name: str, values: list[Any], levels: list[Any]) -> None:
    for value in values:
        if find_level(value, list(map(str, levels))) is None:
            raise unknown(f"level of '{name}':", value, levels)


def _levels(column: pd.Series) -> list[Any]:
    return list(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else sorted(column.unique())


def _quantiles(design: Design, name: str, shares: Any) -> np.ndarray:
    """Values that occur in the data, so that a count stays whole."""
    assert design.frame is not None
    return np.quantile(design.frame[name].to_numpy(float), shares, method="inverted_cdf", weights=design.contacts)


def _typical_value(design: Design, name: str) -> Any:
    """A factor's first level, or a number's median."""
    assert design.frame is not None
    return _levels(design.frame[name])[0] if is_discrete(design, name) else float(_quantiles(design, name, 0.5))


def _values_to_show(design: Design, name: str, on_axis: bool) -> list[Any]:
    assert design.frame is not None
    column = design.frame[name]
    if is_discrete(design, name):
        return _levels(column)
    if not on_axis:
        values = np.unique(_quantiles(design, name, _LOW_MIDDLE_HIGH))
        return list(values) if len(values) > 1 else list(np.unique([column.min(), *values, column.max()]))
    # The quantiles add points where a skewed column's rows lie, which is where its log bends.
    even = np.linspace(column.min(), column.max(), _EVEN_POINTS)
    dense = _quantiles(design, name, np.linspace(0, 1, _QUANTILE_POINTS))
    is_count = (column % 1 == 0).all()
    return list(np.union1d(even.round() if is_count else even, dense))
