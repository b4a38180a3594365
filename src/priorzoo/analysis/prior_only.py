"""A fit that holds draws from the prior alone, in the form of a posterior, so that the same questions take it."""

from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.long_tails import has_long_tail
from priorzoo.analysis.draws.prior import draw_prior
from priorzoo.analysis.record import Fitted
from priorzoo.diagnostics.convergence.assessment import MAX_KEPT_VALUES, convergence_warning
from priorzoo.diagnostics.identification import terms_lacking_prior_moment
from priorzoo.errors import InputError, listing
from priorzoo.inference.method import Method, Run
from priorzoo.inference.registry import METHODS
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.progress import tracked

_FEWEST_KEPT = 10


def fit_prior(regression: Regression, method: Method, run: Run) -> Fitted:
    """Draw from the prior. The `method` is the one that would give the posterior, and no check sees the response."""
    if not METHODS[method.name].posterior_mean:
        raise InputError(
            f"{method.subject} gives no draws, so it does not go with {option('prior_only', True)}. Leave out"
            f" {option('method')}."
        )
    method.check(regression)
    size = len(regression.reported) + int(regression.design.effect_starts[-1])
    length = min(run.draws, max(MAX_KEPT_VALUES // (run.chains * size), _FEWEST_KEPT))
    with tracked("Drawing from the prior"):
        drawn = draw_prior(regression, run.chains * length, run.seed, np.random.default_rng([run.seed, 23]))
    result = _in_chains(drawn, run.chains)
    medians, unbounded = (_names_lacking(regression, result, moment) for moment in (1, 2))
    notes = [
        *regression.design.notes,
        *regression.placed_prior.notes,
        *_moment_warnings(regression, medians, unbounded),
    ]
    assert result.draws is not None
    if regression.prior_in_likelihood and (text := convergence_warning(result.draws, result.names, run.level)):
        notes.append(Alert("not_converged", text))
    return Fitted(regression, method.name, run, result, notes, "not checked", medians, unbounded, prior_only=True)


def _in_chains(result: Result, chains: int) -> Result:
    """One long chain, cut into several."""
    import xarray as xr

    def cut(values: Any) -> Any:
        return None if values is None else values.reshape(chains, -1, *values.shape[2:])

    local_scales = {name: cut(values) for name, values in result.local_scales.items()}
    result = replace(result, draws=cut(result.draws), effects=cut(result.effects), local_scales=local_scales)
    if result.trace is None:
        return result
    whole = result.trace["posterior"].to_dataset().drop_vars(["chain", "draw"])
    parts = xr.Dataset({name: (one.dims, cut(one.to_numpy())) for name, one in whole.items()}, whole.coords)
    numbered = parts.assign_coords({dim: np.arange(parts.sizes[dim]) for dim in ("chain", "draw")})
    return replace(result, trace=xr.DataTree.from_dict({"posterior": numbered}))


def _names_lacking(regression: Regression, result: Result, moment: int) -> tuple[str, ...]:
    """The parameters whose prior has no mean (moment 1) or no variance (moment 2)."""
    lacks = np.concatenate([terms_lacking_prior_moment(part, moment) for part in regression.parts])
    if not regression.prior.compiled:  # A PyMC prior does not say which moments it has, so its draws must tell.
        assert result.draws is not None
        lacks |= [has_long_tail(result.draws[..., j]) for j in range(len(lacks))]
        lacks[0] |= regression.scaling.centre[lacks].any()  # The intercept takes the tail of a slope that is centred.
    terms = np.array(regression.design.terms)[lacks]
    powers = {one.name: one.tail_power for one in (*regression.extras, *regression.sd_priors)}  # type: ignore[attr-defined]
    for block in regression.learned_blocks:
        powers |= dict(zip(block.parameters, block.density.parameter_tails, strict=True))
    return (*terms.tolist(), *(name for name, power in powers.items() if power <= moment))


def _moment_warnings(regression: Regression, medians: tuple[str, ...], unbounded: tuple[str, ...]) -> list[Alert]:
    """Say why the summary has gaps. The horseshoe's tau never has a mean, so it is left out, as after a fit."""
    global_scales = {name for block in regression.learned_blocks for name in block.parameters[:1]}
    texts = []
    if names := [name for name in medians if name not in global_scales]:
        texts.append(f"The prior of {listing(names)} has too long a tail for a mean, so the estimate is the median.")
    if names := [name for name in unbounded if name not in medians]:
        texts.append(f"The prior of {listing(names)} has no variance, so there is no sd: rely on the interval.")
    return [Alert("missing_moments", text) for text in texts]
