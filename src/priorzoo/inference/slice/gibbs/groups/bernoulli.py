"""A quick pass over rows of one trial under the logit link, for a term of random intercepts.

A step s of a level multiplies the odds o of each of its rows by f = exp(s), so its log-likelihood changes by

    s * successes + log of the product of (1 + o) / (1 + o f)

That takes one exp a row for both ends of a step, and no log. The rows are gathered in jagged diagonals: the levels are
ranked by size and cut into tiles, and a tile's diagonal d holds row d of each of its levels that has one. A diagonal is
then one vectorised loop, whose sums stay in the processor's nearest cache.
"""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ONE, ZERO, callee, inline, leaf
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs.groups.level_algebra import fill, row

MAX_STEP = 10.0
_FACTORS_A_LOG = 64
"""With steps up to `MAX_STEP`, a product of this many factors cannot overflow."""
_TILE = 256
_MAX_LOG_ODDS = 500.0
"""Beyond this a row's factor is 1 or 1 / f to the last digit."""


class Diagonals(NamedTuple):
    """A term's rows in jagged diagonals."""

    rows: np.ndarray
    """Their positions, diagonal after diagonal."""
    levels: np.ndarray
    """The levels, from the largest down."""
    successes: np.ndarray
    """Of each of those."""
    lengths: np.ndarray
    """Of the diagonals, with a 0 after each tile's."""


def packed_diagonals(codes: np.ndarray, y: Array, count: int) -> np.ndarray:
    """The `Diagonals` of rows with these of `count` levels, end to end."""
    sizes = np.bincount(codes, minlength=count)
    levels = np.argsort(-sizes, kind="stable")
    ranks = np.argsort(levels)[codes]
    by_rank, starts = np.argsort(ranks, kind="stable"), np.cumsum(sizes[levels]) - sizes[levels]
    depths = sizes[levels][::_TILE] + 1
    diagonal = (np.cumsum(depths) - depths)[ranks[by_rank] // _TILE] + np.arange(len(codes)) - starts[ranks[by_rank]]
    rows, lengths = by_rank[np.argsort(diagonal, kind="stable")], np.bincount(diagonal, minlength=depths.sum())
    return np.concatenate([rows, levels, np.bincount(codes, y, count)[levels], lengths]).astype(np.uint32)


@inline
def _unpacked(packed: np.ndarray, n: int, count: int) -> Diagonals:
    return Diagonals(packed[:n], packed[n : n + count], packed[n + count : n + 2 * count], packed[n + 2 * count :])


@leaf
def _gather_odds(rows: np.ndarray, eta: Array, odds: Array) -> None:
    for start in range(0, len(odds), 4 * _TILE):
        some, positions = odds[start : start + 4 * _TILE], rows[start:]
        for i in range(len(some)):
            some[i] = eta[positions[i]]
        for i in range(len(some)):
            some[i] = vexp(some[i] if some[i] < _MAX_LOG_ODDS else _MAX_LOG_ODDS)


@leaf
def _add_diagonal(odds: Array, factors: Array, products: Array, expected: Array, information: Array) -> None:
    for i in range(len(odds)):
        moved = odds[i] * factors[i]
        failure = 1 / (1 + moved)
        products[i] *= (1 + odds[i]) * failure
        expected[i] += moved * failure
        information[i] += moved * failure * failure


@leaf
def _take_logs(products: Array, logs: Array) -> None:
    for i in range(len(products)):
        logs[i] += vlog(products[i])
        products[i] = 1.0


@callee
def add_bernoulli_rows(packed: np.ndarray, eta: Array, odds: Array, steps: Array, work: Array, out: Array) -> float:
    """Add the rows' change in log-likelihood, slope and information at these `steps` to the three rows of `out`.

    Without steps it is at `eta`, and gathers the `odds` that a later call with steps uses.
    """
    count = len(out) // 3
    diagonals = _unpacked(packed, len(odds), count)
    factors, products, logs = row(work, ZERO, count), row(work, ONE, count), work[2 * count : 3 * count]
    expected, information = work[3 * count : 4 * count], work[4 * count : 5 * count]
    fill(1.0, work[: 2 * count])
    fill(0.0, work[2 * count : 5 * count])
    if len(steps):
        for rank in range(count):
            factors[rank] = steps[diagonals.levels[rank]]
        for rank in range(count):
            logs[rank] = factors[rank] * diagonals.successes[rank]
            factors[rank] = vexp(factors[rank])
    else:
        _gather_odds(diagonals.rows, eta, odds)
    start = first = factored = 0
    for diagonal in range(len(diagonals.lengths)):
        length = diagonals.lengths[diagonal]
        own = odds[start : start + length]
        _add_diagonal(own, factors[first:], products[first:], expected[first:], information[first:])
        start += length
        factored += 1
        if length == 0 or factored == _FACTORS_A_LOG:
            _take_logs(products[first : first + _TILE], logs[first:])
            factored = 0
        first += 0 if length else _TILE
    values, slopes, totals = out[:count], out[count:], out[2 * count :]
    for rank in range(count):
        level = diagonals.levels[rank]
        values[level] += logs[rank]
        slopes[level] += diagonals.successes[rank] - expected[rank]
        totals[level] += information[rank]
    return 0.0
