"""The Gibbs sweep: each move in turn updates its own parameters given all others, and the draws are recorded.

Every move leaves the posterior invariant, and so does their sequence (Tierney 1994). The linear predictor is kept up to
date, so a move costs only as much as the columns that it changes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, inline
from priorzoo.compiled.linalg import copy
from priorzoo.compiled.pointers import call
from priorzoo.inference.log_posterior import predict
from priorzoo.inference.slice.gibbs.state import Chain, Model, log_likelihood, update_precisions
from priorzoo.inference.slice.gibbs.step_size import adapt_step_size

_EXACT_EVERY = 128
"""Sweeps between two computations of the linear predictor from scratch. Rescaling multiplies its rounding."""


class Move(NamedTuple):
    """A move, the block, bundle or parameter that it is for, its first step or width, and its period in sweeps."""

    function: Callable[..., float]
    subject: int = 0
    size: float = 1.0
    every: int = 1


class Record(NamedTuple):
    """Where draws go, a row each. The arrays from `hmc_stats` on may have no rows."""

    values: Array
    """The coefficients, in the design's order, and then the extra parameters."""
    order: np.ndarray
    """The design's column of each coefficient."""
    scales: Array
    """Each block's tau, slab and total, and then the `Chain.group_scales`."""
    hmc_stats: Array
    """A draw's leapfrog steps, and its divergent trajectories."""
    local: Array
    """The local scales of the last coefficients."""
    effects: Array
    """The group effects of every `stride`th draw."""
    stride: int
    moments: Array
    """The sums of the effects, and of their squares."""


@inline
def _recompute(model: Model, chain: Chain, count: int) -> None:
    """Compute the linear predictor, the log-likelihood and the precisions from scratch."""
    n, eta = len(model.weights), chain.eta
    predict(model.rows, chain.theta[:count], eta[:n])
    for term in range(len(model.sd_priors)):
        effects, levels, slopes = eta[model.starts[term] :], model.levels[term], model.group_slopes[term]
        for i in range(n):
            eta[i] += slopes[i] * effects[levels[i]]
    chain.state[0].log_lik = log_likelihood(model, eta, chain.u)
    for block in range(len(model.blocks)):
        update_precisions(model, chain, block)


@inline
def _record_draw(model: Model, chain: Chain, record: Record, draw: int) -> None:
    count, row = len(record.order), record.values[draw]
    for j in range(count):
        row[record.order[j]] = chain.theta[j]
    copy(chain.u, row[count:])
    row = record.scales[draw]
    for block in range(len(chain.scales)):
        scales = chain.scales[block]
        row[3 * block], row[3 * block + 1], row[3 * block + 2] = scales.tau, scales.slab, scales.total
    copy(chain.group_scales, row[3 * len(chain.scales) :])
    if len(record.hmc_stats):
        record.hmc_stats[draw, 0], record.hmc_stats[draw, 1] = chain.state[0].steps, chain.state[0].diverged
    chain.state[0].steps = chain.state[0].diverged = 0
    if len(record.local):
        copy(chain.local[count - record.local.shape[1] : count], record.local[draw])
    effects = chain.eta[len(model.weights) : model.starts[len(model.sd_priors)]]
    if len(record.moments):
        for level in range(len(effects)):
            record.moments[0, level] += effects[level]
            record.moments[1, level] += effects[level] ** 2
    if draw % record.stride == 0 and draw // record.stride < len(record.effects):
        copy(effects, record.effects[draw // record.stride])


@entry
def run_sweeps(
    model: Model,
    chain: Chain,
    moves: np.ndarray,
    sizes: Array,
    rate: float,
    repeats: int,
    record: Record,
    stop: np.ndarray,
) -> None:
    """Fill the record with draws of `repeats` sweeps each, unless another thread sets `stop[0]`.

    Each move has one of the `sizes`, a step or a width, which adapts at this `rate`.
    """
    state, done = chain.state[0], 0
    for draw in range(len(record.values)):
        for _ in range(repeats):
            if stop[0]:
                return
            if done % _EXACT_EVERY == 0:
                _recompute(model, chain, len(record.order))
            for k in range(len(moves)):
                if (state.sweeps + k) % moves[k].every:
                    continue
                signal = call(moves[k].address, (model, chain, moves[k].subject, sizes[k]))
                if rate:
                    sizes[k] = adapt_step_size(sizes[k], signal, rate, done, moves[k].every)
            done += 1
            state.sweeps += 1
        _record_draw(model, chain, record, draw)
