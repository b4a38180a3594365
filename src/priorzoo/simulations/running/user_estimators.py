"""Running the user's own function as an estimator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import Design
from priorzoo.inference.method import failed_outcome
from priorzoo.inference.outcome import FIGURES, Outcome, PredictionDraws
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.estimators import Estimator


def run_user_estimator(estimator: Estimator, design: Design, rng: np.random.Generator) -> Outcome:
    """The outcome of the user's function on a sample. Any error is a failure of that sample."""
    assert estimator.function is not None
    p = len(design.terms)
    try:
        # A copy, so that code which alters its sample cannot alter the other estimators'.
        answer = _checked_estimates(estimator.function(design.take(np.arange(len(design.y))), rng), design.terms)
    except Exception as error:  # The user's code may raise anything.
        return failed_outcome(1, p, error)
    figures = np.full((1, p, len(FIGURES)), np.nan)
    for name, values in zip(("estimate", "lower", "upper"), answer, strict=False):
        figures[0, :, FIGURES.index(name)] = values
    # It gives none of the family's extra parameters, so what depends on them is left undefined.
    extras = np.full(len(FAMILIES[estimator.family].extras), np.nan)
    return Outcome.of(figures)._replace(sampled=[PredictionDraws(np.r_[answer[0], extras][None])])


def _checked_estimates(answer: Any, terms: tuple[str, ...]) -> Array:
    """A row of estimates, and perhaps rows of lower and of upper bounds."""
    is_sequence = isinstance(answer, tuple | list)
    parts = [_in_term_order(part, terms) for part in answer] if is_sequence else _in_term_order(answer, terms)
    values, p = np.asarray(parts, dtype=float), len(terms)
    if values.shape not in ((p,), (3, p)):
        raise InputError(f"It returned shape {values.shape}. Return {p} estimates, or (estimates, lower, upper).")
    if values.ndim == 2 and (values[1] > values[2]).any():
        raise InputError("A lower bound is above its upper bound. Return (estimates, lower, upper), in that order.")
    return np.atleast_2d(values)


def _in_term_order(values: Any, terms: tuple[str, ...]) -> Any:
    """Values that carry the terms' names go by those, and any others by their places."""
    if isinstance(values, pd.Series | Mapping) and set(values.keys()) == set(terms):
        return [values[term] for term in terms]
    if isinstance(values, Mapping):
        raise InputError(f"It returned a dictionary, whose keys must be the terms: {listing(terms)}.")
    return values
