"""Residuals, influence, predictions and variance inflation factors of a maximum-likelihood fit."""

from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import warn
from priorzoo.arrays import Array
from priorzoo.classical.record import GLMRecord
from priorzoo.diagnostics.collinearity import qr_r_factor
from priorzoo.formulas import NewRows
from priorzoo.formulas.new_data.realignment import RowEstimates, estimates_by_row
from priorzoo.inference.result import critical_value


def residuals(model: GLMRecord) -> pd.DataFrame:
    """Each row's fitted mean, residuals and influence."""
    design = model.design
    mean, pearson = model.mean(design.x, design.offset) * design.size, model.pearson()
    table = {"observed": design.y, "fitted": mean, "residual": design.y - mean, "pearson": pearson}
    if model.has_deviance:
        fitted, leverage = model.in_statsmodels, model.leverage()
        with np.errstate(divide="ignore", invalid="ignore"):
            rest = np.where(leverage > 1 - 1e-10, np.nan, 1 - leverage)
            deviance, standardised = fitted.resid_deviance, pearson / np.sqrt(fitted.scale * rest)
            scale = (fitted.deviance - deviance**2 / rest) / (model.df - 1) if model.estimates_scale else 1.0
            table |= {
                "deviance": deviance,
                "anscombe": fitted.resid_anscombe_unscaled,
                "leverage": leverage,
                "standardised": standardised,
                "studentised": np.sign(deviance) * np.sqrt((deviance**2 + leverage * pearson**2 / rest) / scale),
                "cook": standardised**2 * leverage / (len(model.beta) * rest),
            }
    return pd.DataFrame(table, index=design.row_index)


def predict(model: GLMRecord, data: Any = None, *, keep: bool = False, incomplete: str = "refuse") -> pd.DataFrame:
    """The mean with its confidence interval, and for a linear model a prediction interval."""

    def figures(rows: NewRows | None) -> RowEstimates:
        given = rows or model.source
        return _prediction_table(model, given.x, given.offset), []

    table = estimates_by_row(model.source, data, keep, incomplete, figures)
    warn(table.attrs["warnings"])
    return table


def _prediction_table(model: GLMRecord, x: Array, offset: Array) -> pd.DataFrame:
    x = x[:, [model.source.terms.index(term) for term in model.design.terms]]
    variance = model.maximum.result.variance_along(np.column_stack([x, *_delta_method_columns(model, x, offset)]))
    quantile = critical_value(model.level, model.maximum.result.df)
    bounds = np.sort([model.mean(x, offset + side * quantile * np.sqrt(variance)) for side in (-1, 1)], axis=0)
    table = {"estimate": model.mean(x, offset), "lower": bounds[0], "upper": bounds[1]}
    if model.linear:
        margin = quantile * np.sqrt(variance + model.in_statsmodels.scale)
        table |= {"prediction_lower": table["estimate"] - margin, "prediction_upper": table["estimate"] + margin}
    return pd.DataFrame(table)


def _delta_method_columns(model: GLMRecord, x: Array, offset: Array) -> list[Array]:
    """For each extra parameter, the change in the linear predictor that moves the mean as a unit of it does."""
    regression, extras, step = model.regression, np.array(model.maximum.extras), 1e-6
    if not any(extra.moves_mean for extra in regression.extras):
        return []
    eta = np.maximum(x @ model.beta + offset, -500)

    def change(along_eta: float, along_extras: Any) -> Array:
        moved = regression.family.mean(regression.link, eta + along_eta, *(extras + along_extras))
        return moved - regression.family.mean(regression.link, eta, *extras)

    return [change(0, step * unit) / change(step, 0) for unit in np.eye(len(extras))]


def vif(model: GLMRecord) -> pd.Series:
    """How far the other columns inflate each coefficient's variance."""
    start = int(model.design.has_intercept)
    x = model.design.x[:, start:]
    if model.design.has_intercept:
        x = x - np.average(x, axis=0, weights=model.design.copies)
    x = x * np.sqrt(model.design.copies)[:, None]
    x = x / np.linalg.norm(x, axis=0)
    factors = (np.linalg.inv(qr_r_factor(x.T)) ** 2).sum(axis=1)
    return pd.Series(factors, pd.Index(model.design.terms[start:], name="term"), name="vif")


def added_variable(model: GLMRecord, column: int) -> tuple[Array, Array]:
    """A column and the working response, both less what the other columns explain."""
    fitted = model.in_statsmodels
    root = np.sqrt(fitted.model.var_weights * fitted.family.weights(fitted.mu))
    x = model.design.x * root[:, None]
    others = np.linalg.qr(np.delete(x, column, axis=1))[0]
    own = x[:, column] - others @ (others.T @ x[:, column])
    return own, root * fitted.resid_working + model.beta[column] * own
