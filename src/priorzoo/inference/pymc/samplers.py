"""PyMC's slice step and nutpie's NUTS, on the factory's model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from priorzoo.errors import ignoring
from priorzoo.inference.modes.search import find_mode
from priorzoo.models import factory
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.regression import Regression
from priorzoo.progress import is_watched, stage

if TYPE_CHECKING:
    import xarray as xr

WARM_UP = 1_000


def start(regression: Regression) -> dict[str, Any]:
    """The mode, as initial values. PyMC's default start overflows when a predictor is in large units."""
    if regression.prior.learns or not regression.prior.compiled:
        return {}
    theta, _, converged = find_mode(collapse(regression), prior_table(regression), False)
    if not converged:
        return {}
    values: dict[str, Any] = {one.name: theta[one.block.columns] for one in factory.coefficient_variables(regression)}
    for j, extra in enumerate(regression.extras, len(regression.design.terms)):
        values[extra.variable] = extra.variable_at(theta[j])
    return values


def compile_nuts(model: Any, regression: Regression, initial: dict[str, Any]) -> Any:
    """The model as nutpie runs it."""
    import nutpie

    # Jitter of +/-1 is harmless on scaled coefficients, and fatal on a slope for income.
    calm = regression.scaling.name == "none" or regression.family.moving_support
    stage("Compiling the PyMC model")
    return nutpie.compile_pymc_model(model, initial_points=initial or None, jitter_rvs=set() if calm else None)


def run_nuts(compiled: Any, draws: int, chains: int, seed: int) -> xr.DataTree:
    """nutpie's trace."""
    import nutpie

    options: dict[str, Any] = {"progress_bar": False, "save_warmup": False, "target_accept": 0.9}
    done = [0]
    if is_watched():
        stage("Sampling", chains * (WARM_UP + draws), lambda: done[-1])
        options["progress_callback"] = lambda running: done.append(sum(chain.finished_draws for chain in running))
    return nutpie.sample(compiled, draws=draws, tune=WARM_UP, chains=chains, seed=seed, **options)


def run_slice(model: Any, initial: dict[str, Any], draws: int, chains: int, seed: int) -> xr.DataTree:
    """The trace of pm.Slice."""
    import pymc as pm

    # One process: forking beside running threads is unsafe, and spawning would compile again.
    options = {"cores": 1, "quiet": True, "compute_convergence_checks": False, "random_seed": seed}
    done = [0]

    def count(**_: Any) -> None:
        done[0] += 1

    stage("Sampling", chains * (WARM_UP + draws), lambda: done[0])
    with model, ignoring(RuntimeWarning):
        return pm.sample(
            draws, tune=WARM_UP, chains=chains, step=pm.Slice(), initvals=initial, callback=count, **options
        )


def tidied(trace: Any) -> xr.DataTree:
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
