"""A plan's power curve, as a table and as a plot."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from priorzoo.experiments.number_formats import chance, percentage, plain
from priorzoo.experiments.planning.sample_size import Plan
from priorzoo.reports.plots.canvas import COLOURS, panels
from priorzoo.reports.plots.experiment_plots import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def curve(table: pd.DataFrame) -> pd.DataFrame:
    """`curve()` for reading, at every half of its size."""
    halves = table.iloc[4::5] if len(table) > 10 else table
    shown = pd.DataFrame(
        {"rows an arm": halves["size"].map("{:,}".format), "chance of finding it": halves["power"].map(chance)}
    )
    if "days" in halves:
        shown.insert(1, "days", halves["days"].map("{:,}".format))
    shown.attrs["figures"] = list(shown)
    return shown


def power(plan: Plan) -> Figure:
    """The chance of finding the lift, against the size of the test."""
    curve = plan.curve()
    figure, (axis,) = panels(1, (7.5, 4))
    axis.plot(
        curve["size"], curve["power"], color=INK, label=f"a lift of {percentage(plan.relative_lift, 2, signed=True)}"
    )
    own = f"{plan.size:,} rows an arm"
    if plan.days is not None:
        own += ", in 1 day" if plan.days == 1 else f", in {plan.days:,} days"
    axis.plot(plan.size, plan.power, "o", color=COLOURS[1], label=own)
    axis.xaxis.set_major_formatter(lambda size, _: f"{size:,.0f}")
    axis.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    axis.set(xlabel="rows an arm", ylabel="chance that it is named the winner", ylim=(0, 1.02), xlim=(0, None))
    axis.grid(color="#EEEEEE")
    axis.legend(loc="lower right")
    if plan.per_day is not None:
        _add_days_axis(axis, plan.per_day / plan.arms)
    return figure


def _add_days_axis(axis: Axes, rows_a_day: float) -> None:
    to_days, to_rows = partial(np.multiply, 1 / rows_a_day), partial(np.multiply, rows_a_day)
    top = axis.secondary_xaxis("top", functions=(to_days, to_rows))
    top.xaxis.set_major_formatter(lambda days, _: plain(round(days, 12), 8))
    top.set_xlabel("days")
