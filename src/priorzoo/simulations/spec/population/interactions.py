"""The interactions of simulated covariates: keys of `coefficients` such as x1:x2, whose columns are products."""

from collections.abc import Iterable, Mapping, Sequence

from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.design import INTERCEPT
from priorzoo.simulations.spec.schema.keys import Data, at_key

Interactions = dict[str, tuple[int, ...]]
"""For each interaction, the positions of the terms that it multiplies."""


def read_interactions(data: Data, keys: Iterable[str], terms: Sequence[str]) -> dict[str, list[str]]:
    """The keys that name a product of these terms, each with its parts."""
    found: dict[str, list[str]] = {}
    first_spelling: dict[frozenset[str], str] = {}
    known = dict.fromkeys(term for term in terms if term != INTERCEPT)
    for name in keys:
        if ":" not in name or name in known:
            continue
        found[name] = name.split(":")
        with at_key(f"coefficients.{name}"):
            _check_parts(data, found[name], known)
            if (earlier := first_spelling.setdefault(frozenset(found[name]), name)) != name:
                raise InputError(f"it is the same interaction as {earlier}. Remove one of the two.")
    return found


def _check_parts(data: Data, parts: list[str], known: Mapping[str, None]) -> None:
    if len(set(parts)) < len(parts):
        raise InputError("an interaction multiplies different terms, and this one names a term twice.")
    for one in data.covariates:
        groups = one.groups or []
        indicators = [group for group in groups if group in known]
        for part in parts:
            if indicators and part not in known and part in (one.name, groups[0]):
                raise InputError(
                    f"{part} has no column of its own. Write an interaction for each of {listing(indicators)}."
                )
        if len(rivals := [part for part in parts if part in indicators]) > 1:
            raise InputError(f"no row is in both {rivals[0]} and {rivals[1]}, so their product is always 0.")
    if missing := [part for part in parts if part not in known]:
        raise unknown("term", missing[0], known)


def interactions_among(named: Mapping[str, list[str]], terms: Sequence[str]) -> Interactions:
    """Those of a scenario with these terms. One with fewer predictors lacks the interactions of the others."""
    places = {term: j for j, term in enumerate(terms)} if named else {}
    return {name: tuple(map(places.__getitem__, parts)) for name, parts in named.items() if places.keys() >= set(parts)}
