"""The loop that sweeps through a chain's moves and records its draws."""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import ZERO, entry, inline
from priorzoo.compiled.linalg import multiply
from priorzoo.compiled.pointers import call
from priorzoo.inference.slice.gibbs.state import Chain, Model, log_data, renew

_WIDEST = 30.0
_EXACT_EVERY = 128
"""Sweeps between two computations of the linear predictor from scratch. Stretching multiplies its rounding."""


class Record(NamedTuple):
    """Where draws go, a row each. The arrays from `paths` on may have no rows."""

    values: Array
    """The coefficients, in the design's order, and then the extra parameters."""
    order: np.ndarray
    """The design's column of each coefficient."""
    scales: Array
    """Each block's tau, slab and total, and then the group terms' sds."""
    paths: Array
    """The steps of a draw's paths, and how many of those paths diverged."""
    local: Array
    """The local scales of the last coefficients."""
    effects: Array
    """Of every `stride` draws."""
    stride: int
    moments: Array
    """The sums of the effects, and of their squares."""


@inline
def _recompute(model: Model, chain: Chain, count: int) -> None:
    rows, n, eta = model.rows, len(model.weights), chain.eta
    multiply(rows.xt, ZERO, chain.theta[:count], eta[:n])
    for i in range(n):
        eta[i] += rows.offset[i]
    for term in range(len(chain.sds)):
        effects, levels, slopes = eta[model.starts[term] :], model.levels[term], model.group_slopes[term]
        for i in range(n):
            eta[i] += slopes[i] * effects[levels[i]]
    chain.state[0].value = log_data(model, eta, chain.u)
    for block in range(len(model.blocks)):
        renew(model, chain, block)


@inline
def _write(model: Model, chain: Chain, record: Record, draw: int) -> None:
    count, row = len(record.order), record.values[draw]
    for j in range(count):
        row[record.order[j]] = chain.theta[j]
    for k in range(len(chain.u)):
        row[count + k] = chain.u[k]
    row = record.scales[draw]
    for block in range(len(chain.scales)):
        scales = chain.scales[block]
        row[3 * block], row[3 * block + 1], row[3 * block + 2] = scales.tau, scales.slab, scales.total
    for term in range(len(chain.sds)):
        row[3 * len(chain.scales) + term] = chain.sds[term]
    if len(record.paths):
        record.paths[draw, 0], record.paths[draw, 1] = chain.state[0].steps, chain.state[0].diverged
    chain.state[0].steps = chain.state[0].diverged = 0
    if len(record.local):
        row = record.local[draw]
        for j in range(len(row)):
            row[j] = chain.local[count - len(row) + j]
    effects = chain.eta[len(model.weights) : model.starts[len(chain.sds)]]
    if len(record.moments):
        for level in range(len(effects)):
            record.moments[0, level] += effects[level]
            record.moments[1, level] += effects[level] ** 2
    if draw % record.stride == 0 and draw // record.stride < len(record.effects):
        row = record.effects[draw // record.stride]
        for level in range(len(effects)):
            row[level] = effects[level]


@entry
def advance(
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
                    sizes[k] = min(
                        sizes[k] * math.exp(rate * signal / math.sqrt(1 + done / (4 * moves[k].every))), _WIDEST
                    )
            done += 1
            state.sweeps += 1
        _write(model, chain, record, draw)
