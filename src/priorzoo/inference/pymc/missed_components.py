"""Whether PyMC's samplers, which take only local steps, gave each component of a mixture prior its share.

No approximation of those shares holds for every mixture. So the draws are compared with those of the compiled sampler,
which jumps between components, by the Kolmogorov-Smirnov distance and by their means.
"""

import math
from contextvars import Context

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.diagnostics.convergence.ess_kernel import quick_ess_and_r_hat
from priorzoo.errors import listing
from priorzoo.inference.slice.chains import chain_states
from priorzoo.inference.slice.gibbs import fitting
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows

_DRAWS, _CHAINS = 2_000, 2
_KOLMOGOROV, _Z = 2.5, 5.0
"""In Monte Carlo errors: a distance, and a difference of means, that chance passes less than once in 100,000 times."""
_HARMLESS = 0.02
"""A distance beyond that which is let pass."""


def check_components(regression: Regression, rows: Rows, draws: Array) -> tuple[Alert, ...]:
    """A warning about `draws` of the coefficients, in the user's units, with axes (chain, draw, term)."""
    if not (regression.has_mixture and regression.prior.compiled):
        return ()
    # In a context of its own, it leaves a campaign's progress bar alone.
    jumping = Context().run(fitting.fit, regression, rows, chain_states(np.random.SeedSequence(0), _CHAINS), _DRAWS)
    assert jumping.draws is not None
    mixed = [j for block in regression.blocks if block.density.parts for j in block.columns]
    missed = [regression.design.terms[j] for j in sorted(mixed) if _differ(draws[..., j], jumping.draws[..., j])]
    if not missed:
        return ()
    text = (
        f"This sampler did not give each component of the mixture its share in {listing(missed)}. Do not rely on these"
        f" figures. Use {option('method', 'slice')}, which jumps between them."
    )
    return (Alert("missed_mode", text),)


def _differ(first: Array, second: Array) -> bool:
    """Whether two sets of chains, a row each, differ by more than chance and a harmless distance."""
    error = math.sqrt(sum(1 / quick_ess_and_r_hat(chains[:, None].copy())[0] for chains in (first, second)))
    one, other = np.sort(first, axis=None), np.sort(second, axis=None)
    distance = abs(np.searchsorted(other, one) / len(other) - (np.arange(len(one)) + 0.5) / len(one)).max()
    shift = abs(one.mean() - other.mean()) / max(one.std(), other.std())
    return bool(distance > _KOLMOGOROV * error + _HARMLESS or shift > _Z * error + 2 * _HARMLESS)
