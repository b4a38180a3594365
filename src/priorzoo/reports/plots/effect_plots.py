"""The plot of a fit's conditional effects."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.alerts import warn
from priorzoo.analysis.fit import Fit, record_of
from priorzoo.analysis.questions.conditional_effects import (
    ConditionalEffect,
    conditional_effect,
    default_terms,
    read_terms,
)
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.summaries import format_value
from priorzoo.errors import InputError, listing, percent
from priorzoo.formulas import predictors
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.reports.plots.canvas import COLOURS, GREY, MOST_PANELS, log_scale, panels
from priorzoo.reuse import reusing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IN_RUG, _MOST_LABELS = 300, 25
_PANEL_SIZE, _LETTERS_AN_INCH = (4.0, 3.1), 15


def effects(fit: Fit, terms: Iterable[str] | None = None, at: Mapping[str, Any] | None = None) -> Figure:
    """The mean response along each predictor and interaction, with the other predictors held fixed."""
    fitted = record_of(fit)
    design = fitted.design
    if terms is None:
        chosen = default_terms(fitted, MOST_PANELS)
    else:
        chosen = read_terms(design, [terms] if isinstance(terms, str) else terms)
    if not 1 <= len(chosen) <= MOST_PANELS:
        raise InputError(f"A plot of effects takes 1 to {MOST_PANELS} predictors or interactions, not {len(chosen)}.")
    with reusing():
        found = [conditional_effect(fitted, variables, at or {}) for variables in chosen]
    warn(dict.fromkeys(alert for effect in found for alert in effect.warnings))
    parts = [(effect, *part) for effect in found for part in _facets(effect)]
    left_out = [name for name in predictors(design) if not any(name in variables for variables in chosen)]

    figure, axes = panels(len(parts), _PANEL_SIZE if len(parts) > 1 else (5.5, 3.8), sharey=True)
    response = design.response
    if fitted.regression.family.kind == "binary":
        response = f"probability of {response}" + ("" if design.success in (None, "1") else f" = {design.success}")
    for axis, (effect, title, table) in zip(axes, parts, strict=True):
        _draw_panel(axis, design, effect, table)
        axis.set(title=title, xlabel=effect.variables[0])
        if axis.get_subplotspec().is_first_col():
            axis.set_ylabel(response)
    if fitted.has_long_tailed_means and fitted.regression.link.name == "log":
        log_scale(axes[0], "y")
    caption = _caption(fitted, found, left_out if terms is None else [])
    figure.supxlabel(textwrap.fill(caption, int(_LETTERS_AN_INCH * figure.get_figwidth())), fontsize=8, color=GREY)
    return figure


def _label(value: Any) -> str:
    return format_value(value) if isinstance(value, float) else str(value)


def _labels(values: Iterable[Any]) -> list[str]:
    """Rounded, unless that would make two alike."""
    short = [_label(value) for value in values]
    return short if len(set(short)) == len(short) else [str(value) for value in values]


def _split(table: pd.DataFrame, name: str, most: int) -> list[tuple[str, pd.DataFrame]]:
    """The table's rows at each value of a variable."""
    groups = list(table.groupby(level=name, sort=False))
    parts = list(zip(_labels([value for value, _ in groups]), (rows for _, rows in groups), strict=True))
    if len(parts) > most:
        raise InputError(
            f"'{name}' has {len(parts):,} values, and a plot has room for {most}. Choose some with {option('at')}, or"
            f" name other {option('terms')}."
        )
    return parts


def _facets(effect: ConditionalEffect) -> list[tuple[str, pd.DataFrame]]:
    """Each panel's title and rows. A third variable has a panel for each value."""
    if len(effect.variables) < 3:
        parts = [("", effect.table)]
    else:
        name = effect.variables[2]
        parts = [(f"{name} = {label}", rows) for label, rows in _split(effect.table, name, MOST_PANELS)]
    if len(effect.variables) > 1:
        _split(effect.table, effect.variables[1], len(COLOURS))  # Refused before there is a figure to close.
    return parts


def _draw_panel(axis: Any, design: Design, effect: ConditionalEffect, table: pd.DataFrame) -> None:
    """A curve with its band, or each level's point with its interval. A second variable gives the colours."""
    name, *others = effect.variables
    series = _split(table, others[0], len(COLOURS)) if others else [("", table)]
    for k, (label, rows) in enumerate(series):
        values, colour = rows.index.get_level_values(name), COLOURS[k]
        if effect.is_curve:
            order = np.argsort(values.astype(float))
            x, ordered = values.astype(float)[order], rows.iloc[order]
            axis.fill_between(x, ordered["lower"], ordered["upper"], color=colour, alpha=0.18, linewidth=0)
            axis.plot(x, ordered["estimate"], color=colour, label=label)
        else:
            x = np.arange(len(rows)) + 0.6 * ((k + 0.5) / len(series) - 0.5)
            axis.vlines(x, rows["lower"], rows["upper"], color=colour, linewidth=1.8)
            axis.plot(x, rows["estimate"], "o", color=colour, markersize=4.5, label=label)
    if effect.is_curve:
        _draw_rug(axis, design, name)
    else:
        _label_levels(axis, _labels(values))
    if others:
        axis.legend(title=others[0], fontsize=8, title_fontsize=8, ncols=1 + len(series) // 6)


def _draw_rug(axis: Any, design: Design, name: str) -> None:
    """Mark where the data lie, since a curve elsewhere rests on the formula alone."""
    assert design.frame is not None
    values = np.unique(design.frame[name])
    values = values[np.unique(np.linspace(0, len(values) - 1, _MOST_IN_RUG).round().astype(int))]
    style = {"color": GREY, "markersize": 7, "markeredgewidth": 0.5, "transform": axis.get_xaxis_transform()}
    axis.set_xlim(axis.get_xlim())
    axis.plot(values, np.zeros(len(values)), marker=2, linestyle="", **style)


def _label_levels(axis: Any, labels: list[str]) -> None:
    places = range(0, len(labels), -(-len(labels) // _MOST_LABELS))
    is_crowded = len(places) * max(map(len, labels)) > 40
    style = {"rotation": 40 if len(places) < 12 else 90, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_xticks(places, [labels[place] for place in places], **style)
    axis.set_xlim(-0.5, len(labels) - 0.5)


def _caption(fitted: Fitted, found: list[ConditionalEffect], left_out: list[str]) -> str:
    design, centres = fitted.design, "Medians" if fitted.has_long_tailed_means else "Means"
    held = {name: value for effect in found for name, value in effect.held.items()}
    sentences = [f"{centres}, with {percent(fitted.run.level)} intervals."]
    if held:
        sentences.append(f"Where not shown: {listing(f'{name} = {_label(value)}' for name, value in held.items())}.")
    factors = {name for term in design.groups for name in term.columns}
    if averaged := sorted({name for effect in found for name in factors - {*effect.variables, *effect.held}}):
        sentences.append(f"Averaged over the groups of {listing(averaged)}.")
    if left_out:
        sentences.append(f"No room for {listing(left_out, 4)}.")
    return " ".join(sentences)
