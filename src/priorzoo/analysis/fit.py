"""A fitted regression, and the questions that can be put to it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.analysis import bayes_factor, inference_data, lift, outliers, predictions, sensitivity, storage, summaries
from priorzoo.analysis.methods import METHODS
from priorzoo.analysis.record import Fitted
from priorzoo.arguments import checked
from priorzoo.errors import InputError, percent, warn
from priorzoo.models import factory
from priorzoo.priors import Conjugate, Prior

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


class Fit:
    """What `priorzoo.fit` and `priorzoo.load` return. Every figure is in the data's own units."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self.method = fitted.method
        self.prior: Prior = fitted.regression.prior
        self.seed = fitted.run.seed
        self.level = fitted.run.level
        """The probability of every interval."""
        self.n_rows = len(fitted.design.y)
        self.warnings = fitted.warnings
        self.separation = fitted.separation
        """'none', 'quasi-complete' or 'complete'."""
        self.tables = fitted.result.tables
        """What the method gives besides coefficients: tests, pseudo-Bayes estimates, other standard errors."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._fitted,)  # A PyMC model cannot be pickled, and is built again when it is asked for.

    def summary(self) -> pd.DataFrame:
        """A row a term: estimate, sd, equal-tailed interval, and ArviZ's MCSE, bulk ESS and R-hat."""
        return self._fitted.summary.copy()

    def covariance(self) -> pd.DataFrame:
        """The covariance of the rows of `summary`. It is NaN for a term that has no variance."""
        names, lacking = list(self._fitted.result.names), [*self._fitted.medians, *self._fitted.unbounded]
        table = pd.DataFrame(self._fitted.covariance, names, names, copy=True)
        table.loc[lacking] = table.loc[:, lacking] = np.nan
        return table

    def diagnostics(self) -> pd.DataFrame:
        """Tail ESS, Gelman-Rubin with its upper bound, and the worst chain's Raftery-Lewis run length."""
        return summaries.diagnostics(self._fitted.result, self.method)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit for ArviZ. posterior["beta"] has dimensions (chain, draw, term)."""
        return inference_data.base(self._fitted)

    @checked
    def with_groups(self, *groups: str, draws: int | None = None) -> xr.DataTree:
        """`idata` plus log_likelihood, log_prior, posterior_predictive, prior and prior_predictive, or those named.

        `draws` thins each chain. Groups with a value a row and draw are thinned to 400 MB if they must be.
        """
        return inference_data.extended(self._fitted, self.idata, groups, draws)

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model of this fit."""
        return factory.build(self._fitted.regression)

    def ratios(self) -> pd.DataFrame:
        """Odds, hazard or rate ratios: exp(estimate), with intervals."""
        return predictions.ratios(self._fitted)

    @checked
    def predict(self, data: Any = None, *, keep: bool = False, incomplete: str = "refuse") -> pd.DataFrame:
        """The probability or mean for each row of `data`, or each fitted row, with intervals.

        `keep` adds the rows' own columns. `incomplete="blank"` leaves a row empty where it cannot be predicted.
        """
        return _with_warnings(predictions.predict(self._fitted, data, keep, incomplete))

    @checked
    def predict_grid(self, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Predictions for every combination of factor levels, with numbers at their medians.

        `at` gives a column one value or a list instead.
        """
        return _with_warnings(predictions.predict_grid(self._fitted, at or {}))

    @checked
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
        return _with_warnings(lift.lift(self._fitted, treatment, control, by, cost, value))

    def loo(self) -> pd.Series:
        """The leave-one-out log predictive density, its standard error, and the rows where it is unreliable."""
        return sensitivity.leave_one_out(self._fitted).totals()

    def power_scaling(self) -> pd.DataFrame:
        """ArviZ's sensitivity of each coefficient to the prior and to the likelihood. Above 0.05 is sensitive."""
        return sensitivity.power_scaling(self._fitted)

    def log_marginal(self) -> pd.Series:
        """The log marginal likelihood, its numerical error and the method."""
        return bayes_factor.marginal(self._fitted)

    @checked
    def bayes_factor(self, drop: str | Iterable[str] | None = None, *, c: float = 1.0) -> pd.DataFrame:
        """The evidence for dropping terms together, or by default each term in turn.

        Under `normal_approx` it is the closed form, whose prior variance is the posterior's plus `c`.
        """
        return bayes_factor.table(self._fitted, drop, c)

    @checked
    def influence(self, top: int = 10) -> pd.DataFrame:
        """The rows whose removal would move the coefficients most."""
        return outliers.influence(self._fitted, top)

    @checked
    def outlier_path(self, row: int | None = None, factors: Iterable[float] = outliers.FACTORS) -> pd.DataFrame:
        """Every count estimator and the Bayes factor, as one count is multiplied by each of `factors`.

        Rows count from 1. The default is the most influential one.
        """
        return outliers.path(self._fitted, row, factors)

    def as_prior(self) -> Conjugate:
        """This posterior as the prior of the next batch, for a Poisson fit under the conjugate prior."""
        if not isinstance(self.prior, Conjugate) or self._fitted.regression.family.name != "poisson":
            raise InputError("Only a Poisson fit under --prior conjugate has a posterior of its prior's form.")
        if self._fitted.regression.design.weights is not None or self._fitted.regression.design.groups is not None:
            raise InputError("A fit with survey weights or groups has no conjugate posterior.")
        return self.prior.updated(self._fitted.regression.design)

    @checked
    def save(self, path: str | Path) -> Path:
        """Write the fit, with its data, to one netCDF file, which `priorzoo.load` and ArviZ both open."""
        return storage.save(self._fitted, self.idata, Path(path))

    def describe(self) -> list[str]:
        """The model, the data and the priors in force, a line each."""
        regression, run = self._fitted.regression, self._fitted.run
        method = f"method: {self.method}"
        if self._fitted.result.figures is None:
            method += f", {run.chains} chains of {run.draws:,} draws, seed {run.seed}"
        if self.level != 0.95:
            method += f"; {percent(self.level)} intervals"
        priors = regression.describe_priors() if METHODS[self.method].uses_prior else []
        return [*regression.describe(), method, *(f"prior on {line}" for line in priors)]

    def __repr__(self) -> str:
        table = self._fitted.summary.dropna(axis=1, how="all").to_string(float_format="{:.4g}".format, na_rep="")
        return "\n".join([*self.describe(), "", table, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return summaries.as_html(self.describe(), self._fitted.summary, self.warnings)


def _with_warnings(table: pd.DataFrame) -> pd.DataFrame:
    warn(table.attrs["warnings"])
    return table
