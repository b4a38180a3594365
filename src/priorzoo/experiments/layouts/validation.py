"""The arguments of `experiment`, checked against the table."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from priorzoo.alerts import Alert
from priorzoo.data import Table, read_table
from priorzoo.errors import InputError, listing, unknown
from priorzoo.experiments.layouts import wide
from priorzoo.experiments.layouts.data_spec import DROP, NO_TIME, ROW, UNIT, ZERO, Doubts, Stated
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.responses.kinds import BINARY, checked_kind
from priorzoo.experiments.layouts.roles import GOALS, arms_of, usable_covariates
from priorzoo.experiments.layouts.wide import Source
from priorzoo.formulas.terms.identifiers import words
from priorzoo.messages import option

_CHOICES = {"goal": tuple(GOALS), "per": (ROW, UNIT), "blanks": (ZERO, DROP)}
OF_A_GUARDRAIL = ("kind", "trials", "exposure", "success", "blanks")
_COLUMN_ROLES = ("trials", "exposure", "frequency", "unit", "time")
_NO_COLUMN = {"unit": ROW, "time": NO_TIME}


def source_of(data: Any, response: str | None, treatment: str | None, arms: Mapping[Any, Any] | None) -> Source:
    """Return a table in long format. Typed numbers, and a column for each arm, become rows."""
    if arms is not None:
        if treatment is not None:
            raise InputError(f"{option('arms')} takes the place of {option('treatment')}. Leave one of the two out.")
        return wide.of_numbers(arms, response) if data is None else wide.of_columns(read_table(data), arms, response)
    if data is None:
        raise InputError(f"Give a table, or each arm's successes and trials with {option('arms')}.")
    table = read_table(data)
    if response is None:
        raise InputError(f"Name the column that says who responded with {option('response')}, or use {option('arms')}.")
    has_treatment = treatment is not None and treatment in table
    if response not in table and not has_treatment and (long := wide.by_names(table, response)):
        return long
    return Source(table, table.resolve(response), table.resolve(treatment) if treatment else table.stacked_by)


def of_arguments(
    source: Source, control: object, covariates: Iterable[str] | None, segments: Iterable[str], given: dict[str, Any]
) -> tuple[Export, Stated, list[Alert]]:
    """Check the arguments against the table. `given` holds the other fields of `Stated`, as the user wrote them."""
    table, doubts = source.table, Doubts()
    given = given | {role: _column(table, role, given[role]) for role in _COLUMN_ROLES if given[role]}
    given |= {name: _choice(name, given[name]) for name in ("kind", *_CHOICES) if given[name] is not None}
    covariate_names, segment_names = _resolved(table, covariates or ()), _resolved(table, segments)
    stated = Stated(source.response, covariate_names, segment_names, base=source.base, **given)
    if stated.success is not None and stated.kind is None:
        stated = replace(stated, kind=BINARY)
    _check(stated, source.treatment)
    arms = arms_of(table, source.treatment, control, doubts) if source.treatment else ()
    if not arms:
        _require_no_arms(control=control is not None, segments=bool(stated.segments), goal=stated.goal == "min")
    if not arms and covariates is None:
        stated = replace(stated, covariates=usable_covariates(table, (*stated.measured, stated.unit)))
        doubts.assume(
            f"The list is scored on {listing(stated.covariates, 30) or 'no column'}. Leave out, with"
            f" {option('covariates')}, any that is known only after the contact."
        )
    cleaning = table.cleaned(source.treatment, as_labels=True)[1] if source.treatment else []
    return Export(table, source.treatment, arms), stated, [*doubts.notes, *table.notes, *cleaning]


def guardrails(export: Export, stated: Stated, given: Mapping[str, str] | None) -> dict[str, dict[str, str]]:
    """Parse each guardrail's goal and settings, as in 'min, kind=averages', by its column."""
    if not export.arms:
        _require_no_arms(guardrails=bool(given))
    found, table = {}, export.table
    for name, text in (given or {}).items():
        column = table.find(name) or table.find(words(str(name))) or table.resolve(name)
        if column in (stated.response, export.treatment, *stated.covariates):
            raise InputError(f"Column '{column}' is given two roles. Give it one.")
        goal, *settings = re.split(r",\s*(?=\w+\s*=)", str(text))
        found[column] = {"goal": _choice("goal", goal)}
        for role, _, value in (map(str.strip, setting.partition("=")) for setting in settings):
            if role not in OF_A_GUARDRAIL:
                raise unknown(f"setting of the guardrail '{column}':", role, OF_A_GUARDRAIL)
            if role in ("trials", "exposure"):
                value = table.resolve(value)
            elif role != "success":
                value = _choice(role, value)
            found[column][role] = value
    return found


def _column(table: Table, role: str, name: str) -> str:
    is_the_word = name not in table and name.strip().lower() == _NO_COLUMN.get(role)
    return _NO_COLUMN[role] if is_the_word else table.resolve(name)


def _choice(name: str, value: str) -> str:
    if name == "kind":
        return checked_kind(value)
    if value.strip().lower() not in _CHOICES[name]:
        raise unknown(name if name == "goal" else f"choice of {option(name)}", value, _CHOICES[name])
    return value.strip().lower()


def _resolved(table: Table, columns: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(table.resolve, [columns] if isinstance(columns, str) else columns)))


def _check(stated: Stated, treatment: str | None) -> None:
    """Refuse arguments that contradict each other."""
    own = [name for name in (*stated.measured, treatment) if name]
    further = (*stated.covariates, *stated.segments, stated.unit, stated.time)
    if twice := [name for name in own if own.count(name) > 1 or name in further]:
        raise InputError(f"Column '{twice[0]}' is given two roles. Give it one.")
    if stated.trials and stated.exposure:
        raise InputError(f"Give {option('trials')} or {option('exposure')}, not both.")
    if stated.success is not None and stated.kind != BINARY:
        raise InputError(f"{option('success')} is for a yes or no. Leave it out, or set {option('kind', BINARY)}.")
    if stated.cap is not None and not 0.5 < stated.cap <= 1:
        raise InputError(f"{option('cap')} is a quantile above 0.5, such as 0.999, not {stated.cap:g}.")


def _require_no_arms(**given: bool) -> None:
    """Refuse any of these options that was given, since there is no treatment."""
    if stray := [name for name, is_given in given.items() if is_given]:
        raise InputError(
            f"{option(stray[0])} is for a test of several arms. Name their column with {option('treatment')}."
        )
