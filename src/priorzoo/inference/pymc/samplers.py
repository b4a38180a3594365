"""PyMC's slice step and nutpie's NUTS, on the factory's model."""

from __future__ import annotations

import threading
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.modes.doubts import local_doubts
from priorzoo.inference.modes.search import find_mode
from priorzoo.inference.result import Result
from priorzoo.models import factory
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.regression import Regression
from priorzoo.priors.custom import Custom

if TYPE_CHECKING:
    import xarray as xr

WARM_UP = 1_000


def start(regression: Regression) -> dict[str, Any]:
    """The mode, as initial values. PyMC's default start overflows when a predictor is in large units."""
    if isinstance(regression.prior, Custom):
        return {}
    theta, _, converged = find_mode(collapse(regression), prior_table(regression), False)
    values: dict[str, Any] = {name: theta[columns] for name, _, columns in factory.coefficient_variables(regression)}
    if extra := regression.dispersion:
        values[f"{extra.name}_excess" if extra.floor else extra.name] = np.exp(theta[-1])
    return values if converged else {}


def _compile_nuts(model: Any, regression: Regression, initial: dict[str, Any]) -> Any:
    import nutpie

    # Jitter of +/-1 is harmless on scaled coefficients, and fatal on a slope for income.
    calm = regression.scaling.name == "none" or regression.family.name == "genpoisson"
    return nutpie.compile_pymc_model(model, initial_points=initial or None, jitter_rvs=set() if calm else None)


def _run_nuts(compiled: Any, draws: int, chains: int, seed: int) -> xr.DataTree:
    import nutpie

    options = {"progress_bar": False, "save_warmup": False, "target_accept": 0.9}
    return nutpie.sample(compiled, draws=draws, tune=WARM_UP, chains=chains, seed=seed, **options)


def _values(regression: Regression, posterior: Any) -> Array:
    extra = [np.asarray(posterior[regression.dispersion.name])[..., None]] if regression.dispersion else []
    return np.concatenate([np.asarray(posterior["beta"]), *extra], axis=-1)


def sample(regression: Regression, method: str, draws: int, chains: int, seed: np.random.SeedSequence) -> Result:
    """One fit by `pymc` or `nuts`."""
    import pymc as pm
    import xarray as xr

    model, initial, number = factory.build(regression), start(regression), int(seed.generate_state(1)[0])
    if method == "nuts":
        trace = _run_nuts(_compile_nuts(model, regression, initial), draws, chains, number)
    else:
        # One process: forking beside running threads is unsafe, and spawning would compile again.
        options = {"cores": 1, "quiet": True, "compute_convergence_checks": False, "random_seed": number}
        with model, warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            trace = pm.sample(draws, tune=WARM_UP, chains=chains, step=pm.Slice(), initvals=initial, **options)
    posterior = trace["posterior"].to_dataset()
    posterior = posterior[[name for name in posterior.data_vars if not str(name).endswith("__")]].drop_attrs()
    stats = trace["sample_stats"].to_dataset()
    stats = stats[[name for name in stats.data_vars if stats[name].dtype.kind in "fiub"]].drop_attrs()
    names, values, notes = regression.names, _values(regression, posterior), []
    if regression.design.groups is not None:
        names, values = ((*names, "group_sd"), np.concatenate([values, posterior["group_sd"].values[..., None]], -1))
    if divergences := int(stats["diverging"].sum()) if "diverging" in stats else 0:
        notes.append(
            f"NUTS diverged on {divergences:,} of {draws * chains:,} draws, so part of the posterior may be "
            "missed. Check the result against --method slice or --method pymc."
        )
    notes += local_doubts(regression, collapse(regression), posterior["beta"].values)
    kept = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})
    return Result(names, draws=values, trace=kept, notes=tuple(notes))


class Reusable:
    """A sampler that compiles once, and then takes any regression of the same shape by swapping data."""

    def __init__(self, regression: Regression, method: str) -> None:
        import pymc as pm

        self._lock = threading.Lock()
        self._model = model = factory.build(regression, swappable_prior=True)
        self._nuts = _compile_nuts(model, regression, self._neutral_start(regression)) if method == "nuts" else None
        if self._nuts is None:
            self._point = model.initial_point()
            self._step = pm.Slice(model.continuous_value_vars, model=model, blocked=True)
            self._beta = model.compile_fn(
                model.replace_rvs_by_values([model["beta"]])[0], inputs=model.value_vars, on_unused_input="ignore"
            )
            if isinstance(regression.prior, Custom):
                return
            self._point |= {name: np.zeros_like(value) for name, value in self._point.items()}

    @staticmethod
    def shape_of(regression: Regression) -> tuple[object, ...]:
        """What is compiled in. Regressions that agree on it can share a sampler, whatever their priors' settings."""
        densities = [part.density for _, part in regression.parts()]
        kinds = [id(one) if isinstance(one, Custom) else (one.name, getattr(one, "shape", None)) for one in densities]
        data = (*factory.row_data(regression), *factory.prior_data(regression))
        return regression.family.name, regression.link.name, *kinds, *data

    @staticmethod
    def _neutral_start(regression: Regression) -> dict[str, Any]:
        """A start that owes nothing to the first sample, which differs from worker to worker."""
        if isinstance(regression.prior, Custom):
            return {}
        return {name: np.zeros(at.stop - at.start) for name, _, at in factory.coefficient_variables(regression)}

    def draws(self, regression: Regression, count: int, seed: int) -> tuple[Array, int]:
        """One chain's coefficients, with axes (draw, term), and how many of its draws diverged."""
        data = factory.row_data(regression) | factory.prior_data(regression)
        if self._nuts is not None:
            used = {variable.name for variable in self._nuts.shared_var_keys}
            swapped = self._nuts.with_data(**{name: value for name, value in data.items() if name in used})
            trace = _run_nuts(swapped, count, 1, seed)
            return np.asarray(trace["posterior/beta"])[0], int(np.asarray(trace["sample_stats/diverging"]).sum())
        with self._lock:
            return self._slice_draws(data, count, seed), 0

    def _slice_draws(self, data: dict[str, np.ndarray], count: int, seed: int) -> Array:
        for name, value in data.items():
            self._model[name].set_value(np.asarray(value, dtype=self._model[name].dtype))
        step, point, out = self._step, dict(self._point), np.empty((count, data["x"].shape[1]))
        step.rng = np.random.default_rng(seed)
        step.w, step.n_tunes = np.array(1.0), 0.0
        for index in range(-WARM_UP // 4, count):
            step.tune = index < 0
            point = step.step(point)[0]
            if index >= 0:
                out[index] = self._beta(point)
        return out
