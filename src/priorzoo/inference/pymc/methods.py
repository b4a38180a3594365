"""The methods `pymc` and `nuts`."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.inference.method import CampaignSample, CampaignSettings, Method, Run
from priorzoo.inference.modes.missed_modes import check_local_chains, check_scale_modes
from priorzoo.inference.outcome import Outcome, PredictionDraws, Status, evenly_spaced
from priorzoo.inference.pymc import reusable, samplers
from priorzoo.inference.pymc.interruption import interruptible
from priorzoo.inference.pymc.missed_components import check_components
from priorzoo.inference.result import Result
from priorzoo.inference.slice.campaign_chains import EssGoal, extend_chain, monitored_series, named_chain
from priorzoo.messages import option
from priorzoo.models import factory
from priorzoo.models.groups import effects_in
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.progress import stop_flag

_MAX_GROWTH = 50
_compiling = threading.Lock()


class _ThroughPymc(Method):
    posterior_mean = through_pymc = takes_weights = True

    def compile(self, regression: Regression, run: Run, seed: int) -> Callable[[], Any]:
        """A function that samples for a fit, and returns the sampler's own output."""
        raise NotImplementedError

    def compile_reusable(self, regression: Regression) -> reusable.Sampler:
        """A sampler for a campaign's regressions of this shape."""
        raise NotImplementedError

    def fit(self, regression: Regression, rows: Rows, run: Run) -> Result:
        sample = self.compile(regression, run, int(np.random.SeedSequence(run.seed).generate_state(1)[0]))
        trace = samplers.tidy_trace(interruptible(sample, stop_flag()))
        posterior, terms, notes = trace["posterior"], regression.design.groups, []
        draws = factory.values_in(posterior, regression.reported, regression.design)
        if divergences := samplers.divergences(trace):
            others = [option("method", name) for name in ("slice", "pymc") if name == "pymc" or regression.compiled]
            text = (
                f"NUTS diverged on {divergences:,} of {run.draws * run.chains:,} draws, so part of the posterior may be"
                f" missed. Check the result against {' or '.join(others)}."
            )
            notes.append(Alert("divergences", text))
        effects = effects_in(posterior, terms) if terms else None
        result = Result(regression.reported, draws=draws, trace=trace, notes=tuple(notes), effects=effects)
        if regression.design.zero_terms:  # Modes are searched for in one part at a time, which the caller does.
            return result
        notes += check_local_chains(regression, rows, regression.beta_in(draws))
        notes += check_components(regression, rows, regression.beta_in(draws))
        if regression.hierarchical and regression.compiled:
            notes += check_scale_modes(regression, result)
        return replace(result, notes=tuple(notes))

    def summarise(self, case: CampaignSample, target: CampaignSettings) -> Outcome:
        regression, seed = case.regression, case.seed()
        sampler, chains = self._sampler(regression, target), list[reusable.Chain]()

        def draw(count: int) -> Array:
            chains[:] = [interruptible(partial(sampler.draws, regression, count, seed), target.stop)]
            values, sds = chains[0].values, chains[0].sds
            return np.hstack([regression.beta_in(values), monitored_series(regression, target.monitored, values, sds)])

        goal = EssGoal(target.effective_size, (1 - target.level) / 2, with_median=True)
        selected, p = regression.selected_columns, len(regression.design.terms)
        found = extend_chain(draw, goal, _MAX_GROWTH, target.stop, selected)[0].of_first(p)
        values, sds, effects, divergences = chains[0]
        draws, kept = regression.beta_in(values), evenly_spaced(len(values), target.draws)
        sampled = PredictionDraws(values[kept], None if effects is None else effects[kept])
        outcome = found.outcome(goal, case.rows, {0: regression})._replace(sampled=[sampled])
        if target.keeps_chains:
            outcome = outcome._replace(chains=[named_chain(regression, values, sds)])
        if selected:
            inclusion = np.full(p, np.nan)
            inclusion[selected] = (draws[:, selected] != 0).mean(axis=0)
            outcome = outcome._replace(inclusion=inclusion)
        if check_local_chains(regression, case.rows, draws) or check_components(regression, case.rows, draws[None]):
            outcome.status[0] = Status.MISSED_MODE
        elif divergences:
            outcome.status[0] = Status.DIVERGED
        return outcome

    def _sampler(self, regression: Regression, target: CampaignSettings) -> reusable.Sampler:
        """It is compiled once for each shape, and again only where the priors of the groups' sds have changed."""
        key = (self.name, *reusable.shape_of(regression))
        sd_priors = [(one.prior, one.unit) for one in regression.sd_priors]
        with _compiling:
            if key not in target.kept or target.kept[key][0] != sd_priors:
                target.kept[key] = sd_priors, self.compile_reusable(regression)
            return target.kept[key][1]


class PymcSlice(_ThroughPymc):
    """Draws from pm.Slice, with Gibbs steps for any indicators."""

    name = "pymc"
    takes_indicators = True

    def compile(self, regression: Regression, run: Run, seed: int) -> Callable[[], Any]:
        model, initial = factory.build(regression), samplers.initial_values(regression)
        return partial(samplers.run_step, model, samplers.slice_step(model), initial, run.draws, run.chains, seed)

    def compile_reusable(self, regression: Regression) -> reusable.Sampler:
        return reusable.SliceSampler(regression)


class Nuts(_ThroughPymc):
    """Draws from nutpie's NUTS, or without nutpie from PyMC's."""

    name = "nuts"

    def compile(self, regression: Regression, run: Run, seed: int) -> Callable[[], Any]:
        model, initial = factory.build(regression), samplers.initial_values(regression)
        if samplers.has_nutpie():
            compiled = samplers.compile_nuts(model, regression, initial)
            return partial(samplers.run_nuts, compiled, run.draws, run.chains, seed)
        step, starts = samplers.nuts_step(model, regression, initial, run.chains, seed)
        return partial(samplers.run_step, model, step, starts, run.draws, run.chains, seed)

    def compile_reusable(self, regression: Regression) -> reusable.Sampler:
        return reusable.NutpieSampler(regression) if samplers.has_nutpie() else reusable.PymcNutsSampler(regression)
