"""A fitted model as plain data. Every question put to a fit is a function of this record."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis import summaries
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.inference.method import Run
from priorzoo.inference.outcome import FIGURES
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.models.regression import Regression


@dataclass(frozen=True, eq=False)
class Fitted:
    """The regression, how it was fitted, what came out, and what the checks found."""

    regression: Regression
    method: str
    run: Run
    result: Result
    warnings: list[Alert]
    separation: str
    medians: tuple[str, ...] = ()
    """The terms that have no posterior mean."""
    unbounded: tuple[str, ...] = ()
    """The terms that have no posterior variance."""
    prior_only: bool = False
    """Whether the result holds draws from the prior, in place of the posterior."""

    def require_posterior(self, question: str) -> None:
        """Refuse a question that judges the model by the response, if the fit never used that."""
        if self.prior_only:
            raise InputError(
                f"{question} needs a posterior, and this fit holds only draws from the prior. Fit the model without"
                f" {option('prior_only', True)}."
            )

    @property
    def has_long_tailed_means(self) -> bool:
        """Whether no data bound the response's mean, so that its own mean is infinite, or as good as that."""
        if not self.prior_only or self.regression.family.kind == "binary":
            return False
        moving = {*self.design.terms, *(term.sd for term in self.design.groups)}
        return self.regression.link.name != "identity" or bool(moving.intersection(self.unbounded))

    @property
    def design(self) -> Design:
        """The fitted rows."""
        return self.regression.design

    @property
    def bound_probabilities(self) -> tuple[float, float]:
        """The probabilities at which every interval's lower and upper bounds are taken."""
        return summaries.bound_probabilities(self.run.level)

    @cached_property
    def figures(self) -> pd.DataFrame:
        """Estimate, sd and interval, a row a name."""
        values = summaries.summarise(self.result, self.medians, self.run.level)
        table = pd.DataFrame(values, pd.Index(self.result.names, name="term"), FIGURES, copy=True)
        table.loc[list(self.unbounded), "sd"] = np.nan
        return table

    @cached_property
    def summary(self) -> pd.DataFrame:
        """`figures`, the Monte Carlo columns and any inclusion probabilities."""
        return self.summary_of(slice(None))

    def summary_of(self, rows: slice | list[int]) -> pd.DataFrame:
        """These rows of the summary, with no work on the others."""
        table, result = self.figures.iloc[rows], self.result
        if result.draws is not None:
            result = replace(result, names=tuple(table.index), draws=result.draws[..., rows])
        table = table.assign(**summaries.monte_carlo_columns(result, self.medians, self.unbounded))
        if self.inclusion is None:
            return table
        table["inclusion"] = self.inclusion.iloc[rows].to_numpy()
        table.loc[table["inclusion"].notna() & (table["sd"] == 0), "r_hat"] = 1.0  # Every chain leaves the term out.
        return table

    @cached_property
    def inclusion(self) -> pd.Series | None:
        """Each name's posterior probability of not being zero, or NaN without a spike. None if no prior selects."""
        if not (columns := self.regression.selected_columns):
            return None
        found = np.full(len(self.result.names), np.nan)
        if self.result.inclusion is None:
            found[columns] = [np.mean(self.draws[..., j] != 0) for j in columns]
        else:
            found[columns] = self.result.inclusion[columns]
        return pd.Series(found, self.figures.index, name="inclusion")

    @cached_property
    def estimates(self) -> Array:
        """The estimate of each name."""
        return summaries.summarise(self.result, self.medians)[:, 0]

    @cached_property
    def draws(self) -> Array:
        """The draws, with axes (chain, draw, name). A method that has none gives its normal approximation's."""
        if self.result.draws is None:
            return summaries.approximate_draws(self.result, self.regression, self.run)
        return self.result.draws

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the names."""
        if self.result.covariance is not None:
            return self.result.covariance
        return np.atleast_2d(np.cov(self.draws.reshape(-1, len(self.result.names)).T))
