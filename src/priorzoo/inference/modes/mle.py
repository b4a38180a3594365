"""Maximum likelihood for every family, and likelihood-ratio tests for trend and for dispersion.

    statistic = 2 (log L of the full model - log L of the null),  against a chi-square

Where the null lies on a boundary, the p-value is halved (Self and Liang 1987). Gaussian and gamma responses are fitted
by statsmodels, with Pearson's estimate of the dispersion, as in R.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.diagnostics.collinearity import qr_r_factor
from priorzoo.errors import InputError, ignoring
from priorzoo.inference.modes import estimators
from priorzoo.inference.result import Result, critical_value, wald
from priorzoo.messages import option
from priorzoo.models.collapse import collapse
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows

_LINKS = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog", "loglog": "LogLog", "inverse": "InversePower"}

_UNBOUNDED_SD = 30.0
"""An extra parameter whose log has this standard error is not bounded by the data. A judgement."""


class MleFit(NamedTuple):
    """A fit, its log-likelihood, and the extra parameters at which that was taken."""

    result: Result
    log_likelihood: float
    extras: tuple[float, ...]


def has_free_scale(regression: Regression) -> bool:
    """Whether the dispersion comes from Pearson's statistic, so that tests use t and F."""
    return regression.family.scale_power is not None


def statsmodels_family(regression: Regression, extras: Sequence[float]) -> Any:
    """statsmodels' family with these extra parameters held fixed, or None if it has no such family."""
    from statsmodels.genmod.families import links

    with ignoring():  # It warns of the gamma's own inverse link.
        link = getattr(links, _LINKS.get(regression.link.name, regression.link.name.title()))()
        return regression.family.in_statsmodels(link, *extras)


def statsmodels_fit(regression: Regression, x: Array, extras: Sequence[float], start: Array | None = None) -> Any:
    """statsmodels' GLM of the response on `x`."""
    from statsmodels.genmod.generalized_linear_model import GLM

    design, family = regression.design, statsmodels_family(regression, extras)
    if family is None:
        raise InputError(
            f"The {regression.family.name} family has no deviance or residual leverage. To compare terms, use the"
            " likelihood-ratio tests."
        )
    with ignoring():  # Separation and convergence are checked here, more clearly.
        model = GLM(
            design.y / design.size, x, family, design.offset, var_weights=design.size, freq_weights=design.frequency
        )
        with suppress(ValueError):  # statsmodels' word for steps that overflow.
            fitted = model.fit(start, maxiter=200, tol=1e-11, tol_criterion="params", rtol=1e-11)
            if np.isfinite(fitted.params).all() and (fitted.converged or start is not None):
                return fitted
    raise InputError(f"Maximum likelihood did not converge. Try another {option('link')}, or fewer terms.")


def estimate(regression: Regression, rows: Rows | None = None) -> tuple[Result, Array]:
    """The fit, and the values of its names at the maximum. The caller has ruled out separation and collinearity."""
    if has_free_scale(regression):
        return _with_free_scale(regression)
    found = estimators.maximum_likelihood(regression, collapse(regression) if rows is None else rows)
    return estimators.wald_result(regression, found), regression.to_user(found.theta)


def maximise(regression: Regression, rows: Rows | None = None) -> MleFit:
    """`estimate`, with the log-likelihood."""
    result, values = estimate(regression, rows)
    total = regression.log_likelihood(values, regression.linear_predictor(values)) @ regression.design.copies
    return MleFit(result, float(total), tuple(values[len(regression.design.terms) :].tolist()))


def require_finite_maximum(regression: Regression, result: Result) -> Result:
    """The result, unless the search stopped only for lack of gain. A likelihood ratio needs no such check.

    As a truncated negative binomial's alpha and rate fall together, it tends to the logarithmic distribution.
    """
    assert result.figures is not None
    for j, extra in enumerate(regression.extras, len(regression.design.terms)):
        value, sd = result.figures[j, :2]
        if regression.family.truncated and not extra.range.share and value < 1 and sd > _UNBOUNDED_SD * value:
            raise InputError(
                f"Maximum likelihood has no finite answer: the counts above zero are so skewed that {extra.name} runs"
                f" to 0, and the intercept to minus infinity. Use {option('method', 'slice')}."
            )
    return result


def _with_free_scale(regression: Regression) -> tuple[Result, Array]:
    design, scaling = regression.design, regression.scaling
    n, p = int(design.copies.sum()), len(design.terms)
    if n <= p:
        raise InputError(f"{p} coefficients and a variance need more than {n} rows. Drop terms, or use a prior.")
    fitted = statsmodels_fit(regression, scaling.columns(design.x), [1.0])
    if not fitted.deviance > 1e-24 * float(design.y @ design.y if regression.family.kind == "real" else n):
        raise InputError(f"The terms fit '{design.response}' exactly, so no variance is left to estimate.")
    upper = qr_r_factor(fitted.model.exog.T * np.sqrt(fitted.model.iweights * fitted.family.weights(fitted.mu)))
    root = scaling.matrix @ np.linalg.inv(upper) * math.sqrt(fitted.scale)
    covariance = root @ root.T
    figures = wald(scaling.matrix @ fitted.params, covariance, critical_value(df=n - p))
    # Like R, report Pearson's estimate of the dispersion, and take the likelihood at deviance / n.
    power = regression.family.scale_power
    figures = np.vstack([figures, [fitted.scale**power, *[math.nan] * 3]])
    result = Result(regression.names, figures, np.pad(covariance, (0, 1)), df=n - p, root=np.pad(root, (0, 1)))
    return result, np.r_[figures[:p, 0], (fitted.deviance / n) ** power]


def dispersion_and_trend(regression: Regression, full: MleFit) -> pd.DataFrame:
    """Test a family against any that it extends or inflates, and all slopes against none, refitting the dispersion."""
    from scipy.special import chdtrc

    design, rows = regression.design, {}
    slopes = range(1, len(design.terms)) if design.has_intercept else range(0)
    family, nulls = regression.family, {}
    if family.extends:
        added = len(family.extras) - len(family.extends.extras)
        nulls["dispersion"] = replace(regression, family=family.extends), added
    if family.inflates:
        nulls["zeros"] = replace(regression, family=family.inflates), 1
    if slopes:
        nulls["trend"] = replace(regression, design=design.without(slopes)), len(slopes)
    for name, (null, df) in nulls.items():
        statistic = max(2 * (full.log_likelihood - maximise(null).log_likelihood), 0.0)
        p_value = chdtrc(df, statistic)
        # Where the plainer family lies on an upper bound of the other, the tail is halved (Self and Liang 1987).
        on_edge = name == "dispersion" and any(extra.bound and extra.bound.u > 0 for extra in family.extras)
        if (on_edge or name == "zeros") and statistic > 1e-8:
            p_value /= 2
        rows[name] = {"likelihood_ratio": statistic, "df": df, "p_value": p_value}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("test")
