"""Which column plays which part in an experiment, once all that was left open has been filled in."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from priorzoo.analysis.treatments.arms import MOST_TREATMENTS, named_as_control
from priorzoo.data import Table
from priorzoo.data.levels import find_level
from priorzoo.errors import InputError, unknown
from priorzoo.experiments.layouts.columns.periods import periods_of
from priorzoo.experiments.layouts.columns.segments import Segmenter
from priorzoo.experiments.layouts.data_spec import ReadingLog
from priorzoo.experiments.layouts.responses.kinds import BINARY, TOTALS
from priorzoo.experiments.number_formats import MetricFormat
from priorzoo.formulas.terms.identifiers import is_identifier_name, name_words
from priorzoo.messages import option

GOALS = {"max": 1, "min": -1}
_BASELINES = frozenset(
    {"old", "current", "original", "baseline", "default", "existing", "ctrl", "false", "standard", "untreated"}
    | {"status quo", "bau", "business as usual", "usual", "nothing", "do nothing"}
)


@dataclass(frozen=True)
class Roles:
    """The columns, by the table's own spelling."""

    response: str
    kind: str
    scale: MetricFormat
    sign: int
    """1 where more is better, and -1 where less is."""
    treatment: str | None
    arms: tuple[str, ...]
    """The control first. With no treatment there are none."""
    success: str | None = None
    trials: str | None = None
    exposure: str | None = None
    frequency: str | None = None
    covariates: tuple[str, ...] = ()
    segmenters: tuple[Segmenter, ...] = ()
    dates: tuple[str, ...] = ()
    """The covariates and segments that hold dates."""
    timestamps: tuple[str, ...] = ()
    """Those of them that have clocks too, and are taken by the day."""
    time: str | None = None
    unit: str | None = None
    """The column that names the units, if one does."""
    unit_noun: str = "contact"

    @property
    def base(self) -> str | None:
        """The column that the response is divided by."""
        return self.trials or self.exposure

    @property
    def metric(self) -> str:
        """'rate', 'count' or 'amount'."""
        return "rate" if self.scale.is_rate else self.kind.removesuffix("s")

    @property
    def taken_as(self) -> str:
        """How the response was taken, in words."""
        if self.kind == BINARY:
            return f"yes or no, where yes is {self.success}"
        if self.kind == TOTALS:
            return f"successes out of {self.trials}"
        return f"{self.kind} over {self.exposure}" if self.exposure else self.kind

    def with_derived(self, table: Table) -> Table:
        """A table with the columns that the model derives from it."""
        for name in self.timestamps:
            table = table.with_values(table.resolve(name), days_in(table, name))
        return self.with_bands(table)

    def with_bands(self, table: Table) -> Table:
        """A table with the bands that numbers are cut into as segments."""
        for segmenter in self.segmenters:
            table = segmenter.added_to(table)
        return table

    def under(self, table: Table, arm: int) -> Table:
        """A table whose rows all get this arm."""
        if self.treatment is None:
            return table
        given = pd.Categorical.from_codes(np.full(len(table), arm), pd.Index(self.arms))
        return table.with_values(table.find(self.treatment) or self.treatment, given)


def days_in(table: Table, name: str) -> pd.Categorical:
    """A column of timestamps, as their days."""
    days = periods_of(table, name)
    return pd.Categorical.from_codes(days.codes, pd.Index(days.labels))


def levels_of(table: Table, treatment: str) -> list[str]:
    """A treatment's arms, as labels even where they are numbers."""
    levels = list(table.labels(treatment).cat.remove_unused_categories().cat.categories)
    if not 2 <= len(levels) <= MOST_TREATMENTS:
        raise InputError(
            f"Column '{treatment}' has {len(levels):,} different values, and a treatment has 2 to {MOST_TREATMENTS}."
            f" Choose another with {option('treatment')}."
        )
    return levels


def likely_control(levels: list[str]) -> int | None:
    """The position of the first arm that sounds like a control."""
    spaced = list(map(name_words, levels))
    if (found := named_as_control(spaced)) is not None:
        return found
    return next((k for k, level in enumerate(spaced) if level in _BASELINES or "control" in level.split()), None)


def arms_of(table: Table, treatment: str, control: object, log: ReadingLog) -> tuple[str, ...]:
    """The control, and then the offers."""
    levels = levels_of(table, treatment)
    first = likely_control(levels) if control is None else find_level(control, levels)
    if first is None and control is not None:
        raise unknown(f"level of '{treatment}':", control, levels)
    if first is None:
        first = 0
        log.assume(f"{levels[0]} was taken as the control. For another, set {option('control')}.")
    return (levels[first], *levels[:first], *levels[first + 1 :])


def usable_covariates(table: Table, taken: Iterable[str | None]) -> tuple[str, ...]:
    """The other columns that can be read, vary, and are no identifiers."""
    found = []
    for name in table.columns:
        if name in (*taken, *table.counters) or is_identifier_name(name):
            continue
        try:
            column = table.column(name)
        except InputError:
            continue
        if column.nunique() > 1 and (column.dtype == float or column.nunique() <= len(table) / 10):
            found.append(name)
    return tuple(found)
