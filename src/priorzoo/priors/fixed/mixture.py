"""A finite mixture of fixed priors. Each coefficient comes, independently, from component k with probability w_k:

    p(beta) = sum_k w_k p_k(beta)

A block's `loc` and `scale` shift and stretch the whole mixture.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.messages import option
from priorzoo.priors.base import Block, Component, PlacedPrior, Prior, PriorContext
from priorzoo.priors.fixed.normal import Normal
from priorzoo.priors.fixed.student import StudentT

MAX_COMPONENTS = 64
_COMPONENTS_IN_LABEL = 4
_EXAMPLE = "mixture(normal(scale=0.1), student(scale=1), weights=[0.8, 0.2])"


class _Family(NamedTuple):
    """The components that share a standard density, which can then be evaluated for all of them at once."""

    density: Prior
    weights: Array
    loc: Array
    scale: Array


@dataclass(frozen=True, kw_only=True, repr=False, init=False)
class Mixture(Prior):
    """Each coefficient comes from one of several priors: most effects small and a few large, say.

    Parameters
    ----------
    *priors : Prior or str
        Up to 64 proper, fixed priors. A mixture among them is flattened. The default is normal(scale=0.1) and
        student(scale=1).
    components : list, optional
        The same, as one list.
    weights : list, optional
        Each component's prior probability. They are divided by their sum, and are equal by default.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.Mixture(pz.Normal(scale=0.1), "cauchy(scale=1)", weights=[0.8, 0.2])
    mixture(normal(loc=0, scale=0.1), cauchy(loc=0, scale=1), weights=[0.8, 0.2])
    """

    components: tuple[Prior, ...]
    weights: tuple[float, ...]

    name = "mixture"

    def __init__(
        self,
        *priors: Prior | str,
        components: Sequence[Prior | str] | None = None,
        weights: Sequence[float] | Array | None = None,
    ) -> None:
        given = _read_components(priors, components)
        flattened: list[tuple[Prior, float]] = []
        for prior, weight in zip(given, self._read_weights(weights, len(given)), strict=True):
            inner = zip(prior.components, prior.weights, strict=True) if isinstance(prior, Mixture) else [(prior, 1.0)]
            flattened += [(component, weight * share) for component, share in inner if weight * share > 0]
        _check_count(len(flattened))
        total = math.fsum(weight for _, weight in flattened)
        if abs(total - 1) < 1e-12:  # Dividing again would change the last digits of a spec that is read back.
            total = 1.0
        object.__setattr__(self, "components", tuple(component for component, _ in flattened))
        object.__setattr__(self, "weights", tuple(weight / total for _, weight in flattened))

    def _read_weights(self, weights: Any, count: int) -> tuple[float, ...]:
        if weights is None:
            return (1.0,) * count
        object.__setattr__(self, "weights", weights)
        self._validate_number("weights", depth=1)
        if not isinstance(self.weights, tuple) or len(self.weights) != count:
            raise InputError(f"Prior 'mixture' has {count} components, so weights must be a list of {count} numbers.")
        if min(self.weights) < 0 or max(self.weights) == 0:
            raise InputError("Prior 'mixture': weights are probabilities, so none is negative and one is above zero.")
        return self.weights

    def written(self, exact: bool) -> str:
        if not exact and len(self.components) > _COMPONENTS_IN_LABEL:
            # Tables go by labels, so two long mixtures must not share one.
            return f"mixture({len(self.components)} components, #{crc32(repr(self).encode()) % 16**6:06x})"
        components = ", ".join(component.written(exact) for component in self.components)
        return f"mixture({components}, {super().written(exact).removeprefix('mixture(')}"

    @property
    def settings(self) -> dict[str, Any]:
        return {"weights": self.weights}

    @property
    def adapts(self) -> bool:
        return any(component.adapts for component in self.components)

    @property
    def stated_as_ratio(self) -> bool:
        return any(component.stated_as_ratio for component in self.components)

    @property
    def skewed(self) -> bool:  # type: ignore[override]
        """Whether it is asymmetric about zero."""
        signed = [(part.loc, part.density.name, part.density.shape, part.weight, part.scale) for part in self.parts]
        mirrored = [(-loc, *rest) for loc, *rest in signed]
        return any(part.density.skewed for part in self.parts) or sorted(signed) != sorted(mirrored)

    def lacks_moment(self, order: int) -> bool:
        return any(part.density.lacks_moment(order) for part in self.parts)

    def scaling(self, requested: str) -> str:
        found = {component.scaling(requested) for component in self.components}
        if len(found) > 1:
            other = (found - {requested}).pop()
            raise InputError(
                f"In prior {self.label}, one component brings its own scaling, and the others follow the fit's. Use"
                f" {option('scaling', other)}, or write that component as a cauchy."
            )
        return found.pop()

    @cached_property
    def parts(self) -> tuple[Component, ...]:
        found = []
        for component, weight in zip(self.components, self.weights, strict=True):
            component.marginal(np.zeros(1))  # One that differs by coefficient or design raises its own error here.
            block = component.block([0])
            found.append(Component(component, weight, float(block.loc[0]), float(block.scale[0])))
        return tuple(found)

    @cached_property
    def _families(self) -> list[_Family]:
        members: dict[tuple[type, float], list[Component]] = {}
        for part in self.parts:
            members.setdefault((type(part.density), part.density.shape), []).append(part)
        return [_Family(parts[0].density, *np.array([part[1:] for part in parts]).T) for parts in members.values()]

    def place(self, context: PriorContext) -> PlacedPrior:
        placed = [component.blocks_in_mixture(context) for component in self.components]
        columns_by_mixture: dict[Mixture, list[int]] = {}
        for j, mixture in self._by_column(placed, context.slopes).items():
            columns_by_mixture.setdefault(mixture, []).append(j)
        blocks = [mixture.block(columns) for mixture, columns in columns_by_mixture.items()]
        return PlacedPrior((*context.intercept, *blocks))

    def on_term(self, context: PriorContext, columns: list[int]) -> Block:
        for component in self.components:
            component.on_term(context, columns)  # One that does not suit a term raises its own error here.
        if any(component.varies_by_coefficient for component in self.components):
            raise InputError(
                f"Prior {self.label} is for one term, so its components cannot list a value for each coefficient. Name"
                " each coefficient, with a mixture of its own."
            )
        return self.block(columns).in_own_units(context.scaling)

    def _by_column(self, placed: list[tuple[Block, ...]], columns: list[int]) -> dict[int, "Mixture"]:
        """Each coefficient's own mixture, from the blocks that each component gives on this design."""
        if not any(component.varies_by_coefficient for component in self.components):
            return dict.fromkeys(columns, self)
        by_column: dict[int, list[Prior]] = {j: [] for j in columns}
        for block in (block for blocks in placed for block in blocks):
            for j, loc, scale in zip(block.columns.tolist(), block.loc.tolist(), block.scale.tolist(), strict=True):
                if j in by_column:
                    by_column[j].append(block.density.located(loc, scale))
        return {j: Mixture(*components, weights=self.weights) for j, components in by_column.items()}

    def log_density(self, theta: Array, loc: Array, scale: Array) -> Array:
        z = np.asarray((theta - loc) / scale)[..., None]
        terms = [np.log(one.weights) + one.density.log_density(z, one.loc, one.scale) for one in self._families]
        return np.logaddexp.reduce(np.concatenate(terms, axis=-1), axis=-1) - np.log(scale)

    def marginal(self, values: Array) -> Array:
        return np.exp(self.log_density(values, np.array(0.0), np.array(1.0)))

    def draw(self, loc: Array, scale: Array, count: int, rng: np.random.Generator) -> Array:
        return loc + scale * self._standard_draws(rng, (count, len(loc)))

    def _standard_draws(self, rng: np.random.Generator, size: Any) -> Array:
        chosen = np.asarray(rng.choice(len(self.weights), size=size, p=self.weights))
        draws = np.empty(chosen.shape)
        for k, part in enumerate(self.parts):
            count = int((chosen == k).sum())
            draws[chosen == k] = part.density.draw(np.array([part.loc]), np.array([part.scale]), count, rng)[:, 0]
        return draws

    def distribution(self, name: str, loc: Any, scale: Any, **options: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model(model=None):
            standards = [one.density.distribution(f"family_{k}", 0.0, 1.0) for k, one in enumerate(self._families)]

        def logp(value: Any, loc: Any, scale: Any) -> Any:
            z = ((value - loc) / scale)[..., None]
            terms = [
                np.log(one.weights / one.scale) + pm.logp(standard, (z - one.loc) / one.scale)
                for one, standard in zip(self._families, standards, strict=True)
            ]
            return pt.logsumexp(pt.concatenate(terms, axis=-1), axis=-1) - pt.log(scale)

        def random(loc: Array, scale: Array, rng: Any = None, size: Any = None) -> Array:
            return loc + scale * self._standard_draws(rng, size or np.broadcast(loc, scale).shape)

        return pm.CustomDist(name, loc, scale, logp=logp, random=random, **options)


def _read_components(priors: Sequence[Any], components: Any) -> list[Prior]:
    """The components as priors, whether they came one by one or as a list, and as objects or as specs."""
    if priors and components is not None:
        raise InputError("Prior 'mixture' takes its components one by one or as components=[...], never both.")
    if len(priors) == 1 and isinstance(priors[0], list | tuple):
        components = priors[0]
    if components is None:
        components = priors or (Normal(scale=0.1), StudentT(scale=1))
    if not isinstance(components, list | tuple) or not components:
        raise InputError(f"Prior 'mixture' needs a list of priors, as in {_EXAMPLE}.")
    _check_count(len(components))
    # The parser knows every prior, this one too, and so lies above this file.
    found = list(map(resolve_name("priorzoo.priors.parse:parse"), components))
    for prior in found:
        if not (isinstance(prior, Mixture) or prior.mixable):
            raise InputError(
                f"Prior {prior.label} cannot be part of a mixture, whose components are fixed and proper, and give each"
                " coefficient a density of its own. Use normal, student, cauchy, laplace, gumbel or logf."
            )
    return found


def _check_count(count: int) -> None:
    if count > MAX_COMPONENTS:
        raise InputError(f"A mixture has at most {MAX_COMPONENTS} components, not {count:,}. Merge those alike.")
