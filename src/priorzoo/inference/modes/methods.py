"""The methods `map`, `em` and `mle`.

`map` maximises log L + log prior, which under Jeffreys's prior is the estimator of Firth (1993). `em` is the algorithm
of Gelman, Jakulin, Pittau and Su (2008), and `mle` maximises log L. The equations are in `estimators.py`, `firth.py`,
`em.py` and `mle.py`.
"""

from dataclasses import replace

import numpy as np

from priorzoo.inference.method import CampaignStack, Estimates, PointMethod
from priorzoo.inference.modes import em, estimators, mle, stacked
from priorzoo.inference.modes.missed_modes import check_point_estimate
from priorzoo.inference.modes.profile_likelihood import with_profile_intervals
from priorzoo.inference.result import Result
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Flat, Gelman


class PosteriorMode(PointMethod):
    """The highest mode of the posterior."""

    name = "map"
    takes_two_parts = takes_stacks = True

    def point(self, regression: Regression, rows: Rows) -> estimators.PointEstimate:
        """The estimate of the engines' vector."""
        return estimators.posterior_mode(regression, rows)

    def estimate(self, regression: Regression, rows: Rows) -> Result:
        return estimators.wald_result(regression, self.point(regression, rows))

    def estimate_stack(self, stack: CampaignStack, stop: np.ndarray) -> Estimates:
        return stacked.single_modes(stack.samples.rows, stack.tables, stack.identified, stop)

    def estimate_with_checks(self, regression: Regression, rows: Rows) -> Result:
        found = self.point(regression, rows)
        result = estimators.wald_result(regression, found)
        return replace(result, notes=result.notes + check_point_estimate(regression, rows, found.theta))

    def with_intervals(self, result: Result, regression: Regression, rows: Rows, level: float) -> Result:
        if regression.prior.is_jeffreys:
            return with_profile_intervals(result, regression, rows, level)
        return super().with_intervals(result, regression, rows, level)


class ExpectationMaximisation(PosteriorMode):
    """What R's arm::bayesglm computes, which is not quite the mode."""

    name = "em"
    default_prior = Gelman()
    takes_two_parts = False

    def check(self, regression: Regression) -> None:
        super().check(regression)
        em.check_em(regression)

    def point(self, regression: Regression, rows: Rows) -> estimators.PointEstimate:
        return estimators.expectation_maximisation(regression, rows)

    def estimate_stack(self, stack: CampaignStack, stop: np.ndarray) -> Estimates:
        return stacked.em_estimates(stack, stop)


class MaximumLikelihood(PointMethod):
    """The maximum of the likelihood."""

    name = "mle"
    subject = "Maximum likelihood"
    default_prior = Flat()
    uses_prior = False
    takes_weights = maximum_likelihood = takes_two_parts = takes_stacks = True

    def estimate(self, regression: Regression, rows: Rows) -> Result:
        return mle.require_finite_maximum(regression, mle.estimate(regression, rows)[0])

    def estimate_stack(self, stack: CampaignStack, stop: np.ndarray) -> Estimates:
        expected = stack.samples.regression.family.expected_information
        return stacked.single_modes(stack.samples.rows, stack.tables, stack.identified, stop, expected=expected)

    def estimate_with_checks(self, regression: Regression, rows: Rows) -> Result:
        best = mle.maximise(regression, rows)
        mle.require_finite_maximum(regression, best.result)
        if regression.family.kind != "count" and regression.family.extends is None:
            return best.result
        tests = mle.dispersion_and_trend(regression, best)
        return replace(best.result, tables={"tests": tests} if len(tests) else {})
