"""What every method is. `fit` and campaigns reach an engine through the same object, and never test its name."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.random import State
from priorzoo.errors import InputError, message_of
from priorzoo.formulas.design import Design
from priorzoo.inference.outcome import Outcome, PredictionDraws, Status
from priorzoo.inference.result import Result, critical_value, wald, wald_at_level
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.models.stacks import RegressionStack
from priorzoo.priors import Prior
from priorzoo.priors.registry import DEFAULT_PRIOR
from priorzoo.priors.table import Table


class Run(NamedTuple):
    """A fit's settings: how long to sample, from which seed, and the probability of the intervals."""

    draws: int
    chains: int
    seed: int
    level: float = 0.95
    effective_size: int | None = None
    """With this, `draws` are only the first of each chain: see `run_length.py`."""


@dataclass(frozen=True)
class CampaignSettings:
    """A campaign's settings."""

    effective_size: float
    level: float
    draws: int = 0
    """How many draws of each posterior are wanted for predictions."""
    keeps_chains: bool = False
    """Whether a sampler's outcome is to hold its `chains`."""
    monitored: frozenset[str] = frozenset()
    """The extra parameters and group sds that must reach the effective size, as the coefficients do."""
    intervals: bool = True
    """Whether a point estimator's are wanted. With no truth to cover, they are not, and a profile's are costly."""
    stop: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=np.uint8))
    """Another thread sets its one entry to have the work end early."""
    kept: dict[object, Any] = field(default_factory=dict)
    """What a method keeps from sample to sample, such as a compiled model."""

    @property
    def figures_suffice(self) -> bool:
        """Whether nothing is wanted of a fit but its coefficients' figures."""
        return not (self.draws or self.keeps_chains)


class CampaignSample(NamedTuple):
    """One sample of a campaign, under priors that share its collapsed rows."""

    regression: Regression
    """The model under the first prior."""
    rows: Rows
    priors: Sequence[Prior]
    randoms: Callable[[], State]
    """Gives a random state for each prior's compiled chain. Seeding takes time, so it waits to be asked."""
    seed: Callable[[], int]
    """Gives a seed for any other use."""
    tables: Table | None = None
    """The priors' tables, where every sample has the same."""
    settled: Array | None = None
    """Its figures from `summarise_stack`, if that has been tried."""


class CampaignStack(NamedTuple):
    """Many samples of a campaign, under priors that no sample changes, and with no extra parameters or groups."""

    samples: RegressionStack
    """The model under the first prior."""
    tables: Table
    identified: np.ndarray
    """Whether each sample's posterior is known to be proper. The others are not to be fitted."""


class Estimates(NamedTuple):
    """For each sample of a stack, an estimate of the engines' vector and its covariance, or NaN."""

    centres: Array
    covariances: Array

    @classmethod
    def empty(cls, samples: int, terms: int) -> Estimates:
        """With none found yet."""
        return cls(np.full((samples, terms), np.nan), np.full((samples, terms, terms), np.nan))

    @property
    def sds(self) -> Array:
        """With axes (sample, term)."""
        return np.sqrt(self.covariances.diagonal(axis1=1, axis2=2))


class Method:
    """A way to fit a regression. It gives `name`, `fit`, and `summarise` or `summarise_each`."""

    name: str
    default_prior: Prior = DEFAULT_PRIOR
    uses_prior = True
    posterior_mean = False
    """Whether it gives the exact posterior mean, so that another such method can stand in for it."""
    through_pymc = False
    """Whether it works on the PyMC model, and so takes any prior, and groups."""
    takes_groups = learns_scales = False
    takes_indicators = False
    """Whether it can move between the models of a prior that selects variables."""
    takes_two_parts = False
    """Whether it can fit zeros that have a formula of their own. PyMC's samplers can too."""
    many_priors = False
    """Whether a `CampaignSample` may hold several priors."""
    takes_stacks = False
    """Whether it has `summarise_stack`."""
    quick = False
    """Whether, on a small sample, it is mostly Python."""
    takes_weights = False
    """Whether a survey's design can be laid over it."""
    maximum_likelihood = False

    @property
    def subject(self) -> str:
        """The method at the head of a sentence."""
        return f"Method '{self.name}'"

    def takes(self, prior: Prior) -> bool:
        """Whether it can compute this kind of prior at all."""
        if prior.selects and not self.takes_indicators:
            return False
        return self.through_pymc or (prior.compiled and (self.learns_scales or not prior.learns_scales))

    def check(self, regression: Regression) -> None:
        """Refuse a model that the method cannot take, before any work."""
        if regression.design.zero_terms and not self.through_pymc:
            self._check_two_parts(regression)
        if regression.prior.selects and not (self.takes_indicators and (regression.compiled or self.through_pymc)):
            able = [option("method", name) for name in ("slice", "pymc") if name == "pymc" or regression.compiled]
            raise InputError(
                f"{self.subject} cannot take this model under the prior {regression.prior.label}, whose slopes can be"
                f" exactly zero. Use {' or '.join(able)}."
            )
        if not (regression.prior.compiled or self.through_pymc):
            raise InputError(
                f"{self.subject} cannot take the PyMC prior {regression.prior}. Use {option('method', 'nuts')} or "
                f"{option('method', 'pymc')}."
            )
        samplers = f"{option('method', 'slice')}, {option('method', 'nuts')} or {option('method', 'pymc')}"
        if not self.through_pymc:
            if regression.design.groups and not self.takes_groups:
                raise InputError(f"{self.subject} takes no group terms. Use {samplers}.")
            if regression.prior.learns_scales and not self.learns_scales:
                raise InputError(
                    f"{self.subject} cannot take the prior {regression.prior.label}, which learns its scale. Use"
                    f" {samplers}."
                )
        if not self.maximum_likelihood or regression.design.weights is not None:
            regression.link.require_unconstrained()

    def _check_two_parts(self, regression: Regression) -> None:
        """Under zero inflation the parts share a likelihood, of which no kernel has the sampler."""
        is_hurdle = bool(regression.independent_parts)
        sampler = option("method", "slice" if regression.compiled else "pymc" if regression.prior.selects else "nuts")
        if not self.takes_two_parts or (self.posterior_mean and not is_hurdle):
            raise InputError(
                f"{self.subject} cannot fit the {regression.family.name} family with {option('zero')}. Use {sampler},"
                f" or for a point estimate {option('method', 'map')} or {option('method', 'mle')}."
            )
        if regression.hierarchical and not self.posterior_mean:
            raise InputError(f"{self.subject} takes no group terms or learned scales in either part. Use {sampler}.")
        is_bounded = any(extra.prior is not None and extra.prior.bounded for extra in regression.extras)
        if not is_hurdle and (regression.has_mixture or is_bounded):
            raise InputError(
                f"Under zero inflation with {option('zero')}, the search for the mode takes no mixture or uniform"
                f" prior. Use {sampler}."
            )

    def prepare(self, *, hierarchical: bool) -> None:
        """Begin any compiling that can go on beside the rest of the work."""

    def kept_draws(self, regression: Regression, run: Run) -> int:
        """How many of each chain's draws its fit will hold."""
        return run.draws

    def fit(self, regression: Regression, rows: Rows, run: Run) -> Result:
        """All that the method can say of one regression, whose collapsed rows are `rows`."""
        raise NotImplementedError

    def summarise(self, case: CampaignSample, target: CampaignSettings) -> Outcome:
        """The coefficients' figures under each of a sample's priors."""
        raise NotImplementedError

    def summarise_each(self, cases: Sequence[CampaignSample], target: CampaignSettings) -> Iterator[Outcome]:
        """`summarise` for a run of samples, until it is stopped. An error counts as a failure of its sample."""
        # PyMC and the user's priors may raise anything, and our own code only what is listed.
        expected = (Exception,) if self.through_pymc else (InputError, np.linalg.LinAlgError)
        for case in takewhile(lambda _: not target.stop[0], cases):
            try:
                yield self.summarise(case, target)
            except expected as error:
                yield failed_outcome(len(case.priors), len(case.regression.design.terms), error)

    def summarise_stack(self, stack: CampaignStack, target: CampaignSettings) -> Array | None:
        """The figures that one call to a kernel can settle, with axes (sample, prior, term, figure), or None for none.

        A sample with any NaN then goes to `summarise_each`, as does every sample where more than figures is wanted.
        """
        raise NotImplementedError

    def approximate_log_marginal(self, design: Design, c: float) -> float | None:
        """The log marginal likelihood that the method's own approximation implies, if it has one."""
        return None


class PointMethod(Method):
    """A method that does not sample. It gives `name` and `estimate`."""

    quick = True

    def estimate(self, regression: Regression, rows: Rows) -> Result:
        """The estimates, their covariance and their 95% Wald intervals."""
        raise NotImplementedError

    def estimate_stack(self, stack: CampaignStack, stop: np.ndarray) -> Estimates:
        """If it `takes_stacks`: what `estimate` would find, on the samples that give it no trouble."""
        raise NotImplementedError

    def estimate_with_checks(self, regression: Regression, rows: Rows) -> Result:
        """`estimate`, with any tables and warnings that are worth their time in a single fit."""
        return self.estimate(regression, rows)

    def with_intervals(self, result: Result, regression: Regression, rows: Rows, level: float) -> Result:
        """The result with its final intervals, of this probability."""
        return wald_at_level(result, regression, level)

    def fit(self, regression: Regression, rows: Rows, run: Run) -> Result:
        return self.with_intervals(self.estimate_with_checks(regression, rows), regression, rows, run.level)

    def summarise(self, case: CampaignSample, target: CampaignSettings) -> Outcome:
        result = self.estimate(case.regression, case.rows)
        if target.intervals:
            result = self.with_intervals(result, case.regression, case.rows, target.level)
        assert result.figures is not None
        figures = result.figures if target.intervals else result.figures * [1, 1, np.nan, np.nan]
        outcome = Outcome.of(figures[None, : len(case.regression.design.terms)], result)
        if not target.draws:
            return outcome
        return outcome._replace(sampled=[PredictionDraws(within_bounds(case.regression, figures[:, 0])[None])])

    def summarise_stack(self, stack: CampaignStack, target: CampaignSettings) -> Array | None:
        if not target.figures_suffice:
            return None
        found, scaling = self.estimate_stack(stack, target.stop), stack.samples.regression.scaling
        with np.errstate(invalid="ignore"):
            covariances = scaling.matrix @ found.covariances @ scaling.matrix.swapaxes(1, 2)
            figures = wald(scaling.to_beta(found.centres), covariances, critical_value(target.level))
        return np.where(np.isfinite(figures), figures, np.nan)[:, None]


def within_bounds(regression: Regression, estimates: Array) -> Array:
    """An extra parameter on the edge of its range has no density there, and a value that is as good stands in."""
    values = estimates[: len(regression.names)].copy()
    for j, extra in enumerate(regression.extras, len(regression.design.terms)):
        with np.errstate(divide="ignore"):
            if extra.bound and not np.isfinite(extra.to_engine(values[j])):
                values[j] = extra.to_user(extra.bound.u)
    return values


def failed_outcome(priors: int, terms: int, error: Exception) -> Outcome:
    """The outcome of an error."""
    text = message_of(error).marked if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Outcome.lacking(priors, terms, Status.FAILED, text)
