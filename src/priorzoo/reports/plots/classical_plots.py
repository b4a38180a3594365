"""Residual plots of a maximum-likelihood fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from priorzoo.classical import rows
from priorzoo.classical.glm import GLM, record_of
from priorzoo.errors import InputError
from priorzoo.reports.plots.canvas import COLOURS, GREY, MOST_PANELS, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = {"s": 9, "alpha": 0.6, "linewidths": 0}


def residuals(model: GLM) -> Figure:
    """Residuals against the fitted mean, which should show no curve or funnel, and against leverage."""
    table = model.residuals()
    kind = "studentised" if "studentised" in table else "pearson"
    across = [name for name in ("fitted", "leverage") if name in table]
    figure, axes = panels(len(across), (4.6, 3.4))
    for axis, name in zip(axes, across, strict=True):
        axis.scatter(table[name], table[kind], **_POINTS)
        axis.axhline(0, color=GREY, linewidth=0.8)
        axis.set(xlabel=name, ylabel=f"{kind} residual")
    if "cook" not in table:
        return figure
    for row, values in table.nlargest(3, "cook").iterrows():
        point = values["leverage"], values[kind]
        axes[1].annotate(f"row {row}", point, xytext=(4, 3), textcoords="offset points", fontsize=8)
    return figure


def qq(model: GLM) -> Figure:
    """Residuals against normal quantiles. For a linear model they should follow the line."""
    from scipy.special import ndtri

    table = model.residuals()
    kind = "studentised" if "studentised" in table else "pearson"
    values = np.sort(table[kind].dropna())
    figure, (axis,) = panels(1, (4.6, 3.8))
    axis.scatter(ndtri((np.arange(len(values)) + 0.5) / len(values)), values, **_POINTS)
    axis.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axis.set(xlabel="normal quantile", ylabel=f"{kind} residual")
    return figure


def added_variable(model: GLM) -> Figure:
    """The response against each column, both less what the others explain. The slope is the coefficient."""
    estimated = record_of(model)
    design = estimated.design
    columns = list(range(int(design.has_intercept), len(design.terms)))[:MOST_PANELS]
    if not columns:
        raise InputError("An added-variable plot needs a predictor.")
    figure, axes = panels(len(columns), (3.3, 2.8) if len(columns) > 1 else (4.6, 3.6))
    for axis, j in zip(axes, columns, strict=True):
        axis.scatter(*rows.added_variable(estimated, j), **_POINTS)
        axis.axline((0, 0), slope=estimated.beta[j], color=COLOURS[1], linewidth=1)
        axis.set(xlabel=f"{design.terms[j]} | others", ylabel=f"{design.response} | others")
    return figure
