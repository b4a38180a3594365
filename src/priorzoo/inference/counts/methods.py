"""The methods `normal_approx`, `hierarchical`, `naylor_smith` and `tierney_kadane`."""

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.inference.counts import log_counts, pseudo_bayes
from priorzoo.inference.counts.slope_kernel import SlopeKernel
from priorzoo.inference.method import PointMethod
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Flat


class _OnLogCounts(PointMethod):
    default_prior = Flat()
    uses_prior = False

    def check(self, regression: Regression) -> None:
        super().check(regression)
        if not regression.family.is_poisson:
            raise InputError(f"{self.subject} is for {option('family', 'poisson')}. Use {option('method', 'slice')}.")


class NormalApproximation(_OnLogCounts):
    """Weighted least squares on the log counts."""

    name = "normal_approx"

    def estimate(self, regression: Regression, rows: Rows) -> Result:
        return log_counts.normal_approximation(regression.design)

    def approximate_log_marginal(self, design: Design, c: float) -> float:
        return log_counts.log_marginal(design, c)


class Hierarchical(_OnLogCounts):
    """The same, shrunk towards zero."""

    name = "hierarchical"

    def estimate(self, regression: Regression, rows: Rows) -> Result:
        return log_counts.hierarchical(regression.design)


class _PseudoBayes(PointMethod):
    default_prior = Flat()

    def moments(self, kernel: SlopeKernel, powers: Array) -> pseudo_bayes.Moments:
        """The posterior's moments, by this method's rule."""
        raise NotImplementedError

    def check(self, regression: Regression) -> None:
        super().check(regression)
        if not pseudo_bayes.applies(regression):
            raise InputError(
                f"{self.subject} is for Poisson models with an intercept, under a flat or conjugate prior. "
                f"Use {option('method', 'slice')}."
            )

    def estimate(self, regression: Regression, rows: Rows) -> Result:
        return pseudo_bayes.estimate(regression, self.moments, self.subject, means=False)

    def estimate_with_checks(self, regression: Regression, rows: Rows) -> Result:
        return pseudo_bayes.estimate(regression, self.moments, self.subject)


class NaylorSmith(_PseudoBayes):
    """Pseudo-Bayes estimates by adaptive Gauss-Hermite quadrature."""

    name = "naylor_smith"

    def moments(self, kernel: SlopeKernel, powers: Array) -> pseudo_bayes.Moments:
        return pseudo_bayes.moments_by_rule(kernel, kernel.naylor_smith(), powers)


class TierneyKadane(_PseudoBayes):
    """Pseudo-Bayes estimates by Laplace's method."""

    name = "tierney_kadane"

    def moments(self, kernel: SlopeKernel, powers: Array) -> pseudo_bayes.Moments:
        return pseudo_bayes.moments_by_laplace(kernel, powers)
