"""The centred update of a shrinkage prior's local scales, such as the horseshoe's (Piironen and Vehtari 2017).

With the coefficients held, the log of each local scale gets a slice step (Neal 2003) on

    p(log local_j | rest) proportional to p(beta_j | s_j) p(log local_j) p(log tau, log slab | local scales)

`global_scale.py` defines s_j. The last factor is there for a prior such as R2D2, which ties tau to the local scales.
The likelihood does not enter. The local scales of small coefficients are renewed in `swap_moves.py` instead.
"""

from typing import Any

from priorzoo.compiled.decorator import callee, inline
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.moves.univariate_slice import slice_sampler
from priorzoo.inference.slice.gibbs.state import Chain, Model

_MIN_SQUARED_Z = 0.25
"""A coefficient's square, in the data's standard errors, above which its local scale gets a step of its own.

A judgement, which affects only speed: for smaller ones, proposals from the prior are mostly accepted.
"""
_WIDTH = 6.0
"""The slice width, in logs. It is not adapted."""


@inline
def _local_log_density(arguments: Any, distance: float) -> float:
    model, chain, block, j = arguments
    scales, one = chain.scales[block], chain.work[0, :1]
    one[0] = chain.local[j] * vexp(distance)
    precision = state.prior_precision(scales.tau * one[0], scales.slab, model.units[j])
    total = max(scales.total - chain.local[j] ** 2, 0.0) + one[0] ** 2
    own = vlog(precision) / 2 + state.log_base(model.blocks[block].laplace, chain.theta[j], precision)
    return own + state.log_locals(model, block, one) + state.log_globals(model, block, scales.tau, scales.slab, total)


_slice_local = slice_sampler(_local_log_density)


@callee
def update_local_scales(model: Model, chain: Chain, block: int, _: float) -> float:
    """Update the local scale of each coefficient that is large enough for the data to detect."""
    for j in range(model.blocks[block].first, model.blocks[block].last):
        if chain.state[0].info_ratio * model.information[j] * chain.theta[j] ** 2 > _MIN_SQUARED_Z:
            arguments, before = (model, chain, block, j), chain.local[j]
            current = _local_log_density(arguments, 0.0)
            distance = _slice_local(arguments, chain.random, current, _WIDTH)[0]
            chain.local[j] *= vexp(distance)
            chain.scales[block].total = max(chain.scales[block].total - before**2, 0.0) + chain.local[j] ** 2
    state.update_precisions(model, chain, block)
    return 0.0
