"""Plots of an experiment. An arm has one colour in all of them, and on the page."""

from __future__ import annotations

from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.experiments.experiment import Cost, Experiment
from priorzoo.experiments.number_formats import format_number, percentage
from priorzoo.reports.experiments import interval_label, roles_of
from priorzoo.reports.plots.canvas import COLOURS, GREY, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OFFER_COLOURS = tuple(colour for colour in COLOURS if colour not in ("#000000", "#999999"))
INK = "#333333"


def arm_colours(test: Experiment) -> dict[str, str]:
    """Each arm's colour. The control is grey."""
    control, *offers = roles_of(test).arms
    return {control: GREY} | {offer: _OFFER_COLOURS[k % len(_OFFER_COLOURS)] for k, offer in enumerate(offers)}


def _draw_means(axis: Any, test: Experiment, rows: pd.DataFrame, places: Any, arm: str) -> None:
    colour, scale = arm_colours(test)[arm], roles_of(test).scale
    axis.hlines(places, rows["mean_lower"], rows["mean_upper"], color=colour, linewidth=2)
    axis.plot(rows["mean"], places, "o", color=colour, label=arm)
    write = percentage if scale.is_rate else format_number
    axis.xaxis.set_major_formatter(lambda value, _: write(round(value, 12), 8))
    axis.set_xlabel(f"{scale.subject}, with {interval_label(test)}")
    axis.grid(axis="x", color="#EEEEEE")


def arms(test: Experiment) -> Figure:
    """What each arm would give if everyone got it."""
    table = test.arms()
    figure, (axis,) = panels(1, (7.5, 1 + 0.4 * len(table)))
    for place, arm in enumerate(table.index):
        _draw_means(axis, test, table.iloc[[place]], [place], arm)
    axis.set_yticks(range(len(table)), table.index)
    axis.set_ylim(len(table) - 0.5, -0.5)
    return figure


def lift_title(test: Experiment) -> str:
    """What a lift is of, and in what."""
    roles = roles_of(test)
    points = ", in percentage points" if roles.scale.is_rate else ""
    return f"lift in {roles.scale.subject} over {roles.arms[0]}{points}"


def in_points(test: Experiment, table: pd.DataFrame) -> pd.DataFrame:
    """Lifts as they are drawn: in percentage points, for a rate."""
    return table * (100 if roles_of(test).scale.is_rate else 1)


def _signed_tick(value: float, _: object) -> str:
    return format_number(round(value, 12), 8, signed=True)


def lift(test: Experiment) -> Figure:
    """Each offer's lift over the control, against no lift at all."""
    table = in_points(test, test.arms()[["lift", "lift_lower", "lift_upper"]].iloc[1:])
    figure, (axis,) = panels(1, (7.5, 1.1 + 0.4 * len(table)))
    axis.axvline(0, color=INK, linewidth=1)
    for place, (arm, row) in enumerate(table.iterrows()):
        axis.hlines(place, row["lift_lower"], row["lift_upper"], color=arm_colours(test)[str(arm)], linewidth=2)
        axis.plot(row["lift"], place, "o", color=arm_colours(test)[str(arm)])
    axis.set_yticks(range(len(table)), table.index)
    axis.set(ylim=(len(table) - 0.5, -0.5), xlabel=f"{lift_title(test)}, with {interval_label(test)}")
    axis.xaxis.set_major_formatter(_signed_tick)
    axis.grid(axis="x", color="#EEEEEE")
    return figure


def visible_range(table: pd.DataFrame) -> tuple[float, float]:
    """For `over_time()`: all the lifts and zero, but not the vast intervals of the first few periods."""
    bounds = table[["so_far_lower", "so_far_upper"]].iloc[len(table) // 4 :]
    values = np.r_[0.0, table["lift"], table["so_far"], bounds.to_numpy().ravel()]
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.06 * (high - low) or 1.0
    return float(low - margin), float(high + margin)


def over_time(test: Experiment) -> Figure:
    """Each offer's lift in each period, and up to it."""
    table = in_points(test, test.over_time())
    periods = table.index.unique("period")
    figure, (axis,) = panels(1, (7.5, 4))
    axis.axhline(0, color=INK, linewidth=1)
    for offer in roles_of(test).arms[1:]:
        own, colour, places = table.xs(offer, level="treatment"), arm_colours(test)[offer], range(len(periods))
        axis.fill_between(places, own["so_far_lower"], own["so_far_upper"], color=colour, alpha=0.15, linewidth=0)
        axis.plot(places, own["so_far"], color=colour, label=f"{offer}: so far, with {interval_label(test)}")
        axis.plot(places, own["lift"], "o", color=colour, markersize=3, alpha=0.6, label=f"{offer}: in that period")
    ticks = range(0, len(periods), -(-len(periods) // 6))
    axis.set_xticks(ticks, periods[ticks])
    axis.set(ylim=visible_range(table), xlabel=roles_of(test).time, ylabel="\n".join(wrap(lift_title(test), 45)))
    axis.yaxis.set_major_formatter(_signed_tick)
    figure.legend(axis.lines[1:], [line.get_label() for line in axis.lines[1:]], loc="outside upper center", ncols=2)
    return figure


def segments(test: Experiment) -> Figure:
    """What each arm would give in each segment."""
    table, names = test.segments(), roles_of(test).arms
    labels = table.index.unique("segment")
    figure, (axis,) = panels(1, (7.5, min(1.3 + 0.17 * (len(names) + 1) * len(labels), 100)))
    for k, arm in enumerate(names):
        places = [j + 0.7 * ((k + 0.5) / len(names) - 0.5) for j in range(len(labels))]
        _draw_means(axis, test, pd.DataFrame(table.xs(arm, level="treatment")), places, arm)
    axis.set_yticks(range(len(labels)), labels)
    axis.set_ylim(len(labels) - 0.5, -0.5)
    for place in range(1, len(labels), 2):
        axis.axhspan(place - 0.5, place + 0.5, color="#F5F5F5", zorder=0, linewidth=0)
    figure.legend(axis.lines, names, loc="outside upper center", ncols=min(len(names), 4))
    return figure


def gains_title(test: Experiment, cost: Cost = 0, value: float = 1) -> str:
    """What the gains are of."""
    if cost != 0 or value != 1:
        return "profit per 1,000 on the list"
    roles = roles_of(test)
    more = "more " if roles.sign > 0 else "fewer "
    return f"{more if roles.arms else ''}{roles.response} per 1,000 on the list"


def gains(test: Experiment, cost: Cost = 0, value: float = 1) -> Figure:
    """The gain on held-out rows, against the share contacted, the most promising first."""
    table = 1_000 * test.gains(cost, value)
    figure, (axis,) = panels(1, (7.5, 4))
    band = interval_label(test)
    axis.fill_between(table.index, table["lower"], table["upper"], color=INK, alpha=0.12, linewidth=0, label=band)
    axis.plot(table["profit"], color=INK, label="most promising first")
    axis.plot(table["at_random"], color=INK, linestyle=":", label="in a random order")
    axis.axhline(0, color=GREY, linewidth=0.7)
    axis.xaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    axis.yaxis.set_major_formatter(lambda gain, _: format_number(round(gain, 12), 8))
    axis.set(xlabel="share of the list contacted", ylabel=gains_title(test, cost, value), xlim=(0, 1))
    axis.legend()
    return figure
