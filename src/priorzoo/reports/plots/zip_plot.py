"""The zip plot of Morris, White and Crowther (2019)."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.reports.plots.campaign_plots import title_of
from priorzoo.reports.plots.canvas import COLOURS, GREY, MOST_PANELS, panels
from priorzoo.simulations.results.campaign import Campaign, chunks_of, layout_of
from priorzoo.simulations.results.grouping import Selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_INTERVALS = 1_000


def zip_(campaign: Campaign, top: int = 6, where: Mapping[str, Any] | None = None) -> Figure:
    """Intervals less the truth, in order of how narrowly they cover it. Those that miss should start at the dashes."""
    layout = layout_of(campaign)
    if layout.folds:
        raise InputError("A zip plot needs the truth, which real responses do not give.")
    table = campaign.table(where=where).dropna(subset="coverage")
    if table.empty:
        raise InputError("No estimator gives intervals, so there is no zip plot.")
    rows = table[: min(top, MOST_PANELS)]
    drawn = _intervals(campaign, where or {}, layout.estimators.index.get_indexer(rows["estimator"]))
    figure, axes = panels(len(rows), (3.3, 3.2), sharex=True, sharey=True)
    for k, (axis, row) in enumerate(zip(axes, rows.itertuples(), strict=True)):
        error, lower, upper = drawn[~np.isnan(drawn[:, k]).any(axis=1), k].T
        # The truth's distance from the estimate, as a share of the interval's reach on that side.
        with np.errstate(all="ignore"):
            order = np.argsort(np.abs(error) / np.where(error > 0, error - lower, upper - error))
        order = order[np.argsort(((lower > 0) | (upper < 0))[order], kind="stable")]
        colours = np.where((lower > 0) | (upper < 0), COLOURS[1], COLOURS[5])[order]
        axis.hlines(
            100 * (np.arange(len(order)) + 0.5) / len(order), lower[order], upper[order], colours, linewidth=0.6
        )
        axis.axvline(0, color="black", linewidth=0.7)
        axis.axhline(100 * layout.level, color=GREY, linestyle="--", linewidth=0.8)
        covers = f"covers {row.coverage:.1%} ± {row.coverage_mcse:.1%}"
        axis.set_title(f"{textwrap.fill(str(row.estimator), 40)}\n{covers}", fontsize=8)
        axis.tick_params(labelbottom=True)
    ends = np.abs(drawn[..., 1:])
    reach = 1.2 * np.quantile(ends[np.isfinite(ends)], 0.98) if np.isfinite(ends).any() else 1.0
    axes[0].set(xlim=(-reach, reach), ylim=(0, 100))
    figure.supxlabel("interval less the true coefficient (orange: it misses)", fontsize=9)
    figure.supylabel("centile, among the intervals drawn", fontsize=9)
    figure.suptitle(f"{title_of(campaign, where, len(rows))}, {len(drawn):,} intervals each")
    return figure


def _intervals(campaign: Campaign, where: Mapping[str, Any], estimators: np.ndarray) -> Array:
    """A random share of the estimates and their two ends, less the truth, with axes (interval, estimator, 3).

    Each sample has the same chance, as in the tables, however many terms it has.
    """
    selection, rng = Selection(layout_of(campaign), [], where), np.random.default_rng(0)
    kept, tickets = np.zeros((0, len(estimators), 3)), np.zeros(0)
    for chunk in chunks_of(campaign):
        for piece in selection.pieces(chunk):
            counted = (
                np.ones((len(piece.replicates), len(piece.terms)), bool) if piece.counted is None else piece.counted
            )
            row, column = np.nonzero(counted)
            replicates, terms = piece.replicates[row], piece.terms[column]
            figures = chunk.figures[replicates, :, terms][:, estimators][..., [0, 2, 3]]
            kept = np.concatenate([kept, figures - chunk.truth[replicates, terms, None, None]])
            tickets = np.r_[tickets, rng.exponential(counted.sum(axis=1)[row])]
            first = np.argsort(tickets)[:_MOST_INTERVALS]
            kept, tickets = kept[first], tickets[first]
    return kept
