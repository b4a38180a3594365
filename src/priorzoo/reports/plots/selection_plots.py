"""The plot of a fit whose prior selects variables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from priorzoo.analysis.fit import Fit, record_of
from priorzoo.analysis.record import Fitted
from priorzoo.errors import InputError, listing
from priorzoo.messages import option
from priorzoo.reports.plots.canvas import COLOURS, GREY, panels
from priorzoo.reports.plots.fit_plots import Terms, chosen_terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 30


def inclusion(fit: Fit, terms: Terms = None) -> Figure:
    """Each slope's probability of not being zero. A bar that passes its prior's mark has support from the data."""
    fitted = record_of(fit)
    if fitted.inclusion is None:
        raise InputError(
            f"Prior {fit.prior.label} leaves no slope at exactly zero, so there are no inclusion probabilities. Use"
            f" {option('prior', 'spike_and_slab')}."
        )
    every = fitted.inclusion.dropna()
    names = list(every.nlargest(_MOST_BARS).index) if terms is None else chosen_terms(fit, terms)
    if (others := [name for name in names if name not in every.index]) or not names:
        raise InputError(
            f"There is no inclusion probability for {listing(others) or 'no term'}. Name a slope with a spike."
        )
    before = _prior_inclusion(fitted)
    figure, (axis,) = panels(1, (6.5, 1.3 + 0.22 * len(names)))
    places = np.arange(len(names))
    source = "draws from the prior" if fitted.prior_only else "posterior"
    bars = axis.barh(places, every[names], height=0.7, color=COLOURS[0], label=source)
    is_learned = any(block.density.selects and block.parameters for block in fitted.regression.blocks)
    label = "prior, as learned" if is_learned and not fitted.prior_only else "prior"
    marks = axis.vlines([before[name] for name in names], places - 0.5, places + 0.5, color=GREY, label=label)
    for place, value in enumerate(every[names]):
        axis.text(1.01, place, f"{value:.2f}", va="center")
    some = f": the {len(names)} highest of {len(every):,}" if terms is None and len(names) < len(every) else ""
    axis.set_yticks(places, names)
    axis.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6), xlabel=f"inclusion probability{some}")
    figure.legend(
        handles=[bars, marks], loc="outside lower center" if fitted.prior_only else "outside upper center", ncols=2
    )
    return figure


def _prior_inclusion(fitted: Fitted) -> dict[str, float]:
    """Each slope's prior inclusion probability: as it was given, or else as it was learned from all its block."""
    found: dict[str, float] = {}
    for block in fitted.regression.blocks:
        if block.density.selects:
            learned = [fitted.figures.loc[name, "estimate"] for name in block.parameters]
            (value,) = learned or [1 - block.density.zero_probability]
            found |= {fitted.design.terms[j]: value for j in block.columns}
    return found
