"""The arguments of `experiment`, checked against the table."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from priorzoo.alerts import Alert
from priorzoo.data import Table, read_table
from priorzoo.errors import InputError, listing, unknown
from priorzoo.experiments.layouts import wide
from priorzoo.experiments.layouts.data_spec import DROP, NO_TIME, ROW, UNIT, ZERO, DataSpec, ReadingLog
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY, COUNTS, checked_kind
from priorzoo.experiments.layouts.roles import GOALS, arms_of, usable_covariates
from priorzoo.experiments.layouts.wide import Source
from priorzoo.formulas.terms.identifiers import name_words
from priorzoo.messages import option

_CHOICES = {"goal": tuple(GOALS), "per": (ROW, UNIT), "blanks": (ZERO, DROP)}
GUARDRAIL_SETTINGS = ("kind", "trials", "exposure", "success", "blanks")
_COLUMN_ROLES = ("trials", "exposure", "frequency", "unit", "time")
_NO_COLUMN = {"unit": ROW, "time": NO_TIME}


def long_table(data: Any, response: str | None, treatment: str | None, arms: Mapping[Any, Any] | None) -> Source:
    """Return a table in long format. Typed numbers, and a column for each arm, become rows."""
    if arms is not None:
        if treatment is not None:
            raise InputError(f"{option('arms')} takes the place of {option('treatment')}. Leave one of the two out.")
        return wide.from_counts(arms, response) if data is None else wide.from_columns(read_table(data), arms, response)
    if data is None:
        raise InputError(f"Give a table, or each arm's successes and trials with {option('arms')}.")
    table = read_table(data)
    if response is None:
        raise InputError(f"Name the column that says who responded with {option('response')}, or use {option('arms')}.")
    has_treatment = treatment is not None and treatment in table
    if response not in table and not has_treatment and (long := wide.from_column_names(table, response)):
        return long
    return Source(table, table.resolve(response), table.resolve(treatment) if treatment else table.stacked_by)


def validate_spec(
    source: Source, control: object, covariates: Iterable[str] | None, segments: Iterable[str] | None, given: dict
) -> tuple[Export, DataSpec, list[Alert]]:
    """Check the arguments against the table. `given` holds the other fields of `DataSpec`, as the user wrote them."""
    table, log, spec = source.table, ReadingLog(), data_spec(source, covariates, segments, given)
    arms = arms_of(table, source.treatment, control, log) if source.treatment else ()
    if not arms:
        _require_no_arms(control=control is not None, segments=bool(spec.segments), goal=spec.goal == "min")
    if not arms and covariates is None:
        spec = replace(spec, covariates=usable_covariates(table, (*spec.metric_columns, spec.unit)))
        log.assume(
            f"The list is scored on {listing(spec.covariates, 30) or 'no column'}. Leave out, with"
            f" {option('covariates')}, any that is known only after the contact."
        )
    cleaning = table.cleaned(source.treatment, as_labels=True)[1] if source.treatment else []
    return Export(table, source.treatment, arms), spec, [*log.notes, *table.notes, *cleaning]


def data_spec(
    source: Source, covariates: Iterable[str] | None, segments: Iterable[str] | None, given: dict
) -> DataSpec:
    """Resolve the arguments' columns and choices, and refuse any that contradict each other."""
    table = source.table
    given = given | {role: _column(table, role, given[role]) for role in _COLUMN_ROLES if given[role]}
    given |= {name: checked_choice(name, given[name]) for name in ("kind", *_CHOICES) if given[name] is not None}
    covariate_names = _resolved(table, covariates or ())
    segment_names = () if segments is None else _resolved(table, segments)
    spec = DataSpec(source.response, covariate_names, segment_names, base=source.base, **given)
    if spec.base and spec.kind in (COUNTS, AMOUNTS) and not spec.exposure:
        spec = replace(spec, exposure=spec.base, base=None)
    if spec.success is not None and spec.kind is None:
        spec = replace(spec, kind=BINARY)
    _refuse_conflicts(spec, source.treatment)
    return spec


def parse_guardrails(export: Export, spec: DataSpec, given: Mapping[str, str] | None) -> dict[str, dict[str, str]]:
    """Parse each guardrail's goal and settings, as in 'min, kind=averages', by its column."""
    if not export.arms:
        _require_no_arms(guardrails=bool(given))
    found, table = {}, export.table
    for name, text in (given or {}).items():
        column = table.find(name) or table.find(name_words(str(name))) or table.resolve(name)
        if column in (spec.response, export.treatment, *spec.covariates):
            raise InputError(f"Column '{column}' is given two roles. Give it one.")
        goal, *settings = re.split(r",\s*(?=\w+\s*=)", str(text))
        found[column] = {"goal": checked_choice("goal", goal)}
        for role, _, value in (map(str.strip, setting.partition("=")) for setting in settings):
            if role not in GUARDRAIL_SETTINGS:
                raise unknown(f"setting of the guardrail '{column}':", role, GUARDRAIL_SETTINGS)
            if role in ("trials", "exposure"):
                value = table.resolve(value)
            elif role != "success":
                value = checked_choice(role, value)
            found[column][role] = value
    return found


def _column(table: Table, role: str, name: str) -> str:
    is_the_word = name not in table and name.strip().lower() == _NO_COLUMN.get(role)
    return _NO_COLUMN[role] if is_the_word else table.resolve(name)


def checked_choice(name: str, value: str) -> str:
    """One of an argument's choices, in any case."""
    if name == "kind":
        return checked_kind(value)
    if value.strip().lower() not in _CHOICES[name]:
        raise unknown(name if name == "goal" else f"choice of {option(name)}", value, _CHOICES[name])
    return value.strip().lower()


def _resolved(table: Table, columns: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(table.resolve, [columns] if isinstance(columns, str) else columns)))


def _refuse_conflicts(spec: DataSpec, treatment: str | None) -> None:
    """Refuse arguments that contradict each other."""
    own = [name for name in (*spec.metric_columns, treatment) if name]
    further = (*spec.covariates, *spec.segments, spec.unit, spec.time)
    if twice := [name for name in own if own.count(name) > 1 or name in further]:
        raise InputError(f"Column '{twice[0]}' is given two roles. Give it one.")
    if spec.trials and spec.exposure:
        raise InputError(f"Give {option('trials')} or {option('exposure')}, not both.")
    if spec.success is not None and spec.kind != BINARY:
        raise InputError(f"{option('success')} is for a yes or no. Leave it out, or set {option('kind', BINARY)}.")
    if spec.cap is not None and not 0.5 < spec.cap <= 1:
        raise InputError(f"{option('cap')} is a quantile above 0.5, such as 0.999, not {spec.cap:g}.")


def _require_no_arms(**given: bool) -> None:
    """Refuse any of these options that was given, since there is no treatment."""
    if stray := [name for name, is_given in given.items() if is_given]:
        raise InputError(
            f"{option(stray[0])} is for a test of several arms. Name their column with {option('treatment')}."
        )
