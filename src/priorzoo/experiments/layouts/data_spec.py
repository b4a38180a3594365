"""What the user specified of the table, and a log of the assumptions and other readings where they did not."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Alert, Answer
from priorzoo.arrays import Array
from priorzoo.experiments.estimation.delta_method import ratio_of_means
from priorzoo.experiments.estimation.units import Units
from priorzoo.experiments.layouts.export import Export

IMBALANCE_ALPHA = 0.001
"""The p-value below which arms are said to differ in something that randomisation should balance. It is a judgement:
every test is checked and a sample ratio mismatch blocks its verdict, so false alarms must be rare.
"""
ROW, UNIT, NO_TIME = "row", "unit", "none"
ZERO, DROP = "zero", "drop"


@dataclass(frozen=True)
class DataSpec:
    """Arguments of `experiment`, with columns by the table's own spelling. None is left to be suggested."""

    response: str
    covariates: tuple[str, ...] = ()
    segments: tuple[str, ...] = ()
    trials: str | None = None
    exposure: str | None = None
    frequency: str | None = None
    success: object = None
    kind: str | None = None
    goal: str | None = None
    unit: str | None = None
    per: str | None = None
    time: str | None = None
    cumulative: bool | None = None
    blanks: str | None = None
    cap: float | None = None
    base: str | None = None
    """What the response is out of, where it is left open whether those are trials or an exposure."""
    in_formula: tuple[str, ...] = ()
    """The formula's columns, but for the treatment."""
    as_labels: tuple[str, ...] = ()
    """Those of them that it takes as labels."""
    is_settled: bool = False
    """Whether `kind` and `base` are known, and the response holds totals, so that nothing is inferred of it."""

    @property
    def metric_columns(self) -> tuple[str | None, ...]:
        """The columns that make up the response."""
        return self.response, self.trials, self.exposure, self.frequency, self.base


class Alternative(NamedTuple):
    """A reading that is plausible beside the suggested one."""

    code: str
    question: str
    suggested: Answer
    other: Answer
    equally_likely: bool
    """Whether it is as likely as the suggested reading. If so, a winner under only one of the two blocks the verdict.
    If not, only two different winners do.
    """
    if_wider: bool = False
    """Whether it is plausible only if its interval is wider than the suggested one's by more than chance."""


@dataclass
class ReadingLog:
    """The assumptions made in reading a table, the other plausible readings, and the steps applied to the rows."""

    notes: list[Alert] = field(default_factory=list)
    alternatives: list[Alternative] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    """What was done to the rows, in words."""

    def assume(self, text: str) -> None:
        """Tell the user of a choice that was made for them."""
        self.notes.append(Alert("assumed", text))

    def ask(self, code: str, question: str, suggested: Answer, other: Answer, **flags: bool) -> None:
        """Record another reading, to be compared with the suggested one. The `flags` are those of `Alternative`."""
        self.alternatives.append(Alternative(code, question, suggested, other, **flags))


def arms_differ(export: Export, values: Array, unit: np.ndarray | None = None, *, summed: bool = False) -> bool:
    """Whether the arms' means of these values differ significantly: per row, or if `summed` per unit."""
    known = (export.arm >= 0) & ~np.isnan(values) & (True if unit is None else unit >= 0)
    if not export.arms or not known.any():
        return False
    ones = np.ones(known.sum())
    arm, own = export.arm[known], None if unit is None else unit[known]
    units = Units(export.arm_count, arm, values[known], ones, ones, own).aggregated()
    if summed:
        units = Units(units.arms, units.arm, units.total, units.copies, units.copies, units.unit)
    found = ratio_of_means(units)
    if found is None:
        return False
    return bool((np.abs(found.lifts) > found.half_widths(1 - IMBALANCE_ALPHA) * (1 + 1e-9) + 1e-12).any())
