"""What the moves work on, and the log-posterior's parts.

Each group effect is one more row after the data's: its linear predictor is the effect, and its likelihood the
effect's normal prior. A direction that moves a coefficient and lets the effects make up for it is then just a column.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.linalg import dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import State
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

BLOCK = np.dtype(
    [
        ("first", np.int64),  # Its coefficients lie side by side.
        ("last", np.int64),
        ("laplace", bool),  # Whether the base is a Laplace, or else a normal.
        ("has_locals", bool),
        ("has_slab", bool),
        ("log_globals", np.int64),  # The addresses of its prior's compiled methods.
        ("log_locals", np.int64),
        ("fill_locals", np.int64),
        ("threshold", float),  # The scale at which the data begin to inform a coefficient.
    ],
    align=True,
)
SCALES = np.dtype([("tau", float), ("slab", float), ("total", float), ("heading", float), ("slab_heading", float)])
"""A block's, with the sum of its squared local scales, and the way that each of two moves is taking tau."""
MOVE = np.dtype([("address", np.int64), ("subject", np.int64), ("every", np.int64)])
STATE = np.dtype(
    [
        ("value", float),  # The log-likelihood of the data's rows at `eta`.
        ("trial_value", float),  # And at `trial`.
        ("gain", float),  # The data's information at the present extra parameters, over that in the model.
        ("sweeps", np.int64),
        ("steps", np.int64),  # Of the paths since the last draw,
        ("diverged", np.int64),  # and how many of those were refused for a huge error.
        ("measured", np.int64),
    ],
    align=True,
)


class Model(NamedTuple):
    """A posterior, and what warm-up has learned of its shape. Chains share it.

    The coefficients with fixed priors come first, then the learned blocks, then shifts, which move only effects.
    """

    rows: Rows
    total: int
    """The address of `passes.total`, and below of the passes of those names."""
    slopes: int
    by_row: int
    xt: Array
    """Each coefficient's direction, over the data's rows and then the effects', padded to whole lanes."""
    rough: Array
    """The same in single precision. It steers a path at twice the speed, and the path's end is then found exactly."""
    columns: np.ndarray
    """0, 1, 2 and so on."""
    zeros: Array
    fixed: int
    """How many coefficients have a fixed prior."""
    table: Table
    """Their priors, and then those of the extra parameters."""
    pulls: Array
    """For each fixed prior, the (a, b) of its slope -a z / (1 + b z^2), or NaN where that is not its form."""
    blocks: np.ndarray
    numbers: Array
    """Each block's settings."""
    units: Array
    spreads: Table
    """The prior of each group term's log sd."""
    starts: np.ndarray
    """The row at which each group term's effects begin, and then the number of rows."""
    levels: np.ndarray
    """For each group term, the level whose direction touches each row,"""
    loadings: Array
    """and how far."""
    group_slopes: Array
    """What each term's effects multiply on the data's rows."""
    weights: Array
    """The average information of each of the data's rows."""
    centre: Array
    """Their average linear predictor."""
    information: Array
    """Each coefficient's, from all rows."""
    grams: Array
    """The coefficients' information from the data, and from each term's effects at an sd of 1. It may be empty."""
    guides: Array
    """The precision that each fixed prior adds to a mass matrix."""
    middle: Array
    """Under a fixed prior without groups: the coefficients' mean,"""
    roots: Array
    """what takes them from there to whitened ones, and back,"""
    whitened: Array
    """and in single precision, each whitened one's direction over the rows and then over the coefficients."""
    far: np.ndarray
    """Which fixed priors have their coefficients far out in a tail."""
    partners: np.ndarray
    """Coefficients to swap with. A block's stretch of it is `SLOTS` times its own, and lists each `chances` times."""
    chances: Array
    length: float
    """A path's usual length, in standard deviations."""


SLOTS = 8


class Chain(NamedTuple):
    """A chain's state and workspace."""

    random: State
    theta: Array
    u: Array
    local: Array
    precision: Array
    """One over each learned coefficient's squared scale."""
    scales: np.ndarray
    sds: Array
    eta: Array
    state: np.ndarray
    """One `STATE`."""
    trial: Array
    along: Array
    """Room for three values a row,"""
    room: Array
    """for six a coefficient,"""
    by_level: Array
    """and for nine a level."""
    chosen: np.ndarray
    """Room for two lists of coefficients."""
    mass: Array
    lower: Array
    stacked: Array
    """Room for three vectors as long as a row of `whitened`."""
    crowd: Array
    """Room for two matrices of rows by rows, if the move `crowded` is made."""
    sums: Array
    """Of each row's information, and of its linear predictor, over warm-up."""


@inline
def log_effects(starts: np.ndarray, sds: Array, eta: Array) -> float:
    """The effects' log prior density, less the terms in their sds alone."""
    total = 0.0
    for term in range(len(sds)):
        effects = eta[starts[term] : starts[term + 1]]
        total -= dot(effects, effects) / (2 * sds[term] * sds[term])
    return total


@inline
def log_data(model: Model, eta: Array, u: Array) -> float:
    """The log-likelihood, less a constant."""
    return call(model.total, (model.rows, eta[: len(model.rows.y)], u))


@inline
def present(model: Model, chain: Chain) -> float:
    """What the data's rows and the effects' add to the log-posterior at `eta`."""
    return chain.state[0].value + log_effects(model.starts, chain.sds, chain.eta)


@inline
def tried(model: Model, chain: Chain) -> float:
    """The same at `trial`."""
    chain.state[0].trial_value = log_data(model, chain.trial, chain.u)
    return chain.state[0].trial_value + log_effects(model.starts, chain.sds, chain.trial)


@inline
def tried_along(model: Model, chain: Chain, change: float) -> float:
    """The same where the linear predictor has moved by `change` times the chain's first direction."""
    eta, trial, direction = chain.eta, chain.trial, chain.along[0]
    for i in range(len(eta)):
        trial[i] = eta[i] + change * direction[i]
    return tried(model, chain)


@inline
def accept(chain: Chain) -> None:
    """Move the linear predictor to the one last `tried`."""
    eta, trial = chain.eta, chain.trial
    for i in range(len(eta)):
        eta[i] = trial[i]
    chain.state[0].value = chain.state[0].trial_value


@inline
def log_globals(model: Model, block: int, tau: float, slab: float, total: float) -> float:
    """The log prior density of the logs of a block's global scales."""
    return call(model.blocks[block].log_globals, (model.numbers[block], tau, slab, total))


@inline
def log_locals(model: Model, block: int, local: Array) -> float:
    """That of the logs of these local scales."""
    return call(model.blocks[block].log_locals, (model.numbers[block], local))


@inline
def precision_of(scale: float, slab: float, unit: float) -> float:
    """Of a coefficient whose global scale times its local one is `scale`."""
    return (1 / (scale * scale) + 1 / (slab * slab)) / (unit * unit)


@leaf
def set_precisions(scales: Any, local: Array, units: Array, out: Array) -> None:
    """Those of a block's coefficients."""
    tau, slab = scales.tau, scales.slab
    for j in range(len(out)):
        out[j] = precision_of(tau * local[j], slab, units[j])


@inline
def log_base(laplace: bool, value: float, precision: float) -> float:
    """A learned coefficient's log-density, less its constant, which is half the log of the precision."""
    return -abs(value) * math.sqrt(precision) if laplace else -value * value * precision / 2


@inline
def renew(model: Model, chain: Chain, block: int) -> None:
    """Bring a block's total and precisions up to its scales."""
    first, last = model.blocks[block].first, model.blocks[block].last
    chain.scales[block].total = dot(chain.local[first:last], chain.local[first:last])
    set_precisions(chain.scales[block], chain.local[first:], model.units[first:], chain.precision[first:last])
