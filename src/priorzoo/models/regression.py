"""A design, a family, a link and a prior: everything that fixes a posterior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import Design
from priorzoo.models.families import Dispersion, Family
from priorzoo.models.links import Link
from priorzoo.models.operations import on_arrays
from priorzoo.priors import Conjugate, Prior
from priorzoo.priors.base import Part, Placement
from priorzoo.priors.scaling import SCALINGS, Scaling, response_spread

_LARGEST_LOG = 100


@dataclass(frozen=True, eq=False)
class Regression:
    """Engines work on a vector of scaled coefficients, then log dispersion if the family has one."""

    design: Design
    family: Family
    link: Link
    prior: Prior
    requested_scaling: str = "standard"

    def __post_init__(self) -> None:
        if self.requested_scaling not in SCALINGS:
            raise unknown("scaling", self.requested_scaling, SCALINGS)
        if isinstance(self.prior, Conjugate) and self.family.kind != "count":
            raise InputError(f"The conjugate prior is for counts, not the {self.family.name} family.")
        offset = self.design.formula_offset
        if offset is not None and self.link.name == "log" and np.abs(offset).max() > _LARGEST_LOG:
            raise InputError(
                f"The offset reaches {offset[np.abs(offset).argmax()]:g}, and under the log link it is the log of a "
                "multiplier. For an exposure t, write offset(log(t))."
            )

    @cached_property
    def scaling(self) -> Scaling:
        """The scaling in force."""
        if self.prior.scaling(self.requested_scaling) == "none":
            return Scaling.none(len(self.design.terms))
        return Scaling.standard(self.design, continuous=self.family.kind == "real")

    @cached_property
    def placement(self) -> Placement:
        """The prior on this design."""
        return self.prior.place(self.design, self.scaling, self.link.name)

    @cached_property
    def dispersion(self) -> Dispersion | None:
        """The family's extra parameter. The prior of a Gaussian's sigma follows the response's units."""
        dispersion = self.family.dispersion
        if dispersion and self.family.kind == "real":
            return replace(dispersion, loc=math.log(response_spread(self.design)))
        return dispersion

    def with_prior(self, prior: Prior, placement: Placement | None = None) -> "Regression":
        """The same model under another prior. A shared scaling, or a known `placement`, is not computed again."""
        other = Regression(self.design, self.family, self.link, prior, self.requested_scaling)
        if "scaling" in self.__dict__ and prior.scaling(self.requested_scaling) == self.scaling.name:
            other.__dict__["scaling"] = self.scaling
        if placement is not None:
            other.__dict__["placement"] = placement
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

    @property
    def names(self) -> tuple[str, ...]:
        """The terms, then the dispersion."""
        return self.design.terms + ((self.dispersion.name,) if self.dispersion else ())

    def parts(self) -> Iterator[tuple[slice, Part]]:
        """Each part of the prior that covers a coefficient, with its columns."""
        start = 0
        for part in self.placement.parts:
            if len(part.loc):
                yield slice(start, start + len(part.loc)), part
            start += len(part.loc)

    def to_user(self, theta: Array) -> Array:
        """From the engines' vector to the values of `names`, along the last axis."""
        if not self.dispersion:
            return self.scaling.to_beta(theta)
        extra = self.dispersion.floor + np.exp(theta[..., -1:])
        return np.concatenate([self.scaling.to_beta(theta[..., :-1]), extra], axis=-1)

    def to_engine(self, values: Array) -> Array:
        """The inverse of `to_user`."""
        if not self.dispersion:
            return self.scaling.to_theta(values)
        extra = np.log(values[..., -1:] - self.dispersion.floor)
        return np.concatenate([self.scaling.to_theta(values[..., :-1]), extra], axis=-1)

    def linear_predictor(self, values: Array, rows: slice | np.ndarray = slice(None)) -> Array:
        """The linear predictor of `rows`, exposure included, for each vector of values."""
        design = self.design
        return values[..., : len(design.terms)] @ design.x[rows].T + design.offset[rows]

    def log_likelihood(self, values: Array, eta: Array, rows: slice | np.ndarray = slice(None)) -> Array:
        """The normalised log-likelihood of each row, before `row_weights`."""
        design = self.design
        with np.errstate(over="ignore"):
            return self.family.log_density(
                on_arrays(), self.link, design.y[rows], eta, design.size[rows], self.dispersion_of(values)
            )

    def log_prior(self, theta: Array) -> Array:
        """The log prior density of the engines' vector. A conjugate prior's lacks its constant."""
        total = sum(
            (part.density.log_density(theta[..., at], part.loc, part.scale).sum(axis=-1) for at, part in self.parts()),
            start=np.zeros(theta.shape[:-1]),
        )
        total = total + self.log_pseudo_likelihood(theta)
        return total + self.dispersion.log_density(theta[..., -1]) if self.dispersion else total

    def log_pseudo_likelihood(self, theta: Array) -> Array:
        """The log kernel of the conjugate prior, or zeros under any other."""
        if not (pseudo := self.placement.pseudo):
            return np.zeros(theta.shape[:-1])
        distinct, place = np.unique(pseudo.x, axis=0, return_inverse=True)
        beta, exposures = (self.scaling.to_beta(theta[..., : pseudo.x.shape[1]]), np.bincount(place, pseudo.exposures))
        total = beta @ (pseudo.counts @ pseudo.x)
        for start in range(0, len(distinct), 256):  # Blocks keep the temporaries small.
            total -= np.exp(beta @ distinct[start : start + 256].T) @ exposures[start : start + 256]
        return total

    @property
    def group_scale(self) -> float:
        """The scale of the half-normal prior on a random intercept's standard deviation."""
        return response_spread(self.design) if self.family.kind == "real" else 1.0

    def dispersion_of(self, values: Array) -> Array | None:
        """The dispersion in each vector of values, on an axis that broadcasts over rows."""
        return values[..., [len(self.design.terms)]] if self.dispersion else None

    def describe(self) -> list[str]:
        """The formula, and the family with the data's size."""
        design = self.design
        formula = design.recipe.formula if design.recipe else f"{design.response} ~ {' + '.join(design.blocks)}"
        success = f"; success is {design.response} = {design.success}" if design.success else ""
        rows = f"{len(design.y):,} rows"
        if design.frequency is not None:
            rows += f" that stand for {design.frequency.sum():,.0f}"
        return [formula, f"{self.family.name} family, {self.link.name} link, {rows}{success}"]

    def describe_priors(self) -> list[str]:
        """The priors in force, a line each."""
        design, lines = self.design, []
        scaled = "scaled" if self.scaling.name == "standard" else "raw"
        centred = ", at the predictors' means" if scaled == "scaled" else ""
        for columns, (density, _, scale) in self.parts():
            if self.placement.pseudo or not self.placement.proper:
                lines.append(f"coefficients: {self.prior.label}")
            elif design.has_intercept and columns == slice(0, 1) and len(self.placement.parts) > 1:
                lines.append(f"intercept{centred}: {density.label}")
            elif self.prior.adapts:
                scales = ", ".join(f"{value:.3g}" for value in scale[:8]) + (", ..." * (len(scale) > 8))
                lines.append(f"{scaled} coefficients: {self.prior.label}, with scales {scales}")
            else:
                lines.append(f"{scaled} coefficients: {density.label}")
        if extra := self.dispersion:
            name = f"{extra.name} - {extra.floor}" if extra.floor else extra.name
            lines.append(f"log({name}): normal(loc={extra.loc:.3g}, scale={extra.scale:g})")
        if design.groups is not None:
            lines.append(f"group_sd: half-normal(scale={self.group_scale:.3g})")
        return lines
