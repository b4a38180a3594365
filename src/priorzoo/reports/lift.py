"""A lift table for a reader: its main columns, and a sentence a treatment."""

from typing import Any

from priorzoo.analysis.fit import Fit, record_of
from priorzoo.errors import percent
from priorzoo.reports.tables import Table

_MAIN_COLUMNS = (
    "n",
    "observed",
    "mean",
    "lift",
    "lift_lower",
    "lift_upper",
    "relative_lift",
    "p_beats_control",
    "p_best",
    "cost_per_conversion",
    "profit",
    "p_profitable",
)


def brief_lift(table: Any) -> Table:
    """The lift table without the columns that few readers need."""
    return table[[name for name in _MAIN_COLUMNS if name in table]]


def lift_in_words(fit: Fit, table: Any) -> list[str]:
    """A sentence a treatment, on its overall lift. Each figure has its unit."""
    overall = table.xs(table.index[0][0]) if table.index.nlevels > 1 else table
    binary, units = record_of(fit).regression.family.kind == "binary", table.attrs["units"]
    control, lines = overall.index[0], []
    unit = "percentage points" if binary else units["mean"]

    def amount(value: float) -> str:
        return f"{100 * value:+.2f}" if binary else f"{value:+.3g}"

    for name, row in overall.iloc[1:].iterrows():
        line = (
            f"{name} against {control}: {amount(row['lift'])} {unit} ({percent(fit.level)} interval"
            f" {amount(row['lift_lower'])} to {amount(row['lift_upper'])}), or {row['relative_lift']:+.0%}. The chance"
            f" that it beats {control} is {_chance_to_one_decimal(row['p_beats_control'])}, and that it is best,"
            f" {_chance_to_one_decimal(row['p_best'])}."
        )
        if "profit" in row:
            line += f" Expected profit a contact: {row['profit']:+.3g}. A contact is one {units['contact']}."
        lines.append(f"Under the prior alone, {line}" if fit.prior_only else line)
    return lines


def units_in_words(table: Any) -> str:
    """What the table's columns are measured in."""
    units = table.attrs["units"]
    return (
        f"In the table, observed, mean and lift are {units['mean']}. n counts contacts: each is one {units['contact']}."
    )


def _chance_to_one_decimal(value: float) -> str:
    """A probability from draws. Unlike an experiment's `chance`, it keeps its decimal between 10% and 90%."""
    if value > 0.999:
        return "over 99.9%"
    return "under 0.1%" if value < 0.001 else f"{value:.1%}"
