"""One sample of a campaign as a table, and as an ordinary fit."""

from typing import Any

import numpy as np
import pandas as pd

from priorzoo.data import quote
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.simulations.spec.estimators import Estimator
from priorzoo.simulations.spec.study import ESTIMATOR_STREAM, Study


def _unused_name(design: Design, name: str) -> str:
    """A name that no term has."""
    return _unused_name(design, f"{name}_") if name in design.terms else name


def _slope_column(design: Design, effect: str) -> str:
    return effect if effect in design.terms else _unused_name(design, f"slope of {effect}")


def as_frame(design: Design) -> pd.DataFrame:
    """A column for each term, the response and what goes with it, and each factor of groups."""
    own = {name: getattr(design, name) for name in ("y", "trials", "exposure")} | {"offset": design.formula_offset}
    own |= {term.factor: np.array(term.levels)[term.codes] for term in design.groups}
    columns = {term: column for term, column in zip(design.terms, design.x.T, strict=True) if term != INTERCEPT}
    columns |= {_unused_name(design, name): values for name, values in own.items() if values is not None}
    columns |= {_slope_column(design, term.effect): term.slope for term in design.groups if term.slope is not None}
    return pd.DataFrame(columns)


def fit_arguments(study: Study, scenario: int, replicate: int, design: Design, one: Estimator) -> dict[str, Any]:
    """The arguments of `priorzoo.fit` that give an estimator's model of a sample."""
    terms = ["1" if design.has_intercept else "0", *(quote(term) for term in design.terms if term != INTERCEPT)]
    if design.formula_offset is not None:
        terms.append(f"offset({_unused_name(design, 'offset')})")
    bars: dict[object, tuple[list[str], str]] = {}
    for k, term in enumerate(design.groups if one.groups else ()):
        bar = k if term.bundle is None else (term.bundle,)  # Correlated effects share one bar.
        effects, _ = bars.setdefault(bar, ([], _unused_name(design, term.factor)))
        effects.append("1" if term.slope is None else quote(_slope_column(design, term.effect)))
    for effects, factor in bars.values():
        terms.append(f"({' + '.join(effects if '1' in effects else ['0', *effects])}|{quote(factor)})")
    sizes = {name: _unused_name(design, name) for name in ("trials", "exposure") if getattr(design, name) is not None}
    return sizes | {
        "formula": f"{_unused_name(design, 'y')} ~ {' + '.join(terms)}",
        "data": as_frame(design),
        "family": one.family,
        "link": study.link(scenario),
        "prior": one.prior,
        "group_prior": one.group_prior,
        "method": one.method,
        "scaling": study.spec.model.scaling,
        "seed": int(study.seed(scenario, replicate, ESTIMATOR_STREAM).generate_state(1)[0]),
    }
