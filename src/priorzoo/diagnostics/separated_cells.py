"""Levels, and cells of interactions, that separate: named from the table, so that contrasts do not matter."""

import re
from itertools import combinations
from typing import NamedTuple

import numpy as np

from priorzoo.data.levels import has_at_most
from priorzoo.diagnostics.collinearity import whitening_and_null_space
from priorzoo.formulas.design import Design
from priorzoo.models.regression import Regression


class Cell(NamedTuple):
    """Rows that share their levels and their outcome, and that the model can move by themselves."""

    name: str
    rows: np.ndarray
    all_zero: bool
    """Whether every response is the lowest that it can be. False where every trial is a success."""
    term: str | None
    """The coefficient that is this cell's alone, if one is."""


def separated_cells(regression: Regression) -> tuple[Cell, ...]:
    """The levels that separate, then the cells of interactions that are not within those."""
    design = regression.design
    if design.frame is None:
        return ()
    counted = design.size > 0 if design.weights is None else design.size * design.weights > 0
    lowest = int(regression.family.truncated)
    counted &= design.y >= lowest
    columns = regression.scaling.columns(design.x if counted.all() else design.x[counted])
    whitening = whitening_and_null_space(columns.T)[0]
    cells: list[Cell] = []
    covered = ~counted
    for names in _factor_combinations(design):
        for levels, positions in design.frame.groupby(list(names), observed=True).indices.items():
            at = positions[counted[positions]]
            all_zero = (design.y[at] == lowest).all()
            all_successes = regression.family.kind == "binary" and (design.y[at] == design.size[at]).all()
            if covered[at].all() or not (all_zero or all_successes):
                continue
            rows = np.zeros(len(counted), dtype=bool)
            rows[at] = True
            # An indicator that lies in the span of the columns is a separating direction by itself.
            if len(at) - ((columns[rows[counted]] @ whitening).sum(axis=0) ** 2).sum() < 1e-6 * len(at):
                cells.append(Cell(_cell_name(names, levels), rows, all_zero, _indicator_term(design, rows, counted)))
                covered = covered | rows
    return tuple(cells)


def _factor_combinations(design: Design) -> list[tuple[str, ...]]:
    """The factors of each term and their subsets, fewest first. A two-valued number counts in an interaction."""
    frame = design.frame
    assert frame is not None
    found: dict[tuple[str, ...], None] = {}
    for term, block in design.blocks.items():
        named = [name for name in frame if name in term and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", term)]
        has_levels = "[" in design.terms[block[0]]
        most_values = len(design.terms) if has_levels else 2
        discrete = [name for name in named if has_at_most(frame[name], most_values)]
        fewest = 1 if has_levels else 2
        for count in range(fewest, len(discrete) + 1):
            found |= dict.fromkeys(combinations(discrete, count))
    return sorted(found, key=len)


def _cell_name(names: tuple[str, ...], levels: object) -> str:
    values = levels if isinstance(levels, tuple) else (levels,)
    texts = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]
    return " and ".join(f"{name} = {text}" for name, text in zip(names, texts, strict=True))


def _indicator_term(design: Design, rows: np.ndarray, counted: np.ndarray) -> str | None:
    """The term whose column is the indicator of these rows, if there is one."""
    for j in np.flatnonzero((design.x[rows] == 1).all(axis=0)):
        if not design.x[counted & ~rows, j].any():
            return design.terms[j]
    return None
