"""The classical report on a generalised linear model: a thin front over its record."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.arguments import checked
from priorzoo.classical import rows, selection, tables
from priorzoo.classical.record import GLMRecord
from priorzoo.errors import percent


class GLM:
    """A maximum-likelihood fit with its tests, residuals and model selection. `priorzoo.glm` makes one.

    Attributes
    ----------
    level : float
        The probability of the intervals.

    Examples
    --------
    >>> import priorzoo as pz
    >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
    >>> model.terms
    ['incentive', 'years']
    """

    def __init__(self, estimated: GLMRecord) -> None:
        self._estimated = estimated
        self.level = estimated.level

    @property
    def terms(self) -> list[str]:
        """The formula's terms, less the intercept."""
        return self._estimated.terms

    @property
    def warnings(self) -> list[Alert]:
        """What the reader should know about the data and the fit."""
        model = self._estimated
        return [*model.source.notes, *model.maximum.result.notes, *model.notes]

    def describe(self) -> list[str]:
        """The model and the data, a line each.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> model.describe()[0]
        'quoted ~ incentive + years'
        """
        lines = self._estimated.regression.describe()
        return lines if self.level == 0.95 else [*lines, f"{percent(self.level)} intervals"]

    def summary(self) -> pd.DataFrame:
        """Estimates, standard errors, intervals and Wald tests (t where the scale is estimated, else z).

        Returns
        -------
        DataFrame
            A row a coefficient.

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> list(model.summary())
        ['estimate', 'sd', 'lower', 'upper', 'statistic', 'p_value']
        """
        return tables.summary(self._estimated)

    def statistics(self) -> pd.Series:
        """Measures of fit. AIC and BIC count a dispersion as a parameter, as R does.

        Returns
        -------
        Series

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> round(float(model.statistics()["aic"]), 1)
        1955.6
        """
        return tables.statistics(self._estimated)

    def anova(self) -> pd.DataFrame:
        """The analysis of deviance, adding terms in order. For a linear model, deviances are sums of squares.

        Returns
        -------
        DataFrame
            A row a term, and then the residual.

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> model.anova()["deviance"].round(1).tolist()
        [32.4, 76.9, 1945.6]
        """
        return tables.anova(self._estimated)

    @checked
    def test(self, drop: str | Iterable[str] | None = None) -> pd.DataFrame:
        """Wald and likelihood-ratio tests of dropping terms.

        Where the scale is estimated, both are F tests: for a linear model, the partial F test.

        Parameters
        ----------
        drop : str or list of str, optional
            Terms to drop together. The default is each in turn, and then all.

        Returns
        -------
        DataFrame
            A row a test.

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> model.test("incentive")["likelihood_ratio"].round(1).tolist()
        [33.2]
        """
        return tables.test(self._estimated, drop)

    def residuals(self) -> pd.DataFrame:
        """Each row's fitted mean, residuals and influence. `studentised` leaves the row out of the scale.

        Returns
        -------
        DataFrame
            With the index of the data.

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> list(model.residuals())[:4]
        ['observed', 'fitted', 'residual', 'pearson']
        """
        return rows.residuals(self._estimated)

    @checked
    def predict(self, data: Any = None, *, keep: bool = False, incomplete: str = "refuse") -> pd.DataFrame:
        """The mean with its confidence interval, and for a linear model a prediction interval.

        Parameters
        ----------
        data : path, frame or dict, optional
            The rows to predict. The default is the fitted ones.
        keep : bool
            Adds the rows' own columns.
        incomplete : {"refuse", "blank"}
            What to do where a row cannot be predicted.

        Returns
        -------
        DataFrame
            With the index of `data`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> model.predict({"incentive": ["none"], "years": [2]})["estimate"].round(3).tolist()
        [0.041]
        """
        return rows.predict(self._estimated, data, keep=keep, incomplete=incomplete)

    def vif(self) -> pd.Series:
        """How far the other columns inflate each coefficient's variance. Above 10 is a sign of collinearity.

        Returns
        -------
        Series

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> model.vif().round(1).tolist()
        [1.5, 1.5, 1.5, 1.0]
        """
        return rows.vif(self._estimated)

    @checked
    def cross_validate(self, folds: int = 10, seed: int = 0) -> pd.Series:
        """The mean squared error of prediction over random folds, with its standard error.

        Parameters
        ----------
        folds : int
        seed : int
            Of the folds.

        Returns
        -------
        Series

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> round(float(model.cross_validate(5)["mse"]), 2)
        0.06
        """
        return selection.cross_validate(self._estimated.regression, folds, seed)

    @checked
    def select(self, direction: str = "stepwise", criterion: str = "aic") -> tuple["GLM", pd.DataFrame]:
        """Choose terms step by step.

        A factor's columns move together, and an interaction needs its margins. The chosen model's p-values
        take no account of the search.

        Parameters
        ----------
        direction : {"stepwise", "forward", "backward"}
        criterion : {"aic", "bic", "cp", "test"}

        Returns
        -------
        chosen : GLM
        path : DataFrame
            A row a step.

        Examples
        --------
        >>> import priorzoo as pz
        >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
        >>> chosen, path = model.select("forward")
        >>> list(path.index)
        ['(start)', '1. add years', '2. add incentive']
        """
        chosen, path = selection.select(self._estimated, direction, criterion)
        return GLM(chosen), path

    def __repr__(self) -> str:
        return self.summary().to_string()

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.4g}".format, na_rep="")


def record_of(model: GLM) -> GLMRecord:
    """The record behind a report, for the package's own use."""
    return model._estimated  # noqa: SLF001
