"""A design, a family, a link and a prior: everything that fixes a posterior."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.design import Design, GroupTerm
from priorzoo.formulas.terms.design_matrix import check_coefficient_count
from priorzoo.messages import option
from priorzoo.models.families.base import Extra, Family
from priorzoo.models.groups import correlated_pairs
from priorzoo.models.links import Link
from priorzoo.models.operations import array_ops
from priorzoo.models.predictor import Points, linear_predictor
from priorzoo.priors.base import Block, PlacedPrior, Prior, PriorContext
from priorzoo.priors.fixed.student import WEAK_INTERCEPT
from priorzoo.priors.positive import HalfNormal
from priorzoo.priors.scalar import ScalarParameter
from priorzoo.priors.scaling import SCALINGS, Scaling, divisor_of, response_sd

_MAX_LOG_OFFSET = 100
"""A judgement: no real exposure is e^100, so a larger offset is most likely an exposure whose log was not taken."""
_MAX_FORMULA_LENGTH = 400


@dataclass(frozen=True, eq=False)
class Regression:
    """Engines work on one vector: the scaled coefficients, then the family's extra parameters on their own scale."""

    design: Design
    family: Family
    link: Link
    prior: Prior
    requested_scaling: str = "standard"
    group_prior: Prior | None = None

    def __post_init__(self) -> None:
        assert not self.design.zero_terms, "A design with a zero part needs a TwoPartRegression."
        if self.requested_scaling not in SCALINGS:
            raise unknown("scaling", self.requested_scaling, SCALINGS)
        if self.prior.for_counts and self.family.kind != "count":
            raise InputError(f"The {self.prior.name} prior is for counts, not the {self.family.name} family.")
        if self.prior.is_jeffreys and (self.family.extras or self.design.groups):
            raise InputError(
                f"Prior {self.prior.label} is for the binomial and Poisson families, without groups. Use"
                f" {option('prior', 'logf')}, which also keeps estimates finite."
            )
        self.family.check(self.design)
        offset = self.design.formula_offset
        if offset is not None and self.link.name == "log" and np.abs(offset).max() > _MAX_LOG_OFFSET:
            raise InputError(
                f"The offset reaches {offset[np.abs(offset).argmax()]:g}, and under the log link it is the log of a "
                "multiplier. For an exposure t, write offset(log(t))."
            )

    @property
    def parts(self) -> tuple["Regression", ...]:
        """Itself, or where the zeros have a formula, the count part and the zero part."""
        return (self,)

    @property
    def independent_parts(self) -> tuple["Regression", ...]:
        """Regressions that can each be fitted alone, and whose posteriors multiply to this one's. There may be none."""
        return (self,)

    def require_one_part(self, subject: str, remedy: str) -> None:
        """Refuse work that would see only the count part of a model whose zeros have a formula."""
        if self.design.zero_terms:
            raise InputError(f"{subject} takes no model with {option('zero')}, which has two parts. {remedy}")

    @cached_property
    def scaling(self) -> Scaling:
        """The scaling in force."""
        name = self.prior.scaling(self.requested_scaling)
        if name == "none":
            return Scaling.none(len(self.design.terms))
        standard = Scaling.standard(self.design, continuous=self.family.kind == "real")
        return standard.uncentred() if name == "uncentred" else standard

    @cached_property
    def placed_prior(self) -> PlacedPrior:
        """The prior on this design's coefficients."""
        design, scaling = self.design, self.scaling
        if self.group_prior is not None and not design.groups:
            raise InputError(f"{option('group_prior')} is for group terms, and there is none. Add one such as (1|g).")
        intercept = (WEAK_INTERCEPT,) if scaling.name == "standard" and design.has_intercept else ()
        others = (*(extra.name for extra in self.family.extras), *(term.sd for term in design.groups))
        context = PriorContext(
            design, scaling, self.link.name, intercept, self.pseudo_sd, bool(self.link.ratio), others
        )
        placed_prior = self.prior.place(context)
        check_coefficient_count(
            sum(len(block.columns) for block in placed_prior.blocks if not block.density.learns_scales), wide=False
        )
        # A hyperparameter that is named like a column is renamed, as tau(*).
        terms = set(design.terms)
        own = (block._replace(prefix=design.prefix) for block in placed_prior.blocks)
        blocks = (block._replace(term="*") if terms & set(block.parameters) else block for block in own)
        return replace(placed_prior, blocks=tuple(blocks))

    def pseudo_sd(self) -> float:
        """The pseudo standard deviation of Piironen and Vehtari (2017), at the mean response."""
        design, kind = self.design, self.family.kind
        if kind == "real":
            return response_sd(design)
        total = float(design.contacts.sum())
        mean = float(design.y @ design.copies) / total
        if kind == "positive":
            sd = math.sqrt(np.average((design.y - mean) ** 2, weights=design.copies))
            return sd / self.link.slope(mean) or 1.0
        # Half an event keeps the result finite where there are none.
        if kind == "count":
            return max(mean, 0.5 / total) ** -0.5
        mean = min(max(mean, 0.5 / total), 1 - 0.5 / total)
        return math.sqrt(mean * (1 - mean)) / self.link.slope(mean)

    @property
    def learned_blocks(self) -> list[Block]:
        """The blocks that learn their scales."""
        return [block for block in self.blocks if block.density.learns_scales]

    @property
    def selected_columns(self) -> list[int]:
        """The coefficients that can be exactly zero."""
        return sorted(j for block in self.blocks if block.density.selects for j in block.columns.tolist())

    @property
    def blocks(self) -> list[Block]:
        """The blocks of the prior that cover a coefficient."""
        return [block for block in self.placed_prior.blocks if len(block.columns)]

    @cached_property
    def sd_priors(self) -> tuple[ScalarParameter, ...]:
        """The standard deviation of each group term's effects, in the user's units, with its prior."""
        return tuple(map(self._group_sd, self.design.groups))

    def _group_sd(self, term: GroupTerm) -> ScalarParameter:
        unit = response_sd(self.design) if self.family.kind == "real" else 1.0
        if term.slope is not None and self.scaling.name != "none":
            unit /= divisor_of(term.slope, self.design)
        if prior := self.prior.named(term.sd):
            return ScalarParameter(term.sd, prior, typical=unit)
        return ScalarParameter(term.sd, self.group_prior or HalfNormal(), unit=unit, typical=unit)

    @cached_property
    def correlations(self) -> tuple[str, ...]:
        """The names of the correlations between group terms."""
        return tuple(correlated_pairs(self.design.groups))

    @cached_property
    def extras(self) -> tuple[Extra, ...]:
        """The family's extra parameters, with their priors on this response."""
        return tuple(map(self._extra_with_prior, self.family.extras))

    def _extra_with_prior(self, extra: Extra) -> Extra:
        if extra.in_response_units:
            extra = replace(extra, loc=extra.loc + math.log(response_sd(self.design)))
        prior = self.prior.named(extra.name)
        return extra.with_prior(prior) if prior else extra

    @property
    def prior_in_likelihood(self) -> bool:
        """Whether kernels take the prior as part of the likelihood, so that no other prior can share its rows."""
        return self.prior.is_jeffreys or self.placed_prior.pseudo is not None

    @property
    def names(self) -> tuple[str, ...]:
        """What the engines' vector stands for: the terms, then the family's extra parameters."""
        return self.design.terms + tuple(extra.name for extra in self.family.extras)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        """The hyperparameters of the prior's blocks and of the groups, which a sampler reports after `names`."""
        own = (name for block in self.blocks for name in block.parameters)
        return (*own, *(term.sd for term in self.design.groups), *self.correlations)

    @property
    def reported(self) -> tuple[str, ...]:
        """The rows of a sampler's summary."""
        return (*self.names, *self.hyperparameters)

    @property
    def compiled(self) -> bool:
        """Whether kernels can compute this posterior. PyMC can compute any."""
        return self.prior.compiled and bool(self.independent_parts)

    @property
    def hierarchical(self) -> bool:
        """Whether it has groups or learned scales, which lie outside the engines' vector."""
        return bool(self.design.groups or self.learned_blocks)

    @property
    def has_mixture(self) -> bool:
        """Whether any coefficient's prior is a mixture."""
        return any(block.density.parts for block in self.blocks)

    @property
    def needs_gibbs(self) -> bool:
        """Whether the compiled sampler must draw more than the engines' vector: scales, effects or components."""
        return self.hierarchical or self.has_mixture

    @property
    def tabulated(self) -> bool:
        """Whether the engines' vector and its prior table are the whole posterior, as modes and evidence need."""
        return self.prior.compiled and not self.hierarchical

    def with_prior(self, prior: Prior, placed_prior: PlacedPrior | None = None) -> "Regression":
        """The same model under another prior. A shared scaling, or a known placed prior, is not computed again."""
        other = Regression(self.design, self.family, self.link, prior, self.requested_scaling, self.group_prior)
        if "scaling" in vars(self) and prior.scaling(self.requested_scaling) == self.scaling.name:
            vars(other).update(scaling=self.scaling)
        if placed_prior is not None:
            vars(other).update(placed_prior=placed_prior)
        return other

    def on_rows(self, design: Design) -> "Regression":
        """The same model on some of its rows. It keeps the scaling and the priors that all the rows gave it."""
        other = replace(self, design=design)
        vars(other).update({name: getattr(self, name) for name in ("scaling", "placed_prior", "sd_priors", "extras")})
        return other

    @property
    def row_weights(self) -> Array:
        """What each row's log-likelihood is multiplied by: its frequency, or its survey weight."""
        return self.design.copies if self.design.weights is None else self.design.weights

    @property
    def total_exposure(self) -> Array:
        """What each row's mean count is multiplied by: its exposure, and the exponential of its offsets."""
        design = self.design
        exposure = np.ones(len(design.y)) if design.exposure is None else design.exposure
        return exposure if design.formula_offset is None else exposure * np.exp(design.formula_offset)

    def to_user(self, theta: Array) -> Array:
        """From the engines' vector to the values of `names`, along the last axis."""
        if not self.family.extras:
            return self.scaling.to_beta(theta)
        extras = [extra.to_user(u) for extra, u in zip(self.extras, self.extras_in(theta), strict=True)]
        return np.concatenate([self.scaling.to_beta(self.beta_in(theta)), *extras], axis=-1)

    def to_engine(self, values: Array) -> Array:
        """The inverse of `to_user`."""
        extras = [extra.to_engine(value) for extra, value in zip(self.extras, self.extras_in(values), strict=True)]
        return np.concatenate([self.scaling.to_theta(self.beta_in(values)), *extras], axis=-1)

    def beta_in(self, values: Array) -> Array:
        """The coefficients in each vector of values."""
        return values[..., : len(self.design.terms)]

    def extras_in(self, values: Array) -> tuple[Array, ...]:
        """Each extra parameter in each vector of values, on an axis that broadcasts over rows."""
        p = len(self.design.terms)
        return tuple(values[..., j : j + 1] for j in range(p, p + len(self.family.extras)))

    def linear_predictor(self, values: Array) -> Array:
        """The fitted rows' linear predictor for each vector of values, without any group's effect."""
        return linear_predictor(Points.ungrouped(self.design.x, self.design.offset), self.beta_in(values))

    def log_likelihood(self, values: Array, eta: Array, rows: slice | np.ndarray = slice(None)) -> Array:
        """The normalised log-likelihood of each row, before `row_weights`."""
        y, trials = self.design.y[rows], self.design.size[rows]
        with np.errstate(over="ignore"):
            return self.family.log_density(array_ops(), self.link, y, eta, trials, *self.extras_in(values))

    def log_prior(self, theta: Array) -> Array:
        """The log prior density of the engines' vector. A conjugate prior's lacks its constant."""
        total = self.log_pseudo_likelihood(theta)
        for block in self.blocks:
            total = total + block.log_density(theta).sum(axis=-1)
        for extra, u in zip(self.extras, self.extras_in(theta), strict=True):
            total = total + extra.log_density(u[..., 0])
        return total

    def log_pseudo_likelihood(self, theta: Array) -> Array:
        """The log kernel of the conjugate prior, or zeros under any other."""
        if not (pseudo := self.placed_prior.pseudo):
            return np.zeros(theta.shape[:-1])
        distinct, place = np.unique(pseudo.x, axis=0, return_inverse=True)
        beta, exposures = self.scaling.to_beta(self.beta_in(theta)), np.bincount(place, pseudo.exposures)
        total = beta @ (pseudo.counts @ pseudo.x)
        for start in range(0, len(distinct), 256):  # A few at a time keep the temporaries small.
            total -= np.exp(beta @ distinct[start : start + 256].T) @ exposures[start : start + 256]
        return total

    def describe(self) -> list[str]:
        """The formula, and the family with the data's size."""
        design = self.design
        formula = design.recipe.formula if design.recipe else f"{design.response} ~ {' + '.join(design.blocks)}"
        if len(formula) > _MAX_FORMULA_LENGTH:
            start = formula[: _MAX_FORMULA_LENGTH // 3].rpartition(" + ")[0]
            end = formula[-_MAX_FORMULA_LENGTH // 3 :].partition(" + ")[2]
            formula = f"{start} + ... + {end} ({len(design.terms):,} coefficients)"
        success = f"; success is {design.response} = {design.success}" if design.success else ""
        rows = f"{len(design.y):,} rows"
        if design.frequency is not None:
            rows += f" that stand for {design.frequency.sum():,.0f}"
        return [formula, f"{self.family.name} family, {self.link.name} link, {rows}{success}"]

    def describe_priors(self) -> list[str]:
        """The priors in force, a line each."""
        lines = [*map(self._describe_block, self.blocks), *(extra.describe() for extra in self.extras)]
        lines += [sd.describe() for sd in self.sd_priors]
        if self.correlations:
            lines.append("the groups' correlations: uniform")
        return lines

    def _describe_block(self, block: Block) -> str:
        standard = self.scaling.name != "none"
        if block.term not in (None, "*"):
            return f"{block.term}: {block.density.label}"
        if block.density.flat and len(self.blocks) == 1:
            return f"coefficients: {self.prior.label}"
        if self.design.has_intercept and list(block.columns) == [0] and len(self.placed_prior.blocks) > 1:
            subject = "intercept, at the predictors' means" if standard else "intercept"
            return f"{subject}: {block.density.label}"
        subject = "scaled coefficients" if standard else "raw coefficients"
        if any(other.term not in (None, "*") for other in self.blocks):
            subject = f"the other {subject}"
        if sum(other.term in (None, "*") and 0 not in other.columns for other in self.blocks) > 1:
            subject = f"{listing(self.design.terms[j] for j in block.columns)}, {'scaled' if standard else 'raw'}"
        may_adapt = self.prior.adapts and not block.density.learns_scales
        if not may_adapt or np.array_equal(block.scale, block.density.block(block.columns.tolist()).scale):
            return f"{subject}: {block.density.label}"
        scales = [f"{value:.3g}" for value in block.scale[:8]]
        if len(block.scale) > 8:
            scales.append("...")
        return f"{subject}: {(self.prior.named('*') or self.prior).label}, with scales {', '.join(scales)}"
