"""A plan's power curve on the page, as a Vega-Lite spec."""

import streamlit as st

import priorzoo as pz
from priorzoo.experiments.figures import chance, percentage
from priorzoo.reports.experiment_plots import INK


def show(plan: pz.Plan) -> None:
    """The curve, with the plan's own size marked."""
    data, label = plan.curve(), f"a lift of {percentage(plan.relative_lift, 2, signed=True)}"
    data["line"], data["chance"] = label, data["power"].map(chance)
    rows = {"field": "size", "type": "quantitative", "title": "rows an arm"}
    power = {"field": "power", "type": "quantitative", "title": "chance of finding it"}
    shared = {
        "x": rows | {"axis": {"format": ",d", "tickCount": 8}},
        "y": power | {"axis": {"format": ".0%", "tickCount": 8}, "scale": {"domain": [0, 1]}},
        "tooltip": [rows | {"format": ",d"}, power | {"field": "chance", "type": "nominal"}],
    }
    colour = {"field": "line", "title": None, "scale": {"range": [INK]}, "legend": {"orient": "top"}}
    line = {"mark": {"type": "line", "point": True}, "encoding": {"color": colour}}
    own = {
        "transform": [{"filter": f"datum.size == {plan.size}"}],
        "mark": {"type": "circle", "size": 220, "color": INK},
    }
    spec = {"encoding": shared, "layer": [line, own], "height": 340, "padding": {"left": 12, "right": 20}}
    st.vega_lite_chart(data, spec, width="stretch")
