"""A prior for each of some terms, by name, and one for the rest."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import INTERCEPT, ZERO
from priorzoo.priors.base import PlacedPrior, Prior, PriorContext
from priorzoo.priors.registry import DEFAULT_PRIOR

REST = "*"


@dataclass(frozen=True, kw_only=True, repr=False)
class ByTerm(Prior):
    """A named term's prior is in its own units. The `rest` is on the scaling, as any prior is."""

    terms: tuple[tuple[str, Prior], ...]
    rest: Prior

    name = "by_term"
    adapts = True
    compiled = property(lambda self: self.rest.compiled)
    holds_code = property(lambda self: self.rest.holds_code)
    for_counts = property(lambda self: self.rest.for_counts)
    is_jeffreys = property(lambda self: self.rest.is_jeffreys)
    selects = property(lambda self: any(prior.selects for prior in (self.rest, *dict(self.terms).values())))
    function = property(lambda self: self.rest.function)

    @classmethod
    def of(cls, priors: Mapping[str, Prior]) -> Self | Prior:
        """The prior that a dictionary describes."""
        if any(isinstance(prior, ByTerm) for prior in priors.values()):
            raise InputError("A term's prior cannot be a dictionary itself. Name every term at the top.")
        terms = tuple((name, prior) for name, prior in priors.items() if name != REST)
        rest = priors.get(REST, DEFAULT_PRIOR)
        return cls(terms=terms, rest=rest) if terms else rest

    @property
    def learns_scales(self) -> bool:
        return any(prior.learns_scales for prior in (self.rest, *dict(self.terms).values()))

    @property
    def settings(self) -> dict[str, Any]:
        return {}

    def named(self, name: str) -> Prior | None:
        return self.rest if name == REST else dict(self.terms).get(name)

    def scaling(self, requested: str) -> str:
        found = self.rest.scaling(requested)
        # A prior on the intercept itself would tie the centred one to every slope.
        names_intercept = self.named(INTERCEPT) or self.named(ZERO + INTERCEPT)
        return "uncentred" if found == "standard" and names_intercept else found

    def written(self, exact: bool) -> str:
        entries = {name: prior.written(exact) for name, prior in (*self.terms, (REST, self.rest))}
        if exact:
            return json.dumps(entries, ensure_ascii=False)
        return "; ".join(f"{name}: {text}" for name, text in entries.items())

    def place(self, context: PriorContext) -> PlacedPrior:
        names_by_column = self._names_by_column(context)
        rest = self.rest.place(context._replace(named_columns=frozenset(names_by_column)))
        if not names_by_column:
            return rest
        if rest.pseudo or self.is_jeffreys:
            raise InputError(
                f"Prior {self.rest.label} covers every coefficient, so no term can have its own beside it."
            )
        blocks = [block.subset(~np.isin(block.columns, list(names_by_column))) for block in rest.blocks]
        for name, prior in self.terms:
            if columns := sorted(j for j, owner in names_by_column.items() if owner == name):
                blocks.append(prior.on_term(context, columns)._replace(term=name))
        blocks = [block for block in blocks if len(block.columns)]
        return PlacedPrior(tuple(sorted(blocks, key=lambda block: block.columns[0])), notes=rest.notes)

    def _names_by_column(self, context: PriorContext) -> dict[int, str]:
        """The name that each named coefficient takes its prior from. One of its own comes before its term's."""
        design, found = context.design, {}
        known = [*design.blocks, *design.terms]
        for name, _ in self.terms:
            is_term = name in known or name.replace("`", "") in known
            if is_term and name in context.other_parameters:
                raise InputError(f"'{name}' is both a term and a parameter of the model. Rename the column.")
            if is_term:
                found[name] = design.columns_of(name)
            elif name not in context.other_parameters:
                choices = dict.fromkeys([*context.other_parameters, *known, REST])
                if reordered := [one for one in choices if sorted(one.split(":")) == sorted(name.split(":"))]:
                    raise InputError(f"The prior names '{name}', which this model writes '{reordered[0]}'. Use that.")
                raise unknown("term in the prior:", name, choices)
        widest_first = sorted(found, key=lambda name: -len(found[name]))
        return {j: name for name in widest_first for j in found[name]}


def with_named_priors(prior: Prior, named: Mapping[str, Prior]) -> Prior:
    """A prior with more priors by name. Those that it has already stay."""
    own = dict(prior.terms) | {REST: prior.rest} if isinstance(prior, ByTerm) else {REST: prior}
    return ByTerm.of({**named, **own})
