"""The page's plots, as Vega-Lite specs, with tooltips and legends. The user's names are data in them, never fields."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

import priorzoo as pz
from priorzoo.experiments.number_formats import chance, format_number, percentage
from priorzoo.reports import experiments
from priorzoo.reports.plots.canvas import COLOURS
from priorzoo.reports.plots.experiment_plots import INK, arm_colours, in_points, lift_title, visible_range
from priorzoo.reports.tables import format_cell
from priorzoo.simulations.spec.measures import MEASURES

Spec = dict[str, Any]
_LEGEND = {"orient": "top", "labelLimit": 300, "columns": 4}
_PLAIN = ",.6~f"
NO_BOUNDS = "too few data yet"


def _show(data: pd.DataFrame, spec: Spec, height: int) -> None:
    st.vega_lite_chart(data, spec | {"height": height, "padding": {"left": 12, "right": 20}}, width="stretch")


def _quantitative(field: str, title: str | None, form: str = _PLAIN, **scale: Any) -> Spec:
    axis = {"format": form, "tickCount": 8}
    return {"field": field, "type": "quantitative", "title": title, "axis": axis, "scale": scale}


def _nominal(field: str) -> Spec:
    axis = {"labelLimit": 320, "labelOverlap": False}
    return {"field": field, "type": "nominal", "title": None, "sort": None, "axis": axis}


def _colour(field: str, title: str | None, palette: dict[str, str]) -> Spec:
    scale = {"domain": list(palette), "range": list(palette.values())}
    return {"field": field, "type": "nominal", "title": title, "scale": scale, "legend": _LEGEND}


def _add_tooltips(data: pd.DataFrame, texts: dict[str, Any]) -> list[Spec]:
    """Add each text to the data, and return the tooltip that shows them under their titles."""
    for k, values in enumerate(texts.values()):
        data[f"tip{k}"] = list(values)
    return [{"field": f"tip{k}", "type": "nominal", "title": title} for k, title in enumerate(texts)]


def _interval_layers(axis: Spec, shared: Spec) -> Spec:
    """A point at `value`, on a line from `lower` to `upper`."""
    bounds = {"x": axis | {"field": "lower"}, "x2": {"field": "upper"}}
    line = {"mark": {"type": "rule", "strokeWidth": 3}, "encoding": bounds}
    point = {"mark": {"type": "circle", "size": 110, "opacity": 1}, "encoding": {"x": axis | {"field": "value"}}}
    return {"encoding": shared, "layer": [line, point]}


def _show_intervals(data: pd.DataFrame, axis: Spec, shared: Spec, height: int, *, against_zero: bool = False) -> None:
    """Points on their intervals. One that lacks a bound is dashed, and runs to the chart's edge on that side."""
    is_open = ~np.isfinite(data[["lower", "upper"]]).all(axis=1)
    if is_open.any():
        known = np.r_[data[["value", "lower", "upper"]].to_numpy().ravel(), [0.0] * against_zero]
        low, high = known[np.isfinite(known)].min(), known[np.isfinite(known)].max()
        margin = (high - low) / 2 or abs(high) or 1.0
        edges = {"lower": float(low - margin), "upper": float(high + margin)}
        data = data.assign(**{name: data[name].where(np.isfinite(data[name]), edge) for name, edge in edges.items()})
        axis = axis | {"scale": {"domain": list(edges.values()), "nice": False}}
    spec = _interval_layers(axis, shared)
    spec["layer"][0]["mark"]["strokeDash"] = {"expr": "datum.is_open ? [4, 5] : [1, 0]"}
    _show(data.assign(is_open=is_open), _against_zero(spec, "x") if against_zero else spec, height)
    if is_open.any():
        st.caption("A dashed line goes on past the chart's edge: the data are too few to bound it.")


def _interval_texts(lower: pd.Series, upper: pd.Series, write: Callable[[float], str] = format_number) -> list[str]:
    """Each interval as "1.2 to 3.4". One with a missing bound has no text, and one with an infinite bound says so."""

    def text(low: float, high: float) -> str:
        if np.isnan(low) or np.isnan(high):
            return ""
        if np.isfinite(low):
            return f"{write(low)} to {write(high)}" if np.isfinite(high) else f"at least {write(low)}"
        return f"at most {write(high)}" if np.isfinite(high) else NO_BOUNDS

    return list(map(text, lower, upper))


def arms(test: pz.Experiment, table: pd.DataFrame) -> None:
    """`arms()` or `segments()`: each mean with its interval."""
    roles, readable = experiments.roles_of(test), experiments.arms_table(test, table)
    scale, names, by_segment = roles.scale, table.index.get_level_values("treatment"), table.index.nlevels > 1
    data = pd.DataFrame({"arm": names, "place": table.index.get_level_values(0)})
    data[["value", "lower", "upper"]] = table[["mean", "mean_lower", "mean_upper"]].to_numpy()
    bounds = _interval_texts(data["lower"], data["upper"], scale.mean)
    texts = {"segment": data["place"]} if by_segment else {}
    texts |= {"arm": names, "estimated": readable["estimated"], "interval": bounds}
    texts |= {name: readable[name] for name in (readable.columns[0], "observed", "chance best")}
    tips = _add_tooltips(data, texts)
    shared = {"y": _nominal("place"), "color": _colour("arm", None, arm_colours(test)), "tooltip": tips}
    if by_segment:
        shared["yOffset"] = {"field": "arm", "sort": list(roles.arms)}
        shared["y"] = _nominal("place") | {"scale": {"paddingInner": 0.35}}
    title = f"{scale.subject} if all got that offer, with its {experiments.interval_label(test)}"
    axis = _quantitative("value", title, ".6~%" if scale.is_rate else _PLAIN, zero=False)
    _show_intervals(data, axis, shared, 160 + (22 if by_segment else 30) * len(data))


def _against_zero(spec: Spec, channel: str) -> Spec:
    """The same over a line at no lift."""
    at_zero = {channel: {"datum": 0, "type": "quantitative"}}
    zero = {"data": {"values": [{}]}, "mark": {"type": "rule", "color": INK}, "encoding": at_zero}
    return {"layer": [zero, spec]}


def lifts(test: pz.Experiment) -> None:
    """Each offer's lift with its interval, against zero."""
    table, readable = test.arms().iloc[1:], experiments.arms_table(test, test.arms()).iloc[1:]
    data = pd.DataFrame({"arm": table.index})
    data[["value", "lower", "upper"]] = in_points(test, table[["lift", "lift_lower", "lift_upper"]]).to_numpy()
    shown = [name for name in readable if "lift" in name or name in (experiments.interval_label(test), "chance best")]
    tips = _add_tooltips(data, {"arm": table.index} | {name: readable[name] for name in shown})
    colour = _colour("arm", None, arm_colours(test)) | {"legend": None}
    shared = {"y": _nominal("arm"), "color": colour, "tooltip": tips}
    axis = _quantitative("value", f"{lift_title(test)}, with its {experiments.interval_label(test)}")
    _show_intervals(data, axis, shared, 80 + 30 * len(data), against_zero=True)


def over_time(test: pz.Experiment) -> None:
    """Each offer's lift in each period, and up to it."""
    roles, table = experiments.roles_of(test), in_points(test, test.over_time())
    data, (low, high) = table.reset_index(), visible_range(table)
    bounds = _interval_texts(data["so_far_lower"], data["so_far_upper"])
    texts = {"period": data["period"], "arm": data["treatment"], "lift then": data["lift"].map(format_number)}
    tips = _add_tooltips(data, texts | {"lift so far": data["so_far"].map(format_number), "its interval": bounds})
    data[["so_far_lower", "so_far_upper"]] = data[["so_far_lower", "so_far_upper"]].clip(low, high)
    axis = _quantitative("so_far", lift_title(test), domain=[low, high], nice=False)
    offers = dict(list(arm_colours(test).items())[1:])
    periods = {"field": "period", "type": "ordinal", "title": roles.time, "sort": None}
    shared = {"x": periods | {"axis": {"labelAngle": 0, "labelOverlap": True, "labelSeparation": 12}}}
    shared |= {"color": _colour("treatment", None, offers)}
    band = {"y": axis | {"field": "so_far_lower"}, "y2": {"field": "so_far_upper"}}
    layers = [
        {"mark": {"type": "area", "fillOpacity": 0.15}, "encoding": band},
        {"mark": "line", "encoding": {"y": axis}},
        {"mark": {"type": "circle", "size": 45}, "encoding": {"y": axis | {"field": "lift"}, "tooltip": tips}},
    ]
    _show(data, _against_zero({"encoding": shared, "layer": layers}, "y"), 380)


def priors(test: pz.Experiment) -> None:
    """The leading offer's lift under each prior."""
    table, readable = test.priors(), experiments.priors_table(test)
    data = pd.DataFrame({"prior": table.index, "arm": table["treatment"].to_numpy()})
    data[["value", "lower", "upper"]] = in_points(test, table[["lift", "lift_lower", "lift_upper"]]).to_numpy()
    texts = dict(zip(("winner", "lift", "interval"), readable.to_numpy().T, strict=False))
    tips = _add_tooltips(data, {"prior": table.index} | texts)
    offer = data["arm"].iloc[0]
    shared = {"y": _nominal("prior"), "color": _colour("arm", None, {offer: arm_colours(test)[offer]}), "tooltip": tips}
    axis = _quantitative("value", lift_title(test))
    _show_intervals(data, axis, shared, 160 + 26 * len(data), against_zero=True)


def gains(table: pd.DataFrame, title: str) -> None:
    """`gains()`, for every 1,000 on the list."""
    wide, lines = (1_000 * table).reset_index(), {"profit": "most promising first", "at_random": "in a random order"}
    data = pd.concat(wide.assign(value=wide[name], line=label) for name, label in lines.items())
    data.loc[data["line"] == lines["at_random"], ["lower", "upper"]] = float("nan")
    texts = {
        "contacted": data["share"].map("{:.0%}".format),
        "order": data["line"],
        "gain": data["value"].map(format_number),
    }
    tips = _add_tooltips(data, texts | {"interval": _interval_texts(data["lower"], data["upper"])})
    palette = dict(zip(lines.values(), (INK, "#AAAAAA"), strict=True))
    band = {"y": _quantitative("lower", title), "y2": {"field": "upper"}}
    line = {"y": _quantitative("value", title), "color": _colour("line", None, palette), "tooltip": tips}
    with_bounds = [{"filter": "isValid(datum.lower)"}]
    layers = [
        {"transform": with_bounds, "mark": {"type": "area", "opacity": 0.12, "color": INK}, "encoding": band},
        {"mark": {"type": "line", "point": {"size": 18}}, "encoding": line},
    ]
    _show(data, {"encoding": {"x": _quantitative("share", "share of the list contacted", ".0%")}, "layer": layers}, 320)


def ranking(table: pd.DataFrame) -> None:
    """A campaign's table: each estimator's measure, or with a factor its course over that."""
    measure, by = table.attrs["measure"], table.attrs["by"]
    table = table[table[measure].abs() < float("inf")]
    value, mcse, title = table[measure], table[f"{measure}_mcse"].fillna(0), MEASURES[measure].words
    data = pd.DataFrame({"estimator": table["estimator"], "value": value})
    data["lower"], data["upper"] = value - 2 * mcse, value + 2 * mcse
    standing = table["tied"].map({True: "best, or tied with it", False: "behind"})
    data["rank"] = standing.mask(table["failures"] > 0, "failed on some samples")
    texts = {
        "estimator": data["estimator"],
        title: value.map(format_number),
        "Monte Carlo error": mcse.map(format_number),
    }
    if by:
        data["level"] = texts["level"] = table[by[0]].map(format_cell)
    tips = _add_tooltips(data, texts | {"rank": data["rank"]})
    axis = _quantitative("value", f"{title}, ± 2 Monte Carlo errors", zero=False)
    if not by:
        palette = {"best, or tied with it": INK, "behind": "#AAAAAA", "failed on some samples": "#DDBB99"}
        shared = {"y": _nominal("estimator"), "color": _colour("rank", None, palette), "tooltip": tips}
        _show(data, _interval_layers(axis, shared), 160 + 24 * len(data))
        return
    palette = {label: COLOURS[k % len(COLOURS)] for k, label in enumerate(sorted(set(data["estimator"])))}
    levels = {"field": "level", "type": "nominal", "title": by[0], "sort": None, "axis": {"labelAngle": 0}}
    shared = {"x": levels, "color": _colour("estimator", None, palette), "tooltip": tips}
    bars = {"mark": "rule", "encoding": {"y": axis | {"field": "lower"}, "y2": {"field": "upper"}}}
    lines = {"mark": {"type": "line", "point": True}, "encoding": {"y": axis}}
    _show(data, {"encoding": shared, "layer": [bars, lines]}, 380 + 5 * len(palette))


def power_curve(plan: pz.Plan, curve: pd.DataFrame) -> None:
    """The curve, with the plan's own size marked, and the days along the top where they are known."""
    data, label = curve.copy(), f"a lift of {percentage(plan.relative_lift, 2, signed=True)}"
    data["line"], data["chance"] = label, data["power"].map(chance)
    largest = int(data["size"].max())
    rows = {"field": "size", "type": "quantitative", "title": "rows an arm" + ", at most" * plan.sequential}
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
    at_planned_size = [{"filter": f"datum.size == {plan.size}"}]
    planned = {"transform": at_planned_size, "mark": {"type": "circle", "size": 220, "color": INK}}
    layers, height = [{"encoding": shared, "layer": [line, planned]}], 340
    if plan.per_day is not None:
        layers.append(_days_axis(largest * plan.arms / plan.per_day))
        height += 50
    _show(data, {"layer": layers, "resolve": {"scale": {"x": "independent"}}}, height)


def earnings(plan: pz.Plan, curve: pd.DataFrame) -> None:
    """What the audience gains against the size of the test, with the best size and the usual one marked."""
    sizes, palette = plan.earnings()["size"], {"earns most": COLOURS[1], "the usual test": COLOURS[0]}
    marks = {sizes["powered_test"]: "the usual test", sizes["best_test"]: "earns most"}
    data = curve.assign(marked=curve["size"].map(marks.get))
    texts = {"rows an arm": data["size"].map("{:,}".format), "gain": data["gain"].map(format_number)}
    rows = _quantitative("size", "rows an arm", type="log", nice=False)
    rows["axis"] |= {"labelOverlap": True, "labelSeparation": 8}
    shared = {"x": rows, "y": _quantitative("gain", "expected gain"), "tooltip": _add_tooltips(data, texts)}
    line = {"mark": {"type": "line", "color": INK, "point": {"color": INK, "size": 18}}}
    marked = {
        "transform": [{"filter": "isValid(datum.marked)"}],
        "mark": {"type": "circle", "size": 220, "opacity": 1},
        "encoding": {"color": _colour("marked", None, palette)},
    }
    _show(data, {"encoding": shared, "layer": [line, marked]}, 320)


def _from_zero_to(end: float) -> Spec:
    """A scale that is not rounded outwards, so that the rows and the days stay in line."""
    return {"domain": [0, end], "nice": False}


def _days_axis(longest: float) -> Spec:
    """A layer that draws nothing but its axis."""
    axis = {"title": "days", "orient": "top", "format": ",.6~f", "tickCount": 5, "grid": False}
    days = {"datum": 0, "type": "quantitative", "axis": axis, "scale": _from_zero_to(longest)}
    return {"mark": {"type": "point", "size": 0, "tooltip": None}, "encoding": {"x": days}}
