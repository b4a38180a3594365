"""Maximum likelihood for every family, and likelihood-ratio tests for trend and for dispersion."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.diagnostics.collinearity import triangle
from priorzoo.errors import InputError
from priorzoo.inference.modes import estimators
from priorzoo.inference.result import Result, critical_value, wald
from priorzoo.models.collapse import collapse
from priorzoo.models.families import FAMILIES
from priorzoo.models.regression import Regression

_LINKS = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog", "loglog": "LogLog", "inverse": "InversePower"}


class Maximum(NamedTuple):
    """A fit, its log-likelihood, and the dispersion at which that was taken."""

    result: Result
    log_likelihood: float
    dispersion: float


def has_free_scale(regression: Regression) -> bool:
    """Whether the dispersion comes from Pearson's statistic, so that tests use t and F."""
    return regression.family.kind in ("real", "positive")


def statsmodels_fit(regression: Regression, x: Array, alpha: float = math.inf, start: Array | None = None) -> Any:
    """statsmodels' GLM of the response on `x`. A negative binomial's `alpha` is held fixed."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    design, name = regression.design, regression.family.name
    if name == "genpoisson":
        raise InputError("The generalized Poisson has no deviance or leverage. Use --family negbin for these.")
    link = getattr(families.links, _LINKS.get(regression.link.name, regression.link.name.title()))()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Separation and convergence are checked here, with better messages.
        if name == "negbin" and alpha < 1e8:
            family = families.NegativeBinomial(link, alpha=1 / alpha)
        else:
            family = getattr(families, "Poisson" if name == "negbin" else name.title())(link)
        model = GLM(
            design.y / design.size,
            x,
            family,
            offset=design.offset,
            var_weights=design.size,
            freq_weights=design.frequency,
        )
        with suppress(ValueError):  # statsmodels' word for steps that overflow.
            fitted = model.fit(start, maxiter=200, tol=1e-11, tol_criterion="params", rtol=1e-11)
            if np.isfinite(fitted.params).all() and (fitted.converged or start is not None):
                return fitted
    raise InputError("Maximum likelihood did not converge. Try another --link, or fewer terms.")


def maximise(regression: Regression) -> Maximum:
    """The maximum-likelihood fit. The caller has ruled out separation and collinearity."""
    design = regression.design
    if has_free_scale(regression):
        result, dispersion = _with_free_scale(regression)
    else:
        found = estimators.maximum_likelihood(regression, collapse(regression))
        result, dispersion = estimators.in_user_units(regression, found), regression.to_user(found.theta)[-1]
    assert result.figures is not None
    values = np.r_[result.figures[: len(design.terms), 0], dispersion]
    if regression.family.name == "negbin" and dispersion > 1e8:
        regression = replace(regression, family=FAMILIES["poisson"])
    total = regression.log_likelihood(values, regression.linear_predictor(values)) @ design.copies
    return Maximum(result, float(total), float(dispersion))


def _with_free_scale(regression: Regression) -> tuple[Result, float]:
    design, scaling = regression.design, regression.scaling
    n, p = int(design.copies.sum()), len(design.terms)
    if n <= p:
        raise InputError(f"{p} coefficients and a variance need more than {n} rows. Drop terms, or use a prior.")
    fitted = statsmodels_fit(regression, scaling.columns(design.x))
    if not fitted.deviance > 1e-24 * float(design.y @ design.y if regression.family.kind == "real" else n):
        raise InputError(f"The terms fit '{design.response}' exactly, so no variance is left to estimate.")
    upper = triangle(fitted.model.exog.T * np.sqrt(fitted.model.iweights * fitted.family.weights(fitted.mu)))
    root = scaling.matrix @ np.linalg.inv(upper) * math.sqrt(fitted.scale)
    covariance = root @ root.T
    figures = wald(scaling.matrix @ fitted.params, covariance, critical_value(df=n - p))
    # Like R, report Pearson's estimate of the dispersion, and take the likelihood at deviance / n.
    power = 0.5 if regression.family.kind == "real" else -1.0
    figures = np.vstack([figures, [fitted.scale**power, *[math.nan] * 3]])
    result = Result(regression.names, figures, np.pad(covariance, (0, 1)), df=n - p, root=np.pad(root, (0, 1)))
    return result, (fitted.deviance / n) ** power


def dispersion_and_trend(regression: Regression, full: Maximum) -> pd.DataFrame:
    """Test a count family against the Poisson, and all slopes against none, refitting the dispersion."""
    from scipy.special import chdtrc

    design, rows = regression.design, {}
    slopes = range(1, len(design.terms)) if design.has_intercept else range(0)
    nulls = {"dispersion": (replace(regression, family=FAMILIES["poisson"]), 1)} if regression.dispersion else {}
    if slopes:
        nulls["trend"] = replace(regression, design=design.without(slopes)), len(slopes)
    for name, (null, df) in nulls.items():
        statistic = max(2 * (full.log_likelihood - maximise(null).log_likelihood), 0.0)
        # The Poisson is on the edge of the negative binomials, which halves the tail (Self and Liang 1987).
        halved = name == "dispersion" and regression.family.name == "negbin" and statistic > 1e-8
        rows[name] = {"likelihood_ratio": statistic, "df": df, "p_value": chdtrc(df, statistic) / (1 + halved)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("test")
