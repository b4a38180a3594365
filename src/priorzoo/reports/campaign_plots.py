"""Plots of a campaign."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.errors import InputError, percent, unknown
from priorzoo.reports.canvas import COLOURS, GREY, log_scale, panels
from priorzoo.reports.tables import cell
from priorzoo.simulations.advice import Advice
from priorzoo.simulations.results.campaign import Campaign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Where = Mapping[str, Any] | None
_MEASURES = {
    "mse": "mean squared error",
    "bias": "bias",
    "empirical_se": "empirical standard error",
    "coverage": "coverage",
    "width": "interval width",
}
_MOST_ROWS, _MOST_COLUMNS = 60, 40


def _ranked(campaign: Campaign, where: Where) -> pd.DataFrame:
    table = campaign.table(where=where)
    return (table.dropna(subset="rank") if table["rank"].notna().any() else table).head(_MOST_ROWS)


def _title(campaign: Campaign) -> str:
    return f"{campaign.name} (partial run)" if campaign.partial else campaign.name


def ranking(campaign: Campaign, where: Where = None) -> Figure:
    """Each ranked estimator's MSE, with two Monte Carlo standard errors. Filled points tie with the best."""
    table = _ranked(campaign, where)
    figure, (axis,) = panels(1, (7.5, 1.2 + 0.19 * len(table)))
    for k, (name, rows) in enumerate(table.groupby(table["prior"].fillna(table["method"]), sort=False)):
        colour = COLOURS[k % len(COLOURS)]
        axis.hlines(rows.index, rows["mse"] - 2 * rows["mse_mcse"], rows["mse"] + 2 * rows["mse_mcse"], color=colour)
        faces = [colour if tied else "white" for tied in rows["tied"]]
        axis.scatter(rows["mse"], rows.index, s=24, facecolors=faces, edgecolors=colour, zorder=3)
        axis.plot([], [], color=colour, label=name)
    axis.set_yticks(table.index, table["estimator"], fontsize=8)
    axis.set(
        ylim=(len(table) - 0.3, -0.7),
        title=_title(campaign),
        xlabel="mean squared error, ± 2 MCSE (filled: tied with the best)",
    )
    axis.grid(color="#EEEEEE")
    axis.legend(loc="upper right", fontsize=8)
    return figure


def heatmap(campaign: Campaign, by: str = "n", where: Where = None) -> Figure:
    """MSE by estimator and one factor, coloured by its ratio to the best in the column."""
    from matplotlib.colors import LogNorm

    table = campaign.table(by, where)
    levels = table[by].unique()[:_MOST_COLUMNS]
    grid = table.pivot_table(index="estimator", columns=by, values="mse").reindex(
        index=_ranked(campaign, where)["estimator"], columns=levels
    )
    ratios = (grid / grid.min()).to_numpy(float)
    figure, (axis,) = panels(1, (4.2 + 0.85 * len(levels), 1.2 + 0.2 * len(grid)))
    norm = LogNorm(1, max(np.nanmax(ratios), 1.5))
    bar = figure.colorbar(
        axis.imshow(ratios, cmap="YlOrBr", norm=norm, aspect="auto"), label="MSE over the column's best", shrink=0.7
    )
    log_scale(bar.ax, "y")
    for (i, j), value in np.ndenumerate(grid.to_numpy(float)):
        axis.text(
            j,
            i,
            f"{value:.3g}",
            ha="center",
            va="center",
            fontsize=7,
            color="white" if norm(ratios[i, j]) > 0.65 else "black",
        )
    axis.set_yticks(range(len(grid)), grid.index, fontsize=8)
    axis.set_xticks(range(len(levels)), [cell(level) for level in levels])
    axis.set(xlabel=by, title=f"{_title(campaign)}: mean squared error")
    return figure


def nested_loop(campaign: Campaign, measure: str = "mse", top: int = 6, where: Where = None) -> Figure:
    """A measure over every scenario, for the `top` estimators (Rücker and Schwarzer 2014)."""
    import matplotlib.pyplot as plt

    if measure not in _MEASURES:
        raise unknown("measure", measure, _MEASURES)
    factors = [str(name) for name in campaign.scenarios if campaign.scenarios[name].nunique() > 1]
    if not factors:
        raise InputError("A nested-loop plot needs more than one scenario.")
    table = campaign.table(factors, where)
    scenarios = table[factors].drop_duplicates()
    figure, (main, key) = plt.subplots(
        2, figsize=(9.5, 4.4 + 0.45 * len(factors)), sharex=True, height_ratios=[8, len(factors)]
    )
    edges = np.arange(len(scenarios) + 1)
    for label in _ranked(campaign, where)["estimator"].head(top):
        main.stairs(
            scenarios.merge(table[table["estimator"] == label], "left")[measure],
            edges,
            baseline=None,
            label=label,
            linewidth=1.3,
        )
    if measure == "mse":
        log_scale(main, "y")
    main.set(ylabel=_MEASURES[measure], title=_title(campaign), xticks=[])
    for k, name in enumerate(factors):
        codes, levels = pd.factorize(scenarios[name])
        key.stairs(-k + 0.6 * codes / max(len(levels) - 1, 1), edges, baseline=None, color=GREY)
    key.set_yticks(
        0.3 - np.arange(len(factors)),
        [f"{name}: {', '.join(map(cell, scenarios[name].unique()[:5]))}" for name in factors],
        fontsize=8,
    )
    key.set(xlabel="scenarios", xlim=(0, len(scenarios)))
    figure.legend(loc="outside lower center", ncols=3, fontsize=8)
    return figure


def by_effect(advice: Advice) -> Figure:
    """Each prior's MSE over the best one's, and its coverage, as the assumed effect size grows."""
    table = advice.by_effect().dropna(subset="rank")
    table["ratio"] = table["mse"] / table.groupby("effect_size")["mse"].transform("min")
    leaders = list(dict.fromkeys([advice.recommended, *table.groupby("effect_size")["estimator"].first()]))
    figure, (error, coverage) = panels(2, (4.8, 3.8))
    for label, rows in table.groupby("estimator"):
        style = (
            {"color": COLOURS[leaders.index(label) % len(COLOURS)], "marker": "o", "zorder": 3, "label": label}
            if label in leaders
            else {"color": "#CCCCCC"}
        )
        error.plot(rows["effect_size"], rows["ratio"], **style)
        coverage.plot(rows["effect_size"], rows["coverage"], **style)
    log_scale(error, "y")
    coverage.axhline(advice.level, color=GREY, linestyle="--", linewidth=0.8)
    error.set(xlabel="assumed effect size", ylabel="MSE over the best prior's")
    coverage.set(xlabel="assumed effect size", ylabel=f"coverage of {percent(advice.level)} intervals")
    figure.legend(*error.get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=8)
    return figure
