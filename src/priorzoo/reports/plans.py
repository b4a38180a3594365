"""A plan's power curve, as a table and as a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from priorzoo.experiments.figures import chance, percentage
from priorzoo.experiments.planning import Plan
from priorzoo.reports.canvas import COLOURS, panels
from priorzoo.reports.experiment_plots import INK

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def curve(table: pd.DataFrame) -> pd.DataFrame:
    """A plan's, at every half of its size."""
    halves = table.iloc[4::5] if len(table) > 10 else table
    shown = pd.DataFrame(
        {"rows an arm": halves["size"].map("{:,}".format), "chance of finding it": halves["power"].map(chance)}
    )
    shown.attrs["figures"] = list(shown)
    return shown


def power(plan: Plan) -> Figure:
    """The chance of finding the lift, against the rows an arm."""
    curve = plan.curve()
    figure, (axis,) = panels(1, (7.5, 4))
    axis.plot(
        curve["size"], curve["power"], color=INK, label=f"a lift of {percentage(plan.relative_lift, 2, signed=True)}"
    )
    axis.plot(plan.size, plan.power, "o", color=COLOURS[1], label=f"{plan.size:,} rows an arm")
    axis.xaxis.set_major_formatter(lambda size, _: f"{size:,.0f}")
    axis.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    axis.set(xlabel="rows an arm", ylabel="chance that it is named the winner", ylim=(0, 1.02), xlim=(0, None))
    axis.grid(color="#EEEEEE")
    axis.legend(loc="lower right")
    return figure
