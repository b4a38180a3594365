"""The true group effects (random effects) of a scenario's samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import Design, GroupTerm
from priorzoo.priors import Prior
from priorzoo.simulations.spec.schema.grid import Entry, Grid, Point, SweptPrior
from priorzoo.simulations.spec.schema.keys import Data


class RandomEffect(NamedTuple):
    """A group term, with its number of levels and the standard deviation of their effects."""

    factor: str
    effect: str
    """The slope's term, or "1"."""
    levels: int
    sd: float | Prior
    """A prior gives way to its draw before any sample is made."""

    @property
    def sd_name(self) -> str:
        """What a fit calls its standard deviation."""
        return f"sd({self.effect}|{self.factor})"

    @property
    def true_sd(self) -> float:
        """The standard deviation, once it is a number."""
        assert not isinstance(self.sd, Prior)
        return self.sd


class RandomEffectSweeps:
    """The spec's `group_effects`. Those of a file follow its formula's terms, whose levels are the file's."""

    def __init__(self, data: Data, source: Design | None, grid: Grid) -> None:
        self._source, self._grid = source, grid
        self._levels: dict[str, str] = {}
        self._sds: dict[tuple[str, str], Entry] = {}
        self.priors: dict[str, SweptPrior] = {}
        """The standard deviations that are drawn, by name."""
        for position, one in enumerate(data.group_effects, 1):
            key, term = f"data.group_effects[{position}]", (one.name, one.slope or "1")
            if term in self._sds:
                raise InputError(f"Spec key '{key}' repeats ({term[1]}|{one.name}). Remove one of the two.")
            if one.levels and (source or one.name in self._levels):
                raise InputError(f"Spec key '{key}.levels': those of {one.name} are known already. Remove it.")
            if one.levels:
                self._levels[one.name] = grid.add(f"{one.name}_levels", one.levels, f"{key}.levels")
            elif not source and one.name not in self._levels:
                raise InputError(f"Spec key '{key}.levels' is missing.")
            factor = "_".join(filter(None, [one.name, one.slope, "sd"]))
            self._sds[term] = grid.add_parameter(factor, one.sd, f"{key}.sd")
            if isinstance(entry := self._sds[term], SweptPrior):
                self.priors[f"sd({term[1]}|{term[0]})"] = entry
        if source:
            self._check_against_formula(source.groups)

    def _check_against_formula(self, terms: Sequence[GroupTerm]) -> None:
        if any(term.bundle is not None for term in terms):
            raise InputError("Spec key 'data.formula': a campaign's group effects are independent. Write (1 + x||g).")
        known = [(term.factor, term.effect) for term in terms]
        for factor, effect in self._sds:
            if (factor, effect) not in known:
                raise InputError(f"Spec key 'data.group_effects': data.formula has no term ({effect}|{factor}).")
        for factor, effect in known:
            if (factor, effect) not in self._sds:
                slope = "" if effect == "1" else f', slope = "{effect}"'
                raise InputError(
                    f"Spec key 'data.group_effects' has no true sd for ({effect}|{factor}). Add one, as in"
                    f' group_effects = [{{ name = "{factor}"{slope}, sd = 0.5 }}].'
                )

    def at(self, point: Point, terms: Sequence[str]) -> tuple[RandomEffect, ...]:
        """The random effects of the scenario at this point of the grid, which has these terms."""
        sds = {term: self._grid.value(entry, point) for term, entry in self._sds.items()}
        if self._source:
            return tuple(
                RandomEffect(term.factor, term.effect, len(term.levels), sds[term.factor, term.effect])
                for term in self._source.groups
            )
        for factor, effect in self._sds:
            if factor in terms:
                raise InputError(f"Spec key 'data.group_effects': {factor} is a term's name too. Rename it.")
            if effect != "1" and effect not in terms:
                raise InputError(f"Spec key 'data.group_effects': {unknown('slope', effect, terms)}")
        return tuple(RandomEffect(*term, point[self._levels[term[0]]], sd) for term, sd in sds.items())


def assign_levels(effects: Sequence[RandomEffect], design: Design, rng: np.random.Generator) -> tuple[GroupTerm, ...]:
    """The group terms of a sample, with each factor's levels assigned evenly and at random to the rows."""
    counts = {one.factor: one.levels for one in effects}
    codes = {name: rng.permutation(np.arange(len(design.y), dtype=np.int32) % count) for name, count in counts.items()}
    terms = []
    for one in effects:
        levels = tuple(map(str, range(1, one.levels + 1)))
        slope = None if one.effect == "1" else design.x[:, design.terms.index(one.effect)].copy()
        terms.append(GroupTerm(one.effect, (one.factor,), levels, codes[one.factor], slope))
    return tuple(terms)


def draw_effects(effects: Sequence[RandomEffect], rng: np.random.Generator) -> Array:
    """Every level's effect, term after term."""
    return np.concatenate([one.true_sd * rng.standard_normal(one.levels) for one in effects])
