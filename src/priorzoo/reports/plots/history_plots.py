"""Plots of a learned prior and of the tests behind it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.experiments.history.result import LearnedPrior, history_of
from priorzoo.experiments.number_formats import format_number, percentage
from priorzoo.priors.registry import DEFAULT_PRIOR
from priorzoo.reports.plots.canvas import COLOURS, GREY, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 0.98
"""The share of the observed lifts that the histogram spans."""


def _label_lifts(axis: Any, prior: LearnedPrior, name: str) -> None:
    """Label an axis of relative lifts, or of differences in two standard deviations."""
    if history_of(prior).link == "identity":
        axis.set_major_formatter(lambda value, _: format_number(round(2 * value, 12), 8, signed=True))
        axis.set_label_text(f"{name}, in standard deviations")
    else:
        axis.set_major_formatter(lambda value, _: percentage(round(value, 12), 8, signed=True))
        axis.set_label_text(name)


def density(prior: LearnedPrior) -> Figure:
    """The lifts that past tests showed, the true lifts that lie behind them, and what the default prior expects."""
    from scipy.special import ndtr

    history, (weights, locs, scales) = history_of(prior), prior.components
    observed = np.concatenate([test.values for test in history.lifts])
    on_link = 1.1 * max(np.quantile(np.abs(observed), _SHOWN), 1e-6) * np.linspace(-1, 1, 1_001)
    low, high = history.relative(on_link[[0, -1]])
    width = (high - low) / np.clip(2 * np.sqrt(len(observed)), 15, 50)
    shown = width * (np.arange(np.ceil(low / width - 0.5), high / width - 0.5) + 0.5)  # One bin lies on no lift.
    edges = np.interp(shown, history.relative(on_link), on_link)
    figure, (axis,) = panels(1, (7.5, 4))
    middles = (edges[1:] + edges[:-1]) / 2
    axis.stairs(
        np.histogram(observed, edges)[0] / len(observed), shown, fill=True, color="#D5D5D5", label="as observed"
    )
    learned = np.diff(ndtr((edges[:, None] - locs) / scales) @ weights)
    axis.stairs(learned, shown, color=COLOURS[0], linewidth=2, label="with chance taken out: the learned prior")
    default = DEFAULT_PRIOR.marginal(middles) * np.diff(edges)
    axis.plot(history.relative(middles), default, color=COLOURS[1], linestyle="--", label="the default prior")
    axis.yaxis.set_major_formatter(lambda share, _: percentage(round(share, 12), 8))
    axis.set(ylabel="share of the offers", xlim=shown[[0, -1]])
    _label_lifts(axis.xaxis, prior, "lift")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def corrected(prior: LearnedPrior) -> Figure:
    """Each past offer's lift, as observed and with the luck taken out. The noisier a test, the further it moves."""
    lifts = prior.lifts().dropna()
    figure, (axis,) = panels(1, (7.5, 4.5))
    axis.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1, label="no correction")
    axis.axhline(0, color=GREY, linewidth=0.7)
    is_many = len(lifts) > 300
    axis.scatter(
        lifts["observed"], lifts["corrected"], s=6 if is_many else 18, alpha=0.3 if is_many else 0.8, linewidth=0
    )
    if is_many:  # A few tests with next to no events would squeeze all the others.
        low, high = np.quantile(lifts["observed"], [0.002, 0.995])
        axis.set(xlim=(low, high), ylim=(low, high))
    _label_lifts(axis.xaxis, prior, "observed lift")
    _label_lifts(axis.yaxis, prior, "corrected lift")
    axis.legend(loc="upper left")
    return figure
