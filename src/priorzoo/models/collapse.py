"""From a regression to the distinct rows and the prior table that kernels take."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, plain
from priorzoo.compiled.vector import to_bits
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.families.base import Kernel
from priorzoo.models.families.poisson import Poisson
from priorzoo.models.jeffreys import penalised_rows
from priorzoo.models.likelihood import Rows, addresses, code_of, kernel_of
from priorzoo.models.links import LINKS
from priorzoo.models.regression import Regression
from priorzoo.priors.base import PlacedPrior, PseudoRows
from priorzoo.priors.scaling import Scaling
from priorzoo.priors.table import Table, tabulate
from priorzoo.reuse import reused

Index = NDArray[np.int64]
_MIN_ROWS_TO_SORT = 32
_prior_tables: WeakKeyDictionary[PlacedPrior, Table] = WeakKeyDictionary()
"""A campaign asks for the table of the same prior on every sample."""


def distinct_rows(x: Array) -> tuple[Index, Index]:
    """The first position of each distinct row, and each row's place among those. A hash table finds them."""
    return _distinct_rows(plain(x))


@entry
def _distinct_rows(x: Array) -> tuple[Index, Index]:
    n, p = x.shape
    bits = 2
    while 1 << bits < 2 * n:
        bits += 1
    slots, first, place = np.zeros(1 << bits, np.int64), np.zeros(n, np.int64), np.zeros(n, np.int64)
    found = 0
    for i in range(n):
        hashed = 0
        for j in range(p):
            hashed = (hashed ^ (hashed >> 29) ^ to_bits(x[i, j])) * 0x2545F4914F6CDD1D
        slot = ((hashed ^ (hashed >> 32)) * 0x2545F4914F6CDD1D >> (64 - bits)) & (len(slots) - 1)
        while slots[slot]:  # At most half the slots fill, so the search ends.
            other, j = first[slots[slot] - 1], 0
            while j < p and x[i, j] == x[other, j]:
                j += 1
            if j == p:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            first[found] = i
            found += 1
            slots[slot] = found
        place[i] = slots[slot] - 1
    return first[:found], place


def collapse(regression: Regression) -> Rows:
    """The likelihood of a regression without its groups, with the conjugate prior's rows if it has any."""
    design, scaling = regression.design, regression.scaling
    of_prior = regression.placed_prior.pseudo, regression.prior.is_jeffreys
    inputs = design, regression.family, regression.link, scaling, *of_prior
    return reused("rows", inputs, lambda: _collapse_columns(regression, design.x, scaling))


def collapse_with_groups(regression: Regression) -> tuple[Rows, np.ndarray, Array]:
    """The likelihood's rows with groups, then for each term each row's level and what its effect multiplies."""
    design, scaling = regression.design, regression.scaling
    p, terms = len(design.terms), len(design.groups)
    # As more columns, unscaled, the levels and slopes keep rows apart and are laid out as they are.
    x = np.column_stack([design.x, *(term.codes for term in design.groups), *(term.loadings for term in design.groups)])
    centre, divisor = np.r_[scaling.centre, np.zeros(2 * terms)], np.r_[scaling.divisor, np.ones(2 * terms)]
    rows = _collapse_columns(regression, x, replace(scaling, centre=centre, divisor=divisor))
    return rows._replace(xt=rows.xt[:p]), np.abs(rows.xt[p : p + terms]).astype(np.uint32), rows.xt[p + terms :]


def _collapse_columns(regression: Regression, x: Array, scaling: Scaling) -> Rows:
    design, family = regression.design, regression.family
    regression.require_one_part("This calculation", f"Leave out {option('zero')}.")
    kernel, weights, pseudo = kernel_of(family, regression.link), regression.row_weights, regression.placed_prior.pseudo
    if pseudo and pseudo.x.shape[1] < x.shape[1]:
        pseudo = pseudo._replace(x=np.pad(pseudo.x, ((0, 0), (0, x.shape[1] - pseudo.x.shape[1]))))
    if not family.adds_up:
        rows = _rows_by_response(kernel, design, x, weights, scaling)
        if pseudo:
            rows = _concatenate_rows(rows, poisson_rows(pseudo, scaling))
    elif family.kind == "count":
        y, w = design.y * weights, regression.total_exposure * weights
        if pseudo and pseudo.x is x:  # The prior is spread over the data's own rows.
            y, w = y + pseudo.counts, w + pseudo.exposures
        elif pseudo:
            x, y, w = np.vstack([x, pseudo.x]), np.r_[y, pseudo.counts], np.r_[w, pseudo.exposures]
        rows = _pooled_rows(kernel, x, y, w, scaling)
    else:
        rows = _pooled_rows(kernel, x, design.y * weights, design.size * weights, scaling, design.formula_offset)
    if regression.prior.is_jeffreys:
        rows = penalised_rows(rows, kernel)
    if kernel.mirrored:
        return rows._replace(xt=-rows.xt, offset=-rows.offset, y=rows.trials - rows.y)
    return rows


def poisson_rows(pseudo: PseudoRows, scaling: Scaling) -> Rows:
    """Pseudo-observations alone, whose likelihood is the conjugate prior's kernel."""
    return _pooled_rows(kernel_of(Poisson(), LINKS["log"]), *pseudo, scaling)


def _pooled_rows(kernel: Kernel, x: Array, y: Array, w: Array, scaling: Scaling, offset: Array | None = None) -> Rows:
    """Rows with equal predictors, summed into one. This suits the binomial and Poisson families."""
    p, centre, divisor = x.shape[1], scaling.centre, scaling.divisor
    if offset is not None:  # As one more column, unscaled, it keeps rows apart and is laid out as they are.
        x, centre, divisor = np.c_[x, offset], np.r_[centre, 0.0], np.r_[divisor, 1.0]
    xt, y, w, singles = sum_equal_rows(plain(x), plain(y), plain(w), centre, divisor, kernel.singles_first)
    offset = np.zeros(len(y)) if offset is None else xt[p]
    return Rows(code_of(kernel), *addresses(kernel), xt[:p], offset, y, w, w, singles, len(y))


@entry
def sum_equal_rows(
    x: Array, y: Array, w: Array, centre: Array, divisor: Array, singles_first: bool
) -> tuple[Array, Array, Array, int]:
    """The `xt`, `y`, `w` and `singles` of the distinct rows."""
    first, place = _distinct_rows(x)
    count, p = len(first), x.shape[1]
    total_y, total_w = np.zeros(count), np.zeros(count)
    for i in range(len(x)):
        total_y[place[i]] += y[i]
        total_w[place[i]] += w[i]
    singles = 0
    if singles_first and count >= _MIN_ROWS_TO_SORT:
        for k in range(count):
            singles += total_w[k] == 1
    # Empty rows fill the last vector of four, which spares the kernels a slow scalar remainder.
    padded = (count + 3) // 4 * 4
    xt, ordered_y, ordered_w = np.zeros((p, padded)), np.zeros(padded), np.zeros(padded)
    next_single, next_other = 0, singles
    for k in range(count):
        if singles and total_w[k] == 1:
            at = next_single
            next_single += 1
        else:
            at = next_other
            next_other += 1
        for j in range(p):
            xt[j, at] = (x[first[k], j] - centre[j]) / divisor[j]
        ordered_y[at], ordered_w[at] = total_y[k], total_w[k]
    return xt, ordered_y, ordered_w, singles // 4 * 4


def _rows_by_response(kernel: Kernel, design: Design, x: Array, weights: Array, scaling: Scaling) -> Rows:
    """Rows merged only where their responses are equal too, and sorted by response."""
    first, place = distinct_rows(np.c_[x, design.y, design.offset, design.size])
    w = np.bincount(place, weights)
    order = np.argsort(design.y[first], kind="stable")
    order = order[w[order] > 0]
    first, xt = first[order], np.zeros((x.shape[1], len(order)))
    for start in range(0, len(first), 50_000):  # A few at a time keep the temporaries small.
        xt[:, start : start + 50_000] = scaling.columns(x[first[start : start + 50_000]]).T
    offset = design.offset[first] + scaling.origin
    y, trials = plain(design.y[first]), plain(design.size[first])
    return Rows(code_of(kernel), *addresses(kernel), xt, offset, y, w[order], trials, 0, len(first))


def _concatenate_rows(rows: Rows, more: Rows) -> Rows:
    fields = ("xt", "offset", "y", "w", "trials")
    joined: dict[str, Any] = {name: np.hstack([getattr(rows, name), getattr(more, name)]) for name in fields}
    return rows._replace(**joined)


def prior_table(regression: Regression) -> Table:
    """The prior of each entry of the engines' vector."""
    if (placed_prior := regression.placed_prior) not in _prior_tables:
        _prior_tables[placed_prior] = tabulate(placed_prior.blocks)
    table = _prior_tables[placed_prior].copy()
    return np.concatenate([table, *(extra.table() for extra in regression.extras)]) if regression.extras else table
