"""A lift table for a reader: its main columns, and a sentence a treatment."""

from typing import Any

from priorzoo.analysis.fit import Fit
from priorzoo.reports.tables import Table


def brief_lift(table: Any) -> Table:
    """The lift table without the columns that few readers need."""
    wanted = (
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
    return table[[name for name in wanted if name in table]]


def lift_in_words(fit: Fit, table: Any) -> list[str]:
    """A sentence a treatment, on its overall lift."""
    overall = table.xs(table.index[0][0]) if table.index.nlevels > 1 else table
    binary, control, lines = fit._regression.family.kind == "binary", overall.index[0], []

    def amount(value: float) -> str:
        return f"{100 * value:+.2f}" if binary else f"{value:+.3g}"

    def chance(value: float) -> str:
        return "over 99.9%" if value > 0.999 else "under 0.1%" if value < 0.001 else f"{value:.1%}"

    for name, row in overall.iloc[1:].iterrows():
        line = (
            f"{name} against {control}: {amount(row['lift'])}{' percentage points' * binary} (95% interval"
            f" {amount(row['lift_lower'])} to {amount(row['lift_upper'])}), or {row['relative_lift']:+.0%}. The chance"
            f" that it beats {control} is {chance(row['p_beats_control'])}, and that it is best,"
            f" {chance(row['p_best'])}."
        )
        lines.append(line + (f" Expected profit a contact: {row['profit']:+.3g}." if "profit" in row else ""))
    return lines
