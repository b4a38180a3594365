"""From a formula and a table to a fit, a PyMC model or a classical report."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Mapping
from inspect import signature
from typing import TYPE_CHECKING, Any

from priorzoo.alerts import Alert, Stage, run_checks, warn
from priorzoo.analysis.column_options import Column, named_columns
from priorzoo.analysis.fit import Fit
from priorzoo.analysis.method_run import check_model, run_method
from priorzoo.analysis.model_checks import model_warnings
from priorzoo.analysis.prior_only import fit_prior
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.survey_options import Survey
from priorzoo.arguments import checked, checked_level, whole_number
from priorzoo.classical.glm import GLM
from priorzoo.classical.record import GLMRecord
from priorzoo.classical.selection import require_estimable
from priorzoo.data import Table, read_table
from priorzoo.diagnostics.convergence.assessment import AMPLE_ESS, MAX_DRAWS
from priorzoo.errors import InputError, unknown
from priorzoo.formulas import Recipe, build_design
from priorzoo.inference.method import Run
from priorzoo.inference.modes.mle import maximise, require_finite_maximum
from priorzoo.inference.registry import find_method, method_for_model, method_for_regression
from priorzoo.inference.run_length import first_draws
from priorzoo.inference.two_parts import fitting as by_part
from priorzoo.messages import option
from priorzoo.models import factory
from priorzoo.models.families import find_family
from priorzoo.models.regression import Regression
from priorzoo.models.two_part import regression_of, require_zero_part
from priorzoo.priors import Flat
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import DEFAULT_PRIOR

if TYPE_CHECKING:
    import pymc as pm

DEFAULT_DRAWS = 4_000


@checked
def specify(
    formula: Any,
    data: Any,
    *,
    family: str = "binomial",
    zero: str | None = None,
    link: str | None = None,
    prior: Any = None,
    scaling: str = "standard",
    trials: Column = None,
    exposure: Column = None,
    frequency: Column = None,
    success: object = None,
    reference: Mapping[str, object] | None = None,
    group_prior: Any = None,
) -> Regression:
    """The regression that these arguments describe."""
    found = find_family(family)
    if zero is not None:
        require_zero_part(found)
    chosen_link, chosen_prior = found.link(link), DEFAULT_PRIOR if prior is None else parse(prior)
    table, names = named_columns(table_for(formula, data), trials=trials, exposure=exposure, frequency=frequency)
    baselines = {column: str(level) for column, level in (reference or {}).items()}
    success = None if success is None else str(success)
    recipe = Recipe(formula, found.kind, success=success, reference=baselines, zero=zero, **names)
    sd_prior = None if group_prior is None else parse(group_prior)
    design = build_design(recipe, table, wide=chosen_prior.learns_scales)
    return regression_of(design, found, chosen_link, chosen_prior, scaling, sd_prior)


def table_for(formula: object, data: Any) -> Table:
    """The data as a table, once the formula is known to have come first."""
    if not isinstance(formula, str):
        raise InputError("The formula comes first, as text such as 'y ~ x', and then the data.")
    return read_table(data)


def check_options(caller: Callable[..., Any], options: Iterable[str], *ignored: str) -> None:
    """Refuse a keyword meant for `specify` that is misspelt, or that the caller would ignore."""
    parameters = (*signature(caller).parameters.values(), *signature(specify).parameters.values())
    known = [one.name for one in parameters if one.kind is one.KEYWORD_ONLY and one.name not in ignored]
    for name in options:
        if name not in known:
            raise unknown(f"argument of {caller.__name__}:", name, dict.fromkeys(known))


def run_settings(
    draws: int, chains: int, seed: int | None, level: float = 0.95, effective_size: int | None = None
) -> Run:
    """Validate the sampler's settings. With no seed, one is drawn, and the fit records it."""
    seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)
    draws, chains = whole_number("draws", draws, 10, MAX_DRAWS), whole_number("chains", chains, 1, 64)
    if effective_size is not None:
        if draws != DEFAULT_DRAWS:
            raise InputError(f"{option('effective_size')} decides the number of draws. Give it or {option('draws')}.")
        effective_size = whole_number("effective_size", effective_size, 1, MAX_DRAWS // 10)
        effective_size = max(effective_size, AMPLE_ESS)  # With less, the check of the intervals' bounds would warn.
        draws = first_draws(effective_size, chains)
    return Run(draws, chains, seed, checked_level(level), effective_size)


@checked
def fit(
    formula: Any,
    data: Any,
    *,
    family: str = "binomial",
    link: str | None = None,
    prior: Any = None,
    method: str | None = None,
    scaling: str = "standard",
    trials: Column = None,
    exposure: Column = None,
    frequency: Column = None,
    success: object = None,
    reference: Mapping[str, object] | None = None,
    group_prior: Any = None,
    zero: str | None = None,
    weights: Column = None,
    cluster: Column = None,
    strata: Column = None,
    group: Column = None,
    group_weights: Column = None,
    group_size: Column = None,
    weight_scaling: str = "none",
    prior_only: bool = False,
    level: float = 0.95,
    draws: int = DEFAULT_DRAWS,
    effective_size: int | None = None,
    chains: int = 4,
    seed: int | None = None,
) -> Fit:
    """Fit a Bayesian regression.

    Parameters
    ----------
    formula : str
        Such as "bought ~ offer + age".
    data : path, frame or dict
        Anything that `read_table` takes.
    family : str
        binomial, betabinomial, poisson, negbin, genpoisson, zero_inflated_poisson, zero_inflated_negbin,
        hurdle_poisson, hurdle_negbin, gaussian or gamma.
    link : str, optional
        For a binomial: logit, probit, cloglog or loglog.
    prior : Prior, str, dict or PyMC distribution, optional
        Such as "normal(variance=6.25)". The default is student(df=3, mean=0, variance=3.125), or the method's own.
        A dictionary gives terms and extra parameters priors in their own units, and "*" stands for the other terms.
    method : str, optional
        "slice", except that a PyMC prior gets "nuts", or under spike-and-slab "pymc".
    scaling : {"standard", "none"}
        Whether the prior is on centred, scaled predictors or on the raw coefficients.
    trials, exposure, frequency : str or array, optional
        The trials behind each count of successes, the exposure of each count, and how many equal rows each row stands
        for. These, and the survey's columns below, are given by name or as values.
    success : optional
        The response's level that counts as a success.
    reference : dict, optional
        The baseline level of each factor named.
    group_prior : str, optional
        The prior of each group term's standard deviation, on the prior's scaling. The default is half_normal(scale=1).
    zero : str, optional
        For a hurdle or zero inflation: the zeros' own logistic regression, such as "~ age + (1|region)". Its rows are
        named zero:TERM, and give the log odds of a count above 0 (a hurdle) or of an added zero, which is sampled by
        "nuts". Left out, every row has the same `zero_share`.
    weights, cluster, strata : str or array, optional
        A survey's design.
    group : str or array, optional
        Each of its levels gets a random intercept.
    group_weights, group_size : str or array, optional
        Each group's survey weight, or its population.
    weight_scaling : {"none", "effective", "size"}
        Of the weights within groups.
    prior_only : bool
        Draw from the prior and leave out the likelihood, to see what the prior implies for these rows.
    level : float
        The probability of the intervals.
    draws, chains : int
        The draws of each chain, and the number of chains.
    effective_size : int, optional
        In place of `draws`: sample until every row of the summary has this effective sample size, or 1,000 if more.
    seed : int, optional
        The same seed gives the same result.

    Returns
    -------
    Fit
        Its figures are in the data's own units. Read its `warnings`.

    Examples
    --------
    >>> import priorzoo as pz
    >>> fit = pz.fit("quoted ~ incentive + years", pz.example("insurance"), seed=1)
    >>> fit.summary().loc["years", ["lower", "upper"]].round(1).tolist()
    [-0.8, -0.5]
    """
    run, given = run_settings(draws, chains, seed, level, effective_size), None if prior is None else parse(prior)
    table, names = named_columns(
        table_for(formula, data),
        weights=weights,
        cluster=cluster,
        strata=strata,
        group=group,
        group_weights=group_weights,
        group_size=group_size,
    )
    survey = Survey(**names, weight_scaling=weight_scaling)
    chosen = find_method(method) if method else method_for_model(given)
    regression = specify(
        survey.formula(formula),
        table,
        family=family,
        link=link,
        prior=given if given and chosen.uses_prior else chosen.default_prior,
        scaling=scaling,
        trials=trials,
        exposure=exposure,
        frequency=frequency,
        success=success,
        reference=reference,
        group_prior=group_prior,
        zero=zero,
    )
    if not method:
        chosen = method_for_regression(regression)
    regression, chosen = survey.apply(regression, chosen, table)
    fitted = fit_prior(regression, chosen, run) if prior_only else run_method(regression, chosen, run)
    if not (survey.cluster or prior_only):
        fitted.warnings.extend(model_warnings(Stage.UNUSED_COLUMNS, fitted, table))
    if given and not chosen.uses_prior and not given.flat:
        text = f"Method '{chosen.name}' takes no prior, so {given.label} was not used."
        fitted.warnings.append(Alert("prior_ignored", text))
    warn(fitted.warnings)
    return Fit(fitted)


def model(formula: str, data: Any, *, group: Column = None, **options: Any) -> pm.Model:
    """The PyMC model of a regression, to sample or extend in plain PyMC.

    Parameters
    ----------
    formula : str
        Such as "bought ~ offer + age".
    data : path, frame or dict
        Anything that `read_table` takes.
    group : str or array, optional
        Each of its levels gets a random intercept.
    **options
        `fit`'s family, zero, link, prior, group_prior, scaling, trials, exposure, frequency, success and reference.

    Returns
    -------
    pymc.Model
        `beta` is in the data's units, along the dimension "term". `x`, `observed`, `trials` and `exposure` are
        `pm.Data`.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.model("quoted ~ years", pz.example("insurance"), prior="laplace").coords["term"]
    ('Intercept', 'years')
    """
    check_options(model, options)
    table, names = named_columns(table_for(formula, data), group=group)
    survey = Survey(group=names["group"])
    regression = specify(survey.formula(formula), table, **options)
    if survey.group:
        regression, _ = survey.apply(regression, find_method("nuts"), table)
    findings = by_part.identify(regression, by_part.collapse_parts(regression), find_method("nuts"))
    warn([*regression.design.notes, *regression.placed_prior.notes, *findings.notes])
    return factory.build(regression)


def glm(formula: str, data: Any, *, family: str = "binomial", level: float = 0.95, **options: Any) -> GLM:
    """The classical analysis: maximum likelihood with tests, residuals and model selection.

    Parameters
    ----------
    formula : str
        Such as "bought ~ offer + age".
    data : path, frame or dict
        Anything that `read_table` takes.
    family : str
        As in `fit`. "gaussian" is least squares.
    level : float
        The probability of the intervals.
    **options
        `fit`'s link, trials, exposure, frequency, success and reference.

    Returns
    -------
    GLM

    Examples
    --------
    >>> import priorzoo as pz
    >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
    >>> model.summary().loc["years", ["estimate", "sd"]].round(3).tolist()
    [-0.643, 0.082]
    """
    check_options(glm, options, "prior", "scaling", "group_prior")
    table = table_for(formula, data)
    regression = specify(formula, table, family=family, prior=Flat(), **options)
    regression.require_one_part("The classical analysis", f"Use fit, with {option('method', 'mle')}.")
    if regression.design.groups:
        raise InputError("The classical analysis takes no group terms. Use fit, or make the groups a factor with C().")
    require_estimable(regression)
    maximum = maximise(regression)
    require_finite_maximum(regression, maximum.result)
    fitted = Fitted(regression, "mle", run_settings(10, 1, 0), maximum.result, [], "none")
    check_model(fitted)
    for alert in run_checks(Stage.UNUSED_COLUMNS, fitted, table):
        fitted.warnings.append(alert.with_text(f"{alert.marked} That takes fit, and not glm."))
    report = GLM(GLMRecord(regression, maximum, checked_level(level), tuple(fitted.warnings), regression.design))
    warn(report.warnings)
    return report
