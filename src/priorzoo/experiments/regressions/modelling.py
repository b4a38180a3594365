"""An experiment's regressions.

Segments and targeting come from a working regression, which is binomial, Poisson or normal whatever the response's own
distribution. Under those three a fitted mean is a ratio of totals, as the verdict's is. Its likelihood is divided by a
dispersion, so that its lifts are as uncertain as the units say (Wedderburn's quasi-likelihood).
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from priorzoo.analysis.fitting import specify
from priorzoo.arrays import Array
from priorzoo.data import Table, quote, read_table
from priorzoo.data.levels import Factor, to_pandas
from priorzoo.errors import InputError
from priorzoo.experiments.estimation.prior_from_range import prior_for_lifts
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY, COUNTS
from priorzoo.experiments.regressions.study import Study
from priorzoo.formulas import model_columns, offset_columns, predictors
from priorzoo.messages import option
from priorzoo.models.families import FAMILIES, find_family
from priorzoo.models.regression import Regression
from priorzoo.priors import Normal, Prior
from priorzoo.priors.by_term import REST, ByTerm, with_named_priors
from priorzoo.priors.fixed.learned import Learned
from priorzoo.priors.positive import HalfNormal

_MOST_FIXED_LEVELS = 20
"""A factor with more levels is a random effect. It is a judgement, which trades shrinkage for fewer parameters."""
SEGMENT_SD_PRIOR = HalfNormal(scale=0.3)
"""The prior of the sd of an offer's log ratio between segments. It is a judgement: a wider one finds real differences
sooner, and lets more small segments win by noise.
"""
_ENOUGH_TO_TELL = 20
"""The degrees of freedom from which a lack of overdispersion is believed. It is a judgement, at which the estimated
dispersion has an sd of about 0.3.
"""


def formula_columns(formula: str, table: Table, response: str, treatment: str | None) -> dict[str, bool]:
    """The columns that a formula uses besides the treatment, and whether it takes each as labels.

    A faulty formula is refused here, by the table's own lines.
    """
    left, _, right = formula.rpartition("~")
    if left.strip() and table.find(left.strip().strip("`")) != response:
        raise InputError(f"The formula's response must be {quote(response)}. Or start it with the ~.")
    placeholder = table.with_values(response, np.ones(len(table)))
    design = specify(f"{quote(response)} ~ {right}", placeholder, family="poisson", prior="ridge").design
    if treatment and treatment not in map(table.resolve, predictors(design)):
        raise InputError(f"{option('formula')} must hold the treatment, {quote(treatment)}.")
    assert design.frame is not None
    used = {table.resolve(name): design.frame[name] for name in (*model_columns(design), *offset_columns(design))}
    return {name: isinstance(column.dtype, pd.CategoricalDtype) for name, column in used.items() if name != treatment}


def validate_family(study: Study) -> None:
    """Refuse a family that cannot take the response."""
    family, roles = study.options.family, study.roles
    if family is not None and (find_family(family).kind == "binary") != roles.scale.is_rate:
        raise InputError(f"The {family} family does not go with {option('kind', roles.kind)}. Change one.")


def working_family(study: Study) -> str:
    """The family whose link suits the response's range."""
    if study.roles.scale.is_rate:
        return "binomial"
    return "gaussian" if study.observations.is_signed else "poisson"


def working_link(study: Study) -> str:
    """That family's link."""
    return {"binomial": "logit", "poisson": "log", "gaussian": "identity"}[working_family(study)]


def working_variance(study: Study, means: Array) -> Array:
    """Return the working family's variance function at these means, for a size of 1 and before the dispersion."""
    family, rows = working_family(study), study.observations
    if family != "gaussian":
        return means * (1 - means) if family == "binomial" else means
    sized = rows.take(np.flatnonzero(rows.size > 0))
    units = replace(sized, unit=None).units()
    return np.full(len(means), units.copies @ (units.residuals**2 / units.size) / units.counts.sum() + 1e-300)


def working_regression(study: Study, dispersion: float) -> Regression:
    """Build the working regression on every row that has a size, with the covariates and segments."""
    rows, family = study.observations, working_family(study)
    is_whole = family != "gaussian" and (rows.total == np.floor(rows.total)).all()
    response = rows.total if is_whole else np.zeros(len(rows))  # A placeholder, since a design refuses other values.
    regression = _build_regression(study, family, response, _without_extras(study))
    design = regression.design
    total, size = rows.total[design.rows], rows.size[design.rows]
    weights = None if dispersion == 1 else design.copies / dispersion
    if family == "gaussian":
        total, weights = total / size, design.copies * size / dispersion
    return replace(regression, design=replace(design, y=total, weights=weights))


def totals_regression(study: Study, dispersion: float) -> Regression:
    """Build the working regression with the treatment alone, on each arm's totals."""
    roles, units, family = study.roles, study.observations.units(), working_family(study)
    assert roles.treatment is not None
    rows_per_arm = 2 if family == "gaussian" else 1
    arm, size = np.tile(np.arange(units.arms), rows_per_arm), f"{roles.treatment} {roles.response} size"
    labels = pd.Categorical.from_codes(arm, pd.Index(roles.arms))
    regression = specify(
        f"{quote(roles.response)} ~ {quote(roles.treatment)}",
        {roles.treatment: labels, roles.response: 0.0, size: 1.0},  # Placeholders, which are replaced below.
        family=family,
        prior=_without_extras(study),
        trials=size if family == "binomial" else None,
        exposure=size if family == "poisson" else None,
    )
    weights = None if dispersion == 1 else np.full(len(arm), 1 / dispersion)
    design = replace(regression.design, y=units.totals, weights=weights)
    if family == "binomial":
        design = replace(design, trials=units.sizes)
    elif family == "poisson":
        design = replace(design, exposure=units.sizes)
    else:  # Two points an arm carry its mean and its variance.
        offsets = np.repeat([-1, 1], units.arms) * np.sqrt(working_variance(study, units.ratios))[arm]
        design = replace(design, y=units.ratios[arm] + offsets, weights=units.sizes[arm] / 2 / dispersion)
    return _with_lift_prior(replace(regression, design=design), study)


def descriptive_regression(study: Study, *, is_exact: bool) -> Regression:
    """The regression that the user can inspect, in a family made for the response's own distribution."""
    roles, total, family = study.roles, study.observations.total, study.options.family
    if family is None and roles.kind == AMOUNTS and total.min() == 0:
        buyers = replace(roles, response=f"{roles.response} above 0", kind=BINARY, exposure=None, success="1")
        buyers = replace(buyers, scale=replace(roles.scale, is_rate=True))
        rows = replace(study.observations, total=(total > 0).astype(float), size=np.ones(len(total)))
        study = replace(study, roles=buyers, observations=rows)
        return _build_regression(study, "binomial", rows.total, _without_extras(study))
    family = family or _own_family(study, is_exact)
    response = total.round() if find_family(family).discrete else total
    return _build_regression(study, family, response, study.options.prior)


def with_table_rows(regression: Regression, study: Study) -> Regression:
    """Label a regression's rows as they are in the user's table."""
    rows, design = study.observations, regression.design
    position = rows.position[design.rows]
    index = None if rows.index is None else rows.index[position]
    return replace(regression, design=replace(design, rows=position, index=index))


def _own_family(study: Study, is_exact: bool) -> str:
    """Choose the family that suits the response's own distribution, with overdispersion unless the rows show none."""
    rows, plain = study.observations, working_family(study)
    if plain == "gaussian" or study.roles.kind == BINARY or is_exact:
        return plain
    if study.roles.kind == AMOUNTS:
        return "gamma"
    units = replace(rows, unit=None).units()
    spare = units.counts.sum() - units.arms
    variances = np.maximum(working_variance(study, units.ratios)[units.arm] * units.size, 1e-300)
    if spare >= _ENOUGH_TO_TELL and units.copies @ (units.residuals**2 / variances) <= spare:
        return plain
    return "negbin" if study.roles.kind == COUNTS else "betabinomial"


def _without_extras(study: Study) -> Prior | None:
    """The user's prior, less what it says of parameters that only the descriptive family has."""
    prior = study.options.prior
    if not isinstance(prior, ByTerm):
        return prior
    extras = {extra.name for family in FAMILIES.values() for extra in family.extras} - set(study.observations.columns)
    return ByTerm.of({name: own for name, own in prior.terms if name not in extras} | {REST: prior.rest})


def _build_regression(study: Study, family: str, response: Array, prior: Prior | None) -> Regression:
    """Build the regression of this response on the study's terms."""
    roles, table = study.roles, _table(study, response)
    terms, takes_exposure = _terms(study, table), find_family(family).kind == "count"
    if roles.exposure and family == "gamma":
        terms.append(f"offset(log({quote(roles.exposure)}))")
    regression = specify(
        f"{quote(roles.response)} ~ {' + '.join(terms) or 1}",
        table,
        family=family,
        prior=prior,
        trials=roles.trials,
        exposure=roles.exposure if takes_exposure else None,
        frequency=roles.frequency,
        success=roles.success if roles.success != "1" else None,
    )
    pooled = [term for term in regression.design.groups if roles.treatment in term.columns]
    named = with_named_priors(regression.prior, {term.sd: SEGMENT_SD_PRIOR for term in pooled})
    sized = np.flatnonzero(study.observations.size > 0)
    design = replace(regression.design, rows=sized[regression.design.rows], index=None)
    return _with_lift_prior(replace(regression, design=design, prior=named), study)


def _table(study: Study, response: Array) -> Table:
    """Build the regression's table from the rows that have a size."""
    roles, rows = study.roles, study.observations
    columns = {name: to_pandas(values) for name, values in rows.columns.items()} | {roles.response: response}
    if roles.success not in (None, "1"):
        answers = pd.Index([f"not {roles.success}", roles.success])
        columns[roles.response] = pd.Categorical.from_codes(response.astype(int), answers)
    if roles.treatment:
        columns[roles.treatment] = pd.Categorical.from_codes(rows.arm, pd.Index(roles.arms))
    for name, values in ((roles.base, rows.size), (roles.frequency, rows.copies)):
        if name:
            columns[name] = values
    return roles.with_bands(read_table({name: values[rows.size > 0] for name, values in columns.items()}))


def _terms(study: Study, table: Table) -> list[str]:
    """The treatment, the covariates and the segments, and then the treatment's pooled effects in each segment."""
    roles, formula = study.roles, study.options.formula
    segments = [segmenter.column for segmenter in roles.segmenters]
    if formula is not None:
        terms = [formula.rpartition("~")[2].strip()]
    else:
        terms = [quote(roles.treatment)] if roles.treatment else []
    for name in dict.fromkeys([*roles.covariates, *segments]):
        is_period = roles.treatment is not None and names.period_noun(name) is not None
        terms.append(_term(table, name, as_levels=name in segments or is_period, is_date=name in roles.dates))
    return terms + [f"(1|{quote(roles.treatment or '')}:{quote(name)})" for name in segments]


def _term(table: Table, name: str, *, as_levels: bool, is_date: bool) -> str:
    """Write a column's term. Dates, and factors with many levels, are random effects."""
    is_factor = isinstance(table.cleaned(name)[0], Factor)
    if not (is_factor or as_levels):
        return quote(name)
    if is_date or table.count_distinct(name) > _MOST_FIXED_LEVELS:
        return f"(1|{quote(name)})"
    return quote(name) if is_factor else f"C({quote(name)})"


def _with_lift_prior(regression: Regression, study: Study) -> Regression:
    """Give the treatment's coefficients the prior that past tests or a range of plausible lifts state, if any does."""
    lifts, treatment = study.options.plausible_lift, study.roles.treatment
    if lifts is None and study.options.learned is None:
        return regression
    if treatment is None or treatment not in regression.design.blocks:
        subject = "A learned prior" if lifts is None else option("plausible_lift")
        raise InputError(f"{subject} needs a treatment that is a plain term of the formula.")
    if lifts is None:
        prior: Prior = learned_prior(study)
    elif regression.link.name == "identity":
        raise InputError(f"{option('plausible_lift')} is a ratio, which amounts below 0 do not have. Leave it out.")
    else:
        loc, scale = prior_for_lifts(lifts, _rate(study, slice(1)))
        prior = Normal(loc=loc, scale=scale)
    return regression.with_prior(with_named_priors(regression.prior, {treatment: prior}))


def learned_prior(study: Study) -> Learned:
    """The study's learned prior, on its own link."""
    assert study.options.learned is not None
    return study.options.learned.on_link(working_link(study), _rate(study, slice(None)))


def _rate(study: Study, arms: slice) -> float | None:
    """The rate over these arms, kept off 0 and 1. None unless the response is a proportion."""
    units = study.observations.units()
    return (units.totals[arms].sum() + 0.5) / (units.sizes[arms].sum() + 1) if study.roles.scale.is_rate else None
