"""Every method that a fit can name."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import Design
from priorzoo.inference.counts import log_counts, pseudo_bayes
from priorzoo.inference.modes import doubts, em, estimators, maximum
from priorzoo.inference.pymc import samplers
from priorzoo.inference.quadrature import framing
from priorzoo.inference.result import Result
from priorzoo.inference.slice import chains
from priorzoo.models.collapse import prior_table
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat, Gelman, Prior
from priorzoo.priors.custom import Custom
from priorzoo.priors.registry import DEFAULT_PRIOR

_COSTLY_EVALUATIONS, _MANY_COEFFICIENTS = 50, 50
Estimate = Callable[[Regression, Rows], Result]


class Run(NamedTuple):
    """How long to sample, from which seed, and the probability of the intervals."""

    draws: int
    chains: int
    seed: int
    level: float = 0.95


@dataclass(frozen=True)
class Method:
    """`run` takes a regression, its collapsed rows and the settings."""

    name: str
    run: Callable[[Regression, Rows, Run], Result]
    default_prior: Prior = DEFAULT_PRIOR
    posterior_mean: bool = False
    """Whether it gives the exact posterior mean, so that another such method can stand in for it."""
    uses_prior: bool = True
    through_pymc: bool = False
    estimate: Estimate | None = None
    """For a method that does not sample: its coefficients alone, spared the further tables."""
    require: Callable[[Regression], None] | None = None

    def check(self, regression: Regression) -> None:
        """Refuse a prior or family that the method cannot take, before any work."""
        if isinstance(prior := regression.prior, Custom) and not self.through_pymc:
            raise InputError(f"Method '{self.name}' cannot take the PyMC prior {prior}. Use method 'nuts' or 'pymc'.")
        if self.require:
            self.require(regression)


def _slice(regression: Regression, rows: Rows, run: Run) -> Result:
    count, family = len(regression.names), regression.family
    events = min(rows.y.sum(), rows.w.sum() - rows.y.sum()) if family.kind == "binary" else regression.design.y.sum()
    if count >= _MANY_COEFFICIENTS and family.kind in ("binary", "count") and events < count:
        # A fit's warnings come when it ends, which is too late for this one.
        logging.getLogger("priorzoo").warning(
            "With %d coefficients and %d events, the slice sampler is slow. --method nuts is likely to be faster.",
            count,
            events,
        )
    sample = chains.sample(rows, prior_table(regression), run.draws, run.chains, np.random.SeedSequence(run.seed))
    notes = sample.notes
    if sample.evaluations > _COSTLY_EVALUATIONS and len(regression.names) > 10:
        notes += (
            f"The slice sampler took {sample.evaluations:.0f} likelihood evaluations a draw, as happens with many "
            "coefficients and few events. --method nuts is likely to be faster on this model.",
        )
    return Result(regression.names, draws=regression.to_user(sample.draws), notes=notes)


def _pymc(name: str) -> Method:
    def sample(regression: Regression, _: Rows, run: Run) -> Result:
        return samplers.sample(regression, name, run.draws, run.chains, np.random.SeedSequence(run.seed))

    return Method(name, sample, posterior_mean=True, through_pymc=True)


def _quadrature(regression: Regression, rows: Rows, run: Run) -> Result:
    # The draws serve predictions and plots. The summary comes from the grid alone.
    sampled = _slice(regression, rows, run)
    grid = framing.single(rows, prior_table(regression), regression.scaling.matrix, level=run.level)
    if not grid.errors[0] <= framing.TOLERANCE:
        note = (
            "Quadrature could not reach its accuracy on this posterior, so these figures come from the slice sampler."
        )
        return replace(sampled, notes=(note, *sampled.notes))
    assert sampled.draws is not None
    figures = grid.summaries[0]
    correlation = np.atleast_2d(np.corrcoef(sampled.draws.reshape(-1, len(figures)).T))
    result = replace(sampled, figures=figures, covariance=correlation * np.outer(figures[:, 1], figures[:, 1]))
    if pseudo_bayes.applies(regression) and pseudo_bayes.posterior_kernel(regression).suits_trapezoid:
        exact = pseudo_bayes.estimate(regression, "quadrature")
        return replace(result, covariance=exact.covariance, tables=exact.tables)
    return result


def _mle(regression: Regression, _rows: Rows, _run: Run) -> Result:
    best = maximum.maximise(regression)
    if regression.family.kind != "count":
        return best.result
    tests = maximum.dispersion_and_trend(regression, best)
    return replace(best.result, tables={"tests": tests} if len(tests) else {})


def _point(estimator: Callable[[Regression, Rows], estimators.Point]) -> Estimate:
    return lambda regression, rows: estimators.in_user_units(regression, estimator(regression, rows))


def _at_mode(name: str, estimator: Callable[[Regression, Rows], estimators.Point], **options: Any) -> Method:
    def run(regression: Regression, rows: Rows, _: Run) -> Result:
        found = estimator(regression, rows)
        result = estimators.in_user_units(regression, found)
        return replace(result, notes=result.notes + doubts.rival_modes(regression, rows, found.theta))

    return Method(name, run, estimate=_point(estimator), **options)


def _without_tables(name: str, estimate: Estimate, **options: Any) -> Method:
    return Method(name, lambda regression, rows, _: estimate(regression, rows), estimate=estimate, **options)


def _on_log_counts(name: str, estimator: Callable[[Design], Result]) -> Method:
    def require(regression: Regression) -> None:
        if regression.family.name != "poisson":
            raise InputError(f"Method '{name}' is for --family poisson. Use --method slice.")

    return _without_tables(
        name,
        lambda regression, _: estimator(regression.design),
        default_prior=Flat(),
        uses_prior=False,
        require=require,
    )


def _pseudo_bayes(name: str) -> Method:
    return Method(
        name,
        lambda regression, *_: pseudo_bayes.estimate(regression, name),
        Flat(),
        estimate=lambda regression, _: pseudo_bayes.estimate(regression, name, means=False),
        require=lambda regression: pseudo_bayes.check(regression, name),
    )


METHODS = {
    method.name: method
    for method in (
        Method("slice", _slice, posterior_mean=True),
        _pymc("pymc"),
        _pymc("nuts"),
        Method("quadrature", _quadrature, posterior_mean=True, require=framing.check),
        _at_mode("map", estimators.posterior_mode),
        _at_mode("em", estimators.expectation_maximisation, default_prior=Gelman(), require=em.check_em),
        Method("mle", _mle, Flat(), uses_prior=False, estimate=_point(estimators.maximum_likelihood)),
        _on_log_counts("normal_approx", log_counts.normal_approximation),
        _on_log_counts("hierarchical", log_counts.hierarchical),
        _pseudo_bayes("naylor_smith"),
        _pseudo_bayes("tierney_kadane"),
    )
}


def find_method(name: str) -> Method:
    """The method of this name."""
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]
