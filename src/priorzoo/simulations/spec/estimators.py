"""From a spec's `estimators` to the list of priors and methods that it sweeps.

These are the "methods" of Morris, White and Crowther (2019). Here a method is only how a posterior is computed.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from priorzoo.errors import InputError
from priorzoo.formulas.design import Design
from priorzoo.formulas.tokens import split_outside
from priorzoo.inference.registry import METHODS, find_method, method_for_model
from priorzoo.messages import option
from priorzoo.models.families import find_family
from priorzoo.priors import Flat, Prior
from priorzoo.priors.parse import parse, with_settings
from priorzoo.simulations.spec.schema.keys import Estimators, Spec, at_key
from priorzoo.simulations.spec.submodels import Submodel

MOST_ESTIMATORS = 1_000
PYTHON = "python"
"""The method that tables give for the user's own function."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """A prior and a method, or the user's own `function`."""

    label: str
    prior: Prior
    method: str
    family: str
    key: str
    factors: dict[str, Any]
    function: Callable[..., Any] | None = None
    groups: bool = True
    """Whether its model has the data's group terms."""
    group_prior: Prior | None = None
    median: bool = False
    """Whether it reports the posterior's median, and not its mean."""
    formula: str | None = None

    def design(self, sample: Design) -> Design:
        """A sample, or its test rows, with only the terms of its formula."""
        return sample if self.formula is None else Submodel.of(self.formula, sample).applied_to(sample)


def expand_estimators(spec: Spec, override: str | None, design: Design) -> list[Estimator]:
    """Every estimator for samples like `design`, in order. `override` replaces the method of the posterior means."""
    for key, name in (("method", spec.method), (option("method"), override or spec.method)):
        with at_key(key):
            if not find_method(name).posterior_mean:
                exact = ", ".join(method.name for method in METHODS.values() if method.posterior_mean)
                raise InputError(
                    f"'{name}' gives no exact posterior mean. Choose from {exact}, or name it under [[estimators]]."
                )
    sweeps = [_sweeps(entry) for entry in spec.estimators]
    _check_count(sum(math.prod(map(len, sweep.values())) for sweep in sweeps))
    found = []
    for position, (entry, sweep) in enumerate(zip(spec.estimators, sweeps, strict=True), 1):
        with at_key(key := f"estimators[{position}]"):
            points = [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]
            if not points or (entry.label and len(points) > 1):
                raise InputError("a label names one estimator, and no list can be empty.")
            found += [_build_estimator(spec, entry, point, key, override, design) for point in points]
    return _with_distinct_labels(found, merge=override is not None)


def _check_count(count: int) -> None:
    if count > MOST_ESTIMATORS:
        raise InputError(
            f"The spec sweeps {count:,} estimators, and the limit is {MOST_ESTIMATORS:,}. Shorten its lists, or"
            " split it."
        )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _swept_priors(priors: list[Any]) -> list[Any]:
    """The priors, with each table of priors by name swept over the lists in it."""
    found: list[Any] = []
    for prior in priors:
        if isinstance(prior, Mapping):
            choices = [_listed(value) for value in prior.values()]
            _check_count(len(found) + math.prod(map(len, choices)))
            found += [dict(zip(prior, chosen, strict=True)) for chosen in product(*choices)]
        else:
            found.append(prior)
    return found


def _sweeps(entry: Estimators) -> dict[str, list[Any]]:
    given = {"prior": entry.prior and _swept_priors(entry.prior), "method": entry.method, "family": entry.family}
    given |= {"groups": entry.groups, "group_prior": entry.group_prior, "point": entry.point, "formula": entry.formula}
    given |= entry.model_extra or {}
    return {name: _listed(value) for name, value in given.items() if value is not None}


def _build_estimator(
    spec: Spec, entry: Estimators, point: dict[str, Any], key: str, override: str | None, design: Design
) -> Estimator:
    default_family = spec.model.family or spec.data.family
    given, named, family = (point.pop("prior", None), point.pop("method", None), point.pop("family", default_family))
    groups, given_group_prior = point.pop("groups", True), point.pop("group_prior", None)
    summary, formula = point.pop("point", None), point.pop("formula", None)
    of_formula = {}
    if formula is not None:
        formula = "~ " + " ".join(split_outside(formula, "~")[-1].split())
        with at_key(f"{key}.formula"):
            design = Submodel.of(formula, design).applied_to(design)
    if any(other.formula for other in spec.estimators):
        of_formula = {"formula": formula or "~ ."}
    group_prior = parse(given_group_prior) if groups and given_group_prior is not None else None
    if find_family(family).kind != find_family(spec.data.family).kind:
        raise InputError(f"the {family} family cannot be fitted to {spec.data.family} data.")
    if entry.function:
        if given is not None or named or point or summary:
            raise InputError("a function is a whole estimator, and takes no prior, method or point.")
        label = entry.label or " ".join(filter(None, [str(getattr(entry.function, "__name__", PYTHON)), formula]))
        described = {"prior": None, "method": PYTHON} | of_formula
        return Estimator(label, Flat(), PYTHON, family, key, described, entry.function, formula=formula)
    if given is None and named is None:
        raise InputError("give a prior, a method or both.")
    method = find_method(named or spec.method)
    prior = with_settings(method.default_prior if given is None else given, point)
    modelled = design if groups else None
    if not named:
        method = method_for_model(prior, method, modelled)
    if override and method.posterior_mean and method_for_model(prior, METHODS[override], modelled).name == override:
        method = METHODS[override]
    if modelled and modelled.groups and not (method.takes_groups or method.through_pymc):
        raise InputError(f"method '{method.name}' takes no group terms. To have it ignore them, add groups = false.")
    if not method.uses_prior and prior != Flat():
        raise InputError(f"method '{method.name}' takes no prior. Give it an entry of its own.")
    if summary and not method.posterior_mean:
        raise InputError(f"method '{method.name}' gives no posterior {summary}. Give it an entry with no point.")
    if not set(entry.labelled) <= set(prior.settings):
        raise InputError(f"labelled renames settings that the prior has: {', '.join(prior.settings) or 'none'}.")
    shown = replace(prior, **entry.labelled) if entry.labelled else prior
    is_prior_free = prior == Flat() and not method.posterior_mean
    label = method.name if is_prior_free else shown.label
    if not (is_prior_free or method.posterior_mean):
        label += f" by {method.name}"
    if family != default_family:
        label += f" ({family})"
    if group_prior:
        label += f", spreads {group_prior.label}"
    if not groups:
        label += " without groups"
    if summary == "median":
        label += ", median"
    if formula:
        label += f" {formula}"
    numbers = {name: value for name, value in shown.settings.items() if isinstance(value, float)}
    factors = {"prior": prior.name if method.uses_prior else None, **numbers, "method": method.name, "family": family}
    if entry.groups or entry.group_prior:
        factors |= {"groups": groups, "group_prior": group_prior.label if group_prior else None}
    if method.posterior_mean and any(other.point for other in spec.estimators):
        factors["point"] = summary or "mean"
    label, median = entry.label or label, summary == "median"
    return Estimator(
        label, prior, method.name, family, key, factors | of_formula, None, groups, group_prior, median, formula
    )


def _with_distinct_labels(estimators: list[Estimator], *, merge: bool) -> list[Estimator]:
    """Tell apart those that share a prior by their method. An override can make two the same: keep one."""
    kept: dict[tuple[str, str], Estimator] = {}
    for estimator in estimators:
        earlier = kept.setdefault((estimator.label, estimator.method), estimator)
        if earlier is not estimator and not (merge and earlier.prior == estimator.prior):
            raise InputError(
                f"Spec key '{estimator.key}' repeats the estimator {estimator.label}. Remove it, or give it a label."
            )
    shared = Counter(label for label, _ in kept)
    return [
        replace(one, label=f"{one.label} by {one.method}") if shared[one.label] > 1 else one for one in kept.values()
    ]
