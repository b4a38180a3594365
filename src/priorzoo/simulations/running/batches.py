"""Which estimators share their work on a sample."""

from collections.abc import Sequence
from itertools import batched
from typing import NamedTuple

import numpy as np

from priorzoo.diagnostics.convergence.assessment import MAX_KEPT_VALUES
from priorzoo.inference.method import Method
from priorzoo.inference.registry import METHODS
from priorzoo.inference.slice.method import KEPT_PER_EFFECTIVE
from priorzoo.models.collapse import prior_table
from priorzoo.models.families import FAMILIES
from priorzoo.models.regression import Regression
from priorzoo.priors import Prior
from priorzoo.priors.base import PlacedPrior
from priorzoo.priors.scaling import SCALINGS
from priorzoo.priors.table import Table
from priorzoo.simulations.running.derived import needs_posterior
from priorzoo.simulations.spec.study import Study


class Batch(NamedTuple):
    """Estimators with one method and one likelihood. A user's function has no method."""

    members: list[int]
    method: Method | None
    priors: tuple[Prior, ...]
    tables: Table | None = None
    """The priors' tables, where no sample changes them. Any other estimator is a batch by itself."""
    stacked_prior: PlacedPrior | None = None
    """The first prior, where the method is given a stack of samples at a time."""

    @property
    def quick(self) -> bool:
        """Whether, on a small sample, it is mostly Python."""
        return self.method is not None and self.method.quick and self.stacked_prior is None


def plan_batches(study: Study, scenario: int) -> list[Batch]:
    """The batches of this scenario, and of any other with its link and its terms."""
    design, batches = study.placeholder_sample(scenario), []
    groups: dict[tuple[object, ...], list[int]] = {}

    def regression_of(k: int) -> Regression:
        return study.regression(scenario, study.estimators[k].design(design), study.estimators[k])

    def fixed_batch(members: Sequence[int]) -> Batch:
        regressions, method = [regression_of(k) for k in members], METHODS[study.estimators[members[0]].method]
        first, tables = regressions[0], np.array(list(map(prior_table, regressions)))
        stacks = method.takes_stacks and first.family.adds_up and first.scaling.name in SCALINGS
        priors = tuple(one.prior for one in regressions)
        return Batch(list(members), method, priors, tables, first.placed_prior if stacks else None)

    for k, one in enumerate(study.estimators):
        method = None if one.function else METHODS[one.method]
        shares_work = method and (method.many_priors or (method.takes_stacks and FAMILIES[one.family].adds_up))
        if not (method and shares_work and _has_fixed_prior_table(regression := regression_of(k))):
            batches.append(Batch([k], method, (one.prior,)))
        elif method.many_priors and regression.placed_prior.proper:
            scaling = one.prior.scaling(study.spec.model.scaling)
            groups.setdefault((one.method, one.family, scaling, one.formula, needs_posterior(study, k)), []).append(k)
        else:
            batches.append(fixed_batch([k]))
    # A batch holds all its chains at once.
    most_chains = max(MAX_KEPT_VALUES // (KEPT_PER_EFFECTIVE * study.spec.effective_size * len(design.terms)), 1)
    for group in groups.values():
        batches += map(fixed_batch, batched(group, most_chains if needs_posterior(study, group[0]) else len(group)))
    return batches


def _has_fixed_prior_table(regression: Regression) -> bool:
    """Whether its prior is one that a table holds, and that no sample changes."""
    follows_response = any(extra.in_response_units for extra in regression.family.extras)
    if regression.prior.adapts or regression.prior.learns_scales or regression.design.groups or follows_response:
        return False
    # A mixture has a sampler and a grid of its own.
    return not (regression.has_mixture or regression.prior_in_likelihood)
