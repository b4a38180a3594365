"""The classical tables: coefficients, measures of fit, the analysis of deviance and tests."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from priorzoo.classical.record import GLMRecord
from priorzoo.diagnostics.collinearity import qr_r_factor
from priorzoo.inference.modes.mle import dispersion_and_trend
from priorzoo.inference.result import wald_at_level


def summary(model: GLMRecord) -> pd.DataFrame:
    """The coefficients, with their Wald tests."""
    result = wald_at_level(model.maximum.result, model.regression, model.level)
    table = pd.DataFrame(result.figures, pd.Index(result.names, name="term"), ["estimate", "sd", "lower", "upper"])
    table["statistic"] = (table["estimate"] / table["sd"]).iloc[: len(model.beta)]
    return table.assign(p_value=model.p_value(table["statistic"] ** 2, 1))


def statistics(model: GLMRecord) -> pd.Series:
    """The measures of fit that the family has."""
    design = model.design
    values: dict[str, float] = {"rows": model.rows, "df_residual": model.df, **model.information_criteria()}
    pearson = float(design.copies @ model.pearson() ** 2)
    values |= {"pearson": pearson, "dispersion": pearson / model.df if model.df else math.nan}
    if model.has_deviance:
        values |= {"deviance": model.in_statsmodels.deviance, "null_deviance": _deviance_with(model, model.intercept)}
    if model.linear:
        values |= _linear_model_statistics(model, values["deviance"], values["null_deviance"])
    return pd.Series(values, name="value", dtype=float).rename_axis("statistic")


def _linear_model_statistics(model: GLMRecord, residual: float, total: float) -> dict[str, float]:
    """A linear model's own statistics, from its sums of squares."""
    from statsmodels.stats.stattools import durbin_watson

    design, errors = model.design, model.pearson()
    slopes = len(model.beta) - design.has_intercept
    explained = (total - residual) / (residual / model.df)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "r_squared": 1 - residual / total,
            "adjusted_r_squared": 1 - residual / total * (model.df + slopes) / model.df,
            "f": explained / slopes if slopes else math.nan,
            "f_p_value": model.p_value(explained, slopes) if slopes else math.nan,
            # Counted rows have lost their order.
            "durbin_watson": durbin_watson(errors) if design.frequency is None else math.nan,
            "press": float(design.copies @ (errors / (1 - model.leverage())) ** 2),
        }


def _deviance_with(model: GLMRecord, columns: list[int]) -> float:
    """The deviance with only these columns, at this fit's dispersion."""
    if columns:
        smaller = model.without(set(range(len(model.beta))) - set(columns))
        return float(smaller.refitted(model.maximum.extras).deviance)
    full = model.in_statsmodels.model
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = full.family.fitted(model.design.offset)
        return float(full.family.deviance(full.endog, mean, full.var_weights, full.freq_weights))


def anova(model: GLMRecord) -> pd.DataFrame:
    """The analysis of deviance, adding terms in order."""
    columns = model.intercept
    rows, before = {}, _deviance_with(model, columns)
    for term in model.terms:
        df, columns = len(model.design.blocks[term]), [*columns, *model.design.blocks[term]]
        after = _deviance_with(model, columns)
        drop = before - after
        scaled = max(drop, 0.0) / model.in_statsmodels.scale
        f_test = {"f": scaled / df} if model.estimates_scale else {}
        rows[term] = {"df": df, "deviance": drop, "mean": drop / df, **f_test, "p_value": model.p_value(scaled, df)}
        before = after
    rows["Residual"] = {"df": model.df, "deviance": before, "mean": before / model.df if model.df else math.nan}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")


def test(model: GLMRecord, drop: str | Iterable[str] | None = None) -> pd.DataFrame:
    """Wald and likelihood-ratio tests of dropping terms together, or by default each in turn and then all."""
    if drop is None:
        sets = {term: [term] for term in model.terms if len(model.design.blocks[term]) < len(model.beta)}
        if model.design.has_intercept and len(model.terms) > 1:
            sets["(all)"] = model.terms
    else:
        terms = [drop] if isinstance(drop, str) else list(drop)
        sets = {" + ".join(terms): terms}
    rows = {name: _test_columns(model, model.design.columns_of(terms)) for name, terms in sets.items()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    if drop is None and (model.regression.family.extends or model.regression.family.inflates):
        tested = dispersion_and_trend(model.regression, model.maximum).drop("trend", errors="ignore")
        table = pd.concat([table, tested.rename(index="({})".format)])
    return table.rename_axis("dropped")


def _test_columns(model: GLMRecord, columns: list[int]) -> dict[str, float]:
    null, df, beta = model.without(columns), len(columns), model.beta[columns]
    if (root := model.maximum.result.root) is None:
        wald = float(beta @ np.linalg.solve(model.covariance[np.ix_(columns, columns)], beta))
    else:
        wald = float((np.linalg.solve(qr_r_factor(root[columns]).T, beta) ** 2).sum())
    ratio = max(2 * (model.maximum.log_likelihood - null.maximum.log_likelihood), 0.0)
    row = {"df": df, "wald": wald, "wald_p_value": model.p_value(wald, df), "likelihood_ratio": ratio}
    if model.estimates_scale:
        ratio = max(null.in_statsmodels.deviance - model.in_statsmodels.deviance, 0.0) / model.in_statsmodels.scale
        row["f"] = ratio / df
    row["p_value"] = model.p_value(ratio, df)
    if model.linear:
        row["mallows_cp"] = null.mallows_cp(model)
    return row
