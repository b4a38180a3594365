"""Running the user's own function as an estimator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import Design
from priorzoo.inference.method import failed_outcome
from priorzoo.inference.outcome import FIGURES, Outcome, PredictionDraws, by_name, evenly_spaced
from priorzoo.inference.result import Result
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.estimators import Estimator
from priorzoo.simulations.spec.study import Study

_FEWEST_DRAWS = 100


def run_user_estimator(estimator: Estimator, design: Design, rng: np.random.Generator, study: Study) -> Outcome:
    """The outcome of the user's function on a sample. Any error is a failure of that sample."""
    assert estimator.function is not None
    p = len(design.terms)
    try:
        # A copy, so that code which alters its sample cannot alter the other estimators'.
        answer = estimator.function(design.take(np.arange(len(design.y))), rng)
        if isinstance(answer, pd.DataFrame | np.ndarray) and answer.ndim == 2 and len(answer) >= _FEWEST_DRAWS:
            return _outcome_of_draws(estimator, design.terms, _checked_chain(answer, design.terms), study)
        answer = _checked_estimates(answer, design.terms)
    except Exception as error:  # The user's code may raise anything.
        return failed_outcome(1, p, error)
    figures = np.full((1, p, len(FIGURES)), np.nan)
    for name, values in zip(("estimate", "lower", "upper"), answer, strict=False):
        figures[0, :, FIGURES.index(name)] = values
    # It gives none of the family's extra parameters, so what depends on them is left undefined.
    extras = np.full(len(FAMILIES[estimator.family].extras), np.nan)
    outcome = Outcome.of(figures, Result(design.terms, figures[0]))
    return outcome._replace(sampled=[PredictionDraws(np.r_[answer[0], extras][None])])


def _checked_chain(answer: pd.DataFrame | Array, terms: tuple[str, ...]) -> dict[str, Array]:
    """Draws by name. Those of a frame may include extra parameters and group sds."""
    values = np.asarray(answer, dtype=float)
    names = [str(name) for name in answer.columns] if isinstance(answer, pd.DataFrame) else terms
    if len(names) != values.shape[1] or not set(terms) <= set(names):
        raise InputError(f"It returned draws, which need a column for each term: {listing(terms)}.")
    if not np.isfinite(values).all():
        raise InputError("It returned draws that are not finite.")
    return by_name(names, values)


def _outcome_of_draws(estimator: Estimator, terms: tuple[str, ...], chain: dict[str, Array], study: Study) -> Outcome:
    beta, tail = np.array([chain[term] for term in terms]), (1 - study.spec.level) / 2
    figures = np.c_[beta.mean(axis=1), beta.std(axis=1), np.quantile(beta, [tail, 1 - tail], axis=1).T]
    count = beta.shape[1]
    extras = [chain.get(extra.name, np.full(count, np.nan)) for extra in FAMILIES[estimator.family].extras]
    sampled = PredictionDraws(np.vstack([beta, *extras]).T[evenly_spaced(count, min(study.draws, count))])
    return Outcome.of(figures[None])._replace(sampled=[sampled], chains=[chain])


def _checked_estimates(answer: Any, terms: tuple[str, ...]) -> Array:
    """A row of estimates, and perhaps rows of lower and of upper bounds."""
    is_sequence = isinstance(answer, tuple | list)
    parts = [_in_term_order(part, terms) for part in answer] if is_sequence else _in_term_order(answer, terms)
    values, p = np.asarray(parts, dtype=float), len(terms)
    if values.shape not in ((p,), (3, p)):
        raise InputError(
            f"It returned shape {values.shape}. Return {p} estimates, or (estimates, lower, upper), or an array of"
            f" {_FEWEST_DRAWS} draws or more with a row a draw."
        )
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
