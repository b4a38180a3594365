"""A fitted regression, and the questions that can be put to it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.analysis import bayes_factor, inference_data, lift, outliers, predictions, sensitivity, storage, summaries
from priorzoo.analysis.methods import METHODS, Run
from priorzoo.data.design import Array
from priorzoo.errors import InputError
from priorzoo.inference.result import Result
from priorzoo.models import factory
from priorzoo.models.regression import Regression
from priorzoo.priors import Conjugate, Prior

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


class Fit:
    """What `priorzoo.fit` and `priorzoo.load` return. Every figure is in the data's own units."""

    def __init__(
        self,
        regression: Regression,
        method: str,
        run: Run,
        result: Result,
        warnings: list[str],
        separation: str,
        medians: tuple[str, ...],
    ) -> None:
        self._regression, self._run, self._result, self._medians = regression, run, result, medians
        self.method = method
        self.prior: Prior = regression.prior
        self.seed = run.seed
        self.n_rows = len(regression.design.y)
        self.warnings = warnings
        self.separation = separation
        """'none', 'quasi-complete' or 'complete'."""
        self.tables = result.tables
        """What the method gives besides coefficients: tests, pseudo-Bayes estimates, other standard errors."""

    def summary(self) -> pd.DataFrame:
        """A row a term: estimate, sd, 95% equal-tailed interval, and ArviZ's MCSE, bulk ESS and R-hat."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summaries.coefficients(self._result, self._medians)

    @cached_property
    def _estimates(self) -> Array:
        return summaries.figures(self._result, self._medians, quantiles=False)[: len(self._regression.design.terms), 0]

    @cached_property
    def _draws(self) -> Array:
        """The draws, or for a method that has none, draws from its normal approximation."""
        return (
            summaries.approximate_draws(self._result, self._regression, self._run)
            if self._result.draws is None
            else self._result.draws
        )

    def covariance(self) -> pd.DataFrame:
        """The covariance of the rows of `summary`."""
        names, matrix = list(self._result.names), self._result.covariance
        if matrix is None:
            matrix = np.atleast_2d(np.cov(self._draws.reshape(-1, len(names)).T))
        return pd.DataFrame(matrix, names, names)

    def diagnostics(self) -> pd.DataFrame:
        """Tail ESS, Gelman-Rubin with its upper bound, and the worst chain's Raftery-Lewis run length."""
        return summaries.diagnostics(self._result, self.method)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit for ArviZ. posterior["beta"] has dimensions (chain, draw, term)."""
        return inference_data.base(self)

    def with_groups(self, *groups: str, draws: int | None = None) -> xr.DataTree:
        """`idata` plus log_likelihood, log_prior, posterior_predictive, prior and prior_predictive, or those named.

        `draws` thins each chain. Groups with a value a row and draw are thinned to 400 MB if they must be.
        """
        return inference_data.extended(self, groups, draws)

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model of this fit."""
        return factory.build(self._regression)

    def ratios(self) -> pd.DataFrame:
        """Odds, hazard or rate ratios: exp(estimate), with 95% intervals."""
        return predictions.ratios(self)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The probability or mean for each row of `data`, or each fitted row, with 95% intervals."""
        return predictions.predict(self, data)

    def predict_grid(self, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Predictions for every combination of factor levels, with numbers at their medians.

        `at` gives a column one value or a list instead.
        """
        return predictions.predict_grid(self, at or {})

    def lift(
        self,
        treatment: str,
        control: object = None,
        *,
        by: str | None = None,
        cost: float | Mapping[str, float] | None = None,
        value: float | None = None,
    ) -> pd.DataFrame:
        """Each level of `treatment` against `control` (the baseline), averaged over the fitted rows.

        `by` adds the segments of another predictor. `cost` is that of a contact, one for all treatments or one
        a level, and `value` is that of a conversion.
        """
        return lift.lift(self, treatment, control, by, cost, value)

    def loo(self) -> pd.Series:
        """The leave-one-out log predictive density, its standard error, and the rows where it is unreliable."""
        return sensitivity.leave_one_out(self).totals()

    def power_scaling(self) -> pd.DataFrame:
        """ArviZ's sensitivity of each coefficient to the prior and to the likelihood. Above 0.05 is sensitive."""
        return sensitivity.power_scaling(self)

    def log_marginal(self) -> pd.Series:
        """The log marginal likelihood, its numerical error and the method."""
        return bayes_factor.marginal(self)

    def bayes_factor(self, drop: str | Iterable[str] | None = None, *, c: float = 1.0) -> pd.DataFrame:
        """The evidence for dropping terms together, or by default each term in turn.

        Under `normal_approx` it is the closed form, whose prior variance is the posterior's plus `c`.
        """
        return bayes_factor.table(self, drop, c)

    def influence(self, top: int = 10) -> pd.DataFrame:
        """The rows whose removal would move the coefficients most."""
        return outliers.influence(self, top)

    def outlier_path(self, row: int | None = None, factors: Iterable[float] = outliers.FACTORS) -> pd.DataFrame:
        """Every count estimator and the Bayes factor, as one count is multiplied by each of `factors`.

        Rows count from 1. The default is the most influential one.
        """
        return outliers.path(self, row, factors)

    def as_prior(self) -> Conjugate:
        """This posterior as the prior of the next batch, for a Poisson fit under the conjugate prior."""
        if not isinstance(self.prior, Conjugate) or self._regression.family.name != "poisson":
            raise InputError("Only a Poisson fit under --prior conjugate has a posterior of its prior's form.")
        if self._regression.design.weights is not None or self._regression.design.groups is not None:
            raise InputError("A fit with survey weights or groups has no conjugate posterior.")
        return self.prior.updated(self._regression.design)

    def save(self, path: str | Path) -> Path:
        """Write the fit, with its data, to one netCDF file, which `priorzoo.load` and ArviZ both open."""
        return storage.save(self, Path(path))

    def describe(self) -> list[str]:
        """The model, the data and the priors in force, a line each."""
        regression, run = self._regression, self._run
        sampled = f", {run.chains} chains of {run.draws:,} draws, seed {run.seed}" * (self._result.figures is None)
        priors = regression.describe_priors() if METHODS[self.method].uses_prior else []
        return [*regression.describe(), f"method: {self.method}{sampled}", *(f"prior on {line}" for line in priors)]

    def __repr__(self) -> str:
        table = self._summary.dropna(axis=1, how="all").to_string(float_format="{:.4g}".format, na_rep="")
        return "\n".join([*self.describe(), "", table, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return summaries.as_html(self.describe(), self._summary, self.warnings)
