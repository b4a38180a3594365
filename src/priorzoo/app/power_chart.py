"""A plan's power curve on the page, as a Vega-Lite spec."""

from typing import Any

import streamlit as st

import priorzoo as pz
from priorzoo.experiments.number_formats import chance, percentage
from priorzoo.reports.plots.experiment_plots import INK


def show(plan: pz.Plan) -> None:
    """The curve, with the plan's own size marked, and the days along the top where they are known."""
    data, label = plan.curve(), f"a lift of {percentage(plan.relative_lift, 2, signed=True)}"
    data["line"], data["chance"] = label, data["power"].map(chance)
    largest = int(data["size"].max())
    rows = {"field": "size", "type": "quantitative", "title": "rows an arm"}
    power = {"field": "power", "type": "quantitative", "title": "chance of finding it"}
    tips = [rows | {"format": ",d"}, power | {"field": "chance", "type": "nominal"}]
    if plan.per_day is not None:
        tips.insert(1, {"field": "days", "type": "quantitative", "format": ",d"})
    shared = {
        "x": rows | {"axis": {"format": ",d", "tickCount": 5}, "scale": _from_zero_to(largest)},
        "y": power | {"axis": {"format": ".0%", "tickCount": 5}, "scale": _from_zero_to(1)},
        "tooltip": tips,
    }
    colour = {"field": "line", "title": None, "scale": {"range": [INK]}, "legend": {"orient": "top"}}
    line = {"mark": {"type": "line", "point": True}, "encoding": {"color": colour}}
    own = {
        "transform": [{"filter": f"datum.size == {plan.size}"}],
        "mark": {"type": "circle", "size": 220, "color": INK},
    }
    layers, height = [{"encoding": shared, "layer": [line, own]}], 340
    if plan.per_day is not None:
        layers.append(_days_axis(largest * plan.arms / plan.per_day))
        height += 50
    spec = {"layer": layers, "resolve": {"scale": {"x": "independent"}}, "height": height}
    st.vega_lite_chart(data, spec | {"padding": {"left": 12, "right": 20}}, width="stretch")


def _from_zero_to(end: float) -> dict[str, Any]:
    """A scale that is not rounded outwards, so that the rows and the days stay in line."""
    return {"domain": [0, end], "nice": False}


def _days_axis(longest: float) -> dict[str, Any]:
    """A layer that draws nothing but its axis."""
    axis = {"title": "days", "orient": "top", "format": ",.6~f", "tickCount": 5, "grid": False}
    days = {"datum": 0, "type": "quantitative", "axis": axis, "scale": _from_zero_to(longest)}
    return {"mark": {"type": "point", "size": 0, "tooltip": None}, "encoding": {"x": days}}
