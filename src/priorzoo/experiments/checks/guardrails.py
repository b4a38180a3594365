"""Guardrails: other responses on the same units, which are read and questioned as the response is."""

from dataclasses import replace
from functools import partial

import numpy as np

from priorzoo.errors import InputError, message_of, percent
from priorzoo.experiments.alerts import Alert, Answer
from priorzoo.experiments.checks import readings
from priorzoo.experiments.comparing import Compared, compare
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.reading import read
from priorzoo.experiments.layouts.responses.kinds import BINARY
from priorzoo.experiments.layouts.stated import Stated
from priorzoo.experiments.layouts.statement import OF_A_GUARDRAIL
from priorzoo.experiments.metrics import breaches, chances_of_harm
from priorzoo.experiments.regressions.study import ModelOptions, Study
from priorzoo.messages import Option, option

Settings = dict[str, dict[str, str]]
"""For each guardrail, its goal and whatever else was said of it."""


def checked_guardrails(
    export: Export, stated: Stated, main: Compared, settings: Settings
) -> tuple[list[Compared], list[Alert]]:
    """Each one's comparison. A breach by the leading arm blocks the verdict, and so does a doubt about one."""
    found, alerts = [], []
    for name, own in settings.items():
        said = _as_a_response(stated, main.study, name, own)
        try:
            reading = read(export, said)
            guardrail = compare(
                Study(reading.roles, reading.observations, ModelOptions(), main.study.run), by_regression=False
            )
        except InputError as error:
            text = message_of(error).worded(partial(_as_its_setting, name, own))
            raise InputError(f"For the guardrail '{name}': {text}") from None
        dropped = [note for note in reading.doubts.notes if note.code == "rows_left_out"]
        questions = _questions(main, guardrail, readings.tried(export, said, reading, guardrail), settings)
        alerts += [*(questions or _of_breaches(main, guardrail)), *dropped]
        found.append(guardrail)
    return found, alerts


def _as_a_response(stated: Stated, study: Study, name: str, own: dict[str, str]) -> Stated:
    """Where rows are totals it shares the response's base, unless its own name or settings give it another."""
    roles = study.roles
    has_its_own = names.averaged_over(name) or own.keys() & {"trials", "exposure"} or roles.base == name
    is_shared = roles.trials or study.observations.size_was_dealt or stated.base
    bare = replace(stated, response=name, base=roles.base if is_shared and not has_its_own else None, segments=())
    bare = replace(bare, trials=None, exposure=None, kind=BINARY if "success" in own else None, success=None, cap=None)
    return replace(bare, **own)  # type: ignore[arg-type]


def _written(own: dict[str, str]) -> str:
    return ", ".join([own["goal"], *(f"{role}={value}" for role, value in own.items() if role != "goal")])


def _as_its_setting(name: str, own: dict[str, str], named: Option) -> str:
    """An option of a message, as a setting of this guardrail where it is one."""
    if named.name not in OF_A_GUARDRAIL:
        return option(*named)
    return option("guardrails", {name: _written(own | {named.name: named.value or "..."})})


def _of_breaches(main: Compared, guardrail: Compared) -> list[Alert]:
    table, scale, found = guardrail.contest.table, guardrail.study.roles.scale, []
    for arm in np.flatnonzero(breaches(guardrail)):
        row, control = table.iloc[arm], table.iloc[0]
        own, controls = scale.pair(row["mean"], control["mean"])
        text = (
            f"{row.name} breaks a guardrail: {scale.subject} is {own}, against {controls} with {control.name}"
            f" ({percent(guardrail.contest.level)} interval of the change"
            f" {scale.interval(row['lift_lower'], row['lift_upper'])})."
        )
        found.append(Alert("guardrail_breach" if arm == main.contest.order[0] else "other_arm_breach", text))
    return found


def _questions(main: Compared, guardrail: Compared, others: list[readings.Tried], settings: Settings) -> list[Alert]:
    """Where a reading that is as likely differs on whether the leader breaks it."""
    leader, name, found = int(main.contest.order[0]), guardrail.study.roles.response, []
    arm = main.contest.arms[leader]
    for alternative, other in others:
        if other is None or not alternative.on_a_par or breaches(other)[leader] == breaches(guardrail)[leader]:
            continue
        if not readings.differ_materially(chances_of_harm(guardrail)[leader], chances_of_harm(other)[leader]):
            continue
        both = (alternative.suggested, guardrail), (alternative.other, other)
        verbs = {True: "breaks", False: "does not break"}
        outcomes = " ".join(f"If {answer.label}, {arm} {verbs[breaches(one)[leader]]} it." for answer, one in both)
        answers = [_for_the_guardrail(answer, name, settings) for answer, _ in both if answer.arguments]
        text = f"For the guardrail '{name}': {alternative.question} {outcomes} {readings.remedy(answers)}"
        found.append(Alert("ambiguous_guardrail", text, answers))
    return found


def _for_the_guardrail(answer: Answer, name: str, settings: Settings) -> Answer:
    """An answer about the column itself becomes its setting. One about the table stays as it is."""
    if not answer.arguments.keys() <= set(OF_A_GUARDRAIL):
        return answer
    changed = settings | {name: settings[name] | answer.arguments}
    return Answer(answer.label, {"guardrails": {one: _written(own) for one, own in changed.items()}})
