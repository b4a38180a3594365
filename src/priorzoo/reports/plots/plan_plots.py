"""Plots of a plan."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from priorzoo.errors import counted
from priorzoo.experiments.number_formats import format_number, percentage
from priorzoo.experiments.planning.result import Plan
from priorzoo.reports.plots.canvas import COLOURS, GREY, panels
from priorzoo.reports.plots.experiment_plots import INK

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def power(plan: Plan) -> Figure:
    """The chance of finding the lift, against the size of the test."""
    curve = plan.curve()
    figure, (axis,) = panels(1, (7.5, 4))
    label = f"a lift of {percentage(plan.relative_lift, 2, signed=True)}"
    axis.plot(curve["size"], curve["power"], color=INK, label=label)
    found = "the test stops for it" if plan.sequential else "it is named the winner"
    at_most = "at most " if plan.sequential else ""
    own = f"{at_most}{plan.size:,} rows an arm"
    if plan.days is not None:
        own += f", in {counted(plan.days, 'day')}"
    axis.plot(plan.size, plan.power, "o", color=COLOURS[1], label=own)
    if plan.sequential:
        expected = plan.stopping()["expected_size"]["lift"]
        axis.axvline(expected, color=COLOURS[0], linestyle="--", label=f"it stops after {expected:,.0f} on average")
    axis.xaxis.set_major_formatter(lambda size, _: f"{size:,.0f}")
    axis.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    axis.set(xlabel="rows an arm", ylabel=f"chance that {found}", ylim=(0, 1.02), xlim=(0, None))
    axis.grid(color="#EEEEEE")
    axis.legend(loc="lower right")
    if plan.per_day is not None:
        _add_days_axis(axis, plan.per_day / plan.arms)
    return figure


def earnings(plan: Plan) -> Figure:
    """What the audience gains, against the size of the test."""
    table, curve = plan.earnings(), plan.curve()
    figure, (axis,) = panels(1, (7.5, 4.4))
    axis.plot(curve["size"], curve["gain"], color=INK)
    for name, label, colour in (("best_test", "earns most", COLOURS[1]), ("powered_test", "usual test", COLOURS[0])):
        if size := table["size"][name]:
            axis.plot(size, table["gain"][name], "o", color=colour, label=f"{label}: {counted(size, 'row')} an arm")
    axis.axhline(table["gain"]["perfect_knowledge"], color=GREY, linestyle="--", label="perfect knowledge")
    axis.axhline(table["gain"]["no_test"], color=GREY, linestyle=":", label="no test")
    axis.set(xscale="log", xlabel="rows an arm", ylabel=f"expected gain over the control,\nfor all {plan.audience:,}")
    axis.xaxis.set_major_formatter(lambda size, _: f"{size:,.0f}")
    axis.xaxis.set_minor_formatter("")
    axis.yaxis.set_major_formatter(lambda gain, _: format_number(round(gain, 12), 8))
    axis.grid(color="#EEEEEE")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _add_days_axis(axis: Any, rows_a_day: float) -> None:
    to_days, to_rows = partial(np.multiply, 1 / rows_a_day), partial(np.multiply, rows_a_day)
    top = axis.secondary_xaxis("top", functions=(to_days, to_rows))
    top.xaxis.set_major_formatter(lambda days, _: format_number(round(days, 12), 8))
    top.set_xlabel("days")
