"""A campaign's tables for the eye, and its finding in words."""

import textwrap

import numpy as np
import pandas as pd

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.errors import listing
from priorzoo.reports.tables import format_cell, text_width
from priorzoo.simulations.spec.measures import COUNT_COLUMNS, MEASURES, with_mcse

_COEFFICIENT_MEASURES = ("mse", "bias", "empirical_se", "coverage", "width")
_TEST_MEASURES = ("rejection", "sign_error", "exaggeration", "coverage")
_SELECTION_MEASURES = ("selection", "rejection", "mse")
_STANDARD_ERROR_MEASURES = ("model_se", "empirical_se", "se_ratio", "coverage")
_PREDICTION_MEASURES = ("log_score", "prediction_mse", "calibration_slope", "auc", "brier")
_LEAST_LABEL = 16


def ranking_table(table: pd.DataFrame) -> pd.DataFrame:
    """Ties marked, the ranking measure first and then its like, and no count that is zero throughout."""
    by, measure = table.attrs["by"], table.attrs["measure"]
    related = [name for name in _PREDICTION_MEASURES if name in table][:4]
    for names in (_COEFFICIENT_MEASURES, _TEST_MEASURES, _STANDARD_ERROR_MEASURES, _SELECTION_MEASURES):
        if measure in names:
            related = list(names)
            break
    figures = with_mcse(measure, "difference", *related)
    counts = [name for name in (*COUNT_COLUMNS[1:], "incomplete") if name in table and table[name].any()]
    found = table.filter(dict.fromkeys([*by, "rank", "estimator", *figures, *counts])).copy()
    groups = table.groupby(by, dropna=False)["tied"] if by else table["tied"].groupby(np.zeros(len(table)))
    shared = table["tied"] & (groups.transform("sum") > 1)
    found["rank"] = [
        "-" if pd.isna(rank) else f"{rank}{'=' if tie else ''}" for rank, tie in zip(table["rank"], shared, strict=True)
    ]
    return found


def advice_table(table: pd.DataFrame) -> pd.DataFrame:
    """Advice's table, with what its choice rests on first."""
    predictive = [name for name in table if name.removesuffix("_mcse") in SCORES]
    samples = ["samples"] if table["dropped"].any() else []
    first = ["rank", "estimator", "worst_ratio", "worst_coverage", *samples, *predictive]
    failures = ["failures"] if table["failures"].any() else []
    others = table.columns.drop(["tied", "failures", "samples", "dropped"])
    return table[list(dict.fromkeys([*first, *others, *failures]))]


def ranking_legend(measure: str) -> str:
    """How to read a `ranking_table` by this measure."""
    one = MEASURES[measure]
    if measure == "rejection":
        gap = "the share of wrong calls (a zero rejected, or an effect missed) above the best's"
    elif measure == "selection":
        gap = "the share of wrong selections (a zero kept, or an effect dropped) above the best's"
    elif one.ranked_by:
        gap = f"how much further {one.ranked_by} is from 1 than the best's"
    elif one.target is None:
        gap = f"the {one.words} above the best's"
    else:
        target = "its level" if measure == "coverage" else f"{one.target:g}"
        gap = f"how much further the {one.words} is from {target} than the best's"
    return f"Each figure is ± its Monte Carlo standard error. 'difference' is {gap}; '=' marks a tie with it."


def ranking_in_words(table: pd.DataFrame) -> str:
    """Who leads a table of one group, and by how much."""
    measure, ranked = table.attrs["measure"], table.dropna(subset="rank")
    one = MEASURES[measure]
    if ranked.empty:
        return f"No estimator has a {one.words} on every sample, so none is ranked."
    first, tied = ranked.iloc[0], list(ranked.loc[ranked["tied"], "estimator"][1:])
    text = f"{first['estimator']} has {one.best} {one.words}, {format_cell(first[measure])}"
    text += f", tied with {listing(tied, 5)}." if tied else "."
    if len(behind := ranked[~ranked["tied"]]):
        text += f" Next is {behind['estimator'].iloc[0]}, with {format_cell(behind[measure].iloc[0])}."
    return text


def calibration_in_words(table: pd.DataFrame) -> str:
    """Which estimators fail simulation-based calibration, and on what."""
    tested = table.dropna(subset="p_value")
    if tested.empty:
        return "Simulation-based calibration has too few ranks to test."
    failing = tested[tested["miscalibrated"]].groupby("estimator", sort=False)["coefficient"].unique()
    passing = [label for label in tested["estimator"].unique() if label not in failing]
    sentences = []
    if len(failing):
        named = (f"{label} (in {listing(terms, 3)})" for label, terms in failing.items())
        sentences.append(f"Simulation-based calibration fails for {listing(named, 5)}.")
    if passing:
        sentences.append(f"The ranks show no miscalibration of {listing(passing, 5)}.")
    return " ".join(sentences)


def fit_to_width(table: pd.DataFrame, width: int) -> tuple[pd.DataFrame, list[str]]:
    """A table for the eye in this many characters, and the columns left out for that. Long labels are cut last."""
    names = [str(name) for name in table if not str(name).endswith("_mcse")]
    needed, left_out = names.index("estimator") + 2, list[str]()
    while text_width(table) > width and len(names) > needed:
        left_out.insert(0, names.pop())
        table = table.drop(columns=[left_out[0], f"{left_out[0]}_mcse"], errors="ignore")
    if (over := text_width(table) - width) > 0:
        room = max(int(table["estimator"].str.len().max()) - over, _LEAST_LABEL)
        table = table.assign(estimator=[_shorten_label(label, room) for label in table["estimator"]])
    return table, left_out


def _shorten_label(label: str, room: int) -> str:
    """Labels differ at their two ends, so the middle goes."""
    return label if len(label) <= room else f"{label[: room // 2]}…{label[room // 2 + 1 - room :]}"


def wrap_lines(lines: list[str], width: int) -> list[str]:
    """Each line, broken at spaces."""
    return [part for line in lines for part in textwrap.wrap(line, width, break_on_hyphens=False)]
