"""A fit's weights, clusters, strata and groups: which go together, and the method that results."""

import re
from dataclasses import dataclass, replace

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.classical import multilevel, survey
from priorzoo.classical.survey_design import Clusters, read_weights
from priorzoo.data import Table, quote
from priorzoo.errors import InputError
from priorzoo.formulas.design import GroupTerm
from priorzoo.inference.method import Method, Run
from priorzoo.inference.modes.methods import MaximumLikelihood
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows


@dataclass
class _DesignBased(MaximumLikelihood):
    """Pseudo-maximum likelihood, with the survey design's standard errors."""

    clusters: Clusters

    def estimate_with_checks(self, regression: Regression, rows: Rows) -> Result:
        return survey.fit_design_based(regression, self.clusters)


@dataclass
class _Multilevel(MaximumLikelihood):
    """Maximum likelihood for a random intercept, with weights within (`inner`) and between (`outer`) groups."""

    groups: Clusters
    inner: Array | None
    outer: Array | None

    takes_groups = True

    def estimate_with_checks(self, regression: Regression, rows: Rows) -> Result:
        return multilevel.fit_random_intercept(regression, self.groups, self.inner, self.outer)


class _DesignAdjusted(Method):
    """A sampler whose draws are then stretched to the design's variance."""

    def __init__(self, sampler: Method, clusters: Clusters) -> None:
        self.name, self._sampler, self._clusters = sampler.name, sampler, clusters

    def check(self, regression: Regression) -> None:
        self._sampler.check(regression)
        if not regression.tabulated or regression.prior.is_jeffreys:
            raise InputError(
                "The design adjustment needs a fixed prior of the zoo, such as student, and not"
                f" {regression.prior.label}."
            )

    def fit(self, regression: Regression, rows: Rows, run: Run) -> Result:
        return survey.adjust_pseudo_posterior(
            regression, self._clusters, self._sampler.fit(regression, rows, run), run.level
        )


def _without_groups(regression: Regression) -> Regression:
    return replace(regression, design=replace(regression.design, groups=()))


@dataclass(frozen=True)
class Survey:
    """The columns that describe how the rows were sampled."""

    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    group: str | None = None
    group_weights: str | None = None
    group_size: str | None = None
    weight_scaling: str = "none"

    def __post_init__(self) -> None:
        if not self.group and (self.group_weights or self.group_size or self.weight_scaling != "none"):
            raise InputError(
                f"{option('group_weights')}, {option('group_size')} and {option('weight_scaling')} describe a"
                f" multilevel model. Add {option('group')}."
            )
        if self.group and self.cluster:
            raise InputError(
                f"The groups of a multilevel model are its clusters. Give {option('group')} or {option('cluster')}, not"
                " both."
            )
        if self.group_size and (self.group_weights or not self.weights):
            raise InputError(
                f"{option('group_size')} splits the final {option('weights')} in two. Give those, and no"
                f" {option('group_weights')}."
            )

    @property
    def columns(self) -> list[str]:
        """The columns named."""
        names = (self.weights, self.cluster, self.strata, self.group, self.group_weights, self.group_size)
        return [name for name in names if name]

    def formula(self, formula: str) -> str:
        """The formula, with these columns kept out of its dot."""
        if self.columns and re.search(r"[~+(]\s*\.\s*($|[-+)])", formula):
            return formula + "".join(f" - {quote(name)}" for name in self.columns)
        return formula

    def apply(self, regression: Regression, method: Method, table: Table) -> tuple[Regression, Method]:
        """The regression with its weights or groups, and the method that respects them."""
        rows, terms = regression.design.row_numbers - 1, regression.design.groups
        if regression.design.zero_terms:
            if self.columns:
                regression.require_one_part(
                    f"A survey's design, or {option('group')},", "For groups, write (1|g) in a formula."
                )
            return regression, method
        if terms and method.maximum_likelihood:
            return self._with_group_of(regression).apply(_without_groups(regression), method, table)
        if terms and set(self.columns) - {self.group}:
            raise InputError(
                f"A survey's design goes with no group term in the formula. Use {option('cluster')}, or"
                f" {option('group')} with {option('method', 'mle')}."
            )
        if not self.columns:
            return regression, method
        if regression.design.frequency is not None and not (self.columns == [self.group] and method.posterior_mean):
            raise InputError(
                f"{option('frequency')} goes with no survey design, and with {option('group')} only under"
                f" {option('method', 'slice')}. Write each row out as many times as it counts."
            )
        if self.group:
            return self._multilevel(regression, method, table, rows)
        if not method.takes_weights:
            raise InputError(
                f"Method '{method.name}' takes no survey design. Use {option('method', 'mle')} or"
                f" {option('method', 'slice')}."
            )
        if method.uses_prior and regression.has_mixture:  # The adjustment rests on the curvature at one mode.
            raise InputError(
                f"A survey's design cannot be laid over a posterior under a mixture, which may have several peaks. Use"
                f" a prior such as {option('prior', 'student')}."
            )
        weights = read_weights(table, self.weights, rows) if self.weights else np.ones(len(rows))
        clusters = Clusters.read(table, rows, self.cluster, self.strata)
        clusters.require_two_per_stratum()
        notes = (*regression.design.notes, *self._count_like_warning(weights))
        # Weights that average 1 give the data the weight of the sample against the prior, not the population's.
        design = replace(regression.design, weights=weights / weights.mean(), notes=notes)
        regression = replace(regression, design=design)
        if method.maximum_likelihood:
            return regression, _DesignBased(clusters)
        return regression, _DesignAdjusted(method, clusters)

    def _with_group_of(self, regression: Regression) -> "Survey":
        """Maximum likelihood knows one random intercept, however it was asked for."""
        term, *others = regression.design.groups
        if others or self.group or term.slope is not None or term.columns[1:] or not regression.family.least_squares:
            raise InputError(
                f"Maximum likelihood takes one random intercept at most, with {option('family', 'gaussian')}. Leave out"
                f" {option('method')}, to sample the posterior."
            )
        return replace(self, group=term.columns[0])

    def _count_like_warning(self, weights: np.ndarray) -> list[Alert]:
        """A warning if the weights may be counts of equal rows. Clusters or strata show that they are not."""
        if self.cluster or self.strata or (weights % 1).any() or weights.max() == 1:
            return []
        text = (
            f"The weights in '{self.weights}' are whole numbers, and were taken as survey weights, which leave the"
            f" sample at {len(weights):,} rows. If each row stands for that many equal rows, pass"
            f" {option('frequency', self.weights)} in place of {option('weights')}."
        )
        return [Alert("weights_like_counts", text)]

    def _multilevel(
        self, regression: Regression, method: Method, table: Table, rows: np.ndarray
    ) -> tuple[Regression, Method]:
        """Add the random intercept of `group`, and choose the method that can fit it."""
        groups = Clusters.read(table, rows, self.group, self.strata).fitted_only()
        levels, order = np.unique(groups.labels, return_inverse=True)
        columns = tuple(filter(None, (self.strata, self.group)))
        term = GroupTerm("1", columns, tuple(levels.tolist()), order[groups.of_row], by_argument=True)
        regression = replace(regression, design=replace(regression.design, groups=(*regression.design.groups, term)))
        if (method.through_pymc or method.takes_groups) and not (self.weights or self.group_weights):
            return regression, method
        if not (method.maximum_likelihood and regression.family.least_squares):
            raise InputError(
                f"A random intercept is fitted by {option('method', 'slice')}, without weights, "
                f"or by {option('method', 'mle')} with {option('family', 'gaussian')}, with or without them."
            )
        inner = read_weights(table, self.weights, rows, zero_allowed=False) if self.weights else None
        outer = None
        if name := self.group_weights or self.group_size:
            outer = multilevel.group_level_values(groups, read_weights(table, name, rows, zero_allowed=False), name)
        if self.group_size:
            assert inner is not None and outer is not None
            outer = groups.totals(inner) / outer
            inner = inner / outer[groups.of_row]
        if inner is not None or self.weight_scaling != "none":
            inner = multilevel.scale_weights(
                groups, np.ones(len(rows)) if inner is None else inner, self.weight_scaling
            )
        return regression, _Multilevel(groups, inner, outer)
