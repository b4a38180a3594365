"""Plots that set priors, or fits under several priors, side by side."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.analysis.compare import Comparison
from priorzoo.analysis.draws.posterior import mean_at, point_estimate, split_parameters
from priorzoo.analysis.draws.prior import sample_prior
from priorzoo.analysis.fit import Fit, record_of
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.response_units import ResponseUnits
from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing, percent
from priorzoo.models.predictor import Points
from priorzoo.priors.base import Prior
from priorzoo.priors.location_scale import LocationScale
from priorzoo.priors.parse import parse
from priorzoo.reports.plots.canvas import COLOURS, GREY, log_scale, panels
from priorzoo.reports.plots.fit_plots import Terms, chosen_terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLED_ROWS, _BINS = 500, 40
_HALF_LINE = 75
"""The characters of a label that fit under one panel."""
_MOST_PSEUDO_ROWS = 20_000


def forest(result: Fit | Comparison, terms: Terms = None) -> Figure:
    """Each coefficient's estimate and interval, under each prior."""
    import arviz_plots
    import xarray as xr

    comparison = result if isinstance(result, Comparison) else Comparison({result.method: result}, [])
    labels = list(comparison.fits)
    names = chosen_terms(_most_selective(comparison), terms, with_scales=len(labels) == 1)
    # The table's own figures are drawn, since a method such as mle has no draws to summarise.
    table = xr.Dataset.from_dataframe(comparison.summary()).sel(prior=labels, term=names)
    estimate = table["estimate"].to_dataset(name="beta")
    interval = table[["lower", "upper"]].to_dataarray("ci_bound").to_dataset(name="beta")
    # A panel a term: coefficients in the user's units share no scale.
    across = min(len(names), 3)
    size = (1.2 + 3 * across, (0.75 + 0.2 * len(labels)) * math.ceil(len(names) / across))
    collection = arviz_plots.PlotCollection.wrap(
        estimate,
        cols=["term"],
        col_wrap=across,
        backend="matplotlib",
        figure_kwargs={"figsize": size, "sharey": True},
        aes={"y": ["prior"], "color": ["prior"]},
        y=np.arange(len(labels)),
        color=list(COLOURS),
    )
    arviz_plots.plot_forest(
        xr.DataTree.from_dict({"posterior": estimate.expand_dims(draw=1)}),
        sample_dims=["draw"],
        labels=[],
        plot_collection=collection,
        stats={"twig": interval, "point_estimate": estimate},
        visuals={"twig": {"width": 1.8}, "trunk": False, "ticklabels": False, "remove_axis": False},
    )
    figure = collection.viz["figure"].item()
    for axis, name in zip(figure.axes, names, strict=False):
        axis.axvline(0, color=GREY, linewidth=0.7)
        axis.set(title=name, ylim=(len(labels) - 0.4, -0.6))
        axis.set_yticks(range(len(labels)), labels if isinstance(result, Comparison) else [""])
        axis.locator_params(axis="x", nbins=4)
    fitted = record_of(_most_selective(comparison))
    left_out = [term for term in fitted.design.terms if term not in names]
    if terms is None and left_out:
        figure.supxlabel(f"No room for {listing(left_out, 3)}.", fontsize=8, color=GREY)
    _share_scale(fitted, dict(zip(names, figure.axes, strict=False)))
    return figure


def _share_scale(fitted: Fitted, axes: dict[str, Any]) -> None:
    """Shrunk coefficients get the same width on the prior's scaling, so that noise does not look as large as signal."""
    regression = fitted.regression
    shrunk = [j for block in regression.learned_blocks for j in block.columns if fitted.design.terms[j] in axes]
    scaled = [(axes[fitted.design.terms[j]], regression.scaling.divisor[j]) for j in shrunk]
    reach = max((np.abs(axis.get_xlim()).max() * divisor for axis, divisor in scaled), default=0)
    for axis, divisor in scaled:
        axis.set_xlim(-reach / divisor, reach / divisor)


def _most_selective(comparison: Comparison) -> Fit:
    """A fit under a shrinkage prior, if there is one, since it knows which coefficients are the largest."""
    return max(comparison.fits.values(), key=lambda fit: (fit.prior.selects, len(fit.prior.parameters)))


def prior_predictive(result: Fit | Comparison) -> Figure:
    """What the prior implies on these rows, before the response is seen. Mass at absurd values marks it as too wide."""
    fits = result.fits if isinstance(result, Comparison) else {result.prior.label: result}
    records = {label: record_of(fit) for label, fit in fits.items()}
    proper = {label: one for label, one in records.items() if one.regression.placed_prior.proper} or records
    quick = {label: one for label, one in proper.items() if not _has_slow_prior(one)} or proper
    implied = {label: _prior_predictive_means(one) for label, one in quick.items()}
    regression = next(iter(proper.values())).regression
    units, kind = ResponseUnits.of(regression), regression.family.kind
    observed = float(regression.design.y @ regression.design.copies / units.per_row.sum())
    figure, axes = panels(2, (4.8, 3.4))
    if slow := [label for label in proper if label not in quick]:
        figure.suptitle(f"Left out, as slow to draw from on so many rows: {listing(slow)}.", fontsize=8, color=GREY)
    titles = "Under the whole prior", "With the intercept at its fitted level"
    if isinstance(result, Fit) and result.prior_only:
        titles = titles[0], "With the intercept at its prior's centre"
    for k, (axis, title) in enumerate(zip(axes, titles, strict=True)):
        edges = _bin_edges(kind, np.concatenate([values[k] for values in implied.values()]), observed)
        for label, values in implied.items():
            counts = np.histogram(np.clip(values[k], edges[0], edges[-1]), edges)[0]
            short = textwrap.shorten(label, 110, placeholder=" ...")
            axis.stairs(counts / counts.sum(), edges, label=short, linewidth=1.4, fill=len(implied) == 1, alpha=0.8)
        axis.axvline(observed, color="black", linestyle="--", linewidth=0.9, label="observed average")
        axis.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        axis.set(title=title, xlim=edges[[0, -1]], ylabel="prior probability")
        if kind == "binary":
            axis.set_xlabel(f"a row's probability of {regression.design.response}")
        else:
            axis.set_xlabel(f"{units.mean}; the end bins hold all beyond")
        if kind in ("count", "positive"):
            log_scale(axis, "x")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=min(len(implied) + 1, 4))
    return figure


def _has_slow_prior(fitted: Fitted) -> bool:
    """Whether the prior is a likelihood of so many rows that a plot of several does not wait to sample it."""
    pseudo = fitted.regression.placed_prior.pseudo
    return pseudo is not None and len(pseudo.x) > _MOST_PSEUDO_ROWS


def _prior_predictive_means(fitted: Fitted) -> tuple[Array, Array]:
    """The means of a sample of the rows under draws from the prior, for one trial or unit.

    The weak prior of an intercept hides what the others imply, so they come again with the fit's own average predictor.
    """
    regression, prior, units = fitted.regression, sample_prior(fitted, 4_000), ResponseUnits.of(fitted.regression)
    assert prior.draws is not None
    midpoints = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS * units.per_row.sum()
    rows = np.searchsorted(np.cumsum(units.per_row), midpoints)
    draws = split_parameters(fitted, prior.draws, prior.effects).flat()
    points = Points.of(fitted.design).take(rows)
    eta, fitted_level = draws.linear_predictor(points), point_estimate(fitted).linear_predictor(points).mean()
    levelled = eta - eta.mean(axis=1, keepdims=True) + fitted_level
    sizes = (units.per_row / units.contacts)[rows]
    draws = levelled_draws = draws.at(points)
    if draws.zero:
        *others, log_odds = draws.extras
        log_odds = log_odds - log_odds.mean(axis=1, keepdims=True) + point_estimate(fitted).at(points).extras[-1].mean()
        levelled_draws = draws._replace(extras=(*others, log_odds))
    whole, slopes = mean_at(regression, eta, draws) / sizes, mean_at(regression, levelled, levelled_draws) / sizes
    return whole.ravel(), slopes.ravel()


def _bin_edges(kind: str, means: Array, observed: float) -> Array:
    if kind == "binary":
        return np.linspace(0, 1, _BINS + 1)
    low, high = np.quantile(means, [0.02, 0.98])
    if kind == "real":
        return np.linspace(min(low, observed), max(high, observed), _BINS + 1)
    centre = observed or 1.0
    return np.geomspace(np.clip(low, centre / 1e6, centre / 3), np.clip(high, centre * 3, centre * 1e6), _BINS + 1)


def densities(priors: Iterable[Any]) -> Figure:
    """The priors' densities, and the same on a log scale, which shows their tails."""
    figure, (body, tails) = panels(2, (4.8, 3.6))
    parsed = [parse(prior) for prior in priors]
    if not parsed:
        raise InputError("There is no prior to draw. List at least one.")
    for prior in parsed:
        prior.marginal(np.ones(1))
    locs, scales = np.array([frame for prior in parsed for frame in _locations_and_scales(prior)]).T
    for axis, reach in ((body, 3), (tails, 9)):
        x = np.linspace((locs - reach * scales).min(), (locs + reach * scales).max(), 800)
        x = np.union1d(x, np.linspace(locs - reach * scales, locs + reach * scales, 41))  # A spike needs its own.
        for prior in parsed:
            label = prior.label
            if isinstance(prior, LocationScale):
                label += "; tail index {1:.2f} left, {0:.2f} right".format(*prior.tail_index)
            if prior.zero_probability:
                label += f"; {percent(prior.zero_probability)} more at exactly 0"
            axis.plot(x, np.maximum(prior.marginal(x), 1e-30), label=label)
        axis.set_xlabel("coefficient")
    peaks = [np.max(line.get_ydata()) for line in body.lines]
    body.set(title="Density", ylim=(0, 1.05 * min(max(peaks), 8 * min(peaks))))  # A spike would flatten the others.
    tails.set(title="Tails", ylim=(1e-6 * body.get_ylim()[1], 2 * body.get_ylim()[1]))
    log_scale(tails, "y")
    lines, labels = body.get_legend_handles_labels()
    across = min(len(parsed), 2) if max(map(len, labels)) <= _HALF_LINE else 1
    labels = [textwrap.fill(label, 2 * _HALF_LINE) for label in labels]
    figure.legend(lines, labels, loc="outside lower center", ncols=across, fontsize=8)
    return figure


def _locations_and_scales(prior: Prior) -> list[tuple[Any, Any]]:
    """Where a prior's density lies, or each of its components'."""
    if prior.univariate:
        return [prior.univariate.location_and_scale]
    return [(part.loc, part.scale) for part in prior.block([0]).density.parts] or [(0.0, 1.5)]
