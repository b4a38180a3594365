"""nutpie's NUTS, and PyMC's NUTS and slice steps, on the factory's model."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.errors import ignoring
from priorzoo.inference.modes.search import find_mode
from priorzoo.inference.pymc.interruption import POLL_SECONDS, raise_if_stopped
from priorzoo.models import factory
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.groups import GroupVariableNames
from priorzoo.models.regression import Regression
from priorzoo.progress import CancelledError, is_watched, stage

if TYPE_CHECKING:
    import xarray as xr

WARM_UP, TARGET_ACCEPT = 1_000, 0.9
"""PyMC's default warm-up, and an acceptance above its 0.8. A judgement: shorter steps diverge less, and cost more."""


def has_nutpie() -> bool:
    """It is a dependency only on the platforms for which it has wheels."""
    return find_spec("nutpie") is not None


def initial_values(regression: Regression) -> dict[str, Any]:
    """The mode, as initial values. PyMC's default start overflows when a predictor is in large units."""
    if regression.prior.learns_scales or not regression.prior.compiled:
        return full_model(regression)
    modes = [find_mode(collapse(part), prior_table(part), False) for part in regression.parts]
    if not all(converged for _, _, converged in modes):
        return {}
    p = regression.design.zero_columns.start
    theta = np.concatenate([modes[0][0][:p], *(mode for mode, _, _ in modes[1:]), modes[0][0][p:]])
    values: dict[str, Any] = {one.name: theta[one.block.columns] for one in factory.coefficient_variables(regression)}
    for j, extra in enumerate(regression.extras, len(regression.design.terms)):
        values[extra.variable] = extra.variable_at(extra.within_prior(theta[j], margin=0.1))
    return values


def full_model(regression: Regression) -> dict[str, Any]:
    """Indicators that include every coefficient. From there a chain sees the columns that matter only together."""
    variables = [one for one in factory.coefficient_variables(regression) if one.block.density.selects]
    return {f"{one.name}_included": np.ones(len(one.block.columns), np.int64) for one in variables}


def _takes_jitter(regression: Regression) -> bool:
    """Jitter of +/-1 is harmless on scaled coefficients, and fatal on a slope for income."""
    return regression.scaling.name != "none" and not regression.family.moving_support


def compile_nuts(model: Any, regression: Regression, initial: dict[str, Any]) -> Any:
    """The model as nutpie runs it."""
    import nutpie

    stage("Compiling the PyMC model")
    jittered = None if _takes_jitter(regression) else set[Any]()
    if jittered is not None:  # nutpie refuses a gradient of exactly 0, which effects of 0 give their sds.
        terms = regression.design.groups
        initial = {
            GroupVariableNames.of(term).standardised: np.full(len(term.levels), 1e-4) for term in terms
        } | initial
    return nutpie.compile_pymc_model(model, initial_points=initial or None, jitter_rvs=jittered)


def run_nuts(compiled: Any, draws: int, chains: int, seed: int) -> xr.DataTree:
    """nutpie's trace. Call it through `interruptible`."""
    import nutpie

    options: dict[str, Any] = {"progress_bar": False, "save_warmup": False, "target_accept": TARGET_ACCEPT}
    done = [0]
    if is_watched():
        stage("Sampling", chains * (WARM_UP + draws), lambda: done[-1])
        options["progress_callback"] = lambda running: done.append(sum(chain.finished_draws for chain in running))
    sampler = nutpie.sample(compiled, draws=draws, tune=WARM_UP, chains=chains, seed=seed, blocking=False, **options)
    try:
        while True:
            with suppress(TimeoutError):
                return sampler.wait(timeout=POLL_SECONDS)
            raise_if_stopped()
    except CancelledError:
        sampler.cancel()
        raise


def nuts_step(
    model: Any, regression: Regression, initial: dict[str, Any], chains: int, seed: int
) -> tuple[Any, Sequence[dict[str, Any]]]:
    """PyMC's own NUTS, and a starting point for each chain."""
    import pymc as pm

    stage("Compiling the PyMC model")
    init = "jitter+adapt_diag" if _takes_jitter(regression) else "adapt_diag"
    options: dict[str, Any] = {"random_seed": seed, "target_accept": TARGET_ACCEPT, "quiet": True}
    starts, step = pm.init_nuts(init=init, chains=chains, model=model, initvals=initial, **options)
    return step, starts


def slice_step(model: Any) -> Any:
    """pm.Slice for each of the model's continuous variables, and a Gibbs step for any indicators."""
    import pymc as pm

    stage("Compiling the PyMC model")
    with model:
        if not model.discrete_value_vars:
            return pm.Slice()
        return [pm.Slice(model.continuous_value_vars), pm.BinaryGibbsMetropolis(model.discrete_value_vars)]


def run_step(model: Any, step: Any, initial: Any, draws: int, chains: int, seed: int) -> xr.DataTree:
    """The trace of one of PyMC's step methods. Call it through `interruptible`."""
    import pymc as pm

    # One process: forking beside running threads is unsafe, and spawning would compile again.
    options = {"cores": 1, "quiet": True, "compute_convergence_checks": False, "random_seed": seed}
    done = [0]

    def count(**_: Any) -> None:
        raise_if_stopped()
        done[0] += 1

    stage("Sampling", chains * (WARM_UP + draws), lambda: done[0])
    with model, ignoring(RuntimeWarning):
        return pm.sample(draws, tune=WARM_UP, chains=chains, step=step, initvals=initial, callback=count, **options)


def tidy_trace(trace: Any) -> xr.DataTree:
    """The posterior and the sampler's statistics, without what a saved fit has no use for or cannot hold."""
    import xarray as xr

    posterior, stats = trace["posterior"].to_dataset(), trace["sample_stats"].to_dataset()
    posterior = posterior[[name for name in posterior.data_vars if not str(name).endswith("__")]]
    stats = stats[[name for name in stats.data_vars if stats[name].dtype.kind in "fiub"]]
    return xr.DataTree.from_dict({"posterior": posterior.drop_attrs(), "sample_stats": stats.drop_attrs()})


def divergences(trace: Any) -> int:
    """How many draws diverged."""
    stats = trace["sample_stats"]
    return int(stats["diverging"].sum()) if "diverging" in stats.data_vars else 0
