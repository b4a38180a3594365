"""Which of a study's estimators can share one call to a kernel."""

from typing import NamedTuple

import numpy as np

from priorzoo.analysis.methods import METHODS
from priorzoo.arrays import Array
from priorzoo.diagnostics.identification import prior_lacks
from priorzoo.models.collapse import prior_table
from priorzoo.priors import Flat
from priorzoo.simulations.spec.study import Study


class Batch(NamedTuple):
    """Estimators with one method and one likelihood."""

    members: list[int]
    tables: Array | None = None
    """Their priors, where no sample changes them. Any other estimator is a batch by itself."""
    heavy: bool = False
    """Whether one of those priors has no variance."""
    quick: bool = False
    """Whether it is one of the zoo's methods that neither sample nor use a grid."""


def plan(study: Study, scenario: int) -> list[Batch]:
    """The batches of this scenario, and of any other with its link."""
    design, batches = study.sample(scenario, 0)[0], []
    groups: dict[tuple[str, str, str], list[int]] = {}
    for k, one in enumerate(study.estimators):
        if one.method in ("slice", "quadrature") and not (one.prior.adapts or isinstance(one.prior, Flat)):
            groups.setdefault((one.method, one.family, one.prior.scaling(study.spec.model.scaling)), []).append(k)
        else:
            batches.append(Batch([k], quick=not one.function and METHODS[one.method].estimate is not None))
    for members in groups.values():
        regressions = [study.regression(scenario, design, study.estimators[k]) for k in members]
        heavy = any(prior_lacks(regression, moment=2).any() for regression in regressions)
        batches.append(Batch(members, np.array([prior_table(regression) for regression in regressions]), heavy))
    return batches
