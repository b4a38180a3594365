"""Dealing a sample's rows into the spec's `groups`, evenly or by their `shares`."""

import math
from collections.abc import Sequence

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.simulations.spec.schema.grid import Grid, Point
from priorzoo.simulations.spec.schema.keys import Data

Shares = tuple[tuple[float, ...], ...]
"""For each set of groups, every group's fraction of the rows. It is empty where all the sets are balanced."""


class ShareSweeps:
    """The `shares` of each set of groups. Their factor is named after the last group, with values such as 1:2."""

    def __init__(self, data: Data, grid: Grid) -> None:
        self._data = data
        self._swept: dict[int, tuple[str, dict[str, list[float]]]] = {}
        for position, one in enumerate(data.covariates, 1):
            if one.shares is None:
                continue
            key = f"data.covariates[{position}].shares"
            if not one.groups:
                raise InputError(f"Spec key '{key}' goes with groups, and not with a distribution.")
            if any(len(shares) != len(one.groups) for shares in one.shares):
                raise InputError(f"Spec key '{key}' must give {len(one.groups)} numbers, one for each group.")
            ratios = [":".join(f"{share:g}" for share in shares) for shares in one.shares]
            factor = grid.add(f"{one.groups[-1]}_shares", ratios, key)
            self._swept[position] = factor, dict(zip(ratios, one.shares, strict=True))

    def at(self, point: Point, n: int) -> Shares:
        """The shares of the scenario at this point of the grid, whose samples have `n` rows."""
        given = {position: by_ratio[point[factor]] for position, (factor, by_ratio) in self._swept.items()}
        if all(len(set(shares)) == 1 for shares in given.values()):
            return ()
        sets = {position: one.groups for position, one in enumerate(self._data.covariates, 1) if one.groups}
        weights = [given.get(position, [1.0] * len(groups)) for position, groups in sets.items()]
        found = tuple(tuple(share / math.fsum(shares) for share in shares) for shares in weights)
        for (position, groups), levels in zip(sets.items(), deal_rows(self._data, found, n), strict=True):
            if not (counts := np.bincount(levels, minlength=len(groups))).all():
                raise InputError(
                    f"Spec key 'data.covariates[{position}]': these shares leave {groups[counts.argmin()]} none of"
                    f" the {n:,} rows. Raise n, or make the shares more even."
                )
        return found


def count_cells(data: Data) -> int:
    """How many combinations the sets of groups have."""
    return math.prod(len(one.groups) for one in data.covariates if one.groups)


def deal_rows(data: Data, shares: Shares, n: int) -> list[np.ndarray]:
    """Each row's group, in each set of groups. The sets are crossed, and each cell is within a row of its share."""
    found = []
    if shares:
        place = (np.arange(n) + 0.5) / n
        for fractions in map(np.array, shares):
            starts = np.cumsum(fractions) - fractions
            level = np.maximum(np.searchsorted(starts, place, side="right") - 1, 0)
            place = (place - starts[level]) / fractions[level]  # The next set divides each of these groups in turn.
            found.append(level)
        return found
    cells = count_cells(data)
    cell = np.arange(n) * cells // n
    for one in data.covariates:
        if one.groups:
            cells //= len(one.groups)
            found.append(cell // cells % len(one.groups))
    return found


def indicator_columns(data: Data, levels: Sequence[np.ndarray], n: int) -> list[Array | None]:
    """The columns of the intercept and of the groups, with None in the place of each drawn covariate."""
    spanned, sets = data.intercept is not False, iter(levels)
    columns: list[Array | None] = [np.ones(n)] if spanned else []
    for one in data.covariates:
        if one.groups:
            level = next(sets)
            columns += [level == k for k in range(int(spanned), len(one.groups))]
            spanned = True
        else:
            columns.append(None)
    return columns
