"""Samples from the user's own function."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import INTERCEPT, Design, ResponseKind
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.schema.keys import Data


def call_generator(data: Data, given: dict[str, Any], rng: np.random.Generator) -> tuple[Design, Array]:
    """The rows and the true coefficients that the user's generator gives for a scenario's values."""
    assert data.generator is not None
    made = data.generator(rng, given)
    wanted = "It must return (columns, truth): columns with 'y' and each term, and a dictionary of true coefficients."
    if not (isinstance(made, tuple) and len(made) == 2 and isinstance(made[1], Mapping) and made[1]):
        raise InputError(f"Spec key 'data.generator' returned a {type(made).__name__}. {wanted}")
    columns, truth = made
    terms = tuple(sorted(truth, key=lambda term: term != INTERCEPT))
    if missing := [name for name in ("y", *terms) if name != INTERCEPT and name not in columns]:
        raise InputError(f"Spec key 'data.generator' gave no column {listing(missing)}. {wanted}")
    present = [name for name in ("y", "trials", "exposure", *terms) if name in columns]
    arrays = {name: np.array(columns[name], dtype=float) for name in present}
    y, kind = arrays["y"], FAMILIES[data.family].kind
    if any(array.shape != y.shape or array.ndim != 1 or not np.isfinite(array).all() for array in arrays.values()):
        raise InputError("Spec key 'data.generator' must give columns of finite numbers, all of one length.")
    x = np.array([arrays.get(term, np.ones(len(y))) for term in terms]).T.copy()
    trials = arrays.get("trials") if kind == "binary" else None
    design = Design(x, y, terms, trials, arrays.get("exposure") if kind == "count" else None)
    if not _is_in_support(design, kind):
        raise InputError(
            f"Spec key 'data.generator' gave a y, trials or exposure that the {data.family} family cannot have."
        )
    return design, np.array([truth[term] for term in terms], dtype=float)


def _is_in_support(design: Design, kind: ResponseKind) -> bool:
    y = design.y
    if kind in ("real", "positive"):
        return kind == "real" or bool((y > 0).all())
    if (y < 0).any() or (y % 1).any():
        return False
    if kind == "binary":
        return bool((y <= design.size).all())
    return design.exposure is None or bool((design.exposure > 0).all())
