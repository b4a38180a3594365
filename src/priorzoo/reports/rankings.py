"""A campaign's tables for the eye, and its finding in words."""

import textwrap

import numpy as np
import pandas as pd

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.errors import listing
from priorzoo.reports.tables import cell, text_width
from priorzoo.simulations.spec.measures import COUNTS, MEASURES, with_errors

_OF_COEFFICIENTS = ("mse", "bias", "empirical_se", "coverage", "width")
_OF_TESTS = ("rejection", "sign_error", "exaggeration", "coverage")
_OF_ERRORS = ("model_se", "empirical_se", "se_ratio", "coverage")
_OF_PREDICTIONS = ("log_score", "prediction_mse", "calibration_slope", "auc", "brier")
_LEAST_LABEL = 16


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """Ties marked, the ranking measure first and then its like, and no count that is zero throughout."""
    by, measure = table.attrs["by"], table.attrs["measure"]
    alike = [name for name in _OF_PREDICTIONS if name in table][:4]
    alike = next((list(names) for names in (_OF_COEFFICIENTS, _OF_TESTS, _OF_ERRORS) if measure in names), alike)
    figures = with_errors(measure, "difference", *alike)
    counts = [name for name in COUNTS[1:] if table[name].any()]
    found = table.filter(dict.fromkeys([*by, "rank", "estimator", *figures, *counts])).copy()
    groups = table.groupby(by, dropna=False)["tied"] if by else table["tied"].groupby(np.zeros(len(table)))
    shared = table["tied"] & (groups.transform("sum") > 1)
    found["rank"] = [
        "-" if pd.isna(rank) else f"{rank}{'=' if tie else ''}" for rank, tie in zip(table["rank"], shared, strict=True)
    ]
    return found


def of_advice(table: pd.DataFrame) -> pd.DataFrame:
    """Advice's table, with what its choice rests on first."""
    predictive = [name for name in table if name.removesuffix("_mcse") in SCORES]
    first = ["rank", "estimator", "worst_ratio", "worst_coverage", *predictive]
    failures = ["failures"] if table["failures"].any() else []
    return table[list(dict.fromkeys([*first, *table.columns.drop(["tied", "failures"]), *failures]))]


def key(measure: str) -> str:
    """How to read such a table."""
    one = MEASURES[measure]
    if measure == "rejection":
        gap = "the share of wrong calls (a zero rejected, or an effect missed) above the best's"
    elif one.judged_by:
        gap = f"how much further {one.judged_by} is from 1 than the best's"
    elif one.ideal is None:
        gap = f"the {one.words} above the best's"
    else:
        ideal = "its level" if measure == "coverage" else f"{one.ideal:g}"
        gap = f"how much further the {one.words} is from {ideal} than the best's"
    return f"Each figure is ± its Monte Carlo standard error. 'difference' is {gap}; '=' marks a tie with it."


def finding(table: pd.DataFrame) -> str:
    """Who leads a table of one group, and by how much."""
    measure, ranked = table.attrs["measure"], table.dropna(subset="rank")
    one = MEASURES[measure]
    if ranked.empty:
        return f"No estimator has a {one.words} on every sample, so none is ranked."
    first, tied = ranked.iloc[0], list(ranked.loc[ranked["tied"], "estimator"][1:])
    text = f"{first['estimator']} has {one.best} {one.words}, {cell(first[measure])}"
    text += f", tied with {listing(tied, 5)}." if tied else "."
    if len(behind := ranked[~ranked["tied"]]):
        text += f" Next is {behind['estimator'].iloc[0]}, with {cell(behind[measure].iloc[0])}."
    return text


def within(table: pd.DataFrame, width: int) -> tuple[pd.DataFrame, list[str]]:
    """A table for the eye in this many characters, and the columns left out for that. Long labels are cut last."""
    names = [str(name) for name in table if not str(name).endswith("_mcse")]
    needed, left_out = names.index("estimator") + 2, list[str]()
    while text_width(table) > width and len(names) > needed:
        left_out.insert(0, names.pop())
        table = table.drop(columns=[left_out[0], f"{left_out[0]}_mcse"], errors="ignore")
    if (over := text_width(table) - width) > 0:
        room = max(int(table["estimator"].str.len().max()) - over, _LEAST_LABEL)
        table = table.assign(estimator=[_shortened(label, room) for label in table["estimator"]])
    return table, left_out


def _shortened(label: str, room: int) -> str:
    """Labels differ at their two ends, so the middle goes."""
    return label if len(label) <= room else f"{label[: room // 2]}…{label[room // 2 + 1 - room :]}"


def wrapped(lines: list[str], width: int) -> list[str]:
    """Each line, broken at spaces."""
    return [part for line in lines for part in textwrap.wrap(line, width, break_on_hyphens=False)]
