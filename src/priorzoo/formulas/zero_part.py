"""The zeros' own formula: its text, and its columns and group terms beside the count part's."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import ZERO, Design, GroupTerm, Recipe
from priorzoo.formulas.parsing.formula import Formula
from priorzoo.formulas.terms import group_terms
from priorzoo.formulas.terms.design_matrix import DesignMatrix
from priorzoo.formulas.tokens import split_outside
from priorzoo.messages import option

_EXAMPLE = option("zero", "~ age + offer")


def zero_recipe(recipe: Recipe) -> Recipe:
    """The recipe whose formula is the response against the zero part's terms."""
    if not isinstance(recipe.zero, str):
        raise InputError(f"The zeros' formula must be text, as in {_EXAMPLE}.")
    *left, side = (part.strip() for part in split_outside(recipe.zero, "~"))
    if not side or left not in ([], [""]):
        raise InputError(f"The zeros' formula '{recipe.zero[:200]}' needs terms and no response, as in {_EXAMPLE}.")
    response = split_outside(recipe.formula, "~")[0].strip()
    return replace(recipe, formula=f"{response} ~ {side}", zero=None)


def one_sided(formula: str) -> str:
    """A formula without its response, as the argument `zero` takes it."""
    return f"~ {split_outside(formula, '~')[1].strip()}"


def refuse_offsets(zero: Formula) -> None:
    """An offset is the log of a multiplier of the counts, and has no such meaning for the odds of a zero."""
    if zero.offsets:
        inside = zero.offsets[0].text.partition("(")[2].removesuffix(")")
        raise InputError(f"The zeros' formula takes no offset. In {option('zero')}, write {inside} as a predictor.")


def joined_formula(count: Formula, zero: Formula | None) -> Formula:
    """A formula with the variables and group terms of both parts. It says what to read, and gives no design matrix."""
    if zero is None:
        return count
    return replace(count, terms=tuple(dict.fromkeys(count.terms + zero.terms)), bars=count.bars + zero.bars)


def joined_matrix(count: DesignMatrix, zero: DesignMatrix) -> DesignMatrix:
    """The count part's columns, then the zero part's under their prefix."""
    if taken := [term for term in count.blocks if term.startswith(ZERO)]:
        raise InputError(f"The term {listing(taken)} is named like those of the zero part. Rename the column 'zero'.")
    blocks = {ZERO + term: tuple(j + len(count.terms) for j in block) for term, block in zero.blocks.items()}
    terms = (*count.terms, *(ZERO + term for term in zero.terms))
    return DesignMatrix(np.hstack([count.x, zero.x]), terms, count.blocks | blocks)


def joined_groups(count: tuple[GroupTerm, ...], zero: tuple[GroupTerm, ...]) -> tuple[GroupTerm, ...]:
    """The count part's group terms, then the zero part's. No term is correlated with one of the other part."""
    bundles = (None if term.bundle is None else term.bundle + len(count) for term in zero)
    terms = count + tuple(replace(term, prefix=ZERO, bundle=bundle) for term, bundle in zip(zero, bundles, strict=True))
    group_terms.check_terms(terms)
    return terms


def count_design(design: Design, unused: Iterable[str]) -> Design:
    """The count part alone, on all the rows. Its frame lacks the `unused` columns."""
    assert design.recipe is not None and design.frame is not None
    return replace(
        design.without(design.zero_columns),
        frame=design.frame.drop(columns=list(unused)),
        groups=tuple(term for term in design.groups if not term.prefix),
        recipe=replace(design.recipe, zero=None),
        zero_terms=0,
        notes=(),
    )


def zero_design(design: Design, unused: Iterable[str], *, of_zero: bool) -> Design:
    """The zero part alone, as a regression of whether each count is 0, or else above 0. Names keep their prefix."""
    assert design.recipe is not None and design.frame is not None
    return replace(
        design.without(range(design.zero_columns.start)),
        frame=design.frame.drop(columns=list(unused)),
        y=((design.y == 0) == of_zero).astype(float),
        success="0" if of_zero else "above 0",
        exposure=None,
        formula_offset=None,
        groups=tuple(term for term in design.groups if term.prefix),
        recipe=replace(zero_recipe(design.recipe), kind="binary", exposure=None),
        zero_terms=0,
        prefix=ZERO,
        notes=(),
    )
