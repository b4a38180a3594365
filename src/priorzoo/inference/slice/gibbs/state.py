"""The Gibbs sampler's model and chain state, and the parts of the log-posterior that its moves share.

Each group effect is one more row after the data's. That row's linear predictor is the effect b, and its likelihood is
the effect's normal prior. A move that leaves the sds alone therefore needs only

    log density of the rows = log p(y | eta, u) - b' P b / 2

and the prior of what it changes. The precision P is 1 / sd^2 for an independent term, and couples correlated ones
within each level. A direction that moves a coefficient, with the effects compensating, is just a column.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, leaf
from priorzoo.compiled.linalg import copy, dot
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import State
from priorzoo.inference.slice.gibbs import effects_prior
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table

BLOCK = np.dtype(
    [
        ("first", np.int64),  # The block's coefficients are theta[first:last].
        ("last", np.int64),
        ("laplace", bool),  # Whether the base is a Laplace, or else a normal.
        ("has_locals", bool),
        ("has_slab", bool),
        ("selects", bool),  # Whether its local scales are indicators, 0 or 1. Its tau is then 1.
        ("log_globals", np.int64),  # The addresses of its prior's compiled methods.
        ("log_locals", np.int64),
        ("fill_locals", np.int64),
        ("threshold", float),  # The scale at which the data begin to inform a coefficient.
    ],
    align=True,
)
"""A block of coefficients under one shrinkage prior."""
SCALES = np.dtype([("tau", float), ("slab", float), ("total", float), ("direction", float), ("slab_direction", float)])
"""A block's global scale, its slab, the sum of its squared local scales, and the signs of two guided walks on tau."""
MOVE = np.dtype([("address", np.int64), ("subject", np.int64), ("every", np.int64)])
"""A compiled move, the block, bundle or parameter that it updates, and its period in sweeps."""
STATE = np.dtype(
    [
        ("log_lik", float),  # The log-likelihood of the data's rows at `eta`.
        ("proposed_log_lik", float),  # The same at `proposal`.
        ("info_ratio", float),  # The data's information at the current extra parameters, over that in the model.
        ("sweeps", np.int64),
        ("steps", np.int64),  # The leapfrog steps since the last draw.
        ("diverged", np.int64),  # The divergent trajectories since the last draw.
        ("measured", np.int64),  # The sweeps that `Chain.sums` adds up.
    ],
    align=True,
)


class Model(NamedTuple):
    """A posterior, and what warm-up has learned of its shape. Chains share it.

    The coefficients with fixed priors come first, then the learned blocks, then shifts, which move only effects.
    """

    rows: Rows
    total: int
    """The address of `passes.total`. The next two fields are those of `passes.slopes` and `passes.by_row`."""
    slopes: int
    by_row: int
    xt: Array
    """Each coefficient's direction, over the data's rows and then the effects', padded to whole lanes."""
    xt32: Array
    """`xt` in single precision, at which leapfrog steps are twice as fast. The proposal is evaluated exactly."""
    columns: np.ndarray
    """0, 1, 2 and so on."""
    zeros: Array
    n_fixed: int
    """How many coefficients have a fixed prior."""
    table: Table
    """Their priors, and then those of the extra parameters."""
    mixtures: Table
    """Where some of those are mixtures: all as they were stated. `table` then holds a chain's current components."""
    normals: np.ndarray
    """For each of `mixtures`, a row of normals that add up to about its density. See `mixture_jumps.py`."""
    student_slopes: Array
    """For each fixed prior, the (a, b) of its slope -a z / (1 + b z^2), or NaN where that is not its form."""
    blocks: np.ndarray
    numbers: Array
    """Each block's settings."""
    units: Array
    """The fixed factor on each learned coefficient's scale."""
    sd_priors: Table
    """The prior of each group term's log sd."""
    bundles: np.ndarray
    """See `groups/bundles.py`."""
    pairs: np.ndarray
    """Each group term with itself, and then each two that are correlated."""
    covariance_axes: Array
    """A direction for each pair, in the logs of its bundle's `Chain.group_scales`. It is a posterior sd long."""
    diagonals: np.ndarray
    """The layout of `groups/bernoulli.py`, for each term that has one."""
    starts: np.ndarray
    """The row at which each group term's effects begin, and then the number of rows."""
    levels: np.ndarray
    """For each group term, the level whose direction touches each row."""
    loadings: Array
    """For each group term, how much a unit step of that level changes each row."""
    group_slopes: Array
    """What each term's effects multiply on the data's rows."""
    weights: Array
    """The average information of each of the data's rows."""
    mean_eta: Array
    """Their average linear predictor."""
    scores_at_zero: Array
    """Their average score, carried by `weights` to a linear predictor of 0."""
    level_information: Array
    """Each level's information matrix from the data's rows, bundle after bundle."""
    score_terms: Array
    """What multiplies 1, the coefficients and the effects in each coefficient's approximate score from the data."""
    information: Array
    """Each coefficient's information, from all rows. Under a spike it is infinite, so HMC takes all that are in."""
    grams: Array
    """The coefficients' information from the data, and from each pair's effects at precision 1. It may be empty."""
    prior_precisions: Array
    """The precision that each fixed prior adds to a mass matrix."""
    mean_theta: Array
    """The coefficients' mean. This and the next two fields serve `hmc_fixed_metric.py`."""
    whitening: Array
    """The mass matrix's lower Cholesky factor, and the inverse of that factor."""
    whitened: Array
    """Each whitened coordinate's direction over the rows and then over the coefficients, in single precision."""
    in_tail: np.ndarray
    """Which fixed priors have their coefficients far out in a tail."""
    swap_partners: np.ndarray
    """Coefficients to swap with.

    A block has `SWAP_SLOTS` entries a coefficient, and lists each `swap_weights` times. In a block that selects, a
    coefficient's entries are the columns most like its own.
    """
    swap_weights: Array
    partner_slots: np.ndarray
    """Each coefficient's place among the partners of `compensation.py`, or -1."""
    partner_grams: Array
    """As `grams`, for each coefficient with each partner, and last with itself."""
    trajectory_length: float
    """An HMC trajectory's mean length, in posterior standard deviations."""


SWAP_SLOTS = 8
"""Entries of `Model.swap_partners` for each coefficient."""


class Chain(NamedTuple):
    """A chain's state and workspace."""

    random: State
    theta: Array
    """The coefficients."""
    u: Array
    """The family's extra parameters, on the whole line."""
    local: Array
    """The local scales."""
    precision: Array
    """One over each learned coefficient's squared scale."""
    scales: np.ndarray
    group_scales: Array
    """For each of `Model.pairs`: the term's sd, or the odds (1 + p) / (1 - p) of the partial correlation p."""
    group_precisions: Array
    """For each of them, the entry of the effects' precision matrix."""
    eta: Array
    """The linear predictor of the data's rows, and then the group effects."""
    state: np.ndarray
    """One `STATE`."""
    proposal: Array
    """A proposal for `eta`."""
    row_work: Array
    """Workspace of three values for each row."""
    work: Array
    """Workspace of six values for each coefficient."""
    mixture_work: Array
    """Workspace of two values for each row or each normal, if there are mixtures."""
    level_work: Array
    """Workspace for the largest bundle."""
    chosen: np.ndarray
    """Workspace for two lists of coefficients."""
    mass: Array
    lower: Array
    """Workspace for the Cholesky factor of the mass matrix, `mass`."""
    stacked: Array
    """Workspace for three vectors as long as a row of `whitened`."""
    row_matrices: Array
    """Workspace for two matrices of rows by rows, if `collapsed_tau.py` is used."""
    sums: Array
    """The sums over warm-up of each row's information, linear predictor and score."""
    inclusion: Array
    """The sum over sweeps of each coefficient's conditional probability of not being zero."""


@inline
def precision_product(model: Model, chain: Chain, a: Array, b: Array) -> float:
    """a' P b, over the effects' rows of two vectors."""
    return effects_prior.bilinear_form(model.pairs, model.starts, chain.group_precisions, a, b)


@inline
def multiply_by_precision(model: Model, chain: Chain, factor: float, values: Array, out: Array) -> None:
    """Write factor P values to the effects' rows of `out`. With -1 and `eta`, that is the slope of their prior."""
    effects_prior.multiply(model.pairs, model.starts, chain.group_precisions, factor, values, out)


@inline
def information_in(grams: Array, chain: Chain, j: int, k: int) -> float:
    """An entry of `Model.grams` or `Model.partner_grams`, at the current scales."""
    total = chain.state[0].info_ratio * grams[0, j, k]
    for pair in range(len(chain.group_precisions)):
        total += grams[pair + 1, j, k] * chain.group_precisions[pair]
    return total


@inline
def log_likelihood(model: Model, eta: Array, u: Array) -> float:
    """The log-likelihood, less a constant."""
    return call(model.total, (model.rows, eta[: len(model.rows.y)], u))


@inline
def current_log_density(model: Model, chain: Chain) -> float:
    """The log density of the data's rows and of the group effects, at `eta`."""
    return chain.state[0].log_lik - precision_product(model, chain, chain.eta, chain.eta) / 2


@inline
def proposed_log_density(model: Model, chain: Chain) -> float:
    """The log density of the data's rows and of the group effects, at `proposal`."""
    chain.state[0].proposed_log_lik = log_likelihood(model, chain.proposal, chain.u)
    return chain.state[0].proposed_log_lik - precision_product(model, chain, chain.proposal, chain.proposal) / 2


@inline
def log_density_along(model: Model, chain: Chain, change: float) -> float:
    """Propose `eta` plus `change` times the direction in `row_work[0]`, and return its `proposed_log_density`."""
    eta, proposal, direction = chain.eta, chain.proposal, chain.row_work[0]
    for i in range(len(eta)):
        proposal[i] = eta[i] + change * direction[i]
    return proposed_log_density(model, chain)


@inline
def accept(chain: Chain) -> None:
    """Accept the proposal that `proposed_log_density` last evaluated."""
    copy(chain.proposal, chain.eta)
    chain.state[0].log_lik = chain.state[0].proposed_log_lik


@inline
def log_globals(model: Model, block: int, tau: float, slab: float, total: float) -> float:
    """The log prior density of the logs of a block's global scales."""
    return call(model.blocks[block].log_globals, (model.numbers[block], tau, slab, total))


@inline
def current_log_globals(model: Model, chain: Chain, block: int) -> float:
    """`log_globals` at the chain's own scales."""
    scales = chain.scales[block]
    return log_globals(model, block, scales.tau, scales.slab, scales.total)


@inline
def log_locals(model: Model, block: int, local: Array) -> float:
    """The log prior density of the logs of these local scales."""
    return call(model.blocks[block].log_locals, (model.numbers[block], local))


@inline
def prior_precision(scale: float, slab: float, unit: float) -> float:
    """One over the squared prior scale of a coefficient whose global scale times its local one is `scale`."""
    return (1 / (scale * scale) + 1 / (slab * slab)) / (unit * unit)


@inline
def is_laplace(model: Model, j: int) -> bool:
    """Whether coefficient j is in a block whose base is a Laplace."""
    for block in range(len(model.blocks)):
        if model.blocks[block].first <= j < model.blocks[block].last:
            return model.blocks[block].laplace
    return False


@inline
def log_base(laplace: bool, value: float, precision: float) -> float:
    """A learned coefficient's log-density, less its constant, which is half the log of the precision."""
    return -abs(value) * math.sqrt(precision) if laplace else -value * value * precision / 2


@leaf
def _set_precisions(scales: Any, local: Array, units: Array, out: Array) -> None:
    tau, slab = scales.tau, scales.slab
    for j in range(len(out)):
        out[j] = prior_precision(tau * local[j], slab, units[j])


@inline
def update_precisions(model: Model, chain: Chain, block: int) -> None:
    """Recompute a block's total and precisions from its scales."""
    first, last = model.blocks[block].first, model.blocks[block].last
    chain.scales[block].total = dot(chain.local[first:last], chain.local[first:last])
    _set_precisions(chain.scales[block], chain.local[first:], model.units[first:], chain.precision[first:last])
