"""A maximum-likelihood fit as a plain record. The classical report's tables are functions of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.inference.modes.mle import MleFit, has_free_scale, maximise, statsmodels_family, statsmodels_fit
from priorzoo.models.predictor import Points, linear_predictor
from priorzoo.models.regression import Regression


@dataclass(frozen=True, eq=False)
class GLMRecord:
    """A regression at its maximum. `source` is the design that the user gave, before any term was dropped."""

    regression: Regression
    maximum: MleFit
    level: float
    notes: tuple[Alert, ...]
    source: Design

    @property
    def design(self) -> Design:
        """The rows and the terms that are left."""
        return self.regression.design

    @property
    def terms(self) -> list[str]:
        """The formula's terms, less the intercept."""
        return [term for term, columns in self.design.blocks.items() if self.design.terms[columns[0]] != INTERCEPT]

    @property
    def intercept(self) -> list[int]:
        """The intercept's column, or none."""
        return [0] if self.design.has_intercept else []

    @property
    def beta(self) -> Array:
        """The coefficients."""
        assert self.maximum.result.figures is not None
        return self.maximum.result.figures[: len(self.design.terms), 0]

    @property
    def covariance(self) -> Array:
        """The covariance matrix of the coefficients."""
        assert self.maximum.result.covariance is not None
        return self.maximum.result.covariance[: len(self.beta), : len(self.beta)]

    @cached_property
    def rows(self) -> float:
        """The number of observations, counting each row by its frequency."""
        return float(self.design.copies.sum())

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return int(self.rows) - len(self.beta)

    @property
    def estimates_scale(self) -> bool:
        """Whether a scale is estimated, so that tests are t and F."""
        return has_free_scale(self.regression)

    @property
    def linear(self) -> bool:
        """Whether this is least squares."""
        return self.regression.family.least_squares

    @cached_property
    def in_statsmodels(self) -> Any:
        """The same fit in statsmodels, for deviances and leverage."""
        return self.refitted(self.maximum.extras)

    @cached_property
    def has_deviance(self) -> bool:
        """Whether statsmodels has the family."""
        return statsmodels_family(self.regression, self.maximum.extras) is not None

    def refitted(self, extras: tuple[float, ...]) -> Any:
        """The fit in statsmodels, with the extra parameters held at these values."""
        scaling = self.regression.scaling
        start = scaling.to_theta(self.beta + scaling.shift)
        return statsmodels_fit(self.regression, scaling.columns(self.design.x), extras, start)

    def without(self, columns: Iterable[int]) -> Self:
        """The model less these columns, at its own maximum."""
        design = self.design.without(columns)
        if not design.terms:
            raise InputError("That would leave no coefficient. Keep the intercept or another term.")
        smaller = replace(self.regression, design=design)
        return replace(self, regression=smaller, maximum=maximise(smaller))

    def p_value(self, statistic: Any, df: int) -> Any:
        """The p-value of a chi-square statistic, or of statistic / df as F where the scale is estimated."""
        from scipy.special import chdtrc, fdtrc

        return fdtrc(df, self.df, statistic / df) if self.estimates_scale else chdtrc(df, statistic)

    def information_criteria(self) -> dict[str, float]:
        """The log-likelihood, AIC and BIC."""
        count, total = len(self.regression.names), self.maximum.log_likelihood
        return {"log_likelihood": total, "aic": 2 * count - 2 * total, "bic": math.log(self.rows) * count - 2 * total}

    def mallows_cp(self, full: Self) -> float:
        """Mallows's Cp, against the residual variance of the `full` model."""
        return float(self.in_statsmodels.deviance / full.in_statsmodels.scale - self.rows + 2 * len(self.beta))

    def mean(self, x: Array, offset: Array) -> Array:
        """The mean response of one trial in these rows."""
        eta = linear_predictor(Points.ungrouped(x, offset), self.beta)
        return self.regression.family.mean(self.regression.link, eta, *self.maximum.extras)

    def pearson(self) -> Array:
        """Each row's Pearson residual."""
        if self.has_deviance:
            return np.asarray(self.in_statsmodels.resid_pearson)
        mean, size = self.mean(self.design.x, self.design.offset), self.design.size
        variance = self.regression.family.variance(mean, size, *self.maximum.extras)
        return (self.design.y - mean * size) / np.sqrt(variance)

    def leverage(self) -> Array:
        """The leverage (hat value) of one copy of each row."""
        return np.minimum(self.in_statsmodels.get_hat_matrix_diag(observed=False) / self.design.copies, 1.0)
