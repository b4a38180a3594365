"""Digests of all that a campaign's estimates depend on, by which a stored folder is matched with a spec."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design
from priorzoo.formulas.parsing.quantities import Quantity
from priorzoo.simulations.spec.digests import as_json_value, short_digest
from priorzoo.simulations.spec.estimators import Estimator
from priorzoo.simulations.spec.scenarios import Scenario
from priorzoo.simulations.spec.schema.keys import Spec


def identity_digests(
    spec: Spec,
    scenarios: Sequence[Scenario],
    estimators: Sequence[Estimator],
    terms: tuple[str, ...],
    estimands: Mapping[str, Quantity],
    rank_draws: int,
) -> dict[str, str]:
    """A digest for each part. What a later format added counts only where it is used, so that stored digests stand."""
    data, source = spec.data, spec.data.file
    arrays = () if source is None else (source.x, source.size, source.offset, *_group_arrays(source))
    balanced = [one.groups for one in data.covariates]
    described = {
        "seed": spec.seed,
        "effective_size": spec.effective_size,
        "model": [spec.model.link, spec.model.scaling],
        "data": [data.family, terms, balanced, data.generator, bool(data.n), arrays],
        "scenarios": [[one.settings, one.covariates, one.truth, one.copula, *one.groups] for one in scenarios],
        "estimators": [_identity_of(one) for one in estimators],
    }
    if spec.level != Spec.model_fields["level"].default:
        described["level"] = spec.level
    if any(one.shares for one in scenarios):
        described["shares"] = [one.shares for one in scenarios]
    if rank_draws:
        described["sbc"] = rank_draws
    if estimands:
        described["estimands"] = {name: quantity.tree for name, quantity in estimands.items()}
    if data.test_rows:
        described["test_rows"] = data.test_rows
    if data.files:
        described["folds"] = data.folds
        described["files"] = {
            name: (one.x, one.y, one.size, one.offset, *_group_arrays(one)) for name, one in data.files.items()
        }
    return {key: short_digest(json.dumps(as_json_value(value)).encode()) for key, value in described.items()}


def _group_arrays(design: Design) -> list[Array]:
    return [np.asarray(array, float) for term in design.groups for array in (term.codes, term.loadings)]


def _identity_of(one: Estimator) -> list[Any]:
    of_groups = [one.groups, one.group_prior] if one.group_prior or not one.groups else []
    of_point = ["median"] if one.median else []
    of_formula = [one.formula] if one.formula else []
    return [one.label, one.prior, one.method, one.family, one.function, *of_groups, *of_point, *of_formula]
