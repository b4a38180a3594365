"""Whether an arm harms a guardrail metric, under any plausible reading of it."""

import numpy as np

from priorzoo.alerts import Alert, Answer
from priorzoo.checks.experiments import readings
from priorzoo.errors import percent
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.guardrails import Settings, written_settings
from priorzoo.experiments.layouts.validation import GUARDRAIL_SETTINGS
from priorzoo.experiments.metrics import breaches
from priorzoo.experiments.other_readings import ReadingResult


def check_guardrails(test: ExperimentContext) -> list[Alert]:
    """A breach by the leading arm blocks the verdict, and so does an ambiguity about one."""
    alerts = []
    for guardrail in test.guardrails:
        questions = _ambiguity_alerts(test.main, guardrail.compared, guardrail.other_readings, test.guardrail_settings)
        alerts += questions or _breach_alerts(test.main, guardrail.compared)
    return alerts


def _breach_alerts(main: ArmComparison, guardrail: ArmComparison) -> list[Alert]:
    """Warn of each arm that is clearly worse than the control on this guardrail."""
    table, scale, found = guardrail.posterior.table, guardrail.study.roles.scale, []
    for arm in np.flatnonzero(breaches(guardrail)):
        row, control = table.iloc[arm], table.iloc[0]
        own, controls = scale.pair(row["mean"], control["mean"])
        text = (
            f"{row.name} breaks a guardrail: {scale.subject} is estimated at {own}, against {controls} with"
            f" {control.name} ({percent(guardrail.posterior.level)} interval of the change"
            f" {scale.interval(row['lift_lower'], row['lift_upper'])})."
        )
        found.append(Alert("guardrail_breach" if arm == main.posterior.ranking[0] else "other_arm_breach", text))
    return found


def _ambiguity_alerts(
    main: ArmComparison, guardrail: ArmComparison, others: list[ReadingResult], settings: Settings
) -> list[Alert]:
    """Ask about each equally likely reading that differs on whether the leader breaks the guardrail."""
    leader, name, found = int(main.posterior.ranking[0]), guardrail.study.roles.response, []
    arm = main.posterior.arms[leader]
    for alternative, other in others:
        if other is None or not alternative.equally_likely or breaches(other)[leader] == breaches(guardrail)[leader]:
            continue
        if not readings.differ_materially(*(one.posterior.lead_score(0, leader) for one in (guardrail, other))):
            continue
        both = (alternative.suggested, guardrail), (alternative.other, other)
        verbs = {True: "breaks", False: "does not break"}
        outcomes = " ".join(f"If {answer.label}, {arm} {verbs[breaches(one)[leader]]} it." for answer, one in both)
        answers = [_as_guardrail_setting(answer, name, settings) for answer, _ in both if answer.arguments]
        text = f"For the guardrail '{name}': {alternative.question} {outcomes} {readings.remedy(answers)}"
        found.append(Alert("ambiguous_guardrail", text, answers))
    return found


def _as_guardrail_setting(answer: Answer, name: str, settings: Settings) -> Answer:
    """An answer about the column itself becomes its setting. One about the table stays as it is."""
    if not answer.arguments.keys() <= set(GUARDRAIL_SETTINGS):
        return answer
    changed = settings | {name: settings[name] | answer.arguments}
    return Answer(answer.label, {"guardrails": {one: written_settings(own) for one, own in changed.items()}})
