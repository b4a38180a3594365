"""Turn a formula's variables into the columns of a design, named and ordered as formulaic does."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data import limits
from priorzoo.data.levels import Factor, Values
from priorzoo.errors import InputError
from priorzoo.formulas.design import INTERCEPT
from priorzoo.formulas.parsing.expressions import Expression
from priorzoo.formulas.parsing.formula import Formula, Term
from priorzoo.formulas.rows import RowError, Rows
from priorzoo.formulas.transforms.registry import Basis
from priorzoo.messages import option

Variables = dict[Expression, Values | Basis]
Product = tuple[tuple[Expression, bool], ...]
"""Variables to multiply, each with whether it leaves out its baseline."""
Source = Callable[[slice], np.ndarray]
"""One variable's part in a column, on a block of rows."""
_BLOCK_CELLS = 500_000


class DesignMatrix(NamedTuple):
    """A design matrix, the names of its columns, and the columns of each formula term."""

    x: Array
    terms: tuple[str, ...]
    blocks: dict[str, tuple[int, ...]]


def build_matrix(formula: Formula, variables: Variables, rows: Rows, *, wide: bool = True) -> DesignMatrix:
    """The design matrix. Its size is checked before any of it is formed. Only a shrinkage prior takes a `wide` one."""
    length = len(rows)
    factors = frozenset(variable for variable, values in variables.items() if isinstance(values, Factor))
    # The rank rule takes 2^k steps for k crossed factors, so a lower bound on the size goes first.
    _check_size(wide, length, sum(_count_columns([(v, True) for v in term], variables) for term in formula.terms))
    coding = _full_rank_coding(formula.intercept, formula.terms, factors)
    _check_size(wide, length, formula.intercept + sum(_count_columns(p, variables) for term in coding for p in term))

    names = [INTERCEPT] if formula.intercept else []
    blocks: dict[str, tuple[int, ...]] = {INTERCEPT: (0,)} if formula.intercept else {}
    column_sources = []
    for term, products in zip(formula.terms, coding, strict=True):
        start = len(names)
        for product in products:
            for name, parts in _product_columns(product, variables):
                names.append(name)
                column_sources.append(parts)
        blocks[":".join(variable.label for variable in term)] = tuple(range(start, len(names)))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two terms would both be named '{twice}'. Rename the column that has this name.")

    x = np.empty((length, len(names)))
    # Filling a block of rows at a time keeps the strided writes in the cache.
    step = max(_BLOCK_CELLS // len(names), 1024)
    with np.errstate(all="ignore"):
        for start in range(0, length, step):
            block = slice(start, start + step)
            x[block, 0] = 1.0
            for column, sources in enumerate(column_sources, formula.intercept):
                x[block, column] = functools.reduce(np.multiply, (source(block) for source in sources))
    if not (finite := np.isfinite(x)).all():
        row, column = np.argwhere(~finite)[0]
        cause = f"'{names[column]}' is too large to hold on {rows.label(row)}."
        raise RowError(cause, "Use larger units.", ~finite.all(axis=1))
    return DesignMatrix(x, tuple(names), blocks)


def _variable_columns(variable: Expression, reduced: bool, values: Values | Basis) -> list[tuple[str, Source]]:
    """The name and source of each column that one variable gives."""
    if not isinstance(values, Factor):
        basis = values if isinstance(values, dict) else {"": values}
        return [(variable.label + suffix, column.__getitem__) for suffix, column in basis.items()]

    def indicator(code: int) -> Source:
        return lambda block: values.codes[block] == code

    def contrast_column(numbers: Array) -> Source:
        return lambda block: numbers[values.codes[block]]

    label, levels = variable.label, list(enumerate(values.levels))
    if not reduced:
        return [(f"{label}[{level}]", indicator(code)) for code, level in levels]
    # The default coding is not worth the time that importing formulaic takes.
    if variable.contrast.is_default:
        return [(f"{label}[T.{level}]", indicator(code)) for code, level in levels[1:]]
    coding = variable.contrast.columns(label, values.levels)
    return [(name, contrast_column(numbers)) for name, numbers in coding.items()]


def _product_columns(product: Product, variables: Variables) -> Iterator[tuple[str, list[Source]]]:
    """The name of each column of an interaction, and the sources to multiply for it."""
    choices = [_variable_columns(variable, reduced, variables[variable]) for variable, reduced in product]
    # The first variable changes fastest.
    for backwards in itertools.product(*reversed(choices)):
        yield ":".join(name for name, _ in backwards[::-1]), [part for _, part in backwards[::-1]]


def _count_columns(product: Product | list[tuple[Expression, bool]], variables: Variables) -> int:
    """How many columns a product of variables gives."""

    def count(values: Values | Basis, reduced: bool) -> int:
        if isinstance(values, Factor):
            return len(values.levels) - reduced
        return len(values) if isinstance(values, dict) else 1

    return math.prod(count(variables[variable], reduced) for variable, reduced in product)


def check_coefficient_count(columns: int, *, wide: bool) -> None:
    """Refuse more coefficients than a shrinkage prior takes, or if not `wide`, than any other does."""
    limit = limits.DESIGN_COLUMNS if wide else limits.FIXED_COLUMNS
    if columns > limit + 1:  # The intercept is free.
        wider = f" A shrinkage prior, such as {option('prior', 'horseshoe')}, takes {limits.DESIGN_COLUMNS:,}."
        raise InputError(
            f"The formula gives at least {columns:,} coefficients, and the limit is {limit:,}. Use fewer terms, or"
            f" group rare levels.{'' if wide else wider}"
        )


def _check_size(wide: bool, rows: int, columns: int) -> None:
    check_coefficient_count(columns, wide=wide)
    if rows * columns > limits.DESIGN_CELLS:
        raise InputError(
            f"The design would have {rows:,} rows and at least {columns:,} columns, and the limit is "
            f"{limits.DESIGN_CELLS:,} cells. Use fewer terms, or count equal rows and pass {option('frequency')}."
        )


@functools.lru_cache(maxsize=256)
def _full_rank_coding(intercept: bool, terms: tuple[Term, ...], factors: frozenset[Expression]) -> list[list[Product]]:
    """For each term, the products that span it without repeating what earlier terms span."""
    if not any(len(term) > 1 and factors.intersection(term) for term in terms):
        # With no intercept, the first factor keeps all its levels.
        unreduced = None if intercept else next((term for term in terms if term[0] in factors), None)
        return [[tuple((v, v in factors and term != unreduced) for v in term)] for term in terms]

    # formulaic's choice depends only on which variables are factors, so two stand-in rows reveal it.
    import formulaic
    import pandas as pd

    names = {variable: f"v{i}" for i, variable in enumerate(dict.fromkeys(itertools.chain(*terms)))}
    named = {name: variable for variable, name in names.items()}
    rows = {name: pd.Categorical(["a", "b"]) if v in factors else [0.0, 1.0] for v, name in names.items()}
    written = [":".join(names[variable] for variable in term) for term in terms]
    if intercept:
        written.insert(0, "1")
    spec = formulaic.Formula(written).get_model_matrix(pd.DataFrame(rows), output="numpy").model_spec
    return [
        [tuple((named[f.factor.expr], f.reduced) for f in scoped.factors) for scoped in term.scoped_terms]
        for term in spec.structure[intercept:]
    ]
