"""The classical report on a generalised linear model."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.classical import selection
from priorzoo.classical.likelihood import Maximum, dispersion_and_trend, has_free_scale, maximise, statsmodels_fit
from priorzoo.data import encode
from priorzoo.data.design import INTERCEPT, Array, Design
from priorzoo.errors import InputError
from priorzoo.inference.result import Z_95
from priorzoo.models.operations import on_arrays
from priorzoo.models.regression import Regression


class GLM:
    """A maximum-likelihood fit with its tests, residuals and model selection. `priorzoo.glm` makes one."""

    def __init__(self, regression: Regression, source: Design | None = None) -> None:
        self._regression, self._design = regression, regression.design
        self._source = source or regression.design
        self._maximum: Maximum = maximise(regression)
        figures, covariance = self._maximum.result.figures, self._maximum.result.covariance
        p = len(self._design.terms)
        assert figures is not None and covariance is not None
        self._beta, self._covariance = figures[:p, 0], covariance[:p, :p]
        self._df = len(self._design.y) - p
        self._free_scale = has_free_scale(regression)
        self._linear = regression.family.kind == "real"

    @property
    def terms(self) -> list[str]:
        """The formula's terms, less the intercept."""
        return [term for term in self._design.blocks if self._design.terms[self._design.blocks[term][0]] != INTERCEPT]

    @property
    def warnings(self) -> list[str]:
        """What the reader should know about the data and the fit."""
        return [*self._source.notes, *self._maximum.result.notes]

    def describe(self) -> list[str]:
        """The model and the data, a line each."""
        return self._regression.describe()

    @cached_property
    def _fitted(self) -> Any:
        return self._refitted(self._maximum.dispersion)

    def _refitted(self, alpha: float) -> Any:
        scaling = self._regression.scaling
        start = scaling.to_theta(self._beta + scaling.shift)
        return statsmodels_fit(self._regression, scaling.columns(self._design.x), alpha, start)

    def _without(self, columns: Iterable[int]) -> "GLM":
        design = self._design.without(columns)
        if not design.terms:
            raise InputError("That would leave no coefficient. Keep the intercept or another term.")
        return GLM(replace(self._regression, design=design), self._source)

    def _tail(self, statistic: Any, df: int) -> Any:
        """The p-value of a chi-square statistic, or of statistic / df as F where the scale is estimated."""
        from scipy.special import chdtrc, fdtrc

        return fdtrc(df, self._df, statistic / df) if self._free_scale else chdtrc(df, statistic)

    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, 95% intervals and Wald tests (t where the scale is estimated, else z)."""
        result = self._maximum.result
        table = pd.DataFrame(result.figures, pd.Index(result.names, name="term"), ["estimate", "sd", "lower", "upper"])
        table["statistic"] = (table["estimate"] / table["sd"]).iloc[: len(self._beta)]
        return table.assign(p_value=self._tail(table["statistic"] ** 2, 1))

    def _criteria(self) -> dict[str, float]:
        count, total = len(self._regression.names), self._maximum.log_likelihood
        return {
            "log_likelihood": total,
            "aic": 2 * count - 2 * total,
            "bic": math.log(len(self._design.y)) * count - 2 * total,
        }

    def statistics(self) -> pd.Series:
        """Measures of fit. AIC and BIC count a dispersion as a parameter, as R does."""
        design = self._design
        values: dict[str, float] = {"rows": len(design.y), "df_residual": self._df, **self._criteria()}
        pearson = float((self._pearson() ** 2).sum())
        values |= {"pearson": pearson, "dispersion": pearson / self._df if self._df else math.nan}
        if self._regression.family.name != "genpoisson":
            values |= {
                "deviance": self._fitted.deviance,
                "null_deviance": self._deviance_of([0] * design.has_intercept),
            }
        if self._linear:
            from statsmodels.regression.linear_model import OLS
            from statsmodels.stats.stattools import durbin_watson

            ols = OLS(design.y, self._regression.scaling.columns(design.x), hasconst=design.has_intercept).fit()
            values |= {"r_squared": ols.rsquared, "adjusted_r_squared": ols.rsquared_adj}
            values |= {"f": ols.fvalue, "f_p_value": ols.f_pvalue, "durbin_watson": durbin_watson(ols.resid)}
            with np.errstate(divide="ignore", invalid="ignore"):
                values["press"] = ((ols.resid / (1 - self._leverage())) ** 2).sum()
        return pd.Series(values, name="value", dtype=float).rename_axis("statistic")

    def _deviance_of(self, columns: list[int]) -> float:
        """The deviance with only these columns, at this fit's dispersion."""
        if columns:
            smaller = self._without(set(range(len(self._beta))) - set(columns))
            return float(smaller._refitted(self._maximum.dispersion).deviance)
        model = self._fitted.model
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(
                model.family.deviance(model.endog, model.family.fitted(self._design.offset), model.var_weights)
            )

    def anova(self) -> pd.DataFrame:
        """The analysis of deviance, adding terms in order. For a linear model, deviances are sums of squares."""
        columns = [0] * self._design.has_intercept
        rows, before = {}, self._deviance_of(columns)
        for term in self.terms:
            df, columns = len(self._design.blocks[term]), [*columns, *self._design.blocks[term]]
            after = self._deviance_of(columns)
            scaled = max(before - after, 0.0) / self._fitted.scale
            test = {"f": scaled / df} if self._free_scale else {}
            rows[term] = {
                "df": df,
                "deviance": before - after,
                "mean": (before - after) / df,
                **test,
                "p_value": self._tail(scaled, df),
            }
            before = after
        rows["Residual"] = {"df": self._df, "deviance": before, "mean": before / self._df if self._df else math.nan}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")

    def test(self, drop: str | Iterable[str] | None = None) -> pd.DataFrame:
        """Wald and likelihood-ratio tests of dropping terms together, or by default each in turn and then all.

        Where the scale is estimated, both are F tests: for a linear model, the partial F test.
        """
        if drop is None:
            sets = {term: [term] for term in self.terms if len(self._design.blocks[term]) < len(self._beta)}
            sets |= {"(all)": self.terms} if self._design.has_intercept and len(self.terms) > 1 else {}
        else:
            terms = [drop] if isinstance(drop, str) else list(drop)
            sets = {" + ".join(terms): terms}
        rows = {name: self._test(self._design.columns_of(terms)) for name, terms in sets.items()}
        table = pd.DataFrame.from_dict(rows, orient="index")
        if drop is None and self._regression.dispersion and not self._free_scale:
            tested = dispersion_and_trend(self._regression, self._maximum).loc[["dispersion"]]
            table = pd.concat([table, tested.rename(index={"dispersion": "(dispersion)"})])
        return table.rename_axis("dropped")

    def _test(self, columns: list[int]) -> dict[str, float]:
        null, df, beta = self._without(columns), len(columns), self._beta[columns]
        wald = float(beta @ np.linalg.solve(self._covariance[np.ix_(columns, columns)], beta))
        ratio = max(2 * (self._maximum.log_likelihood - null._maximum.log_likelihood), 0.0)
        row = {"df": df, "wald": wald, "wald_p_value": self._tail(wald, df), "likelihood_ratio": ratio}
        if self._free_scale:
            ratio = max(null._fitted.deviance - self._fitted.deviance, 0.0) / self._fitted.scale
            row["f"] = ratio / df
        row["p_value"] = self._tail(ratio, df)
        return row | ({"mallows_cp": null._mallows_cp(self)} if self._linear else {})

    def _mallows_cp(self, full: "GLM") -> float:
        return float(self._fitted.deviance / full._fitted.scale - len(self._design.y) + 2 * len(self._beta))

    def _mean(self, x: Array, offset: Array) -> Array:
        return self._regression.link.mean(on_arrays(), x @ self._beta + offset)

    def _pearson(self) -> Array:
        if self._regression.family.name != "genpoisson":
            return np.asarray(self._fitted.resid_pearson)
        mean = self._mean(self._design.x, self._design.offset)
        return (self._design.y - mean) / (self._maximum.dispersion * np.sqrt(mean))

    def _leverage(self) -> Array:
        return np.minimum(self._fitted.get_hat_matrix_diag(observed=False), 1.0)

    def residuals(self) -> pd.DataFrame:
        """Each row's fitted mean, residuals and influence. `studentised` leaves the row out of the scale."""
        design = self._design
        mean, pearson = self._mean(design.x, design.offset) * design.size, self._pearson()
        table = {"observed": design.y, "fitted": mean, "residual": design.y - mean, "pearson": pearson}
        if self._regression.family.name != "genpoisson":
            fitted, leverage = self._fitted, self._leverage()
            with np.errstate(divide="ignore", invalid="ignore"):
                rest = np.where(leverage > 1 - 1e-10, np.nan, 1 - leverage)
                deviance, standardised = fitted.resid_deviance, pearson / np.sqrt(fitted.scale * rest)
                scale = (fitted.deviance - deviance**2 / rest) / (self._df - 1) if self._free_scale else 1.0
                table |= {
                    "deviance": deviance,
                    "anscombe": fitted.resid_anscombe_unscaled,
                    "leverage": leverage,
                    "standardised": standardised,
                    "studentised": np.sign(deviance) * np.sqrt((deviance**2 + leverage * pearson**2 / rest) / scale),
                    "cook": standardised**2 * leverage / (len(self._beta) * rest),
                }
        return pd.DataFrame(table, index=pd.Index(design.row_numbers, name="row"))

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The mean with its 95% confidence interval, and for a linear model a 95% prediction interval."""
        from scipy.special import stdtrit

        source, link = self._source, self._regression.link
        x, _, exposure = (source.x, None, source.exposure) if data is None else encode(source, data)
        x = x[:, [source.terms.index(term) for term in self._design.terms]]
        eta = x @ self._beta + (0.0 if exposure is None else np.log(exposure))
        variance = np.einsum("ij,ij->i", x @ self._covariance, x)
        quantile = stdtrit(self._df, 0.975) if self._free_scale else Z_95
        ends = np.sort([link.mean(on_arrays(), eta + side * quantile * np.sqrt(variance)) for side in (-1, 1)], axis=0)
        table = {"estimate": link.mean(on_arrays(), eta), "lower": ends[0], "upper": ends[1]}
        if self._linear:
            reach = quantile * np.sqrt(variance + self._fitted.scale)
            table |= {"prediction_lower": eta - reach, "prediction_upper": eta + reach}
        return pd.DataFrame(table, pd.Index(source.row_numbers if data is None else 1 + np.arange(len(x)), name="row"))

    def vif(self) -> pd.Series:
        """How far the other columns inflate each coefficient's variance. Above 10 is a sign of collinearity."""
        start = int(self._design.has_intercept)
        x = self._design.x[:, start:]
        x = x - x.mean(axis=0) * start
        x = x / np.linalg.norm(x, axis=0)
        return pd.Series(
            np.linalg.inv(x.T @ x).diagonal(), pd.Index(self._design.terms[start:], name="term"), name="vif"
        )

    def cross_validate(self, folds: int = 10, seed: int = 0) -> pd.Series:
        """The mean squared error of prediction over random folds, with its standard error."""
        return selection.cross_validate(self._regression, folds, seed)

    def select(self, direction: str = "stepwise", criterion: str = "aic") -> tuple["GLM", pd.DataFrame]:
        """The model chosen `forward`, `backward` or `stepwise` by `aic`, `bic`, `cp` or `test`, and the path to it.

        A factor's columns move together, and an interaction needs its margins. The chosen model's p-values
        take no account of the search.
        """
        if criterion == "cp" and not self._linear:
            raise InputError("Mallows's Cp is for --family gaussian. Use aic.")
        if not self._design.has_intercept:
            raise InputError("Selection starts from, or keeps, the intercept. Put it back in the formula.")

        def reduced(terms: frozenset[str]) -> "GLM":
            return self._without(self._design.columns_of(set(self.terms) - terms))

        def measure(terms: frozenset[str]) -> dict[str, float]:
            model = reduced(terms)
            return model._criteria() | ({"cp": model._mallows_cp(self)} if self._linear else {})

        def p_value(terms: frozenset[str], term: str) -> float:
            return float(reduced(terms).test(term)["p_value"].iloc[0])

        chosen, path = selection.search(self.terms, direction, criterion, measure, p_value)
        return reduced(chosen), path

    def __repr__(self) -> str:
        return self.summary().to_string()

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.4g}".format, na_rep="")
