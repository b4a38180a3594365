"""The classical report on a generalised linear model."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.arguments import checked
from priorzoo.arrays import Array
from priorzoo.classical import selection
from priorzoo.data import read_table
from priorzoo.diagnostics.collinearity import triangle
from priorzoo.errors import InputError, percent, warn
from priorzoo.formulas import encode_rows
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.formulas.listing import beside, on_every_row, skips_incomplete
from priorzoo.inference.intervals import at_level
from priorzoo.inference.modes.maximum import Maximum, dispersion_and_trend, has_free_scale, maximise, statsmodels_fit
from priorzoo.inference.result import critical_value
from priorzoo.models.regression import Regression


class GLM:
    """A maximum-likelihood fit with its tests, residuals and model selection. `priorzoo.glm` makes one."""

    def __init__(
        self,
        regression: Regression,
        maximum: Maximum,
        level: float,
        notes: Iterable[str] = (),
        source: Design | None = None,
    ) -> None:
        self._regression, self._design, self._maximum = regression, regression.design, maximum
        self._source, self._notes = source or regression.design, list(notes)
        self.level = level
        """The probability of every interval."""
        figures, covariance = self._maximum.result.figures, self._maximum.result.covariance
        p = len(self._design.terms)
        assert figures is not None and covariance is not None
        self._beta, self._covariance = figures[:p, 0], covariance[:p, :p]
        self._rows = self._design.copies.sum()
        self._df = int(self._rows) - p
        self._free_scale = has_free_scale(regression)
        self._linear = regression.family.kind == "real"

    @property
    def terms(self) -> list[str]:
        """The formula's terms, less the intercept."""
        return [term for term in self._design.blocks if self._design.terms[self._design.blocks[term][0]] != INTERCEPT]

    @property
    def warnings(self) -> list[str]:
        """What the reader should know about the data and the fit."""
        return [*self._source.notes, *self._maximum.result.notes, *self._notes]

    def describe(self) -> list[str]:
        """The model and the data, a line each."""
        lines = self._regression.describe()
        return lines if self.level == 0.95 else [*lines, f"{percent(self.level)} intervals"]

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
        smaller = replace(self._regression, design=design)
        return GLM(smaller, maximise(smaller), self.level, self._notes, self._source)

    def _tail(self, statistic: Any, df: int) -> Any:
        """The p-value of a chi-square statistic, or of statistic / df as F where the scale is estimated."""
        from scipy.special import chdtrc, fdtrc

        return fdtrc(df, self._df, statistic / df) if self._free_scale else chdtrc(df, statistic)

    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, intervals and Wald tests (t where the scale is estimated, else z)."""
        result = at_level(self._maximum.result, self._regression, self.level)
        table = pd.DataFrame(result.figures, pd.Index(result.names, name="term"), ["estimate", "sd", "lower", "upper"])
        table["statistic"] = (table["estimate"] / table["sd"]).iloc[: len(self._beta)]
        return table.assign(p_value=self._tail(table["statistic"] ** 2, 1))

    def _criteria(self) -> dict[str, float]:
        count, total = len(self._regression.names), self._maximum.log_likelihood
        return {"log_likelihood": total, "aic": 2 * count - 2 * total, "bic": math.log(self._rows) * count - 2 * total}

    def statistics(self) -> pd.Series:
        """Measures of fit. AIC and BIC count a dispersion as a parameter, as R does."""
        design = self._design
        values: dict[str, float] = {"rows": self._rows, "df_residual": self._df, **self._criteria()}
        pearson = float(design.copies @ self._pearson() ** 2)
        values |= {"pearson": pearson, "dispersion": pearson / self._df if self._df else math.nan}
        if self._regression.family.name != "genpoisson":
            values |= {
                "deviance": self._fitted.deviance,
                "null_deviance": self._deviance_of([0] * design.has_intercept),
            }
        if self._linear:
            values |= self._least_squares(values["deviance"], values["null_deviance"])
        return pd.Series(values, name="value", dtype=float).rename_axis("statistic")

    def _least_squares(self, residual: float, total: float) -> dict[str, float]:
        """A linear model's own statistics, from its sums of squares."""
        from statsmodels.stats.stattools import durbin_watson

        design, errors = self._design, self._pearson()
        slopes = len(self._beta) - design.has_intercept
        explained = (total - residual) / (residual / self._df)
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                "r_squared": 1 - residual / total,
                "adjusted_r_squared": 1 - residual / total * (self._df + slopes) / self._df,
                "f": explained / slopes if slopes else math.nan,
                "f_p_value": self._tail(explained, slopes) if slopes else math.nan,
                # Counted rows have lost their order.
                "durbin_watson": durbin_watson(errors) if design.frequency is None else math.nan,
                "press": float(design.copies @ (errors / (1 - self._leverage())) ** 2),
            }

    def _deviance_of(self, columns: list[int]) -> float:
        """The deviance with only these columns, at this fit's dispersion."""
        if columns:
            smaller = self._without(set(range(len(self._beta))) - set(columns))
            return float(smaller._refitted(self._maximum.dispersion).deviance)
        model = self._fitted.model
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(
                model.family.deviance(
                    model.endog, model.family.fitted(self._design.offset), model.var_weights, model.freq_weights
                )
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

    @checked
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
        if (root := self._maximum.result.root) is None:
            wald = float(beta @ np.linalg.solve(self._covariance[np.ix_(columns, columns)], beta))
        else:
            wald = float((np.linalg.solve(triangle(root[columns]).T, beta) ** 2).sum())
        ratio = max(2 * (self._maximum.log_likelihood - null._maximum.log_likelihood), 0.0)
        row = {"df": df, "wald": wald, "wald_p_value": self._tail(wald, df), "likelihood_ratio": ratio}
        if self._free_scale:
            ratio = max(null._fitted.deviance - self._fitted.deviance, 0.0) / self._fitted.scale
            row["f"] = ratio / df
        row["p_value"] = self._tail(ratio, df)
        return row | ({"mallows_cp": null._mallows_cp(self)} if self._linear else {})

    def _mallows_cp(self, full: "GLM") -> float:
        return float(self._fitted.deviance / full._fitted.scale - self._rows + 2 * len(self._beta))

    def _mean(self, x: Array, offset: Array) -> Array:
        return self._regression.family.mean(self._regression.link, x @ self._beta + offset, self._maximum.dispersion)

    def _pearson(self) -> Array:
        if self._regression.family.name != "genpoisson":
            return np.asarray(self._fitted.resid_pearson)
        mean = self._mean(self._design.x, self._design.offset)
        return (self._design.y - mean) / np.sqrt(self._regression.family.variance(mean, 1.0, self._maximum.dispersion))

    def _leverage(self) -> Array:
        return np.minimum(self._fitted.get_hat_matrix_diag(observed=False) / self._design.copies, 1.0)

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
        return pd.DataFrame(table, index=design.row_index)

    @checked
    def predict(self, data: Any = None, *, keep: bool = False, incomplete: str = "refuse") -> pd.DataFrame:
        """The mean with its confidence interval, and for a linear model a prediction interval.

        `keep` adds the rows' own columns. `incomplete="blank"` leaves a row empty where it cannot be predicted.
        """
        source, skip, notes = self._source, skips_incomplete(incomplete), []
        if data is None:
            table = self._predicted(source.x, source.offset).set_axis(source.row_index)
            if keep:
                table = beside(source.frame, table)
        else:
            listed = read_table(data)
            rows = encode_rows(source, listed, skip_incomplete=skip)
            table, notes = on_every_row(self._predicted(rows.x, rows.offset), rows), list(rows.notes)
            if keep:
                table = beside(listed.as_written(), table)
        table.attrs["warnings"] = notes
        warn(notes)
        return table

    def _predicted(self, x: Array, offset: Array) -> pd.DataFrame:
        x = x[:, [self._source.terms.index(term) for term in self._design.terms]]
        variance = self._maximum.result.variance_along(x)
        quantile = critical_value(self.level, self._maximum.result.df)
        ends = np.sort([self._mean(x, offset + side * quantile * np.sqrt(variance)) for side in (-1, 1)], axis=0)
        table = {"estimate": self._mean(x, offset), "lower": ends[0], "upper": ends[1]}
        if self._linear:
            reach = quantile * np.sqrt(variance + self._fitted.scale)
            table |= {"prediction_lower": table["estimate"] - reach, "prediction_upper": table["estimate"] + reach}
        return pd.DataFrame(table)

    def vif(self) -> pd.Series:
        """How far the other columns inflate each coefficient's variance. Above 10 is a sign of collinearity."""
        start = int(self._design.has_intercept)
        x = self._design.x[:, start:]
        x = (x - np.average(x, axis=0, weights=self._design.copies) * start) * np.sqrt(self._design.copies)[:, None]
        x = x / np.linalg.norm(x, axis=0)
        return pd.Series(
            (np.linalg.inv(triangle(x.T)) ** 2).sum(axis=1),
            pd.Index(self._design.terms[start:], name="term"),
            name="vif",
        )

    @checked
    def cross_validate(self, folds: int = 10, seed: int = 0) -> pd.Series:
        """The mean squared error of prediction over random folds, with its standard error."""
        return selection.cross_validate(self._regression, folds, seed)

    @checked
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
