"""The rank histograms of simulation-based calibration (Talts et al. 2018)."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from priorzoo.errors import InputError
from priorzoo.reports.plots.campaign_plots import Where, campaign_title
from priorzoo.reports.plots.canvas import COLOURS, GREY, MOST_PANELS, panels
from priorzoo.simulations.results.calibration import binned
from priorzoo.simulations.results.campaign import Campaign, rank_counts_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sbc(campaign: Campaign, where: Where = None) -> Figure:
    """The truth's ranks among the draws, which should be flat. A U means posteriors too narrow, and a slope bias."""
    from scipy.stats import binom

    table, counts = rank_counts_of(campaign, [], where or {})
    ranked = table[table["samples"] > 0]
    if ranked.empty:
        raise InputError("No estimator gives draws or standard errors, so there are no ranks to plot.")
    rows = ranked.sort_values("p_value", kind="stable")[:MOST_PANELS].sort_index()
    terms = rows["coefficient"].nunique()  # With few, each estimator gets a row.
    figure, axes = panels(len(rows), (3.3 if len(rows) > 1 else 6.5, 2.4), terms if 1 < terms <= 4 else 3)
    for axis, (place, row) in zip(axes, rows.iterrows(), strict=True):
        heights = binned(counts[place])
        colour = COLOURS[1] if row["miscalibrated"] else COLOURS[0]
        axis.axhspan(*binom.interval(0.99, row["samples"], 1 / len(heights)), color="#DDDDDD", linewidth=0)
        axis.stairs(heights, np.linspace(0, 1, len(heights) + 1), fill=True, color=colour, alpha=0.7)
        axis.axhline(heights.mean(), color=GREY, linestyle="--", linewidth=0.8)
        tested = "" if np.isnan(row["p_value"]) else f", p = {row['p_value']:.2g}"
        axis.set_title(f"{textwrap.fill(row['estimator'], 48)}\n{row['coefficient']}{tested}", fontsize=8)
        axis.set_xlim(0, 1)
    figure.supxlabel("share of draws below the truth (band: 99% for each bar; orange: miscalibrated)", fontsize=9)
    figure.supylabel("samples", fontsize=9)
    some = f" (the {len(rows)} least uniform of {len(ranked):,})" if len(rows) < len(ranked) else ""
    figure.suptitle(campaign_title(campaign, where) + some)
    return figure
