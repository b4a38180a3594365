"""Slice sampling by rejection, for a chain on a few distinct rows whose reference Student-t fits closely.

With the weight w = posterior / t, a draw picks a level uniformly below the current w, and takes the first independent
draw from the t whose w is above it. That is a draw from the t within the slice, as an ellipse's is, but it forgets the
current point. No proposal depends on the chain, so a block of them is evaluated at once, in vectorised loops.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, entry, spliced
from priorzoo.compiled.linalg import design_product, dot, forward_solve
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import State, fill_exponential, fill_gamma, fill_normal
from priorzoo.compiled.vector import vlog
from priorzoo.inference.log_posterior import log_posterior
from priorzoo.inference.slice.chain_state import Checkpoint
from priorzoo.models import passes
from priorzoo.models.likelihood import KERNELS
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table, fill_log_densities, has_mixture

_MAX_ROWS = 64
"""On more rows, a loop over the rows is as quick as one over the proposals, and ellipses need fewer trials."""
_VERY_CLOSE_FIT = 2.0
"""The autocorrelation time in warm-up below which most proposals lie in the slice. A judgement."""
_BLOCK, _MAX_TRIES = 256, 32
"""After so many tries the chain stays where it is. That chance is the same all over the slice, so draws stay exact."""


def row_pass(rows: Rows, table: Table) -> int:
    """The address of `passes.one_row`, or 0 if these rows and priors are not for independent proposals."""
    if len(rows.y) > _MAX_ROWS or rows.total or len(table) != len(rows.xt) or has_mixture(table):
        return 0
    return passes.address(passes.one_row, KERNELS[rows.likelihood])


def fits_closely(at: Checkpoint) -> bool:
    """Whether warm-up found a chain quick with single ellipses, and no tail heavier than a t of many degrees."""
    state = at.state[0]
    needs_more = state["ellipses"] > 1 or state["axis_steps"] or state["radial_every"]
    return bool(state["time"] < _VERY_CLOSE_FIT and state["df"] > max(len(at.theta), 4) and not needs_more)


@spliced
def _weigh(rows: Rows, one_row: int, table: Table, thetas: Array, scratch: Array, weights: Array) -> None:
    """Add the log-posterior at each column of `thetas` to `weights`."""
    values, spare, x = scratch[0], scratch[1], scratch[2]
    for j in range(len(thetas)):
        fill_log_densities(table[j], thetas[j], spare, values)
        for k in range(len(weights)):
            weights[k] += values[k]
    for i in range(len(rows.y)):
        if rows.w[i] > 0:
            for j in range(len(thetas)):
                x[j] = rows.xt[j, i]
            design_product(thetas, ZERO, x, values)
            offset = rows.offset[i]
            for k in range(len(values)):
                values[k] += offset
            call(one_row, (rows, values, spare[:0], i, weights))


@entry
def draw_independently(
    rows: Rows, one_row: int, table: Table, random: State, at: Checkpoint, out: Array, stop: np.ndarray
) -> None:
    """Fill `out`, a column a draw, unless another thread sets `stop[0]`."""
    d, df, theta = len(table), at.state[0].df, at.theta
    noise, thetas, scratch = np.zeros((d, _BLOCK)), np.zeros((d, _BLOCK)), np.zeros((6, _BLOCK))
    scales, weights, depths, z = scratch[3], scratch[4], scratch[5], scratch[0, :d]
    for j in range(d):
        z[j] = theta[j] - at.centre[j]
    forward_solve(at.root, z)
    weight = (df + d) / 2 * vlog(df + dot(z, z)) + log_posterior(rows, table, theta, scratch[0, : len(rows.y)])
    level, tries, draw = 0.0, 0, 0
    while draw < out.shape[1] and not stop[0]:
        fill_gamma(random, df / 2, scales)
        fill_exponential(random, depths)
        for k in range(_BLOCK):
            scales[k], weights[k] = math.sqrt(df / (2 * scales[k])), df
        for j in range(d):
            row, proposed, centre = noise[j], thetas[j], at.centre[j]
            fill_normal(random, row)
            design_product(noise[: j + 1], ZERO, at.root[j], proposed)
            for k in range(_BLOCK):
                weights[k] += (scales[k] * row[k]) ** 2
                proposed[k] = centre + scales[k] * proposed[k]
            proposed[0] = theta[j]  # The first column holds the current point.
        for k in range(_BLOCK):
            weights[k] = (df + d) / 2 * vlog(weights[k])
        _weigh(rows, one_row, table, thetas, scratch, weights)
        current = 0
        for k in range(1, _BLOCK):
            if tries == 0:
                level = weight - depths[k]
            tries += 1
            if weights[k] > level:
                current, weight, tries = k, weights[k], _MAX_TRIES
            if tries == _MAX_TRIES:
                for j in range(d):
                    out[j, draw] = thetas[j, current]
                draw, tries = draw + 1, 0
                if draw == out.shape[1]:
                    break
        for j in range(d):
            theta[j] = thetas[j, current]
