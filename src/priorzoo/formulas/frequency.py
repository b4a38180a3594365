"""Rows that stand for several, written out for the few uses that need each one apart."""

from dataclasses import replace

import numpy as np

from priorzoo.errors import InputError
from priorzoo.formulas.design import Design

_MOST_CELLS = 50_000_000


def expand_frequencies(design: Design, use: str) -> Design:
    """The design with each row repeated by its frequency. `use` names what needs that, for a refusal."""
    if design.frequency is None:
        return design
    if design.frequency.sum() * len(design.terms) > _MOST_CELLS:
        raise InputError(
            f"{use} writes each counted row out, and {design.frequency.sum():,.0f} rows by {len(design.terms):,} "
            f"columns are over its limit of {_MOST_CELLS:,} cells."
        )
    return replace(design.take(np.repeat(np.arange(len(design.y)), design.frequency.astype(int))), frequency=None)
