"""Plots of one fit."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.analysis.draws.posterior import mean_at, point_estimate, thinned_draws, thinning
from priorzoo.analysis.draws.prior import sample_prior
from priorzoo.analysis.fit import Fit, record_of
from priorzoo.analysis.questions.largest_coefficients import largest_columns
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.summaries import is_seldom_included
from priorzoo.arrays import Array
from priorzoo.diagnostics import gelman_rubin as factor
from priorzoo.errors import InputError, percent, unknown
from priorzoo.formulas.frequency import expand_frequencies
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.models.predictor import Points
from priorzoo.reports.plots.canvas import COLOURS, GREY, MOST_PANELS, log_scale, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Terms = Iterable[str] | None
_MOST_LABELS, _MOST_LEVELS = 40, 500
_FEWEST_FOR_DENSITY, _GRID = 20, 512


def _as_list(terms: Iterable[str]) -> list[str]:
    return [terms] if isinstance(terms, str) else list(terms)


def chosen_terms(fit: Fit, terms: Terms, *, with_scales: bool = True) -> list[str]:
    """The coefficients of these formula terms, and any other rows of the summary named.

    The default is a dozen: the first coefficients, or under a shrinkage prior the largest, and any learned scales.
    """
    fitted = record_of(fit)
    design, others = fitted.design, fitted.result.names[len(fitted.design.terms) :]
    if terms is not None:
        named = _as_list(terms)
        columns = design.columns_of(name for name in named if name not in others)
        return [*(design.terms[j] for j in columns), *(name for name in others if name in named)]
    scales = [name for name in others if name in fitted.regression.hyperparameters and with_scales][: MOST_PANELS // 2]
    count = MOST_PANELS - len(scales)
    if len(design.terms) > count and fitted.regression.prior.learns_scales:
        return [*(design.terms[j] for j in largest_columns(fitted, count)), *scales]
    return [*design.terms[:count], *scales]


def _as_tree(names: list[str], **groups: tuple[Result, Array]) -> Any:
    """These names' draws as the one variable `beta`, so that each gets a panel."""
    import xarray as xr

    def dataset(result: Result, draws: Array) -> xr.Dataset:
        values, (chains, length, _) = draws[..., [result.names.index(name) for name in names]], draws.shape
        coords = {"chain": np.arange(chains), "draw": np.arange(length), "term": names}
        return xr.Dataset({"beta": (("chain", "draw", "term"), values)}, coords)

    return xr.DataTree.from_dict({group: dataset(*given) for group, given in groups.items()})


def _arviz_figure(function: str, tree: Any, size: tuple[float, float], **options: Any) -> Figure:
    import arviz_plots

    collection = getattr(arviz_plots, function)(tree, backend="matplotlib", figure_kwargs={"figsize": size}, **options)
    return collection.viz["figure"].item()


def _arviz_panels(function: str, tree: Any, terms: list[str], **options: Any) -> Figure:
    from arviz_base.labels import NoVarLabeller

    size = (3.3 * min(len(terms), 3), 2.2 * math.ceil(len(terms) / 3))
    options |= {"var_names": ["beta"], "coords": {"term": terms}, "labeller": NoVarLabeller(), "col_wrap": 3}
    return _arviz_figure(function, tree, size, **options)


def _require_chains(fit: Fit) -> None:
    if record_of(fit).result.draws is None:
        raise InputError(f"Method '{fit.method}' has no chains to plot. Use {option('method', 'slice')}.")


def trace(fit: Fit, terms: Terms = None) -> Figure:
    """Each chain's draws in order. They should overlap, with no drift."""
    _require_chains(fit)
    fitted, names = record_of(fit), chosen_terms(fit, terms)
    tree = _as_tree(names, posterior=(fitted.result, fitted.draws))
    figure = _arviz_panels("plot_trace", tree, names, visuals={"trace": {"linewidth": 0.4, "alpha": 0.7}})
    for axis, name in zip(figure.axes, names, strict=False):
        if name in fitted.medians and name not in fitted.design.terms:
            log_scale(axis, "y")
    return figure


def rank(fit: Fit, terms: Terms = None) -> Figure:
    """Each chain's ranks against uniform. A low p-value marks chains that disagree."""
    _require_chains(fit)
    fitted, names = record_of(fit), chosen_terms(fit, terms)
    draws = fitted.draws[:, thinning(fitted.draws.shape[1], 500)]
    if fitted.regression.selected_columns:  # Ranks are uniform only if the ties at zero are broken at random.
        draws = np.where(draws == 0, np.random.default_rng(0).uniform(0, 1e-200, draws.shape), draws)
    return _arviz_panels("plot_rank", _as_tree(names, posterior=(fitted.result, draws)), names)


def gelman_rubin(fit: Fit, terms: Terms = None) -> Figure:
    """The Gelman-Rubin factor and its upper bound as the chains lengthen. Both should settle at 1."""
    _require_chains(fit)
    names, draws = chosen_terms(fit, terms), record_of(fit).draws
    lengths = np.unique(np.geomspace(10, draws.shape[1], 40).astype(int))
    figure, axes = panels(len(names))
    for axis, name in zip(axes, names, strict=True):
        j = record_of(fit).result.names.index(name)
        if j in record_of(fit).regression.selected_columns and is_seldom_included(draws[..., j]):
            axis.text(0.5, 0.5, "nearly always exactly 0", ha="center")
            axis.set(title=name, xticks=[], yticks=[])
            continue
        values = np.array([factor(draws[:, :length, j]) for length in lengths])
        axis.plot(lengths, values[:, 0], label="factor")
        axis.plot(lengths, values[:, 1], "--", label="97.5% upper bound")
        axis.axhline(1, color=GREY, linewidth=0.6)
        axis.set(title=name, xlabel="draws a chain")
        log_scale(axis, "x")
    if drawn := [axis for axis in axes if axis.lines]:
        drawn[0].legend()
    return figure


def prior_posterior(fit: Fit, terms: Terms = None) -> Figure:
    """The prior against the posterior. The further they differ, the more the data have said."""
    import xarray as xr

    fitted, names, groups = record_of(fit), chosen_terms(fit, terms), ["prior", "posterior"]
    if fitted.prior_only:
        return _prior_densities(fitted, names)
    prior = sample_prior(fitted, 16_000)
    assert prior.draws is not None
    tree = _as_tree(names, prior=(prior, prior.draws), posterior=(fitted.result, fitted.draws))
    curves = [_clipped_densities(*(np.ravel(tree[group]["beta"].sel(term=name)) for group in groups)) for name in names]
    densities = xr.Dataset(
        {"beta": (("term", "group", "plot_axis", "kde_dim"), np.array(curves), {"kind": "kde"})},
        {"term": names, "group": groups, "plot_axis": ["x", "y"]},
    )
    style = {"color": [GREY, COLOURS[0]], "visuals": {"face": {"alpha": 0.2}}}
    figure = _arviz_panels("plot_prior_posterior", tree, names, kind="kde", stats={"dist": densities}, **style)
    selected = {fitted.design.terms[j] for j in fitted.regression.selected_columns}
    for axis, name, ((_, before), (_, after)) in zip(figure.axes, names, curves, strict=False):
        axis.locator_params(axis="x", nbins=5)
        if name in selected:
            zeros = [float((tree[group]["beta"].sel(term=name) == 0).mean()) for group in groups]
            axis.set_xlabel(f"exactly 0: prior {zeros[0]:.0%}, posterior {zeros[1]:.0%}")
            axis.set_ylim(np.array([-0.05, 1.05]) * (max(before.max(), after.max()) or 1.0))
        elif before.max() > 2 * after.max():  # A shrinkage prior's spike would flatten the posterior.
            axis.set_ylim(-0.1 * after.max(), 2 * after.max())
    figure.legends.clear()  # It would cover the last panel.
    figure.axes[0].legend(figure.axes[0].lines, groups)
    return figure


def _prior_densities(fitted: Fitted, names: list[str]) -> Figure:
    """The prior by itself, a little past its central 80%."""
    figure, axes = panels(len(names))
    for axis, name in zip(axes, names, strict=True):
        draws = fitted.draws[..., fitted.result.names.index(name)].ravel()
        low, high = np.quantile(draws, [0.1, 0.9])
        grid, density = _clipped_densities(draws, np.clip(draws, low, high))[0]
        axis.fill_between(grid, density, color=GREY, alpha=0.5)
        axis.set(title=name, yticks=[], xlabel=f"exactly 0: {np.mean(draws == 0):.0%}" if (draws == 0).any() else "")
        axis.locator_params(axis="x", nbins=5)
    return figure


def _replicated_responses(fitted: Fitted, draws: int) -> Any:
    """A tree with responses from the fit's own draws, under the name that ArviZ plots, though they be a prior's."""
    return Fit(replace(fitted, prior_only=False)).with_groups("posterior_predictive", draws=draws)


def _clipped_densities(prior: Array, posterior: Array) -> list[tuple[Array, Array]]:
    """Left alone, ArviZ spans every draw, and one from a Cauchy prior would flatten both curves.

    Draws at exactly zero have no density, so each curve's area is the share of the others.
    """
    from arviz_stats.base import array_stats

    spans = (prior[prior != 0], [0.1, 0.9]), (posterior[posterior != 0], [0.005, 0.995])
    quantiles = np.concatenate([np.quantile(draws, ends) if len(draws) else [0.0, 0.0] for draws, ends in spans])
    # Under a vague inverse gamma they would span 100 powers of ten.
    if np.ptp(quantiles) > 1e9 * np.ptp(quantiles[2:]) > 0 and ((prior > 0) & (prior < quantiles[-1])).sum() > 10:
        quantiles = np.r_[0.0, 2 * quantiles[-1]]
    low, high, curves = quantiles.min() - 0.1 * np.ptp(quantiles), quantiles.max() + 0.1 * np.ptp(quantiles), []
    for draws in (prior, posterior):
        inside = draws[(draws > low) & (draws < high) & (draws != 0)]
        if len(inside) < _FEWEST_FOR_DENSITY and (draws == 0).any():
            curves.append((np.linspace(low, high, _GRID), np.zeros(_GRID)))
            continue
        grid, density, _ = array_stats.kde(inside, grid_len=_GRID)
        curves.append((grid, density * len(inside) / len(draws)))
    return curves


def calibration(fit: Fit) -> Figure:
    """Observed shares against predicted probabilities. Points should follow the diagonal."""
    fitted = record_of(fit)
    design, family = fitted.design, fitted.regression.family
    if family.kind != "binary":
        raise InputError("A calibration plot is for a binomial fit. Use 'rootogram' for counts.")
    if design.trials is None and design.frequency is None and fit.n_rows <= 5_000:
        tree = _replicated_responses(fitted, 250)
        figure = _arviz_figure("plot_ppc_pava", tree, (5, 4))
        figure.axes[0].set(title="", xlabel="predicted probability", ylabel="observed share, and the band expected")
        return figure
    # ArviZ's plot needs a 0 or 1 for every row and draw. Aggregated or long data are binned instead.
    from scipy.stats import beta

    draws = thinned_draws(fitted, 2_000_000 // fit.n_rows)
    predicted = mean_at(fitted.regression, draws.linear_predictor(Points.of(design)), draws).mean(axis=0)
    edges = np.quantile(predicted, np.linspace(0, 1, 21)[1:-1])
    bins = np.unique(np.searchsorted(edges, predicted), return_inverse=True)[1]

    def bin_totals(values: Array) -> Array:
        return np.bincount(bins, values * design.copies)

    trials, successes, expected = bin_totals(design.size), bin_totals(design.y), bin_totals(predicted * design.size)
    # Overdispersed trials count for fewer, by the ratio of their variance to the binomial's.
    variance = bin_totals(family.variance(predicted, design.size, *point_estimate(fitted).extras))
    binomial = bin_totals(design.size * predicted * (1 - predicted))
    efficiency = np.where(variance > binomial, binomial / np.maximum(variance, 1e-300), 1.0)
    # The Jeffreys interval of each bin's share.
    bounds = beta.ppf([[0.025], [0.975]], efficiency * successes + 0.5, efficiency * (trials - successes) + 0.5)
    figure, (axis,) = panels(1, (5, 4))
    axis.vlines(expected / trials, *bounds)
    axis.locator_params(axis="x", nbins=5)
    axis.plot(expected / trials, successes / trials, "o")
    axis.axline((predicted.mean(),) * 2, slope=1, color=GREY, linestyle="--", linewidth=0.8)
    axis.set(xlabel="predicted probability", ylabel="observed share, with 95% interval")
    return figure


def rootogram(fit: Fit) -> Figure:
    """How often each count occurs (black), against how often the model predicts it (blue)."""
    if record_of(fit).regression.family.kind != "count":
        raise InputError("A rootogram is for counts. Use 'calibration' for a binomial fit.")
    regression = record_of(fit).regression
    if regression.design.frequency is not None:
        design = expand_frequencies(regression.design, "A rootogram")
        fit = Fit(replace(record_of(fit), regression=replace(regression, design=design)))
    tree = _replicated_responses(record_of(fit), int(np.clip(1_000_000 // fit.n_rows, 5, 250)))
    top = float(record_of(fit).design.y.max())
    width = math.ceil((top + 1) / 30)
    # Large counts are seldom repeated, so they are binned. Zero has a bin, and so have all predictions beyond the data.
    for group in ("posterior_predictive", "observed_data"):
        tree[group]["y"] = np.minimum(np.ceil(tree[group]["y"] / width), math.ceil(top / width) + 1).astype(int)
    figure = _arviz_figure("plot_ppc_rootogram", tree, (7, 3.8))
    figure.axes[0].xaxis.set_major_formatter(lambda value, _: f"{value * width:g}")
    figure.axes[0].locator_params(axis="x", integer=True)
    bins = f": 0, then bins of {width:,} up to each value" if width > 1 else ""
    figure.axes[0].set(title="Observed (black) and predicted (blue)", xlabel=record_of(fit).design.response + bins)
    return figure


def lift(fit: Fit, treatment: str, control: object = None, by: str | None = None) -> Figure:
    """Each treatment's lift over the control, with its interval."""
    whole = fit.lift(treatment, control, by=by)
    table = whole.dropna(subset="lift").reset_index()
    points = 100 if record_of(fit).regression.family.kind == "binary" else 1
    segments = table["segment"] if by else np.zeros(len(table))
    figure, (axis,) = panels(1, (7, 1.2 + 0.3 * len(table)))
    for k, (_, rows) in enumerate(table.groupby(segments, sort=False)):
        colour = COLOURS[k % len(COLOURS)]
        axis.hlines(rows.index, points * rows["lift_lower"], points * rows["lift_upper"], color=colour, linewidth=2)
        axis.plot(points * rows["lift"], rows.index, "o", color=colour)
    axis.axvline(0, color=GREY, linewidth=0.8)
    axis.set_yticks(table.index, table["segment"] + ": " + table["treatment"] if by else table["treatment"])
    unit = f"{record_of(fit).design.response}, in percentage points" if points > 1 else whole.attrs["units"]["mean"]
    axis.set_ylim(len(table) - 0.5, -0.5)
    axis.set_xlabel(f"lift over the control in {unit}, with {percent(fit.level)} interval")
    return figure


def groups(fit: Fit, terms: Terms = None) -> Figure:
    """Each level's effect and its interval, in order. Where an interval covers zero, the level may be average."""
    table = fit.group_effects()
    known = list(table.index.unique("term"))
    names = known[:MOST_PANELS] if terms is None else _as_list(terms)
    for name in names:
        if name not in known:
            raise unknown("group term", name, known)
    parts = [table.xs(name).sort_values("estimate") for name in names]
    height = 1.3 + 0.17 * min(max(map(len, parts)), _MOST_LABELS)
    figure, axes = panels(len(names), (4.2, height))
    for axis, name, part in zip(axes, names, parts, strict=True):
        ranks = np.unique(np.linspace(0, len(part) - 1, _MOST_LEVELS).round().astype(int))
        shown, labelled = part.iloc[ranks], len(part) <= _MOST_LABELS
        linewidth, markersize = (1.5, 4) if labelled else (0.5, 1.2)
        axis.hlines(ranks, shown["lower"], shown["upper"], color=COLOURS[0], linewidth=linewidth, alpha=0.6)
        axis.plot(shown["estimate"], ranks, "o", markersize=markersize)
        axis.axvline(0, color=GREY, linewidth=0.7)
        axis.set(title=name, xlabel=f"effect, with {percent(fit.level)} interval")
        if labelled:
            axis.set_yticks(ranks, shown.index)
        else:
            some = "" if len(shown) == len(part) else f", {len(shown):,} of them shown"
            axis.set(ylabel=f"{len(part):,} levels in order{some}")
            named = np.linspace(0, len(part) - 1, _MOST_LABELS // 2).round().astype(int)
            axis.set_yticks(named, part.index[named])
    return figure


def outliers(fit: Fit, row: int | None = None, path: Any = None) -> Figure:
    """Each estimator, and the Bayes factor, as one count is multiplied by K."""
    table = fit.outlier_path(row) if path is None else path
    columns = list(table.attrs["terms"][:5])
    if "log_bf01" in table:
        columns.append("log_bf01")
    figure, axes = panels(len(columns), (3.4, 3.2))
    for k, (name, rows) in enumerate(table.groupby("estimator", sort=False)):
        for axis, column in zip(axes, columns, strict=True):
            style = {"color": COLOURS[k], "linestyle": ("-", "--", ":", "-.")[k % 4]}
            axis.plot(rows.index.get_level_values("K"), rows[column], label=name, **style)
            axis.set(title=column, xlabel=f"K, the factor on row {table.attrs['row']}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
