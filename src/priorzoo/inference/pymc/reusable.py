"""Samplers that compile once, and then take any regression of the same shape by swapping its data in."""

import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import ignoring
from priorzoo.inference.pymc import samplers
from priorzoo.inference.pymc.interruption import raise_if_stopped
from priorzoo.models import factory, groups
from priorzoo.models.regression import Regression


def shape_of(regression: Regression) -> tuple[object, ...]:
    """What is compiled in. Regressions that agree on it can share a sampler, whatever their priors' settings."""
    densities = [block.density for block in regression.blocks]
    kinds: list[object] = [
        (one.name, one.shape, one.parameters, one.parts) if one.compiled else id(one) for one in densities
    ]
    kinds += [tuple(block.columns.tolist()) for block in regression.blocks] + [one.prior for one in regression.extras]
    kinds += [(term.name, len(term.levels), term.bundle) for term in regression.design.groups]
    return regression.family.name, regression.link.name, *kinds, *_data(regression)


def _data(regression: Regression) -> dict[str, np.ndarray]:
    return factory.row_data(regression) | factory.prior_data(regression)


class Chain(NamedTuple):
    """A row a draw: the regression's `names`, its group sds and any group effects. Then how many diverged."""

    values: Array
    sds: Array
    effects: Array | None
    divergences: int

    @classmethod
    def of(cls, posterior: Any, regression: Regression, divergences: int) -> "Chain":
        """From the model's variables, which have the axes (chain, draw) and one chain."""
        design = regression.design
        effects = groups.effects_in(posterior, design.groups)[0] if design.groups else None
        drawn = factory.values_in(posterior, [*regression.names, *(term.sd for term in design.groups)], design)[0]
        values, sds = np.hsplit(drawn, [len(regression.names)])
        return cls(values, sds, effects, divergences)


class Sampler:
    """It starts at zero, and so owes nothing to the first sample, which differs from worker to worker."""

    def __init__(self, regression: Regression) -> None:
        self._model = factory.build(regression, swappable_prior=True)

    def draws(self, regression: Regression, count: int, seed: int) -> Chain:
        """One chain. Call it through `interruptible`."""
        raise NotImplementedError


class NutpieSampler(Sampler):
    """nutpie's NUTS."""

    def __init__(self, regression: Regression) -> None:
        super().__init__(regression)
        initial = {}
        if regression.tabulated:
            initial = {one.name: np.zeros(len(one.block.columns)) for one in factory.coefficient_variables(regression)}
        self._compiled = samplers.compile_nuts(self._model, regression, initial)

    def draws(self, regression: Regression, count: int, seed: int) -> Chain:
        used = {variable.name for variable in self._compiled.shared_var_keys}
        swapped = self._compiled.with_data(**{name: value for name, value in _data(regression).items() if name in used})
        trace = samplers.run_nuts(swapped, count, 1, seed)
        return Chain.of(trace["posterior"], regression, samplers.divergences(trace))


class _SteppedSampler(Sampler):
    """One of PyMC's step methods, stepped by hand, since `pm.sample` compiles at every call."""

    warm_up: int

    def __init__(self, regression: Regression) -> None:
        super().__init__(regression)
        model, self._lock = self._model, threading.Lock()
        self._point = model.initial_point() | samplers.full_model(regression)
        if regression.tabulated:
            self._point = {name: np.zeros_like(value) for name, value in self._point.items()}
        self._names = ["beta", *(extra.name for extra in regression.extras)]
        for own in map(groups.GroupVariableNames.of, regression.design.groups):
            self._names += [own.effect, own.sd]
        wanted = model.replace_rvs_by_values([model[name] for name in self._names])
        self._values = model.compile_fn(wanted, inputs=model.value_vars, on_unused_input="ignore")

    def untuned_step(self, rng: np.random.Generator) -> Any:
        """The step method, with nothing left of an earlier chain's tuning."""
        raise NotImplementedError

    def draws(self, regression: Regression, count: int, seed: int) -> Chain:
        point, out, divergences = dict(self._point), [], 0
        with self._lock, ignoring(RuntimeWarning):
            for name, value in _data(regression).items():
                self._model[name].set_value(np.asarray(value, dtype=self._model[name].dtype))
            step = self.untuned_step(np.random.default_rng(seed))
            for index in range(-self.warm_up, count):
                raise_if_stopped()
                step.tune = index < 0
                point, (stats,) = step.step(point)
                if index >= 0:
                    out.append([np.array(value) for value in self._values(point)])
                    divergences += stats.get("diverging", False)
        by_name = zip(self._names, zip(*out, strict=True), strict=True)
        posterior = {name: np.array(draws)[None] for name, draws in by_name}
        return Chain.of(posterior, regression, divergences)


@dataclass
class _SliceThenFlips:
    """pm.CompoundStep, but for passing `tune` on."""

    continuous: Any
    discrete: Any
    tune: bool = True

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        self.continuous.tune = self.tune
        return self.discrete.step(self.continuous.step(point)[0])


class SliceSampler(_SteppedSampler):
    """pm.Slice."""

    warm_up = samplers.WARM_UP // 4

    def __init__(self, regression: Regression) -> None:
        import pymc as pm

        super().__init__(regression)
        self._step = pm.Slice(self._model.continuous_value_vars, model=self._model, blocked=True)
        indicators = self._model.discrete_value_vars
        self._flips = pm.BinaryGibbsMetropolis(indicators, model=self._model) if indicators else None

    def untuned_step(self, rng: np.random.Generator) -> Any:
        self._step.rng, self._step.w, self._step.n_tunes = rng, np.array(1.0), 0.0
        if self._flips is None:
            return self._step
        self._flips.rng = rng
        self._flips.order.sort()  # It is shuffled in place.
        return _SliceThenFlips(self._step, self._flips)


class PymcNutsSampler(_SteppedSampler):
    """pm.NUTS, for platforms without nutpie."""

    warm_up = samplers.WARM_UP

    def __init__(self, regression: Regression) -> None:
        super().__init__(regression)
        self._gradient = self._model.logp_dlogp_function(ravel_inputs=True, initial_point=self._point)

    def untuned_step(self, rng: np.random.Generator) -> Any:
        import pymc as pm

        compiled = {"model": self._model, "logp_dlogp_func": self._gradient, "initial_point": self._point}
        return pm.NUTS(self._model.continuous_value_vars, target_accept=samplers.TARGET_ACCEPT, rng=rng, **compiled)
