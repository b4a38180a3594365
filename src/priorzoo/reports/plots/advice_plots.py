"""The plot of advice."""

from __future__ import annotations

from typing import TYPE_CHECKING

from priorzoo.errors import percent
from priorzoo.reports.plots.canvas import COLOURS, GREY, log_scale, panels
from priorzoo.simulations.advice import Advice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def by_effect(advice: Advice) -> Figure:
    """Each prior's error over the best one's, and its coverage, as the assumed effects grow. Grey ones never lead."""
    table = advice.by_pattern().dropna(subset="rank")
    leaders = [advice.recommended, *table.groupby(["pattern", "effect_size"])["estimator"].first()]
    leaders, patterns = list(dict.fromkeys(leaders)), table.groupby("pattern")
    figure, axes = panels(2 * len(patterns), (4.8, 3.8 if len(patterns) == 1 else 3.1), across=2, sharey="col")
    for (pattern, part), error, coverage in zip(patterns, axes[::2], axes[1::2], strict=True):
        for label, rows in part.groupby("estimator"):
            style = {"color": "#CCCCCC", "marker": "."}
            if label in leaders:
                style = {"color": COLOURS[leaders.index(label) % len(COLOURS)], "marker": "o", "label": str(label)}
            error.plot(rows["effect_size"], rows["ratio"], zorder=2 + (label in leaders), **style)
            coverage.plot(rows["effect_size"], rows["coverage"], zorder=2 + (label in leaders), **style)
        coverage.axhline(advice.level, color=GREY, linestyle="--", linewidth=0.8)
        error.set(xlabel=f"size of the {pattern} effects", ylabel="error over the best prior's")
        coverage.set(xlabel=f"size of the {pattern} effects", ylabel=f"coverage of {percent(advice.level)} intervals")
    log_scale(axes[0], "y")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=8)
    return figure
