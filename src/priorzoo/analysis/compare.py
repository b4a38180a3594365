"""One data set under many priors."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert, Stage, warn
from priorzoo.analysis import summaries
from priorzoo.analysis.fit import Fit, record_of
from priorzoo.analysis.fitting import DEFAULT_DRAWS, check_options, run_settings, specify, table_for
from priorzoo.analysis.method_run import run_method
from priorzoo.analysis.model_checks import model_warnings
from priorzoo.analysis.questions.leave_one_out import UNUSABLE_SHARE, leave_one_out
from priorzoo.arguments import checked
from priorzoo.errors import InputError, listing, message_of, percent
from priorzoo.inference.registry import METHODS, find_method, method_for_regression
from priorzoo.inference.result import critical_value
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat, Ridge
from priorzoo.priors.fixed.learned import Learned
from priorzoo.priors.parse import parse
from priorzoo.progress import tracked
from priorzoo.reuse import reusing

ZOO = ("student", "normal", "laplace", "gumbel", "cauchy", "gelman", "genkin_normal", "genkin_laplace")
SETS = {"shrinkage": ("student", "ridge", "lasso", "horseshoe", "r2d2")}
_LARGE_SHIFT, _CLOSE_CALL = 0.5, 0.15
"""In posterior sds: the span of estimates that counts as prior sensitivity, and the distance of a bound from zero that
counts as a close call. Both are judgements: lower values report more differences of no practical weight.
"""


class Comparison:
    """What `priorzoo.compare` returns.

    Attributes
    ----------
    fits : dict of Fit
        By label. The first is the reference.
    warnings : list of str

    Examples
    --------
    >>> import priorzoo as pz
    >>> priors = {"wide": "normal(variance=9)", "tight": "normal(variance=0.01)"}
    >>> compared = pz.compare("quoted ~ product", pz.example("insurance"), priors=priors, seed=1)
    >>> compared.fits["tight"].prior
    normal(mean=0, variance=0.01)
    """

    def __init__(self, fits: dict[str, Fit], warnings: list[Alert]) -> None:
        self.fits = fits
        self.warnings = warnings
        self._reference = next(iter(fits.values()))
        self._terms = list(record_of(self._reference).design.terms)
        records = {label: record_of(fit) for label, fit in fits.items()}
        self._figures = {label: fitted.figures for label, fitted in records.items()}
        self._sampled = {label: fitted for label, fitted in records.items() if fitted.result.draws is not None}
        self._width = 2 * critical_value(self._reference.level)
        """That of an interval, in standard deviations, were the posterior normal."""

    def summary(self) -> pd.DataFrame:
        """Estimate, sd and interval, a row for each prior and term, and `inclusion` under a spike-and-slab prior.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import priorzoo as pz
        >>> priors = {"wide": "normal(variance=9)", "tight": "normal(variance=0.01)"}
        >>> compared = pz.compare("quoted ~ product", pz.example("insurance"), priors=priors, seed=1)
        >>> compared.summary().index.names
        FrozenList(['prior', 'term'])
        """
        tables = {label: [table, record_of(self.fits[label]).inclusion] for label, table in self._figures.items()}
        return pd.concat({label: pd.concat(parts, axis=1) for label, parts in tables.items()}, names=["prior"])

    def coefficients(self) -> pd.DataFrame:
        """The estimates side by side, a column a prior.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import priorzoo as pz
        >>> priors = {"wide": "normal(variance=9)", "tight": "normal(variance=0.01)"}
        >>> compared = pz.compare("quoted ~ product", pz.example("insurance"), priors=priors, seed=1)
        >>> list(compared.coefficients())
        ['wide', 'tight']
        """
        return pd.concat({label: table["estimate"] for label, table in self._figures.items()}, axis=1, sort=False)

    def shifts(self) -> pd.DataFrame:
        """How far each estimate is from the first prior's, in that fit's posterior standard deviations.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import priorzoo as pz
        >>> priors = {"wide": "normal(variance=9)", "tight": "normal(variance=0.01)"}
        >>> compared = pz.compare("quoted ~ product", pz.example("insurance"), priors=priors, seed=1)
        >>> (compared.shifts()["tight"].abs() > 0.5).tolist()[1]
        True
        """
        first = next(iter(self._figures.values())).loc[self._terms]
        sd = first["sd"].fillna((first["upper"] - first["lower"]) / self._width)
        if (sd == 0).any():  # The first prior leaves a term out in every draw.
            widest = pd.concat([table["sd"] for table in self._figures.values()], axis=1).max(axis=1)[self._terms]
            sd = sd.where(sd > 0, widest.where(widest > 0, 1.0))
        return self.coefficients().loc[self._terms].sub(first["estimate"], axis=0).div(sd, axis=0)

    def scores(self) -> pd.DataFrame:
        """Leave-one-out with paired differences from the best, and log marginal likelihoods.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import priorzoo as pz
        >>> priors = {"wide": "normal(variance=9)", "tight": "normal(variance=0.01)"}
        >>> compared = pz.compare("quoted ~ product", pz.example("insurance"), priors=priors, seed=1)
        >>> compared.scores()["elpd_diff"].idxmax()
        'wide'
        """
        warn(self._scores.attrs["warnings"])
        return self._scores.copy()

    @cached_property
    @reusing()
    def _scores(self) -> pd.DataFrame:
        loos = {label: leave_one_out(fitted) for label, fitted in self._sampled.items()}
        usable = [label for label, loo in loos.items() if loo.unreliable_share <= UNUSABLE_SHARE]
        best = max((loos[label] for label in usable), key=lambda loo: loo.copies @ loo.left_out, default=None)
        rows: dict[str, dict[str, Any]] = {}
        for label, fit in self.fits.items():
            row = rows[label] = {}
            if label in loos:
                row |= loos[label].totals().to_dict() | {"elpd_diff": np.nan, "diff_se": np.nan}
            if best is not None and label in usable:
                row["elpd_diff"], row["diff_se"] = best.total(loos[label].left_out - best.left_out)
            with suppress(InputError):  # Not every prior gives one.
                row["log_marginal"], row["log_marginal_error"], _ = fit.log_marginal()
        table = pd.DataFrame.from_dict({label: row for label, row in rows.items() if row}, orient="index")
        doubtful = [label for label in loos if loos[label].warnings()]
        doubtful.sort(key=lambda label: -loos[label].unreliable_share)
        table.attrs["warnings"] = []
        if doubtful:
            (alert,) = loos[doubtful[0]].warnings(f"Under {doubtful[0]}, leave-one-out")
            others = f" It is doubtful under {listing(doubtful[1:])} too." if doubtful[1:] else ""
            table.attrs["warnings"] = [alert.with_text(alert.marked + others)]
        return table.rename_axis("prior")

    def power_scaling(self) -> pd.DataFrame:
        """ArviZ's power-scaling check under each proper prior.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import priorzoo as pz
        >>> priors = {"wide": "normal(variance=9)", "tight": "normal(variance=0.01)"}
        >>> compared = pz.compare("quoted ~ product", pz.example("insurance"), priors=priors, seed=1)
        >>> compared.power_scaling().loc["tight", "diagnosis"].iloc[1]
        'potential prior-data conflict'
        """
        return self._power_scaling.copy()

    @cached_property
    @reusing()
    def _power_scaling(self) -> pd.DataFrame:
        columns = {"prior": "to_prior", "likelihood": "to_likelihood"}
        proper = [label for label, fitted in self._sampled.items() if fitted.regression.placed_prior.proper]
        tables = {label: self.fits[label].power_scaling().rename(columns=columns) for label in proper}
        return pd.concat(tables, names=["prior"]) if tables else pd.DataFrame()

    def verdict(self) -> str:
        """Which conclusions depend on the prior, in plain words.

        Returns
        -------
        str

        Examples
        --------
        >>> import priorzoo as pz
        >>> priors = {"wide": "normal(variance=9)", "tight": "normal(variance=0.01)"}
        >>> compared = pz.compare("quoted ~ product", pz.example("insurance"), priors=priors, seed=1)
        >>> "depends on the prior" in compared.verdict()
        True
        """
        # Maximum likelihood is shown for reference: it is no prior, so it settles nothing here.
        labels = [label for label, fit in self.fits.items() if METHODS[fit.method].uses_prior]
        if len(labels) < 2:
            return "Fewer than two priors were fitted, so nothing can be said of the prior's influence."
        design, shifts = record_of(self._reference).design, self.shifts()[labels]
        terms = [self._terms[j] for j in design.slope_columns] or self._terms
        spans = (shifts.max(axis=1) - shifts.min(axis=1))[terms]
        # How far each interval clears zero, in its own standard deviations.
        tables = [self._figures[label].loc[terms] for label in labels]
        margins = [self._width * np.maximum(t["lower"], -t["upper"]) / (t["upper"] - t["lower"]) for t in tables]
        # A bound at exactly zero lies in a spike, and is no close call.
        in_spike = [(t["lower"] == 0) | (t["upper"] == 0) for t in tables]
        clear = pd.concat(margins, axis=1).mask(np.column_stack(in_spike), -self._width / 2)
        split = (clear.max(axis=1) > 0) & (clear.min(axis=1) <= 0)
        close = split & (clear.max(axis=1) - clear.min(axis=1) < 2 * _CLOSE_CALL)
        moved, flipped, sentences = spans[spans > _LARGE_SHIFT], split & ~close, []
        if flipped.any():
            sentences.append(
                f"The conclusion on {listing(spans.index[flipped])} depends on the prior: the"
                f" {percent(self._reference.level)} interval excludes zero under some priors and not under others."
            )
        if len(moved):
            sentences.append(
                f"The size of {listing(moved.index)} depends on the prior: the estimates span up to {moved.max():.1f}"
                " posterior standard deviations."
            )
        if not sentences:
            sentences.append(
                f"No conclusion depends on the prior: across {len(labels)} priors, no estimate moves by more than"
                f" {spans.max():.2f} posterior standard deviations."
            )
        elif steady := [term for term in terms if term not in moved.index and not split[term]]:
            sentences.append(f"The conclusions on {listing(steady)} hold under every prior.")
        if close.any():
            sentences.append(
                f"The interval of {listing(spans.index[close])} ends very near zero under all of them, on either side."
            )
        return " ".join(sentences)

    def __repr__(self) -> str:
        return f"{self.coefficients().T.to_string(float_format=summaries.format_value)}\n\n{self.verdict()}"

    def _repr_html_(self) -> str:
        return summaries.as_html([self.verdict()], self.coefficients(), self.warnings)


def default_priors(regression: Regression) -> list[str]:
    """List the priors that `compare` fits by default."""
    names = list(ZOO)
    if regression.requested_scaling == "none":  # Gelman's prior would bring a scaling of its own.
        names.remove("gelman")
    if regression.family.kind == "count" and not regression.design.zero_terms:
        names.append("conjugate")
    return names if regression.design.groups else [*names, "mle"]


@checked
def compare(
    formula: Any,
    data: Any,
    *,
    priors: Iterable[Any] | Mapping[str, Any] | None = None,
    method: str = "slice",
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    effective_size: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    **options: Any,
) -> Comparison:
    """Fit one model under many priors, all with the same scaling.

    Parameters
    ----------
    formula : str
        Such as "bought ~ offer + age".
    data : path, frame or dict
        Anything that `read_table` takes.
    priors : list, dict or "shrinkage", optional
        An entry is a prior, a (prior, method) pair, or the name of a method such as "mle". A dictionary gives the
        labels. The default is the zoo's fixed priors and maximum likelihood. "shrinkage", alone or in a list, stands
        for student, ridge, lasso, horseshoe and r2d2.
    method : str
        For every prior that names none.
    level : float
        The probability of the intervals.
    draws, chains : int
        The draws of each chain, and the number of chains.
    effective_size : int, optional
        In place of `draws`: sample until every row of the summary has this effective sample size, or 1,000 if more.
    seed : int, optional
        The same seed gives the same result.
    **options
        `fit`'s family, zero, link, group_prior, scaling, trials, exposure, frequency, success and reference.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import priorzoo as pz
    >>> priors = {"wide": "normal(variance=9)", "tight": "normal(variance=0.01)"}
    >>> compared = pz.compare("quoted ~ product", pz.example("insurance"), priors=priors, seed=1)
    >>> list(compared.fits)
    ['wide', 'tight']
    """
    check_options(compare, options, "prior")
    run, shared = run_settings(draws, chains, seed, level, effective_size), find_method(method)
    table = table_for(formula, data)
    # Among listed priors, one may take more columns than the others.
    base = specify(formula, table, prior=None if priors is None else Ridge(), **options)
    if isinstance(priors, str) and priors in SETS:
        priors = [priors]
    if isinstance(priors, str) or hasattr(priors, "owner") or not isinstance(priors, Iterable | None):
        raise InputError("priors takes a list, such as ['normal', 'laplace'].")
    entries = _expand_priors(default_priors(base) if priors is None else priors, chosen=priors is not None)
    base.scaling  # noqa: B018  (Once it is cached, every prior's regression shares it.)
    planned = {}
    for label, entry, chosen in entries:
        if isinstance(entry, str) and entry in METHODS:
            engine, prior, name = METHODS[entry], METHODS[entry].default_prior, entry
        else:
            spec, named = entry if isinstance(entry, tuple) else (entry, None)
            prior = parse(spec)
            engine = find_method(named) if named else method_for_regression(base.with_prior(prior), shared)
            is_typed = isinstance(spec, str) and not isinstance(prior, Learned)  # That one's spec fills five lines.
            name = (spec.strip() if is_typed else prior.label) + (f" by {named}" if named else "")
        if (label := str(label or name)) in planned:
            raise InputError(f"The prior {label} is listed twice.")
        planned[label] = base.with_prior(prior if engine.uses_prior else Flat()), engine, chosen
    fits, failures = {}, {}
    with tracked("Preparing"), reusing():
        for number, (label, (regression, engine, chosen)) in enumerate(planned.items(), 1):
            try:
                with tracked("Preparing", f"{label[:30]} ({number} of {len(planned)}): "):
                    fits[label] = Fit(run_method(regression, engine, run))
            except InputError as error:
                if chosen and engine.uses_prior and regression.placed_prior.proper:
                    raise
                failures[label] = error
    if not fits:
        raise next(iter(failures.values()), InputError("There is no prior to compare. List at least one."))
    reasons = [f"{label} is left out. {message_of(error).marked}" for label, error in failures.items()]
    left_out = [Alert("prior_left_out", reason) for reason in reasons]
    row_warnings = model_warnings(Stage.UNUSED_COLUMNS, record_of(next(iter(fits.values()))), table)
    comparison = Comparison(fits, [*_merge_warnings(fits), *row_warnings, *left_out])
    warn(comparison.warnings)
    return comparison


def _expand_priors(priors: Iterable[Any], *, chosen: bool) -> list[tuple[Any, Any, bool]]:
    """Expand the user's list to (label, prior, whether the user named it). A named prior's failure is an error."""
    if isinstance(priors, Mapping):
        return [(label, entry, chosen) for label, entry in priors.items()]
    listed, entries = list(priors), []
    named = [entry for entry in listed if isinstance(entry, str)]
    for entry in listed:
        if isinstance(entry, str) and entry in SETS:
            entries += [(None, name, False) for name in SETS[entry] if name not in named]
        else:
            entries.append((None, entry, chosen))
    return entries


def _merge_warnings(fits: dict[str, Fit]) -> list[Alert]:
    """Collect each warning once, with the priors that it holds for unless it holds for all."""
    first: dict[str, Alert] = {}
    sources: dict[Alert, list[str]] = {}
    for label, fit in fits.items():
        for alert in fit.warnings:
            # These warnings hold a figure that differs a little from prior to prior.
            varies = alert.code in ("overdispersion", "excess_zeros", "uneven_zeros", "average_prediction")
            shown = first.setdefault(alert.code if varies else alert, alert)
            sources.setdefault(shown, []).append(label)
    return [
        alert if len(labels) == len(fits) else alert.with_text(f"Under {listing(labels)}: {alert.marked}")
        for alert, labels in sources.items()
    ]
