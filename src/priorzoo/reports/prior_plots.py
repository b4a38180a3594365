"""Plots that set priors, or fits under several priors, side by side."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.analysis.compare import Comparison
from priorzoo.analysis.fit import Fit
from priorzoo.errors import InputError
from priorzoo.priors.location_scale import LocationScale
from priorzoo.priors.parse import parse
from priorzoo.reports.canvas import COLOURS, GREY, log_scale, panels
from priorzoo.reports.fit_plots import Terms, chosen_terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def forest(result: Fit | Comparison, terms: Terms = None) -> Figure:
    """Each coefficient's estimate and 95% interval, under each prior."""
    # A panel a term, unlike ArviZ's one axis: coefficients in the user's units share no scale.
    comparison = result if isinstance(result, Comparison) else Comparison({result.method: result}, [])
    table, labels = comparison.summary(), list(comparison.fits)
    names = chosen_terms(comparison.fits[labels[0]], terms)
    figure, axes = panels(len(names), (3.3, 0.75 + 0.2 * len(labels)), sharey=True)
    colours = [COLOURS[k % len(COLOURS)] for k in range(len(labels))]
    for axis, name in zip(axes, names, strict=True):
        rows = table.xs(name, level="term")
        axis.hlines(range(len(rows)), rows["lower"], rows["upper"], color=colours, linewidth=1.8)
        axis.scatter(rows["estimate"], range(len(rows)), color=colours, s=16, zorder=3)
        axis.axvline(0, color=GREY, linewidth=0.7)
        axis.set(title=name, ylim=(len(labels) - 0.4, -0.6))
        axis.set_yticks(range(len(labels)), labels)
        axis.locator_params(axis="x", nbins=4)
    return figure


def densities(priors: Iterable[Any]) -> Figure:
    """The priors' densities, and the same on a log scale, which shows their tails."""
    figure, (body, tails) = panels(2, (4.8, 3.6))
    parsed = [parse(prior) for prior in priors]
    curves = [
        prior
        for prior in parsed
        if isinstance(prior, LocationScale) and all(np.ndim(one) == 0 for one in prior.location_and_scale)
    ]
    if not parsed or len(curves) < len(parsed):
        raise InputError(
            "Only normal, student, laplace, gumbel and cauchy priors with one location and scale can be drawn alone."
            " For others, plot a fit's 'prior_posterior'."
        )
    locs, scales = np.array([prior.location_and_scale for prior in curves]).T
    for axis, reach in ((body, 3), (tails, 9)):
        x = np.linspace((locs - reach * scales).min(), (locs + reach * scales).max(), 801)
        for prior, loc, scale in zip(curves, locs, scales, strict=True):
            right, left = prior.tail_index
            axis.plot(
                x,
                np.maximum(np.exp(prior.log_density(x, loc, scale)), 1e-30),
                label=f"{prior.label}; tail index {left:.2f} left, {right:.2f} right",
            )
        axis.set_xlabel("coefficient")
    body.set(title="Density", ylim=(0, None))
    tails.set(title="Tails", ylim=(1e-6 * body.get_ylim()[1], 2 * body.get_ylim()[1]))
    log_scale(tails, "y")
    figure.legend(*body.get_legend_handles_labels(), loc="outside lower center", ncols=min(len(curves), 2), fontsize=8)
    return figure
