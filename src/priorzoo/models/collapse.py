"""From a regression to the distinct rows and the prior table that kernels take."""

import numpy as np
from numpy.typing import NDArray

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, plain
from priorzoo.compiled.vector import to_bits
from priorzoo.formulas.design import Design
from priorzoo.models import likelihood
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Normal
from priorzoo.priors.base import PseudoRows
from priorzoo.priors.scaling import Scaling
from priorzoo.priors.table import tabulate

Index = NDArray[np.int64]
_CODES = {
    "logit": likelihood.LOGIT,
    "probit": likelihood.PROBIT,
    "cloglog": likelihood.CLOGLOG,
    "loglog": likelihood.CLOGLOG,
    "poisson": likelihood.POISSON,
    "negbin": likelihood.NEGBIN,
    "genpoisson": likelihood.GENPOISSON,
    "gaussian": likelihood.GAUSSIAN,
    "gamma": likelihood.GAMMA,
}


def distinct_rows(x: Array) -> tuple[Index, Index]:
    """The first position of each distinct row, and each row's place among those."""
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
        code = 0
        for j in range(p):
            code = (code ^ (code >> 29) ^ to_bits(x[i, j])) * 0x2545F4914F6CDD1D
        slot = ((code ^ (code >> 32)) * 0x2545F4914F6CDD1D >> (64 - bits)) & (len(slots) - 1)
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
    """The likelihood of a regression, with the conjugate prior's rows if it has any."""
    design, family, scaling = regression.design, regression.family, regression.scaling
    code = _CODES[regression.link.name if family.kind == "binary" else family.name]
    weights = regression.row_weights
    pseudo = regression.placement.pseudo
    if family.dispersion:
        rows = _dispersed(code, design, weights, scaling)
        return _appended(rows, poisson_rows(pseudo, scaling)) if pseudo else rows
    x, y = design.x, design.y * weights
    if family.kind == "count":
        w = regression.total_exposure * weights
        if pseudo:
            x, y, w = np.vstack([x, pseudo.x]), np.r_[y, pseudo.counts], np.r_[w, pseudo.exposures]
        return _totals(code, x, y, w, scaling)
    rows = _totals(code, x, y, design.size * weights, scaling, design.formula_offset)
    if regression.link.name == "loglog":
        # A log-log success is a complementary log-log failure at the opposite linear predictor.
        return rows._replace(xt=-rows.xt, offset=-rows.offset, y=rows.w - rows.y)
    return rows


def poisson_rows(pseudo: PseudoRows, scaling: Scaling) -> Rows:
    """Pseudo-observations alone, whose likelihood is the conjugate prior's kernel."""
    return _totals(likelihood.POISSON, *pseudo, scaling)


def _totals(code: int, x: Array, y: Array, w: Array, scaling: Scaling, offset: Array | None = None) -> Rows:
    p, centre, divisor = x.shape[1], scaling.centre, scaling.divisor
    if offset is not None:  # As one more column, unscaled, it keeps rows apart and lands where offsets belong.
        x, centre, divisor = np.c_[x, offset], np.r_[centre, 0.0], np.r_[divisor, 1.0]
    block, singles = _summed(plain(x), plain(y), plain(w), centre, divisor, code == likelihood.LOGIT)
    return Rows(code, block[:p], block[p], block[-2], block[-1], singles, block.shape[1])


@entry
def _summed(x: Array, y: Array, w: Array, centre: Array, divisor: Array, singles_first: bool) -> tuple[Array, int]:
    """The `xt`, `offset`, `y` and `w` of the distinct rows in one block, and their `singles`."""
    first, place = _distinct_rows(x)
    count, p = len(first), x.shape[1]
    total_y, total_w = np.zeros(count), np.zeros(count)
    for i in range(len(x)):
        total_y[place[i]] += y[i]
        total_w[place[i]] += w[i]
    singles = 0
    for k in range(count if singles_first and count >= 32 else 0):
        singles += total_w[k] == 1
    # Empty rows fill the last vector of four, which spares the kernels a slow scalar remainder.
    block, next_single, next_other = np.zeros((p + 3, (count + 3) // 4 * 4)), 0, singles
    for k in range(count):
        if singles and total_w[k] == 1:
            at, next_single = next_single, next_single + 1
        else:
            at, next_other = next_other, next_other + 1
        for j in range(p):
            block[j, at] = (x[first[k], j] - centre[j]) / divisor[j]
        block[p + 1, at], block[p + 2, at] = total_y[k], total_w[k]
    return block, singles // 4 * 4


def _dispersed(code: int, design: Design, weights: Array, scaling: Scaling) -> Rows:
    """Rows that share their response too, in its order."""
    first, place = distinct_rows(np.c_[design.x, design.y, design.offset])
    w = np.bincount(place, weights)
    order = np.argsort(design.y[first], kind="stable")
    order = order[w[order] > 0]
    first, xt = first[order], np.zeros((len(design.terms), len(order)))
    for start in range(0, len(first), 50_000):  # Blocks keep the temporaries small.
        xt[:, start : start + 50_000] = scaling.columns(design.x[first[start : start + 50_000]]).T
    return Rows(code, xt, design.offset[first] + scaling.origin, design.y[first], w[order], 0, len(first))


def _appended(rows: Rows, more: Rows) -> Rows:
    xt, offset, y, w = (np.concatenate(pair, axis=-1) for pair in zip(rows[1:5], more[1:5], strict=True))
    return rows._replace(xt=xt, offset=offset, y=y, w=w)


def prior_table(regression: Regression) -> Array:
    """The prior of each entry of the engines' vector."""
    parts = list(regression.placement.parts)
    if extra := regression.dispersion:
        parts.append(Normal(loc=extra.loc, scale=extra.scale).part(1))
    return tabulate(parts)
