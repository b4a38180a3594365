"""An estimator's `formula`, which keeps some of a sample's terms and group terms."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from priorzoo.data import quote
from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.formulas.parsing import formula as formulas
from priorzoo.formulas.parsing.expressions import Expression
from priorzoo.formulas.tokens import split_outside

_LEADING_DOT = re.compile(r"\s*\.(?=\s*([-+]|$))")
_LEVEL = re.compile(r"(?<=.)\[.*\]$")
Variables = tuple[str, ...]
"""Those that a term multiplies. The intercept has none."""


class Submodel(NamedTuple):
    """The positions of the coefficients and of the group terms that a formula keeps."""

    columns: tuple[int, ...]
    groups: tuple[int, ...]

    @classmethod
    def of(cls, formula: str, design: Design) -> "Submodel":
        """That of samples like this one."""
        return _submodel(formula, design.terms, tuple((term.effect, term.columns) for term in design.groups))

    def applied_to(self, design: Design) -> Design:
        """The rows with only these terms. Trials, exposures and offsets stay."""
        reduced = design.without(set(range(len(design.terms))).difference(self.columns))
        return replace(reduced, groups=tuple(design.groups[k] for k in self.groups))


def _variables(coefficient: str) -> Variables:
    """Those of the term that a coefficient belongs to, as region and age for region[T.north]:age."""
    if coefficient in (INTERCEPT, "1"):
        return ()
    return tuple(sorted(_LEVEL.sub("", part).replace("`", "") for part in split_outside(coefficient, ":")))


def _label(variable: Expression) -> str:
    return variable.label.replace("`", "")


def _terms_of(formula: formulas.Formula) -> list[Variables]:
    terms = [tuple(sorted(map(_label, term))) for term in formula.terms]
    return [(), *terms] if formula.intercept else terms


def _written(terms: list[Variables]) -> str:
    """The terms as the right side of a formula. A name with a bracket is a call, such as log(x)."""
    products = (
        ":".join(name if "(" in name else quote(name) for name in term) for term in dict.fromkeys(terms) if term
    )
    return " + ".join(["1" if () in terms else "0", *products])


@lru_cache(maxsize=1_024)
def _submodel(text: str, coefficients: tuple[str, ...], groups: tuple[tuple[str, tuple[str, ...]], ...]) -> Submodel:
    side, terms = split_outside(text, "~")[-1], list(map(_variables, coefficients))
    dot = _LEADING_DOT.match(side)
    whole = f"y ~ {_written(terms)}{side[dot.end() :]}" if dot else f"y ~ {side}"
    known, tokens = {name: None for term in terms for name in term}, formulas.split(whole)[1]
    if "." in tokens:
        raise InputError("a dot stands for the data's whole model, and comes first, as in '~ . - x2'.")
    for token in tokens:
        if isinstance(token, Expression) and _label(token) not in known:
            raise unknown("term of the data:", _label(token), known)
    formula = formulas.parse(whole)
    kept = _terms_of(formula)
    if lacking := [term for term in kept if term not in terms]:
        if not lacking[0]:
            raise InputError("the data have no intercept. Begin the formula with '~ 0 +'.")
        raise InputError(
            f"the data have no term {':'.join(lacking[0])}, and a formula only leaves terms out. Give it a true"
            " coefficient, which may be 0."
        )
    columns = tuple(j for j, term in enumerate(terms) if term in kept)
    named = _named_groups(formula, groups)
    return Submodel(columns, tuple(range(len(groups))) if dot else named)


def _named_groups(formula: formulas.Formula, groups: tuple[tuple[str, tuple[str, ...]], ...]) -> tuple[int, ...]:
    known, kept = [(_variables(effect), columns) for effect, columns in groups], set[int]()
    for bar in formula.bars:
        effects = _terms_of(bar.effects)
        if len(effects) > 1 and not bar.independent:
            raise InputError("a campaign's group effects are independent. Write a double bar, as in (1 + x||g).")
        for effect in effects:
            if (effect, bar.columns) not in known:
                written = f"({':'.join(effect) or '1'}|{':'.join(bar.columns)})"
                raise InputError(f"the data have no group term {written}. Add it to data.group_effects, with sd = 0.")
            kept.update(k for k, term in enumerate(known) if term == (effect, bar.columns))
    return tuple(sorted(kept))
