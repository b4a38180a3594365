"""What is shown beside the response: its guardrails, and for revenue who buys and what they spend."""

from dataclasses import replace

import numpy as np
import pandas as pd

from priorzoo.errors import InputError
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.deciding import decide
from priorzoo.experiments.layouts.responses.kinds import AMOUNTS, BINARY, COUNTS
from priorzoo.experiments.number_formats import MetricFormat
from priorzoo.experiments.regressions.study import ModelOptions, Study

RESPONSE, PART, GUARDRAIL = "response", "part", "guardrail"


def revenue_parts(study: Study) -> list[Study]:
    """Two studies whose means multiply to the response's, where that is of amounts and has buyers among others."""
    roles, rows = study.roles, replace(study.observations, columns={})
    if roles.kind != AMOUNTS or rows.is_signed or not roles.arms:
        return []
    if rows.orders is not None:
        bought, buyer = rows.orders, "order"
        who = replace(roles, kind=COUNTS, scale=MetricFormat("orders", False, roles.scale.per or "contact"))
    elif roles.exposure is None and rows.total.min() == 0:
        bought, buyer = (rows.total > 0).astype(float), "buyer" if rows.unit is None else "purchase"
        subject = "the share who buy" if rows.unit is None else "the share of rows with a purchase"
        who = replace(roles, kind=BINARY, scale=MetricFormat(subject, True, None))
    else:
        return []
    what = replace(roles, exposure=f"{buyer}s", scale=MetricFormat(roles.response, False, buyer))
    is_exact = who.kind == BINARY and rows.unit is None
    parts = [(who, replace(rows, total=bought, trials_are_units=is_exact))]
    parts.append((what, replace(rows, size=bought).take(np.flatnonzero(bought > 0))))
    bare = replace(study, options=ModelOptions())
    return [replace(bare, roles=replace(own, covariates=(), segmenters=()), observations=part) for own, part in parts]


def compare_parts(study: Study) -> list[ArmComparison]:
    """Compare the arms on each part of the response that has enough buyers."""
    found = []
    for part in revenue_parts(study):
        try:
            found.append(decide(part))
        except InputError:
            continue
    return found


def breaches(guardrail: ArmComparison) -> np.ndarray:
    """For each arm, whether it is worse than the control as surely as a winner is better."""
    return np.array([guardrail.posterior.beats(0, arm) for arm in range(len(guardrail.posterior.arms))])


def named_metrics(
    main: ArmComparison, parts: list[ArmComparison], guardrails: list[ArmComparison]
) -> dict[str, tuple[str, ArmComparison]]:
    """Each metric by its name, with its role."""
    response = main.study.roles.response
    found = {response: (RESPONSE, main)}
    for part in parts:
        name = part.study.roles.scale.subject.removeprefix("the ").removeprefix(f"{response} ")
        found[f"{response}: {name}"] = PART, part
    return found | {one.study.roles.response: (GUARDRAIL, one) for one in guardrails}


def metrics_table(metrics: dict[str, tuple[str, ArmComparison]]) -> pd.DataFrame:
    """A row for each metric and arm."""
    tables = {}
    for name, (role, one) in metrics.items():
        goal = "max" if one.posterior.sign > 0 else "min"
        tables[name] = one.posterior.table.assign(role=role, goal=goal, breach=breaches(one) & (role == GUARDRAIL))
    return pd.concat(tables, names=["metric"])
