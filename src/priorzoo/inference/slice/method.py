"""The method `slice`, which chooses between two samplers of the exact posterior.

Learned scales, group terms, mixtures and Jeffreys's prior get HMC (Neal 2011) and slice steps within Gibbs, in
`gibbs/`. Any other prior starts with elliptical slice sampling (Nishihara, Murray and Adams 2014), in `chains.py`, and
hands over to the former if warm-up finds that it mixes slowly. On tall data it visits few rows, in `subsampling/`.
"""

from contextvars import Context
from dataclasses import replace

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import State
from priorzoo.diagnostics.identification import prior_lacks_moment
from priorzoo.diagnostics.scale_moments import require_bounded_tails
from priorzoo.inference.method import CampaignSample, CampaignSettings, Method, Run
from priorzoo.inference.modes.missed_modes import check_jumping_chains, check_scale_modes
from priorzoo.inference.modes.scale_mixtures import narrow_scales
from priorzoo.inference.outcome import Outcome, by_name, evenly_spaced
from priorzoo.inference.result import Result
from priorzoo.inference.run_length import sample_until
from priorzoo.inference.slice import chains
from priorzoo.inference.slice.campaign_chains import EssGoal, Summaries, named_chain, summarise_chains
from priorzoo.inference.slice.gibbs import fitting
from priorzoo.inference.slice.gibbs.sampler import GibbsSampler
from priorzoo.inference.slice.subsampling.sampler import minibatch_sampler
from priorzoo.models.collapse import prior_table
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.table import Table
from priorzoo.progress import stage

KEPT_PER_EFFECTIVE = 2
"""The draws kept of an elliptical chain for each effective one. More would be nearly copies of those."""


class Slice(Method):
    """Draws from the compiled sampler: by elliptical steps where they suit the posterior, and else by Gibbs sweeps."""

    name = "slice"
    posterior_mean = many_priors = takes_weights = takes_groups = learns_scales = takes_indicators = True
    takes_two_parts = True

    def prepare(self, *, hierarchical: bool) -> None:
        if not hierarchical:
            chains.prepare()

    def kept_draws(self, regression: Regression, run: Run) -> int:
        return fitting.kept_draws(regression, run.draws, run.chains)

    def fit(self, regression: Regression, rows: Rows, run: Run) -> Result:
        def randoms() -> list[State]:
            return chains.chain_states(np.random.SeedSequence(run.seed), run.chains)

        if regression.needs_gibbs:
            result = fitting.fit_to_length(regression, rows, randoms(), run)
            return replace(result, notes=result.notes + check_scale_modes(regression, result))
        table = prior_table(regression)
        # Jeffreys's prior leaves long tails that ellipses are slow in, and their warm-up is too short to show.
        if regression.prior.is_jeffreys:
            mode = chains.Sampler(rows, table, 1).modes.centres[0]
            return fitting.fit_to_length(regression, rows, randoms(), run, mode)
        if (tall := minibatch_sampler(rows, table, run.chains)) and (drawn := _draw(tall, regression, randoms(), run)):
            return drawn
        stage("Fitting")
        sampler = chains.Sampler(rows, table, run.chains)
        drawn = _draw(sampler, regression, randoms(), run)
        return drawn or fitting.fit_to_length(regression, rows, randoms(), run, sampler.modes.centres[0])

    def summarise(self, case: CampaignSample, target: CampaignSettings) -> Outcome:
        return self.summarise_some(case, np.arange(len(case.priors)), target)

    def summarise_some(self, case: CampaignSample, chosen: np.ndarray, target: CampaignSettings) -> Outcome:
        """`summarise` for the priors at these positions."""
        regression, randoms = case.regression, case.randoms()[chosen]
        goal = EssGoal(target.effective_size, (1 - target.level) / 2, with_median=True, kept=target.draws)
        if regression.needs_gibbs:
            require_bounded_tails(regression)
            chain = fitting.summarise(regression, case.rows, randoms[0], goal, target.stop, monitored=target.monitored)
            chain.summaries.missed[0] = _misses_mode(case, randoms[0], target)
            outcome = _outcome(chain.summaries, goal, case, {0: regression}, target)._replace(inclusion=chain.inclusion)
            if not target.keeps_chains:
                return outcome
            return outcome._replace(chains=[named_chain(regression, regression.to_user(chain.theta), chain.sds)])
        key = case.priors, regression.design.terms
        if key not in target.kept:  # Whether a prior has a variance does not depend on the sample.
            lacking = [prior_lacks_moment(regression.with_prior(prior), moment=2).any() for prior in case.priors]
            target.kept[key] = np.array(lacking)
        heavy = target.kept[key][chosen]
        goal = goal._replace(with_median=bool(heavy.any()))
        if target.keeps_chains:
            goal = goal._replace(kept=int(KEPT_PER_EFFECTIVE * goal.size))

        def under(k: int) -> Regression:
            return regression.with_prior(case.priors[chosen[k]])

        def by_hmc(k: int, mode: Array) -> Summaries:
            chain = fitting.summarise(under(k), case.rows, randoms[k], goal, target.stop, mode, target.monitored)
            if not target.keeps_chains:
                return chain.summaries
            return chain.summaries._replace(kept=chain.theta[None, evenly_spaced(len(chain.theta), goal.kept)])

        matrix = regression.scaling.matrix
        found = summarise_chains(case.rows, prior_tables(case)[chosen], randoms, matrix, goal, target.stop, by_hmc)
        outcome = _outcome(found, goal, case, {k: under(k) for k in np.flatnonzero(heavy).tolist()}, target)
        if not target.keeps_chains:
            return outcome
        return outcome._replace(chains=[by_name(regression.names, regression.to_user(theta)) for theta in found.kept])


class _HandedOverError(Exception):
    """The chains left the posterior to another sampler."""


def _draw(sampler: chains.Sampler, regression: Regression, randoms: list[State], run: Run) -> Result | None:
    """A fit's draws, unless the sampler hands over to another."""

    def draw(count: int) -> Result:
        sample = sampler.sample(randoms, count, may_hand_over=True)
        if sample is None:
            raise _HandedOverError
        notes = sample.notes if run.effective_size is None else ()
        return Result(
            regression.names, draws=regression.to_user(sample.draws), notes=notes, algorithm=sampler.algorithm
        )

    try:
        result = sample_until(draw, run)
    except _HandedOverError:
        return None
    if run.effective_size is None:
        return result
    # The pieces are judged together, since a short one may well miss a mode.
    notes = check_jumping_chains(sampler.modes, regression.to_engine(np.asarray(result.draws)))
    return replace(result, notes=notes + result.notes)


def _misses_mode(case: CampaignSample, random: State, target: CampaignSettings) -> bool:
    """Whether the Gibbs sampler misses a mode. A campaign's chain keeps no scales, so a second one is judged."""
    if target.stop[0] or not narrow_scales(case.regression):
        return False
    sampler, draws = GibbsSampler(case.regression, case.rows, [random], target.stop), int(target.effective_size)
    sampler.start()
    sampler.warm_up(draws)
    # In a context of its own, it leaves the campaign's progress bar alone.
    result = Context().run(fitting.sample, sampler, case.regression, draws)
    return not target.stop[0] and bool(check_scale_modes(case.regression, result))


def _outcome(
    found: Summaries, goal: EssGoal, case: CampaignSample, heavy: dict[int, Regression], target: CampaignSettings
) -> Outcome:
    if case.regression.scaling.origin:  # The chains sum up the scaling's matrix times theta.
        found.shift(case.regression.scaling.shift)
    outcome = found.outcome(goal, case.rows, heavy)
    return outcome._replace(sampled=found.sampled(case.regression, target.draws)) if target.draws else outcome


def prior_tables(case: CampaignSample) -> Table:
    """A table for each prior. One that the sample changes comes alone."""
    return prior_table(case.regression)[None] if case.tables is None else case.tables
