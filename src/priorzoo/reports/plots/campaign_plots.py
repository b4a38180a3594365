"""Plots of a campaign's performance measures, and of the advice that rests on them.

The zip plot and the lollipop plot are those of Morris, White and Crowther (2019).
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing, percent
from priorzoo.reports.plots.canvas import COLOURS, GREY, MOST_PANELS, log_scale, panels
from priorzoo.reports.tables import format_cell
from priorzoo.simulations.advice import Advice
from priorzoo.simulations.results.campaign import Campaign, chunks_of, layout_of
from priorzoo.simulations.results.grouping import Selection
from priorzoo.simulations.spec.measures import MEASURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Where = Mapping[str, Any] | None
_MOST_ROWS, _MOST_COLUMNS = 60, 40
_MARKERS = "osD^v<>PX*"
_SHARES = ("coverage", "rejection", "selection", "sign_error")
_ON_LOG_SCALE = ("mse", "prediction_mse", "prediction_kl")
_MOST_INTERVALS = 1_000


def _ranked_table(campaign: Campaign, where: Where, measure: str | None) -> pd.DataFrame:
    table = campaign.table(where=where, measure=measure)
    if table[table.attrs["measure"]].isna().all():
        raise InputError(f"No estimator has a {table.attrs['measure']} here, so there is nothing to plot.")
    return (table.dropna(subset="rank") if table["rank"].notna().any() else table).head(_MOST_ROWS)


def campaign_title(campaign: Campaign, where: Where, shown: int | None = None) -> str:
    """Its name, and what the plot leaves out."""
    title = f"{campaign.name} (partial run)" if campaign.partial else campaign.name
    for name, kept in (where or {}).items():
        title += f", {name}: {listing(map(format_cell, np.atleast_1d(kept)), 3)}"
    among = len(campaign.estimators)
    return f"{title} ({shown} of {among} estimators)" if shown and shown < among else title


def _target_value(campaign: Campaign, measure: str) -> float | None:
    """The value to mark. An AUC's lies too far off."""
    if measure == "coverage":
        return layout_of(campaign).level
    return None if measure == "auc" else MEASURES[measure].target


def _monte_carlo_bounds(rows: pd.DataFrame, measure: str) -> tuple[pd.Series, pd.Series]:
    """The measure less and plus two Monte Carlo standard errors, which is about a 95% interval."""
    reach = 2 * rows[f"{measure}_mcse"]
    return rows[measure] - reach, rows[measure] + reach


def ranking(campaign: Campaign, where: Where = None, measure: str | None = None) -> Figure:
    """Each ranked estimator's measure, with two Monte Carlo standard errors. Filled points tie with the best."""
    table = _ranked_table(campaign, where, measure)
    measure = table.attrs["measure"]
    figure, (axis,) = panels(1, (7.5, 1.2 + max(0.19 * len(table), min(0.3 * len(table), 3))))
    kinds = table.groupby(table["prior"].fillna(table["method"]), sort=False)
    for k, (name, rows) in enumerate(kinds):
        colour = COLOURS[k % len(COLOURS)]
        axis.hlines(rows.index, *_monte_carlo_bounds(rows, measure), color=colour)
        faces = [colour if tied else "white" for tied in rows["tied"]]
        axis.scatter(rows[measure], rows.index, s=24, facecolors=faces, edgecolors=colour, zorder=3)
        axis.plot([], [], color=colour, label=name)
    if (target := _target_value(campaign, measure)) is not None:
        axis.axvline(target, color=GREY, linestyle="--", linewidth=0.8)
    axis.set_yticks(table.index, table["estimator"], fontsize=8)
    axis.set(
        ylim=(len(table) - 0.3, -0.7),
        title=campaign_title(campaign, where, len(table)),
        xlabel=f"{MEASURES[measure].words}, ± 2 MCSE (filled: tied with the best)",
    )
    axis.grid(color="#EEEEEE")
    if 2 * len(kinds) <= len(table):  # Otherwise it would only repeat the labels.
        axis.legend(loc="best", fontsize=8)
    return figure


def heatmap(campaign: Campaign, by: str = "n", where: Where = None, measure: str | None = None) -> Figure:
    """A measure by estimator and one factor, coloured by how far it is behind the best in the column."""
    from matplotlib.colors import LogNorm, Normalize

    table = campaign.table(by, where, measure=measure)
    (by,), measure = table.attrs["by"], table.attrs["measure"]
    levels, labels = table[by].unique()[:_MOST_COLUMNS], _ranked_table(campaign, where, measure)["estimator"]
    wide = (table.pivot_table(name, "estimator", by, dropna=False) for name in (measure, "difference"))
    grid, behind = (one.reindex(index=labels, columns=levels) for one in wide)
    as_ratio = measure in _ON_LOG_SCALE
    shades = (grid / grid.min() if as_ratio else behind).to_numpy(float)
    top = np.max(shades, initial=0, where=np.isfinite(shades))
    norm = LogNorm(1, max(top, 1.5)) if as_ratio else Normalize(0, top or 1)
    figure, (axis,) = panels(1, (4.2 + 0.85 * len(levels), 1.6 + 0.2 * len(grid)))
    image = axis.imshow(shades, cmap="YlOrBr", norm=norm, aspect="auto")
    bar = figure.colorbar(image, label="over the column's best" if as_ratio else "behind the column's best", shrink=0.9)
    if as_ratio:
        log_scale(bar.ax, "y")
    for (i, j), value in np.ndenumerate(grid.to_numpy(float)):
        colour = "white" if shades[i, j] > norm.inverse(0.65) else "black"
        axis.text(j, i, "" if np.isnan(value) else f"{value:.3g}", ha="center", va="center", fontsize=7, color=colour)
    axis.set_yticks(range(len(grid)), grid.index, fontsize=8)
    names = [format_cell(level) for level in levels]
    axis.set_xticks(range(len(levels)), names, **({"rotation": 30, "ha": "right"} if max(map(len, names)) > 9 else {}))
    axis.set(xlabel=by, title=f"{campaign_title(campaign, where)}: {MEASURES[measure].words}")
    return figure


def nested_loop(campaign: Campaign, measure: str | None = None, top: int = 6, where: Where = None) -> Figure:
    """A measure over every scenario, for the leading estimators (Rücker and Schwarzer 2014)."""
    import matplotlib.pyplot as plt

    if not (factors := layout_of(campaign).swept_factors):
        raise InputError("A nested-loop plot needs more than one scenario.")
    table = campaign.table(factors, where, measure=measure)
    measure, scenarios = table.attrs["measure"], table[factors].drop_duplicates()
    figure, (main, key) = plt.subplots(
        2, figsize=(9.5, 4.4 + 0.45 * len(factors)), sharex=True, height_ratios=[8, len(factors)]
    )
    edges, labels = np.arange(len(scenarios) + 1), _ranked_table(campaign, where, measure)["estimator"].head(top)
    for label in labels:
        values = scenarios.merge(table[table["estimator"] == label], "left")[measure]
        main.stairs(values, edges, baseline=None, label=label, linewidth=1.3)
    if measure in _ON_LOG_SCALE:
        log_scale(main, "y")
    main.set(ylabel=MEASURES[measure].words, title=campaign_title(campaign, where, len(labels)), xticks=[])
    ticks = []
    for k, name in enumerate(factors):
        codes, levels = pd.factorize(scenarios[name])
        key.stairs(-k + 0.6 * codes / max(len(levels) - 1, 1), edges, baseline=None, color=GREY)
        ticks.append(f"{name}: {', '.join(map(format_cell, levels[:5]))}{', ...' if len(levels) > 5 else ''}")
    key.set_yticks(0.3 - np.arange(len(factors)), ticks, fontsize=8)
    key.set(xlabel="scenarios", xlim=(0, len(scenarios)))
    figure.legend(loc="outside lower center", ncols=3, fontsize=8)
    return figure


def _split_into_panels(table: pd.DataFrame, by: str | None) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each panel, with its title."""
    if by is None:
        return [("", table)]
    parts = [(f"{by} = {format_cell(level)}", rows) for level, rows in table.groupby(by, sort=False, dropna=False)]
    if len(parts) > MOST_PANELS:
        raise InputError(f"{by} has {len(parts):,} levels, and a plot holds {MOST_PANELS}. Keep some with where.")
    return parts


def lollipop(campaign: Campaign, measure: str | None = None, by: str | None = None, where: Where = None) -> Figure:
    """Each estimator's measure from its ideal value, between marks at two Monte Carlo standard errors."""
    table = campaign.table(by, where, measure=measure)
    measure, parts = table.attrs["measure"], _split_into_panels(table, table.attrs["by"][0] if by else None)
    labels = list(table["estimator"].unique()[:_MOST_ROWS])
    start = _target_value(campaign, measure) or (0.5 if measure == "auc" else 0.0)
    across = min(len(parts), 3)
    size = (3 + 2.8 / across, 1 + 0.24 * len(labels))
    figure, axes = panels(len(parts), size, across, sharex=True, sharey=True)
    for axis, (title, part) in zip(axes, parts, strict=True):
        rows, places = part.set_index("estimator").reindex(labels), np.arange(len(labels))
        colours = [GREY if failures else COLOURS[0] for failures in rows["failures"]]
        axis.hlines(places, start, rows[measure], color=colours, linewidth=1)
        axis.scatter(rows[measure], places, s=20, color=colours, zorder=3)
        for bound in _monte_carlo_bounds(rows, measure):
            axis.scatter(bound, places, marker="|", s=40, color=colours, linewidths=1)
        axis.axvline(start, color=GREY, linestyle="--", linewidth=0.8)
        axis.set_yticks(places, labels, fontsize=8)
        axis.set(title=title, ylim=(len(labels) - 0.4, -0.6))
        axis.tick_params(labelbottom=True)
    grey = " (grey: only on the samples where it exists)" if table["failures"].any() else ""
    figure.supxlabel(f"{MEASURES[measure].words}, ± 2 MCSE{grey}", fontsize=9)
    figure.suptitle(campaign_title(campaign, where, len(labels)))
    return figure


def trend(
    campaign: Campaign,
    by: str | None = None,
    measure: str | None = None,
    panel: str | None = None,
    top: int = 8,
    where: Where = None,
) -> Figure:
    """A measure against a factor, with two Monte Carlo standard errors. Hollow points leave out failed samples."""
    if not (by := by or next(iter(layout_of(campaign).swept_factors), None)):
        raise InputError("The campaign sweeps nothing to plot a measure against.")
    table = campaign.table([by, *filter(None, [panel])], where, measure=measure)
    (by, *others), measure = table.attrs["by"], table.attrs["measure"]
    labels = campaign.table(where=where, measure=measure)["estimator"][:top]
    table = table.dropna(subset=by)
    parts = _split_into_panels(table, next(iter(others), None))
    levels, numeric = pd.Index(table[by].unique()), pd.api.types.is_numeric_dtype(table[by])
    size = (7.5, 4.2) if len(parts) == 1 else (max(3.4, 7.5 / len(parts)), 3.4)
    figure, axes = panels(len(parts), size, sharex=True, sharey=True)
    for axis, (title, part) in zip(axes, parts, strict=True):
        for k, label in enumerate(labels):
            rows = part[part["estimator"] == label].sort_values(by, kind="stable")
            # Levels with no order are set side by side, and not joined.
            x = rows[by] if numeric else levels.get_indexer(rows[by]) + 0.7 * ((k + 0.5) / len(labels) - 0.5)
            colour, marker = COLOURS[k % len(COLOURS)], _MARKERS[k % len(_MARKERS)]
            style = {"color": colour, "marker": marker, "markersize": 4, "linestyle": "-" if numeric else ""}
            axis.plot(x, rows[measure], label=label, linewidth=1.2, **style)
            axis.vlines(x, *_monte_carlo_bounds(rows, measure), color=colour, linewidth=0.8)
            failed = (rows["failures"] > 0).to_numpy()
            axis.plot(x[failed], rows[measure][failed], **style | {"linestyle": "", "markerfacecolor": "white"})
        if (target := _target_value(campaign, measure)) is not None:
            axis.axhline(target, color=GREY, linestyle="--", linewidth=0.8)
        if measure == "rejection":
            axis.axhline(layout_of(campaign).significance, color=GREY, linestyle=":", linewidth=0.8)
        axis.set(title=title, xlabel=by)
    _scale_axes(axes[0], levels, table.loc[table["estimator"].isin(labels), measure], numeric=numeric)
    figure.supylabel(MEASURES[measure].words, fontsize=9)
    figure.suptitle(campaign_title(campaign, where, len(labels)))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=8)
    return figure


def _scale_axes(axis: Any, levels: pd.Index, values: pd.Series, *, numeric: bool) -> None:
    """Logs where the values span a wide range, and a tick at each level."""
    if numeric and levels.min() > 0 and levels.max() > 5 * levels.min():
        log_scale(axis, "x")
    if 0 < 8 * values.min() < values.max() < math.inf and values.name not in _SHARES:
        log_scale(axis, "y")
    if len(levels) <= MOST_PANELS or not numeric:
        slanted = {"rotation": 30, "ha": "right"} if sum(len(format_cell(level)) for level in levels) > 70 else {}
        axis.set_xticks(levels if numeric else range(len(levels)), [format_cell(level) for level in levels], **slanted)


def zip_(campaign: Campaign, top: int = 6, where: Where = None) -> Figure:
    """Intervals less the truth, in order of how narrowly they cover it. Those that miss should start at the dashes."""
    layout = layout_of(campaign)
    if layout.folds:
        raise InputError("A zip plot needs the truth, which real responses do not give.")
    table = campaign.table(where=where).dropna(subset="coverage")
    if table.empty:
        raise InputError("No estimator gives intervals, so there is no zip plot.")
    rows = table[: min(top, MOST_PANELS)]
    drawn = _sample_intervals(campaign, where or {}, layout.estimators.index.get_indexer(rows["estimator"]))
    figure, axes = panels(len(rows), (3.3, 3.2), sharex=True, sharey=True)
    for k, (axis, row) in enumerate(zip(axes, rows.itertuples(), strict=True)):
        error, lower, upper = drawn[~np.isnan(drawn[:, k]).any(axis=1), k].T
        # The truth's distance from the estimate, as a share of the interval's reach on that side.
        with np.errstate(all="ignore"):
            order = np.argsort(np.abs(error) / np.where(error > 0, error - lower, upper - error))
        misses = (lower > 0) | (upper < 0)
        order = order[np.argsort(misses[order], kind="stable")]
        centiles = 100 * (np.arange(len(order)) + 0.5) / len(order)
        colours = np.where(misses, COLOURS[1], COLOURS[5])[order]
        axis.hlines(centiles, lower[order], upper[order], colours, linewidth=0.6)
        axis.axvline(0, color="black", linewidth=0.7)
        axis.axhline(100 * layout.level, color=GREY, linestyle="--", linewidth=0.8)
        covers = f"covers {row.coverage:.1%} ± {row.coverage_mcse:.1%}"
        axis.set_title(f"{textwrap.fill(str(row.estimator), 40)}\n{covers}", fontsize=8)
        axis.tick_params(labelbottom=True)
    distances = np.abs(drawn[..., 1:])
    distances = distances[np.isfinite(distances)]
    reach = 1.2 * np.quantile(distances, 0.98) if len(distances) else 1.0
    axes[0].set(xlim=(-reach, reach), ylim=(0, 100))
    figure.supxlabel("interval less the true coefficient (orange: it misses)", fontsize=9)
    figure.supylabel("centile, among the intervals drawn", fontsize=9)
    figure.suptitle(f"{campaign_title(campaign, where, len(rows))}, {len(drawn):,} intervals each")
    return figure


def _sample_intervals(campaign: Campaign, where: Mapping[str, Any], estimators: np.ndarray) -> Array:
    """A random share of the estimates and their two bounds, less the truth, with axes (interval, estimator, 3).

    Each sample has the same chance, as in the tables, however many terms it has. This is weighted reservoir
    sampling: the intervals with the least exponential keys are kept.
    """
    selection, rng = Selection(layout_of(campaign), [], where), np.random.default_rng(0)
    kept, keys = np.zeros((0, len(estimators), 3)), np.zeros(0)
    for chunk in chunks_of(campaign):
        for chunk_slice in selection.slices(chunk):
            counted = chunk_slice.counted
            if counted is None:
                counted = np.ones((len(chunk_slice.replicates), len(chunk_slice.terms)), bool)
            row, column = np.nonzero(counted)
            replicates, terms = chunk_slice.replicates[row], chunk_slice.terms[column]
            figures = chunk.figures[replicates, :, terms][:, estimators][..., [0, 2, 3]]
            kept = np.concatenate([kept, figures - chunk.truth[replicates, terms, None, None]])
            keys = np.r_[keys, rng.exponential(counted.sum(axis=1)[row])]
            first = np.argsort(keys)[:_MOST_INTERVALS]
            kept, keys = kept[first], keys[first]
    return kept


def by_effect(advice: Advice) -> Figure:
    """Each prior's error over the best one's, and its coverage, as the assumed effects grow.

    Grey ones never lead. A hollow point is of the few samples before the prior was dropped.
    """
    table = advice.by_pattern().dropna(subset="rank")
    leaders = [advice.recommended, *table.groupby(["pattern", "effect_size"])["estimator"].first()]
    leaders, patterns = list(dict.fromkeys(leaders)), table.groupby("pattern")
    figure, axes = panels(2 * len(patterns), (4.8, 3.8 if len(patterns) == 1 else 3.1), across=2, sharey="col")
    for (pattern, part), error, coverage in zip(patterns, axes[::2], axes[1::2], strict=True):
        for label, rows in part.groupby("estimator"):
            style: dict[str, Any] = {"color": "#CCCCCC", "marker": "."}
            if label in leaders:
                style = {"color": COLOURS[leaders.index(label) % len(COLOURS)], "marker": "o", "label": str(label)}
            style["zorder"], dropped = 2 + (label in leaders), rows[rows["dropped"]]
            hollow = style | {"linestyle": "", "markerfacecolor": "white", "label": None}
            for axis, name in ((error, "ratio"), (coverage, "coverage")):
                axis.plot(rows["effect_size"], rows[name], **style)
                axis.plot(dropped["effect_size"], dropped[name], **hollow)
        coverage.axhline(advice.level, color=GREY, linestyle="--", linewidth=0.8)
        error.set(xlabel=f"size of the {pattern} effects", ylabel="error over the best prior's")
        coverage.set(xlabel=f"size of the {pattern} effects", ylabel=f"coverage of {percent(advice.level)} intervals")
    log_scale(axes[0], "y")
    if table["dropped"].any():
        axes[0].plot([], [], "o", color=GREY, markerfacecolor="white", label="dropped early, and rougher")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=8)
    return figure
