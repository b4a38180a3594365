"""Guardrail metrics: other responses on the same units, which are read as the response is."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from priorzoo.alerts import Alert
from priorzoo.errors import InputError, message_of
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.deciding import decide
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import DataSpec
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.reading import read_export
from priorzoo.experiments.layouts.responses.kinds import BINARY
from priorzoo.experiments.layouts.validation import GUARDRAIL_SETTINGS
from priorzoo.experiments.other_readings import ReadingResult, compare_other_readings
from priorzoo.experiments.regressions.study import ModelOptions, Study
from priorzoo.messages import Option, option

Settings = dict[str, dict[str, str]]
"""For each guardrail, its goal and whatever else was said of it."""


class Guardrail(NamedTuple):
    """One guardrail's comparison of the arms, under the suggested reading and the others."""

    compared: ArmComparison
    other_readings: list[ReadingResult]
    rows_left_out: list[Alert]


def compare_guardrail(export: Export, spec: DataSpec, main: Study, name: str, own: dict[str, str]) -> Guardrail:
    """Compare the arms on the guardrail in column `name`, whose settings are `own`."""
    said = _guardrail_spec(spec, main, name, own)
    try:
        reading = read_export(export, said)
        study = replace(main, roles=reading.roles, observations=reading.observations, options=ModelOptions())
        compared = decide(study, by_regression=False)
    except InputError as error:
        text = message_of(error).worded(partial(_as_its_setting, name, own))
        raise InputError(f"For the guardrail '{name}': {text}") from None
    dropped = [note for note in reading.log.notes if note.code == "rows_left_out"]
    return Guardrail(compared, compare_other_readings(export, said, reading, compared), dropped)


def _guardrail_spec(spec: DataSpec, study: Study, name: str, own: dict[str, str]) -> DataSpec:
    """Specify a guardrail as a response. Totals share the response's denominator, unless they have their own."""
    roles = study.roles
    has_its_own = names.averaged_over(name) or own.keys() & {"trials", "exposure"} or roles.base == name
    is_shared = roles.trials or study.observations.size_is_randomised or spec.base
    bare = replace(spec, response=name, base=roles.base if is_shared and not has_its_own else None, segments=())
    bare = replace(bare, trials=None, exposure=None, kind=BINARY if "success" in own else None, success=None, cap=None)
    return replace(bare, **own)  # type: ignore[arg-type]


def written_settings(own: dict[str, str]) -> str:
    """Write a guardrail's settings as the user would, as in "min, kind=averages"."""
    return ", ".join([own["goal"], *(f"{role}={value}" for role, value in own.items() if role != "goal")])


def _as_its_setting(name: str, own: dict[str, str], named: Option) -> str:
    """An option of a message, as a setting of this guardrail where it is one."""
    if named.name not in GUARDRAIL_SETTINGS:
        return option(*named)
    return option("guardrails", {name: written_settings(own | {named.name: named.value or "..."})})
