"""The method `quadrature`: posterior means, sds and credible intervals of up to three coefficients, on a grid.

    E[f] = sum of w f(theta) prior(theta) likelihood(theta) / the same sum without f

The weights w are the trapezoid rule's (Trefethen and Weideman 2014). A posterior whose error estimate stays above
`grid_choice.TOLERANCE` goes to the slice sampler.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.compiled.threads import interruptible
from priorzoo.errors import InputError
from priorzoo.inference.counts import pseudo_bayes
from priorzoo.inference.method import CampaignSample, CampaignSettings, CampaignStack, Method, Run
from priorzoo.inference.outcome import Outcome, Status
from priorzoo.inference.quadrature import grid_choice
from priorzoo.inference.quadrature.grid_choice import Posteriors
from priorzoo.inference.quadrature.refinement import Integrals
from priorzoo.inference.result import Result
from priorzoo.inference.slice.method import Slice, prior_tables
from priorzoo.messages import option
from priorzoo.models.collapse import prior_table
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Prior

_FALLBACK = "Quadrature could not reach its accuracy on this posterior, so these figures come from the slice sampler."


class Quadrature(Method):
    """Moments and intervals on a grid. What the grid cannot vouch for goes to the slice sampler."""

    name = "quadrature"
    posterior_mean = many_priors = takes_stacks = True
    _fallback = Slice()

    def takes(self, prior: Prior) -> bool:
        return super().takes(prior) and not prior.is_jeffreys

    def check(self, regression: Regression) -> None:
        super().check(regression)
        family, coefficients, remedy = regression.family, len(regression.design.terms), option("method", "slice")
        if not family.adds_up:
            raise InputError(f"{self.subject} has no {family.name} family. Use {remedy}.")
        if regression.prior.is_jeffreys:
            raise InputError(
                f"{self.subject} cannot take the prior {regression.prior.label}. Use {remedy}, or"
                f" {option('method', 'map')} for Firth's estimator."
            )
        if coefficients > grid_choice.MAX_COEFFICIENTS:
            raise InputError(
                f"{self.subject} takes up to {grid_choice.MAX_COEFFICIENTS} coefficients, and the model has "
                f"{coefficients}. Use {remedy}."
            )

    def prepare(self, *, hierarchical: bool) -> None:
        self._fallback.prepare(hierarchical=hierarchical)

    def fit(self, regression: Regression, rows: Rows, run: Run) -> Result:
        # The draws serve predictions and plots. The summary comes from the grid alone.
        sampled = self._fallback.fit(regression, rows, run)
        table, matrix = prior_table(regression), regression.scaling.matrix
        grid = interruptible(lambda: grid_choice.integrate_one_prior(rows, table, matrix, level=run.level))
        if not grid.errors[0] <= grid_choice.TOLERANCE:
            return replace(sampled, notes=(Alert("quadrature_fallback", _FALLBACK), *sampled.notes))
        assert sampled.draws is not None
        figures, sd = grid.figures[0], grid.summaries["sd"][0]
        correlation = np.atleast_2d(np.corrcoef(sampled.draws.reshape(-1, len(figures)).T))
        result = replace(sampled, figures=figures, covariance=correlation * np.outer(sd, sd))
        if pseudo_bayes.applies(regression) and pseudo_bayes.posterior_kernel(regression).suits_trapezoid:
            exact = pseudo_bayes.by_trapezoid(regression)
            return replace(result, covariance=exact.covariance, tables=exact.tables)
        return result

    def summarise_stack(self, stack: CampaignStack, target: CampaignSettings) -> Array | None:
        regression, _, rows = stack.samples
        if not regression.placed_prior.proper:  # Each sample may then need axes of its own.
            return None
        matrices = regression.scaling.matrix
        return _accurate_figures(
            grid_choice.integrate_stack(rows, stack.tables[None], matrices, target.stop, target.level)
        )

    def summarise_each(self, cases: Sequence[CampaignSample], target: CampaignSettings) -> Iterator[Outcome]:
        """The grids of all the samples are integrated in one call to a kernel, unless their stack's have been."""
        if target.stop[0] or not cases:
            return
        grids = [case.settled for case in cases if case.settled is not None]
        if not grids:
            posteriors = [Posteriors(one.rows, prior_tables(one), one.regression.scaling.matrix) for one in cases]
            grids = list(map(_accurate_figures, grid_choice.integrate_samples(posteriors, target.stop, target.level)))
        for case, figures in zip(cases, grids, strict=True):
            outcome, inaccurate = Outcome.of(figures), np.flatnonzero(np.isnan(figures).any(axis=(1, 2)))
            if target.stop[0]:
                return
            # A grid has no draws, to predict with or for anything else.
            chosen = inaccurate if target.figures_suffice else np.arange(len(case.priors))
            if len(chosen):
                chains, at = self._fallback.summarise_some(case, chosen, target), np.searchsorted(chosen, inaccurate)
                if target.keeps_chains:  # Figures will rest on every chain, so its faults count.
                    outcome.status[:], outcome.ess[:] = chains.status, chains.ess
                outcome.figures[inaccurate], outcome.ess[inaccurate] = chains.figures[at], chains.ess[at]
                status = chains.status[at]
                outcome.status[inaccurate] = np.where(status == Status.DONE, Status.FALLBACK, status)
                outcome = outcome._replace(error=chains.error, sampled=chains.sampled, chains=chains.chains)
            yield outcome


def _accurate_figures(grid: Integrals) -> Array:
    """Its figures, with NaN for those that it cannot vouch for."""
    return np.where((grid.errors <= grid_choice.TOLERANCE)[..., None, None], grid.figures, np.nan)
