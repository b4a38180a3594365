"""A scenario's terms and the true value of each, which are the campaign's estimands."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import INTERCEPT
from priorzoo.priors import Prior
from priorzoo.simulations.spec.schema.distributions import Distribution, Sparse
from priorzoo.simulations.spec.schema.keys import Data


class FromPrior(NamedTuple):
    """The prior under one key of `coefficients`. That of "*" is a joint one, for all the terms that it covers."""

    key: str
    prior: Prior
    scaling: str


Truth = dict[str, float | Distribution | Sparse | FromPrior]
"""What each term's true coefficient is, or is drawn from."""
REST = "*"


def predictor_names(count: int) -> list[str]:
    """x1, x2 and so on."""
    return [f"x{j}" for j in range(1, count + 1)]


def drawn_terms(data: Data, predictors: int) -> tuple[str, ...]:
    """The intercept, the covariates, and then the numbered predictors. A group's indicator takes the group's name."""
    spanned = data.intercept is not False
    names = [INTERCEPT] if spanned else []
    for position, covariate in enumerate(data.covariates, 1):
        key = f"data.covariates[{position}]"
        if bool(covariate.groups) == bool(covariate.distribution) or not (covariate.groups or covariate.name):
            raise InputError(f"Spec key '{key}': give a name and a distribution, or groups.")
        if covariate.groups and covariate.model_extra:
            raise InputError(f"Spec key '{key}': groups take no {listing(covariate.model_extra)}.")
        names += covariate.groups[int(spanned) :] if covariate.groups else [str(covariate.name)]
        spanned |= bool(covariate.groups)
    names += predictor_names(predictors)
    if not names or len(set(names)) < len(names) or INTERCEPT in names[int(data.intercept is not False) :]:
        raise InputError(
            "Spec key 'data.covariates': the model needs terms with distinct names, and has"
            f" {listing(names) or 'none'}."
        )
    return tuple(names)


def truth_of(terms: tuple[str, ...], given: Mapping[str, Any]) -> Truth:
    """`given` has a value for some of the terms, and perhaps one for the rest. A sparse one leaves the intercept 0."""
    if REST not in given and (missing := [term for term in terms if term not in given]):
        raise InputError(
            f"Spec key 'coefficients' has no true value for {listing(missing)}. Give each one, or \"*\" for the rest."
        )
    truth = {term: given[term if term in given else REST] for term in terms}
    if isinstance(rest := given.get(REST), Sparse):
        if truth.get(INTERCEPT) is rest:
            truth[INTERCEPT] = 0.0
        if (covered := sum(value is rest for value in truth.values())) < rest.nonzero:
            raise InputError(
                f"Spec key 'coefficients.*': nonzero is {rest.nonzero}, and a scenario has only {covered} slopes for"
                " it. Lower it, or add predictors."
            )
    return truth


def is_random(truth: Truth) -> bool:
    """Whether `draw_coefficients` changes from sample to sample."""
    return any(isinstance(one, Distribution) or (isinstance(one, Sparse) and one.at_random) for one in truth.values())


def draw_coefficients(truth: Truth, rng: np.random.Generator) -> Array:
    """One sample's true coefficients. Those from a prior are left 0, since a prior may depend on the rows."""
    values, places, sparse = np.zeros(len(truth)), [], None
    for j, one in enumerate(truth.values()):
        if isinstance(one, Sparse):
            places.append(j)
            sparse = one
        elif not isinstance(one, FromPrior):
            values[j] = one.draw(rng, 1)[0] if isinstance(one, Distribution) else one
    if sparse:
        values[places] = sparse.draw(rng, len(places))
    return values
