"""Slice updates of the covariance S = L L' of correlated group terms.

L is the terms' sds times the Cholesky factor of their correlations, which is built from partial correlations p. The
prior makes that matrix uniform (Lewandowski, Kurowicka and Joe 2009): for term j of K, counted from 0, and a later one,

    (1 + p) / 2 ~ Beta((K - j) / 2, (K - j) / 2)

The parameters are the logs of the sds and the log odds of those shares. They move along the axes of their covariance in
warm-up, since a correlation near 1 ties two sds together. As for one sd, steps that hold the effects b are interwoven
with steps that hold L^-1 b (Yu and Meng 2011).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import callee, inline, leaf
from priorzoo.compiled.linalg import copy, dot
from priorzoo.compiled.random import uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.groups import expansions
from priorzoo.inference.slice.gibbs.groups import level_algebra as algebra
from priorzoo.inference.slice.gibbs.groups.expansions import position, workspace
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slice_sampler
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors.table import log_marginal

MOST_AXES, _MOST_CENTRED_AXES = cast(list[int], np.array([10, 60]))
"""The axes that one move takes, of the many that a large matrix has. A centred step costs nothing for each level."""
_MOST_INFLATION = 1e10
"""The limit on 1 / (1 - R^2), for the regression of one term's effects on the others'.

The prior has about its inverse beyond it. There b' S^-1 b would lose its digits, and rounding could pass for density.
"""
STANDARDISED, STEPS, _COVARIANCE = cast(list[int], np.arange(3, 6))
"""Rows of `Chain.level_work`."""


class Covariance(NamedTuple):
    """A bundle's workspace. Its matrices are flat."""

    root: Array
    """L."""
    transpose: Array
    inverse: Array
    origin: Array
    """The parameters at the start of a slice step."""
    spare: Array
    """A value for each parameter."""
    log_density: Array
    """One value: what the last slice step reached."""


@leaf
def covariance_of(level_work: Array, bundle: Any) -> Covariance:
    """The bundle's workspace."""
    work, n = level_work[_COVARIANCE], bundle.terms * bundle.terms
    return Covariance(work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n :], work[4 * n :], work[5 * n :])


@callee
def factor_covariance(sd_priors: np.ndarray, scales: Array, bundle: Any, out: Covariance, precisions: Array) -> float:
    """Compute L and the bundle's `precisions` from its `scales`. Returns the log prior density of their logs."""
    size, root, inverse, log_prior = bundle.terms, out.root, out.inverse, 0.0
    for k in range(size):
        root[k * size + k] = scales[bundle.first + k]
        log_prior += log_marginal(sd_priors, bundle.first + k, vlog(scales[bundle.first + k]))
    pair = bundle.first_pair
    for j in range(size):
        for k in range(j + 1, size):
            odds, rest = scales[pair], root[k * size + k]
            cosine = 2 * math.sqrt(odds) / (1 + odds)
            root[k * size + j], root[k * size + k] = rest * (odds - 1) / (odds + 1), rest * cosine
            root[j * size + k] = inverse[j * size + k] = 0.0
            log_prior += (size - j) * vlog(cosine)
            pair += 1
    for j in range(size):
        for k in range(j, size):
            rest = 1.0 if k == j else 0.0
            for m in range(j, k):
                rest -= root[k * size + m] * inverse[m * size + j]
            inverse[k * size + j] = rest / root[k * size + k]
    pair = bundle.first_pair
    for j in range(size):
        for k in range(j, size):
            out.transpose[j * size + k], out.transpose[k * size + j] = root[k * size + j], root[j * size + k]
            total = 0.0
            for m in range(k, size):
                total += inverse[m * size + j] * inverse[m * size + k]
            precisions[bundle.first + j if k == j else pair] = total
            pair += k > j
        if not precisions[bundle.first + j] * scales[bundle.first + j] ** 2 < _MOST_INFLATION:
            log_prior = -math.inf
    return log_prior


@inline
def refresh(model: Model, chain: Chain, bundle: Any) -> float:
    """`factor_covariance` at the chain's scales."""
    covariance = covariance_of(chain.level_work, bundle)
    return factor_covariance(model.sd_priors, chain.group_scales, bundle, covariance, chain.group_precisions)


def axis_sweep(density: Callable[[Model, Chain, Any], float]) -> Callable[[Model, Chain, Any, float, int], float]:
    """Compile slice steps along a bundle's axes, for the prior times exp(`density`), whose last call is at their end.

    They take a width and the most axes, and return the adaptation signal. An order and its reverse are equally likely,
    so the whole is reversible.
    """

    @leaf
    def along(arguments: Any, distance: float) -> float:
        model, chain, bundle, axis = arguments
        covariance = covariance_of(chain.level_work, bundle)
        for k in range(bundle.parameters):
            chain.group_scales[position(bundle, k)] = covariance.origin[k] * vexp(distance * axis[k])
        covariance.log_density[0] = refresh(model, chain, bundle) + density(model, chain, bundle)
        return covariance.log_density[0]

    step = slice_sampler(along)

    def sweep(model: Model, chain: Chain, bundle: Any, width: float, most: int) -> float:
        covariance, total, signal = covariance_of(chain.level_work, bundle), bundle.parameters, 0.0
        first, turn = int(total * uniform(chain.random)), 1 if uniform(chain.random) < 0.5 else total - 1
        for done in range(min(total, most)):
            for k in range(total):
                covariance.origin[k] = chain.group_scales[position(bundle, k)]
            arguments = model, chain, bundle, model.covariance_axes[position(bundle, (first + done * turn) % total)]
            current = covariance.log_density[0] if done else along(arguments, 0.0)
            signal += step(arguments, chain.random, current, width)[1]
        return signal / min(total, most)

    return inline(sweep)


@inline
def _centred_log_density(model: Model, chain: Chain, bundle: Any) -> float:
    covariance, total = covariance_of(chain.level_work, bundle), 0.0
    for k in range(bundle.terms):
        total -= bundle.levels * vlog(covariance.root[k * bundle.terms + k])
    for k in range(bundle.parameters):
        total -= chain.group_precisions[position(bundle, k)] * covariance.spare[k]
    return total


_sweep_centred = axis_sweep(_centred_log_density)


@callee
def update_covariance_centred(model: Model, chain: Chain, subject: int, width: float) -> float:
    """Move the covariance with the effects held."""
    bundle, starts = model.bundles[subject], model.starts
    products = covariance_of(chain.level_work, bundle).spare
    for k in range(bundle.parameters):
        one, other = model.pairs[position(bundle, k), 0], model.pairs[position(bundle, k), 1]
        product = dot(chain.eta[starts[one] : starts[one + 1]], chain.eta[starts[other] :])
        products[k] = product / 2 if one == other else product
    return _sweep_centred(model, chain, bundle, width, _MOST_CENTRED_AXES)


@inline
def standardise(model: Model, chain: Chain, bundle: Any) -> None:
    """Compute L^-1 b, in the slope of the row `STANDARDISED`."""
    refresh(model, chain, bundle)
    inverse, out = covariance_of(chain.level_work, bundle).inverse, workspace(chain.level_work, bundle, STANDARDISED)
    algebra.multiply(bundle.terms, bundle.levels, inverse, expansions.effects_of(model, chain, bundle), out.slope)


@callee
def propose_standardised(model: Model, chain: Chain, bundle: Any) -> float:
    """Propose L times the `STANDARDISED` effects, and return the log density of the rows and effects there."""
    work = chain.level_work
    standardised, steps = workspace(work, bundle, STANDARDISED).slope, workspace(work, bundle, STEPS).slope
    root, own, proposal = covariance_of(work, bundle).root, chain.state[0], chain.proposal
    algebra.multiply(bundle.terms, bundle.levels, root, standardised, steps)
    algebra.add_multiple(-1.0, expansions.effects_of(model, chain, bundle), steps)
    expansions.shift_effects(model, bundle, steps, bundle.first_row, chain.eta, proposal)
    # As the old effects plus a step, those of an sd that shrinks far would have no digits left.
    algebra.multiply(
        bundle.terms, bundle.levels, root, standardised, proposal[model.starts[bundle.first] :][: len(steps)]
    )
    own.proposed_log_lik = own.log_lik if bundle.first_row else state.log_likelihood(model, proposal, chain.u)
    return own.proposed_log_lik - state.precision_product(model, chain, proposal, proposal) / 2


@inline
def accept_standardised(chain: Chain, bundle: Any) -> None:
    """Accept what `propose_standardised` last proposed."""
    copy(chain.proposal[bundle.first_row :], chain.eta[bundle.first_row :])
    chain.state[0].log_lik = chain.state[0].proposed_log_lik


_sweep_noncentred = axis_sweep(propose_standardised)


@callee
def update_covariance_noncentred(model: Model, chain: Chain, subject: int, width: float) -> float:
    """Move the covariance with the standardised effects held."""
    bundle = model.bundles[subject]
    standardise(model, chain, bundle)
    signal = _sweep_noncentred(model, chain, bundle, width, MOST_AXES)
    accept_standardised(chain, bundle)
    return signal
