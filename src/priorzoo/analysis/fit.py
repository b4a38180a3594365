"""A fitted regression, and the questions that can be put to it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.alerts import audible, labelled, warn
from priorzoo.analysis import summaries
from priorzoo.analysis.cross_validation.kfold import kfold_totals
from priorzoo.analysis.draws import inference_data
from priorzoo.analysis.draws.group_effects import effects_table
from priorzoo.analysis.prior_label import labelling_priors
from priorzoo.analysis.questions import bayes_factor, lift, outliers, predictions
from priorzoo.analysis.questions.hypotheses import hypothesis_table
from priorzoo.analysis.questions.largest_coefficients import brief_summary
from priorzoo.analysis.questions.leave_one_out import leave_one_out
from priorzoo.analysis.questions.power_scaling import power_scaling
from priorzoo.analysis.questions.predictive_draws import predict_draws
from priorzoo.analysis.questions.slopes import slopes
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.storage import saved_fit
from priorzoo.arguments import checked
from priorzoo.errors import InputError, percent
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.models import factory
from priorzoo.priors import Prior

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


@labelling_priors
class Fit:
    """What `priorzoo.fit` and `priorzoo.load` return. Every figure is in the data's own units.

    Attributes
    ----------
    method : str
    prior : Prior
    prior_only : bool
        Whether its draws are from the prior, and no posterior.
    seed : int
        The one given, or the one drawn.
    level : float
        The probability of the intervals.
    n_rows : int
        The rows that were fitted.
    warnings : list of str
    separation : {"none", "quasi-complete", "complete"}
        Or "not checked", for a very large design under a shrinkage prior, or under `prior_only`.
    tables : dict of DataFrame
        What the method gives besides coefficients: tests, pseudo-Bayes estimates, other standard errors.

    Examples
    --------
    >>> import priorzoo as pz
    >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
    >>> fit.method, fit.n_rows, fit.separation
    ('slice', 4000, 'none')
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self.method = fitted.method
        self.prior: Prior = fitted.regression.prior
        self.prior_only = fitted.prior_only
        self.seed = fitted.run.seed
        self.level = fitted.run.level
        self.n_rows = len(fitted.design.y)
        self.warnings = list(fitted.warnings)
        self.separation = fitted.separation
        self.tables = fitted.result.tables

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._fitted,)  # A PyMC model cannot be pickled, and is built again when it is asked for.

    def summary(self) -> pd.DataFrame:
        """A row a term: estimate, sd, equal-tailed interval, and ArviZ's MCSE, bulk ESS and R-hat.

        Returns
        -------
        DataFrame
            Rely on a row whose `r_hat` is at most 1.01 and whose `ess` is 400 or more. Under `SpikeAndSlab`, the column
            `inclusion` is each slope's posterior probability of not being zero.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
        >>> list(fit.summary())
        ['estimate', 'sd', 'lower', 'upper', 'mcse', 'ess', 'r_hat']
        """
        return self._fitted.summary.copy()

    def covariance(self) -> pd.DataFrame:
        """The covariance of the rows of `summary`. It is NaN for a term that has no variance.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
        >>> fit.covariance().shape
        (5, 5)
        """
        names, lacking = list(self._fitted.result.names), [*self._fitted.medians, *self._fitted.unbounded]
        table = pd.DataFrame(self._fitted.covariance, names, names, copy=True)
        table.loc[lacking] = table.loc[:, lacking] = np.nan
        return table

    def diagnostics(self) -> pd.DataFrame:
        """Tail ESS, Gelman-Rubin with its upper bound, and the worst chain's Raftery-Lewis run length.

        Returns
        -------
        DataFrame
            A row a term.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
        >>> list(fit.diagnostics())[:3]
        ['ess_tail', 'gelman_rubin', 'gelman_rubin_upper']
        """
        return summaries.diagnostics(self._fitted.result, self.method, self._fitted.regression.selected_columns)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit for ArviZ. posterior["beta"] has dimensions (chain, draw, term). A prior's group is prior."""
        return inference_data.base_tree(self._fitted)

    @checked
    def with_groups(self, *groups: str, draws: int | None = None) -> xr.DataTree:
        """`idata` with the groups that take time or memory.

        Parameters
        ----------
        *groups : str
            Of log_likelihood, log_prior, posterior_predictive, prior and prior_predictive. The default is all.
        draws : int, optional
            Thins each chain. Groups with a value a row and draw are thinned to 400 MB if they must be.

        Returns
        -------
        xarray.DataTree

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", seed=1)
        >>> fit.with_groups("log_likelihood", draws=100)["log_likelihood"]["y"].shape
        (4, 100, 70)
        """
        return inference_data.extended_tree(self._fitted, self.idata, groups, draws)

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model of this fit."""
        return factory.build(self._fitted.regression)

    def ratios(self) -> pd.DataFrame:
        """Odds, hazard or rate ratios: exp(estimate), with intervals.

        Returns
        -------
        DataFrame
            A row for each term but the intercept. A ratio of 1 is no effect. Under a hurdle, or with `zero`, no ratio
            is one of overall means: the column `of` says what each compares, and `lift` gives the overall effect.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
        >>> round(float(fit.ratios().iloc[-1, 0]), 1)
        0.5
        """
        return predictions.ratios(self._fitted)

    def group_effects(self) -> pd.DataFrame:
        """Each level's effect, on the link's scale: how far it is from the model's other terms.

        Returns
        -------
        DataFrame
            A row for each group term and level, with its number of rows, `n`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("quoted ~ years + (1|incentive)", pz.example("insurance")[:500], draws=500, seed=1)
        >>> fit.group_effects().index[0]
        ('1|incentive', 'none')
        """
        return effects_table(self._fitted)

    @checked
    def predict(self, data: Any = None, *, keep: bool = False, incomplete: str = "refuse") -> pd.DataFrame:
        """The probability or mean of each row, with its interval.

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
        >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
        >>> fit.predict({"incentive": ["none"], "years": [2]})["estimate"].round(2).tolist()
        [0.04]
        """
        return _with_warnings(predictions.predict(self._fitted, data, keep, incomplete))

    @checked
    def predict_grid(self, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Predictions for every combination of factor levels, with numbers at their medians.

        Parameters
        ----------
        at : dict, optional
            Gives a column one value or a list instead.

        Returns
        -------
        DataFrame
            A row a combination.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
        >>> len(fit.predict_grid({"years": [0, 5]}))
        8
        """
        return _with_warnings(predictions.predict_grid(self._fitted, at or {}))

    @checked
    def predict_draws(
        self,
        data: Any = None,
        kind: str = "mean",
        *,
        draws: int | None = None,
        seed: int | None = None,
        incomplete: str = "refuse",
    ) -> xr.DataArray:
        """Posterior draws for each row: of its mean, of a new response, or of its linear predictor.

        Parameters
        ----------
        data : path, frame or dict, optional
            The rows to predict. The default is the fitted ones.
        kind : {"mean", "response", "link"}
            The mean is what `predict` summarises. A response is drawn at the row's trials or exposure.
        draws : int, optional
            Thins each chain to this many. Over 200 million values in all are refused.
        seed : int, optional
            The default is the fit's. Give each batch of rows its own, if their responses are to be independent.
        incomplete : {"refuse", "blank"}
            What to do where a row cannot be predicted.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, obs). `draw` is numbered as in `idata`, and `obs` has the index of `data`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", seed=1)
        >>> fit.predict_draws({"area": [10, 1000]}, kind="response", draws=100).shape
        (4, 100, 2)
        """
        values, notes = predict_draws(self._fitted, data, kind, draws, seed, incomplete)
        warn(notes)
        return values

    @checked
    def hypothesis(self, hypothesis: str | Iterable[str]) -> pd.DataFrame:
        """The posterior of any function of the parameters, and the probability of a comparison.

        Parameters
        ----------
        hypothesis : str or list of str
            Such as "x1 - x2 > 0", "0.9 < exp(x) < 1.1" or "sd(1|site) / sigma". Names are those of `summary`. The text
            is parsed, and never run as code.

        Returns
        -------
        DataFrame
            A row each. `estimate`, `sd`, `lower` and `upper` are of the side that is no number or, if both hold
            parameters, of the left less the right. Where that has no stable mean, there is a median and no sd.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", seed=1)
        >>> fit.hypothesis("2 ^ log(area) > 1")["probability"].round(2).item()
        1.0
        """
        return _with_warnings(hypothesis_table(self._fitted, hypothesis))

    @checked
    def slopes(self, variable: str | Iterable[str], by: str | None = None) -> pd.DataFrame:
        """The average marginal effect of a predictor on the mean response, over the fitted rows.

        Parameters
        ----------
        variable : str or list of str
            A number gets the derivative through every term that uses it. A factor, or a column with two values, gets
            each level's difference from the baseline.
        by : str, optional
            Averages within each segment of this predictor.

        Returns
        -------
        DataFrame
            A row for each variable, contrast and segment, in the units of `predict`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", seed=1)
        >>> fit.slopes("area").index.tolist()
        [('area', 'dY/dX')]
        """
        return _with_warnings(slopes(self._fitted, variable, by))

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
        """Each level of a treatment against the control, averaged over the fitted rows.

        Parameters
        ----------
        treatment : str
            A predictor.
        control : optional
            The level to compare with. The default is the baseline.
        by : str, optional
            Adds the segments of another predictor.
        cost : float or dict, optional
            Of a contact: one amount, or one a level.
        value : float, optional
            Of a conversion.

        Returns
        -------
        DataFrame
            A row a level. Compare `mean` with `observed`, and read `attrs["warnings"]`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
        >>> fit.lift("incentive", "none")["lift"].idxmin()
        'offer 2'
        """
        return _with_warnings(lift.lift(self._fitted, treatment, control, by, cost, value))

    def loo(self) -> pd.Series:
        """The leave-one-out log predictive density, its standard error, and the rows where it is unreliable.

        Returns
        -------
        Series
            Higher is better. `priorzoo.compare_models` compares models by it.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", seed=1)
        >>> list(fit.loo().index)
        ['elpd_loo', 'elpd_se', 'p_loo', 'unreliable_rows']
        """
        found = leave_one_out(self._fitted)
        warn(found.warnings())
        return found.totals()

    @checked
    def kfold(self, folds: int = 10, by: str | None = None, *, data: Any = None, seed: int | None = None) -> pd.Series:
        """As `loo`, by refitting the model without each of several random folds of its rows.

        Parameters
        ----------
        folds : int
            How many refits. With fewer rows or groups than that, each is a fold.
        by : str, optional
            A column whose groups are left out whole, to score predictions for a new group.
        data : path, frame or dict, optional
            The table that was fitted, if the formula does not use the column `by`.
        seed : int, optional
            Of the folds and the refits. The default is the fit's.

        Returns
        -------
        Series
            A higher `elpd_kfold` is better. `mcse` is its Monte Carlo error, for these folds.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", draws=1000, seed=1)
        >>> list(fit.kfold(5).index)
        ['elpd_kfold', 'elpd_se', 'p_kfold', 'unreliable_rows', 'mcse', 'folds']
        """
        return kfold_totals(self._fitted, folds, by, data, seed)

    def power_scaling(self) -> pd.DataFrame:
        """ArviZ's sensitivity of each coefficient and group sd to prior and likelihood. Above 0.05 is sensitive.

        Returns
        -------
        DataFrame
            A row a term.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", seed=1)
        >>> list(fit.power_scaling())
        ['prior', 'likelihood', 'diagnosis']
        """
        return power_scaling(self._fitted)

    def log_marginal(self) -> pd.Series:
        """The log marginal likelihood, its numerical error and the method.

        Returns
        -------
        Series

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("triplets ~ x", pz.example("triplets"), family="poisson", seed=1)
        >>> round(fit.log_marginal().iloc[0])
        -24
        """
        return bayes_factor.marginal_likelihood(self._fitted)

    @checked
    def bayes_factor(self, drop: str | Iterable[str] | None = None, *, c: float = 1.0) -> pd.DataFrame:
        """The evidence for dropping terms.

        Parameters
        ----------
        drop : str or list of str, optional
            Terms to drop together. The default is each term in turn.
        c : float
            Under `normal_approx`, the prior variance is the posterior's plus `c`.

        Returns
        -------
        DataFrame
            `bf01` above 1 favours dropping.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("triplets ~ x", pz.example("triplets"), family="poisson", seed=1)
        >>> fit.bayes_factor("x")["bf01"].item() < 1
        True
        """
        return bayes_factor.bayes_factors(self._fitted, drop, c)

    @checked
    def influence(self, top: int = 10) -> pd.DataFrame:
        """The rows whose removal would move the coefficients most.

        Parameters
        ----------
        top : int
            How many rows.

        Returns
        -------
        DataFrame
            The most influential first.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", seed=1)
        >>> len(fit.influence(3))
        3
        """
        return outliers.influence(self._fitted, top)

    @checked
    def outlier_path(self, row: int | None = None, factors: Iterable[float] = outliers.FACTORS) -> pd.DataFrame:
        """Every count estimator and the Bayes factor, as one count grows.

        Parameters
        ----------
        row : int, optional
            Counting from 1. The default is the most influential.
        factors : list of float
            What its count is multiplied by.

        Returns
        -------
        DataFrame
            A row for each factor and estimator.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("triplets ~ x", pz.example("triplets"), family="poisson", seed=1)
        >>> fit.outlier_path(2, factors=[1, 10]).attrs["row"]
        2
        """
        return outliers.outlier_path(self._fitted, row, factors)

    def as_prior(self) -> Prior:
        """This posterior as the prior of the next batch, for a Poisson fit under the conjugate prior.

        Returns
        -------
        Conjugate

        Examples
        --------
        >>> import priorzoo as pz
        >>> data = pz.example("triplets")
        >>> first = pz.fit("triplets ~ x", data[:4], family="poisson", prior="conjugate", seed=1)
        >>> pz.fit("triplets ~ x", data[4:], family="poisson", prior=first.as_prior(), seed=1).prior.name
        'conjugate'
        """
        self._fitted.require_posterior("The prior of the next batch")
        design = self._fitted.design
        if design.weights is not None or design.groups:
            raise InputError("A fit with survey weights or groups has no conjugate posterior.")
        posterior = self.prior.updated(design) if self._fitted.regression.family.is_poisson else None
        if posterior is None:
            raise InputError(
                f"Only a Poisson fit under {option('prior', 'conjugate')} has a posterior of its prior's form."
            )
        return posterior

    @checked
    def save(self, path: str | Path) -> Path:
        """Write the fit, with its data, to one netCDF file, which `priorzoo.load` and ArviZ both open.

        Parameters
        ----------
        path : path

        Returns
        -------
        Path
            The file written.

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", seed=1)
        >>> pz.load(fit.save("fish.nc")).summary().equals(fit.summary())
        True
        """
        return saved_fit.save(self._fitted, self.idata, path)

    def describe(self) -> list[str]:
        """The model, the data, the algorithm that ran and the priors in force, a line each.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
        >>> fit.describe()[2]
        'method: slice (elliptical slice sampling), 4 chains of 4,000 draws, seed 1'
        """
        regression, run = self._fitted.regression, self._fitted.run
        method = "method: PRIOR ONLY, and no posterior" if self.prior_only else f"method: {self.method}"
        if self._fitted.result.figures is None:
            if algorithm := self._fitted.result.algorithm:
                method += f" ({algorithm})"
            method += f", {run.chains} chains of {run.draws:,} draws, seed {run.seed}"
            kept, effects = self._fitted.draws.shape[1], self._fitted.result.effects
            if kept < run.draws:
                method += f"; to save memory, each is thinned to {kept:,}"
            if effects is not None and effects.shape[1] < kept:
                method += f"; predictions use the {effects.shape[1]:,} of each whose group effects were kept"
        if self.level != 0.95:
            method += f"; {percent(self.level)} intervals"
        priors = regression.describe_priors() if METHODS[self.method].uses_prior else []
        return [*regression.describe(), method, *(f"prior on {line}" for line in priors)]

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        """The heading and the table that the terminal and the notebook both show."""
        rows, notes = brief_summary(self._fitted)
        return [*self.describe(), *(f"{note} summary() has all." for note in notes)], rows

    def __repr__(self) -> str:
        heading, rows = self._display()
        table = rows.dropna(axis=1, how="all").to_string(float_format=summaries.format_value, na_rep="")
        return "\n".join([*heading, "", table, *map(labelled, audible(self.warnings))])

    def _repr_html_(self) -> str:
        return summaries.as_html(*self._display(), self.warnings)


def _with_warnings(table: pd.DataFrame) -> pd.DataFrame:
    warn(table.attrs["warnings"])
    return table


def record_of(fit: Fit) -> Fitted:
    """The record behind a fit, for the package's own use."""
    return fit._fitted  # noqa: SLF001


def load(path: str | Path, *, prior: Any = None) -> Fit:
    """Open a saved fit, or the folder that holds it."""
    return Fit(saved_fit.load(path, prior=prior))
