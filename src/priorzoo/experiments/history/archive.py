"""A table of many tests. What its response holds is settled once, on all the rows, and it is then cut into tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.data import Table
from priorzoo.data.cleaning import Dialect
from priorzoo.data.levels import Factor, find_level
from priorzoo.data.raw_column import RawColumn
from priorzoo.errors import InputError, unknown
from priorzoo.experiments.history.labels import labels_of, rows_by_label
from priorzoo.experiments.history.past_tests import require_within_limit
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import DataSpec, ReadingLog
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.roles import likely_control
from priorzoo.experiments.layouts.rows import randomisation_unit
from priorzoo.experiments.layouts.rows.repeated_rows import infer_frequency
from priorzoo.experiments.layouts.rows.row_values import RowValues, read_values
from priorzoo.formulas.terms.identifiers import is_identifier_name
from priorzoo.messages import option


@dataclass(frozen=True, eq=False)
class Archive:
    """The whole table, read as if each test's first arm were one arm, its second another, and so on."""

    export: Export
    spec: DataSpec
    values: RowValues
    test_column: str
    rows: dict[str, np.ndarray]
    """Each test's complete rows."""
    arm_labels: Factor
    control: int | None
    """The control's position among those labels."""

    def arms_of(self, test: str) -> tuple[tuple[str, ...], np.ndarray]:
        """A test's arms, the control or the likeliest one first, and each row's position among them."""
        codes = self.arm_labels.codes[self.rows[test]]
        present = sorted(set(codes.tolist()))
        if self.control is not None and self.control not in present:
            raise InputError(f"No complete row is of the control, {self.arm_labels.levels[self.control]}.")
        if len(present) < 2:
            raise InputError("Only one arm has a complete row.")
        first = self.control if self.control is not None else self.likely_control
        order = sorted(present, key=lambda code: code != first)
        return tuple(self.arm_labels.levels[code] for code in order), np.argsort(order)[np.searchsorted(present, codes)]

    @cached_property
    def likely_control(self) -> int | None:
        """The position of a label that sounds like a control."""
        return likely_control(list(self.arm_labels.levels))

    @cached_property
    def settled_spec(self) -> DataSpec:
        """The spec for `export_of`, whose response is already totals."""
        kind, base, _ = self.values.response
        settled = replace(self.spec, kind=kind, base=base, is_settled=True)
        return replace(settled, trials=None, exposure=None, success=None)

    def export_of(self, test: str) -> Export:
        """One test's own table."""
        rows, (arms, arm) = self.rows[test], self.arms_of(test)
        columns = {name: values[rows] for name, values in self._clean_columns.items()}
        columns[str(self.export.treatment)] = pd.Categorical.from_codes(arm, pd.Index(arms))
        raw = [RawColumn.of(name, values, None) for name, values in columns.items()]
        table = Table(raw, len(rows), lambda row: self.export.table.row_label(rows[row]), Dialect(decimal="."))
        return Export(table, self.export.treatment, arms)

    @cached_property
    def _clean_columns(self) -> dict[str, Any]:
        """The columns, with numbers and dates as the whole table shows them to be written."""
        export, values, found = self.export, self.values, dict[str, Any]()
        for name in export.others([self.test_column]):
            if export.holds_dates(name):
                periods = export.periods(name, with_clock=export.has_clocks(name))
                found[name] = pd.array(np.array([*periods.labels, None])[periods.codes], "string[pyarrow]")
            elif is_identifier_name(name) or names.period_noun(name) or (numbers := export.numbers(name)) is None:
                found[name] = _as_labels(export, name)
            else:
                found[name] = numbers
        found[self.spec.response] = values.totals
        if values.response.base:
            found[values.response.base] = values.sizes
        if self.spec.frequency:
            found[self.spec.frequency] = values.copies
        return found


def _as_labels(export: Export, name: str) -> Any:
    """A column of periods as numbers where it has those, and any other as text."""
    is_numbered = names.period_noun(name) and not export.table.merged_as_numbers(name)
    if is_numbered and (numbers := export.numbers(name)) is not None:
        return numbers
    labels = labels_of(export.table, name)
    return pd.array([*labels.levels, None], "string[pyarrow]")[labels.codes]


def read_archive(table: Table, test: str, treatment: str, control: object, spec: DataSpec, log: ReadingLog) -> Archive:
    """Read the response on all the rows, and find each test's."""
    tests, arms = labels_of(table, test), labels_of(table, treatment)
    require_within_limit(len(tests.levels))
    position = None if control is None else find_level(control, arms.levels)
    if control is not None and position is None:
        raise unknown(f"level of '{treatment}':", control, arms.levels)
    export = _by_rank(table, treatment, tests, arms, position)
    time = randomisation_unit.infer_time(export, spec)
    spec = replace(spec, frequency=infer_frequency(export, replace(spec, time=time), log))
    people = [name for name in export.others(spec.metric_columns) if names.is_person(name) and is_identifier_name(name)]
    per_person = names.is_person(spec.unit) if spec.unit else bool(people)
    # An arm's last periods belong to different tests, so the time is left to each test's own reading.
    values = read_values(
        export, replace(spec, time=None, segments=(), unit=spec.unit or test), log, per_person=per_person
    )
    return Archive(export, spec, values, test, rows_by_label(tests, values.kept), arms, position)


def _by_rank(table: Table, treatment: str, tests: Factor, arms: Factor, control: int | None) -> Export:
    """The table, with each arm named by its place within its test."""
    order = pd.Series(np.where(arms.codes == control, -1, arms.codes)).where((arms.codes >= 0) & (tests.codes >= 0))
    ranks = order.groupby(tests.codes).rank(method="dense").fillna(0).to_numpy().astype(int) - 1
    if ranks.max() >= MOST_TREATMENTS:
        raise InputError(
            f"Test {tests.levels[tests.codes[ranks.argmax()]]} has {ranks.max() + 1:,} arms, and the limit is"
            f" {MOST_TREATMENTS}. Check {option('test')} and {option('treatment')}."
        )
    if ranks.max() < 1:
        raise InputError(
            f"No test has two arms. Check that {option('test')} names the column that tells the tests apart, and that"
            " it is filled on every row."
        )
    levels = tuple(f"arm {k}" for k in range(1, ranks.max() + 2))
    return Export(table.with_values(treatment, pd.Categorical.from_codes(ranks, pd.Index(levels))), treatment, levels)
