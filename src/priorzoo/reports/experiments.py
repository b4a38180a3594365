"""An experiment's tables for someone who knows no statistics: plain headers, and figures with their units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.errors import percent, plural
from priorzoo.experiments.experiment import Experiment, findings_of
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.experiments.metrics import GUARDRAIL
from priorzoo.experiments.number_formats import MetricFormat, chance, format_number, percentage
from priorzoo.experiments.regressions.economics import choices_of
from priorzoo.experiments.regressions.held_out import NO_ONE, TARGETED, at_random, for_everyone

SECONDARY_COLUMNS = ("relative lift", "estimated")
"""The columns of `arms_table` that a narrow terminal can do without."""


def roles_of(test: Experiment) -> Roles:
    """The roles of an experiment's columns."""
    return findings_of(test).study.roles


def interval_label(test: Experiment) -> str:
    """As in '95% interval'."""
    return f"{percent(findings_of(test).study.run.level)} interval"


def figures_table(columns: dict[str, Any], index: Any = None) -> pd.DataFrame:
    """A table of text that is set as numbers are."""
    table = pd.DataFrame(columns, index)
    table.attrs["figures"] = [name for name in columns if name not in ("winner", "guardrail")]
    return table


def _interval_texts(table: pd.DataFrame, write: Callable[[float, float], str], prefix: str = "") -> list[str]:
    return list(map(write, table[f"{prefix}lower"], table[f"{prefix}upper"]))


def _largest_bound(lower: Any, upper: Any) -> float | None:
    """The size of the farthest bound, which sets the decimals. A sequential test may have none yet."""
    sizes = np.abs(np.r_[lower, upper])
    return float(sizes[np.isfinite(sizes)].max(initial=0)) or None


def _count_columns(test: Experiment, table: pd.DataFrame) -> dict[str, Any]:
    """The units, and the two totals whose ratio is the observed figure."""
    roles, units = roles_of(test), plural(findings_of(test).counted_units[1])
    counts = {units: table["units"]}
    if (table["base"] != table["units"]).any():
        counts[roles.base or "rows"] = table["base"]
    elif roles.trials:
        counts = {roles.trials: table["base"]}
    total = "yes" if roles.scale.is_rate else "total"
    if roles.scale.per is not None:
        total = roles.scale.response
    if roles.kind == AMOUNTS and total != "total":
        total = f"total {total}"
    counts[total] = table["total"]
    return {
        name: [f"{value:,.0f}" if value == round(value) else format_number(value) for value in values]
        for name, values in counts.items()
    }


def arms_table(test: Experiment, table: pd.DataFrame) -> pd.DataFrame:
    """`arms()` or `segments()`, with what matters most first."""
    roles, interval = roles_of(test), interval_label(test)
    scale, points = roles.scale, " (points)" if roles.scale.is_rate else ""
    largest = _largest_bound(table["lift_lower"], table["lift_upper"])
    columns = _count_columns(test, table) | {
        "observed": table["observed"].map(scale.mean),
        f"lift{points}": [scale.gap(lift, like=largest) for lift in table["lift"]],
        interval: _interval_texts(table, partial(scale.interval, like=largest), "lift_"),
        "chance best": table["p_best"].map(chance),
        f"expected loss{points}": [scale.gap(loss, signed=False, like=largest) for loss in table["expected_loss"]],
        "relative lift": [percentage(lift, 2, signed=True) for lift in table["relative_lift"]],
        "estimated": table["mean"].map(scale.mean),
    }
    return figures_table(columns, table.index).rename_axis(index={"treatment": roles.treatment})


def arms_legend(test: Experiment) -> str:
    """How to read `arms_table`."""
    roles = roles_of(test)
    points = ", in percentage points" if roles.scale.is_rate else ""
    chances = " The chances describe this look alone, and are no rule for stopping."
    return (
        f"The figures are of {roles.scale.subject}. A lift is against {roles.arms[0]}{points}."
        " Expected loss is how far behind the best an arm is likely to leave you."
    ) + ("" if findings_of(test).study.min_lift is None else chances)


def metrics_table(test: Experiment) -> pd.DataFrame:
    """`metrics()`, for the offers. Each metric is in its own units."""
    rows, whole = {}, test.metrics()
    for name, (role, compared) in findings_of(test).metrics.items():
        scale, table = compared.study.roles.scale, compared.posterior.table
        for arm, row in whole.loc[name].iloc[1:].iterrows():
            largest, points = _largest_bound(row["lift_lower"], row["lift_upper"]), " points" * scale.is_rate
            better = "higher" if row["goal"] == "max" else "lower"
            guardrail = f"{'broken' if row['breach'] else 'holds'} ({better} is better)" if role == GUARDRAIL else ""
            rows[name, arm] = {
                "control": scale.mean(table["observed"].iloc[0]),
                "observed": scale.mean(row["observed"]),
                "lift": scale.gap(row["lift"], like=largest) + points,
                interval_label(test): scale.interval(row["lift_lower"], row["lift_upper"]),
                "relative lift": percentage(row["relative_lift"], 2, signed=True),
                "guardrail": guardrail,
            }
    found = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["metric", roles_of(test).treatment])
    return figures_table({name: found[name] for name in found if (found[name] != "").any()})


def priors_table(test: Experiment) -> pd.DataFrame:
    """`priors()`: the winner and its lift under each prior."""
    table, scale = test.priors(), roles_of(test).scale
    offer, points = table["treatment"].iloc[0], " (points)" if scale.is_rate else ""
    columns = {
        "winner": table["winner"].fillna("too early to say"),
        f"lift of {offer}{points}": table["lift"].map(scale.gap),
        interval_label(test): _interval_texts(table, scale.interval, "lift_"),
        "its chance best": table["p_best"].map(chance),
    }
    return figures_table(columns)


def _per_thousand(test: Experiment, table: pd.DataFrame, title: str) -> dict[str, Any]:
    """Its `profit` and that interval, for 1,000 on the list, all to the same decimals."""
    thousand, scale = 1_000 * table[["profit", "lower", "upper"]], MetricFormat(title, is_rate=False)
    largest = thousand.abs().max().max()
    return {
        title: [scale.gap(value, like=largest) for value in thousand["profit"]],
        interval_label(test): _interval_texts(thousand, partial(scale.interval, like=largest)),
    }


def policies_table(test: Experiment, table: pd.DataFrame) -> pd.DataFrame:
    """`policies()`, for every 1,000 on the list."""
    profits = _per_thousand(test, table, "profit per 1,000 on the list")
    found = figures_table({"contacted": table["share"].map("{:.0%}".format)} | profits)
    found.loc[NO_ONE, interval_label(test)] = ""
    if table["cost"].any():
        found["cost for the list"] = table["cost"].map(format_number)
        found.attrs["figures"].append("cost for the list")
    return found


def gains_table(test: Experiment, table: pd.DataFrame, title: str) -> pd.DataFrame:
    """`gains()`, at every tenth of the list."""
    tenths = table.iloc[5::5]
    columns = _per_thousand(test, tenths, title)
    if "captured" in tenths:
        columns["share of all responses"] = [f"{share:.0%}" for share in tenths["captured"]]
    return figures_table(columns, pd.Index([f"top {share:.0%}" for share in tenths.index], name="contacted"))


def _untargeted_policies(test: Experiment, table: pd.DataFrame) -> list[str]:
    """The policies that targeting has to beat: those that the budget allows, and that break no guardrail."""
    roles, found = roles_of(test), [NO_ONE]
    for k, offer in enumerate(choices_of(roles)[1:], 1):
        if k not in findings_of(test).breaching:
            limited = at_random(roles, offer)
            found.append(limited if limited in table.index else for_everyone(roles, offer))
    return found


def targeting_in_words(test: Experiment, table: pd.DataFrame) -> list[str]:
    """What `policies()` says."""
    money, thousand = MetricFormat("profit", is_rate=False), table * 1_000
    own, rival = thousand.loc[TARGETED], str(table.loc[_untargeted_policies(test, table), "profit"].idxmax())
    if not table.loc[TARGETED, "share"]:
        offer = "offer that keeps the guardrails" if findings_of(test).breaching else "offer"
        return [f"Contact no one: at this cost and value, no {offer} is expected to pay for itself."]
    first = (
        f"On held-out rows, targeting contacted {table.loc[TARGETED, 'share']:.0%}. Its profit over contacting no one"
        f" was {money.gap(own['profit'])} for every 1,000 on the list ({interval_label(test)}"
        f" {money.interval(own['lower'], own['upper'])})."
    )
    other, gap = thousand.loc[rival], format_number(abs(thousand["behind"][rival]))
    named = f"contacting {rival}" if rival in (NO_ONE, "everyone") else rival
    if other["behind_lower"] > 0:
        return [first, f"That is clearly better than {named}, the best way to treat everyone alike: by {gap}."]
    if other["behind_upper"] < 0:
        return [first, f"That is clearly worse than {named}, by {gap}."]
    return [first, f"That is not clearly better than {named}, which made {money.gap(other['profit'])}."]


def list_in_words(table: Any) -> str:
    """The totals of `target()`."""
    contacts = table.attrs["contacts"]
    sent = ", ".join(f"{name} for {count:,.0f}" for name, count in contacts.items())
    cost, profit = (format_number(table.attrs[name]) for name in ("cost", "expected_profit"))
    return (
        f"Of {sum(contacts.values()):,.0f} on the list: {sent}. That costs {cost}, and the expected profit after that"
        f" cost is {profit}."
    )


def earnings_table(table: pd.DataFrame) -> pd.DataFrame:
    """A plan's `earnings()`."""
    names = pd.Index(["the test that earns most", "the usual test", "no test", "perfect knowledge"], name="strategy")
    sizes, gains = table["size"].map("{:,}".format), table["gain"].map(format_number)
    return figures_table({"rows an arm": list(sizes), "expected gain": list(gains)}, names)


def power_table(table: pd.DataFrame) -> pd.DataFrame:
    """A plan's `curve()`, at every half of its size."""
    halves = table.iloc[4::5] if len(table) > 10 else table
    columns = {"rows an arm": halves["size"].map("{:,}".format)}
    if "days" in halves:
        columns["days"] = halves["days"].map("{:,}".format)
    return figures_table(columns | {"chance of finding it": halves["power"].map(chance)})
