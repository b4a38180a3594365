"""A regression whose zeros have a formula of their own: a count part and a logistic zero part, side by side."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.design import ZERO, Design
from priorzoo.formulas.introspection import columns_of_one_part
from priorzoo.formulas.zero_part import count_design, zero_design
from priorzoo.messages import option
from priorzoo.models.families import FAMILIES, Family
from priorzoo.models.families.two_part import TwoPart
from priorzoo.models.links import LINKS, Link
from priorzoo.models.predictor import Points, linear_predictor
from priorzoo.models.regression import Regression
from priorzoo.priors.base import PlacedPrior, Prior
from priorzoo.priors.by_term import REST, ByTerm
from priorzoo.priors.scalar import ScalarParameter
from priorzoo.priors.scaling import Scaling

_LISTED_SETTINGS = ("mean", "variance", "loc", "scale")
"""The settings of a prior that may list a value for each coefficient."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _JoinedScaling(Scaling):
    """Each part's own scaling, in which its centres move its own intercept."""

    count: Scaling
    zero: Scaling

    @cached_property
    def matrix(self) -> Array:
        from scipy.linalg import block_diag

        return block_diag(self.count.matrix, self.zero.matrix)

    def to_beta(self, theta: Array) -> Array:
        count, zero = np.split(theta, [len(self.count.centre)], axis=-1)
        return np.concatenate([self.count.to_beta(count), self.zero.to_beta(zero)], axis=-1)

    def to_theta(self, beta: Array) -> Array:
        count, zero = np.split(beta, [len(self.count.centre)], axis=-1)
        return np.concatenate([self.count.to_theta(count), self.zero.to_theta(zero)], axis=-1)


@dataclass(frozen=True, eq=False)
class TwoPartRegression(Regression):
    """Its design, scaling and prior are those of its `parts`, end to end. No kernel has its likelihood."""

    family: TwoPart

    def __post_init__(self) -> None:
        self.family.constant.check(self.design)
        _ = self.parts  # Each refuses what it cannot take.

    @cached_property
    def parts(self) -> tuple[Regression, ...]:
        """The count part and the zero part.

        A hurdle's are two independent regressions, the first on the rows above zero. Under zero inflation nobody knows
        which zeros were added, so the parts' likelihoods only serve to check the design and to start a search.
        """
        design, is_hurdle = self.design, self.family.truncated
        only_of_counts, only_of_zeros = columns_of_one_part(design)
        counts = count_design(design, only_of_zeros)
        if is_hurdle:
            counts = counts.take(np.flatnonzero(design.y > 0))
        zeros = zero_design(design, only_of_counts, of_zero=not is_hurdle)
        count_prior, zero_prior = _split_prior(self.prior)
        return (
            self._part(counts, self.family.counts, self.link, count_prior),
            self._part(zeros, FAMILIES["binomial"], LINKS["logit"], zero_prior),
        )

    def _part(self, design: Design, family: Family, link: Link, prior: Prior) -> Regression:
        # With no group term in either part, a prior for them is an error, which the parts raise.
        group_prior = self.group_prior if design.groups or not self.design.groups else None
        return Regression(design, family, link, prior, self.requested_scaling, group_prior)

    @property
    def independent_parts(self) -> tuple[Regression, ...]:
        return self.parts if self.family.truncated else ()

    @cached_property
    def scaling(self) -> Scaling:
        count, zero = (part.scaling for part in self.parts)
        centre, divisor = np.r_[count.centre, zero.centre], np.r_[count.divisor, zero.divisor]
        return _JoinedScaling(count.name, centre, divisor, count=count, zero=zero)

    @cached_property
    def placed_prior(self) -> PlacedPrior:
        self._check_names_in_prior()
        count, zero = (part.placed_prior for part in self.parts)
        moved = tuple(block._replace(columns=block.columns + self.design.zero_columns.start) for block in zero.blocks)
        return PlacedPrior(count.blocks + moved, notes=count.notes + zero.notes)

    def _check_names_in_prior(self) -> None:
        """Refuse an unknown name here, where the names of both parts can be offered."""
        design = self.design
        others = [*(extra.name for extra in self.family.extras), *(term.sd for term in design.groups)]
        known = dict.fromkeys([*others, *design.blocks, *design.terms, REST, ZERO + REST])
        for name, _ in self.prior.terms if isinstance(self.prior, ByTerm) else ():
            if name not in known and name.replace("`", "") not in known:
                raise unknown("term in the prior:", name, known)

    @cached_property
    def sd_priors(self) -> tuple[ScalarParameter, ...]:
        return tuple(sd for part in self.parts for sd in part.sd_priors)

    def on_rows(self, design: Design) -> Regression:
        other = super().on_rows(design)
        vars(other)["parts"] = tuple(own.on_rows(new.design) for own, new in zip(self.parts, other.parts, strict=True))
        return other

    def with_prior(self, prior: Prior, placed_prior: PlacedPrior | None = None) -> Regression:
        return replace(self, prior=prior)

    def linear_predictor(self, values: Array) -> Array:
        """That of the count part."""
        p = self.design.zero_columns.start
        return linear_predictor(Points.ungrouped(self.design.x[:, :p], self.design.offset), values[..., :p])

    def describe(self) -> list[str]:
        assert self.design.recipe is not None
        formula, family = super().describe()
        return [f"{formula}; zero {self.design.recipe.zero}", f"{family}; zero: is the log odds of {self.family.event}"]

    def describe_priors(self) -> list[str]:
        count, zero = (part.describe_priors() for part in self.parts)
        return [*count, *(line if line.startswith(ZERO) else f"the zero part, {line}" for line in zero)]


def _split_prior(prior: Prior) -> tuple[Prior, Prior]:
    """Each part's prior. A name goes to its own part, and "*" to both unless there is a "zero:*"."""
    named = dict(prior.terms) if isinstance(prior, ByTerm) else {}
    rest = prior.named(REST) or prior
    zero_rest = named.pop(ZERO + REST, None)
    for one in (rest, zero_rest or rest):
        if one.for_counts or one.is_jeffreys or not one.compiled:
            raise InputError(
                f"Prior {one.label} is for a model of one part, and {option('zero')} makes two. Use a prior such as"
                f" {option('prior', 'student')}."
            )
    if zero_rest is None and any(isinstance(rest.settings.get(name), tuple) for name in _LISTED_SETTINGS):
        raise InputError(
            f"Prior {rest.label} lists a value for each coefficient, so it cannot serve both parts. Give the zero part"
            f' its own, as in {option("prior", {ZERO + REST: "student"})}, and this one under "*".'
        )
    of_count = {name: one for name, one in named.items() if not name.startswith(ZERO)}
    of_zero = {name: one for name, one in named.items() if name.startswith(ZERO)}
    return ByTerm.of(of_count | {REST: rest}), ByTerm.of(of_zero | {REST: zero_rest or rest})


def require_zero_part(family: Family) -> None:
    """Refuse a formula for the zeros of a family that gives them no part of their own."""
    if family.count_part is None:
        names = [other.name for other in FAMILIES.values() if other.count_part]
        raise InputError(
            f"The {family.name} family has no part for the zeros, so it takes no {option('zero')}. Use"
            f" {option('family', names[0])}, or another of {listing(names)}."
        )


def regression_of(
    design: Design, family: Family, link: Link, prior: Prior, scaling: str, group_prior: Prior | None
) -> Regression:
    """The regression of a design, in two parts if that has a zero part."""
    if design.zero_terms:
        return TwoPartRegression(design, TwoPart(family), link, prior, scaling, group_prior)
    return Regression(design, family, link, prior, scaling, group_prior)
