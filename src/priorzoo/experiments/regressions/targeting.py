"""Scoring a list of customers once, and then choosing for each under any costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.group_effects import new_level_warnings
from priorzoo.arrays import Array
from priorzoo.data import Table, read_table
from priorzoo.errors import InputError
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.experiments.regressions.economics import Economics, choices_of
from priorzoo.experiments.regressions.working_fit import WorkingFit, posterior_means
from priorzoo.formulas import encode_rows
from priorzoo.formulas.new_data.realignment import skips_incomplete, with_input_columns
from priorzoo.messages import option
from priorzoo.models.predictor import Points
from priorzoo.progress import stage

_MOST_EVALUATIONS, _FEWEST_DRAWS, _MOST_DRAWS = 60_000_000, 32, 1_000


def affordable_draws(rows: int) -> int:
    """How many draws the means of this many rows, all arms counted, can afford."""
    return int(np.clip(_MOST_EVALUATIONS // max(rows, 1), _FEWEST_DRAWS, _MOST_DRAWS))


def require_contacts(working_fit: WorkingFit) -> None:
    """Refuse a regression whose means are not those of a row."""
    if working_fit.roles.exposure and working_fit.design.exposure is None:
        raise InputError(
            f"Amounts below 0 cannot be targeted over an {option('exposure')}. Give a row for each contact."
        )


def with_no_contact(roles: Roles, means: Array) -> Array:
    """The means of each choice. With no treatment, a row that is not contacted gives nothing."""
    return means if roles.arms else np.column_stack([np.zeros(len(means)), means])


@dataclass(frozen=True, eq=False)
class Scored:
    """A list, and for its complete rows the expected response under each choice."""

    source: Table
    index: pd.Index
    complete: np.ndarray
    means: Array
    contacts: Array
    """How many each of those rows stands for: its trials, if the list has that column."""
    notes: list[Alert]


def score(working_fit: WorkingFit, customers: Any, incomplete: str) -> Scored:
    """Predict each customer's response under each choice. The list needs only the covariates and segments."""
    require_contacts(working_fit)
    roles, design, source = working_fit.roles, working_fit.design, read_table(customers)
    table, arms, columns = roles.with_derived(source), range(max(len(roles.arms), 1)), list[Array]()
    stage("Scoring the list", len(arms), lambda: len(columns))
    for arm in arms:
        rows = encode_rows(design, roles.under(table, arm), skip_incomplete=skips_incomplete(incomplete))
        points = Points.of_new(design, rows)
        columns.append(posterior_means(working_fit.fitted, points, affordable_draws(len(points.x) * len(arms))))
    contacts = np.ones(len(points.x)) if rows.trials is None else rows.trials
    notes = [*rows.notes, *new_level_warnings(design, points)]
    return Scored(source, rows.index, rows.complete, with_no_contact(roles, np.column_stack(columns)), contacts, notes)


def assign(roles: Roles, scored: Scored, economics: Economics) -> pd.DataFrame:
    """The list's own columns, what to send each row, and the profit expected of one contact over doing nothing."""
    profits = economics.profits(scored.means)
    chosen = economics.choose(profits, scored.contacts, economics.budget)
    earned = np.take_along_axis(profits, chosen[:, None], axis=1)[:, 0] + 0.0
    send = pd.Categorical.from_codes(chosen, pd.Index(choices_of(roles)))
    figures = pd.DataFrame({"send": send, "expected_profit": earned}, np.flatnonzero(scored.complete))
    if not roles.arms:
        figures["score"] = scored.means[:, 1]
        figures["rank"] = figures["score"].rank(method="first", ascending=False).astype("Int64")
    table = with_input_columns(
        scored.source.as_written(), figures.reindex(range(len(scored.complete))).set_axis(scored.index)
    )
    contacts = np.bincount(chosen, scored.contacts, len(economics.costs))
    table.attrs = {
        "warnings": list(scored.notes),
        "contacts": dict(zip(choices_of(roles), contacts.tolist(), strict=True)),
        "cost": float(scored.contacts @ economics.costs[chosen]),
        "expected_profit": float(scored.contacts @ earned),
    }
    return table
