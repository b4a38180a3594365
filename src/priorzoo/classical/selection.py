"""Stepwise selection of terms, and cross-validation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from priorzoo.classical import tables
from priorzoo.classical.record import GLMRecord
from priorzoo.diagnostics.identification import check_identification
from priorzoo.errors import InputError, message_of, unknown
from priorzoo.formulas.frequency import expand_frequencies
from priorzoo.inference.modes.mle import maximise
from priorzoo.messages import option
from priorzoo.models.collapse import collapse
from priorzoo.models.regression import Regression

DIRECTIONS, CRITERIA = ("forward", "backward", "stepwise"), ("aic", "bic", "cp", "test")
_P_TO_ENTER, _P_TO_REMOVE = 0.05, 0.10
"""The conventional levels of stepwise regression. The gap keeps a term from leaving as soon as it has entered."""
Terms = frozenset[str]


def require_estimable(regression: Regression) -> None:
    """Refuse separation and collinearity, under which maximum likelihood has no answer."""
    check_identification(regression, collapse(regression), "Maximum likelihood")


def select(full: GLMRecord, direction: str, criterion: str) -> tuple[GLMRecord, pd.DataFrame]:
    """The chosen model, and the path to it.

    The best single move is taken until none helps. `stepwise` starts from the intercept, and may also drop terms.
    """
    if criterion == "cp" and not full.linear:
        raise InputError(f"Mallows's Cp is for {option('family', 'gaussian')}. Use aic.")
    if not full.design.has_intercept:
        raise InputError("Selection starts from, or keeps, the intercept. Put it back in the formula.")
    if direction not in DIRECTIONS:
        raise unknown("direction", direction, DIRECTIONS)
    if criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)

    def submodel(kept: Terms) -> GLMRecord:
        return full.without(full.design.columns_of(set(full.terms) - kept))

    @cache
    def measure(kept: Terms) -> dict[str, float]:
        model = submodel(kept)
        return model.information_criteria() | ({"cp": model.mallows_cp(full)} if full.linear else {})

    terms = full.terms
    margins = {term: {other for other in terms if set(other.split(":")) < set(term.split(":"))} for term in terms}

    def gain(current: Terms, term: str) -> float:
        if criterion != "test":
            return measure(current)[criterion] - measure(current ^ {term})[criterion]
        # Any drop that the tests call for outranks any entry.
        p = float(tables.test(submodel(current | {term}), term)["p_value"].iloc[0])
        if term not in current:
            return _P_TO_ENTER - p
        return p if p > _P_TO_REMOVE else 0.0

    current = frozenset(terms if direction == "backward" else ())
    path, seen = {"(start)": measure(current)}, {current}
    while True:  # No model is visited twice, so the loop ends.
        entries = [term for term in terms if term not in current and margins[term] <= current]
        exits = [term for term in terms if term in current and not any(term in margins[other] for other in current)]
        moves = {"forward": entries, "backward": exits, "stepwise": entries + exits}[direction]
        gains = {term: gain(current, term) for term in moves if current ^ {term} not in seen}
        best = max(gains, key=gains.__getitem__, default=None)
        if best is None or gains[best] <= 0:
            return submodel(current), pd.DataFrame.from_dict(path, orient="index").rename_axis("step")
        current ^= {best}
        seen.add(current)
        path[f"{len(path)}. {'add' if best in current else 'drop'} {best}"] = measure(current)


def cross_validate(regression: Regression, folds: int, seed: int) -> pd.Series:
    """k-fold cross-validation. With a fold a row, a linear model's result is PRESS / n."""
    design = expand_frequencies(regression.design, "Cross-validation")
    regression, n = replace(regression, design=design), len(design.y)
    if not 2 <= folds <= n:
        raise InputError(f"The number of folds must lie between 2 and the {n:,} rows, not {folds}.")
    errors = np.empty(n)
    for number, held in enumerate(np.array_split(np.random.default_rng(seed).permutation(n), folds), 1):
        training = replace(regression, design=design.take(np.setdiff1d(np.arange(n), held)))
        try:
            require_estimable(training)
            best = maximise(training)
        except InputError as error:
            raise InputError(f"Without fold {number} the model cannot be fitted. {message_of(error).marked}") from None
        assert best.result.figures is not None
        eta = regression.linear_predictor(best.result.figures[:, 0])[held]
        mean = regression.family.mean(regression.link, eta, *best.extras)
        errors[held] = (design.y[held] - mean * design.size[held]) ** 2
    values = {"folds": folds, "mse": errors.mean(), "mse_se": errors.std(ddof=1) / np.sqrt(n)}
    return pd.Series(values, name="value").rename_axis("statistic")
