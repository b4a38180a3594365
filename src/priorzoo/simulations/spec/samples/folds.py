"""Dealing real rows into folds."""

import numpy as np

from priorzoo.formulas.design import Design


def split(rows: Design, folds: int, fold: int, rng: np.random.Generator, *, binary: bool) -> tuple[Design, Design]:
    """The rows to fit, and those held out. Each fold gets its share of a binary response's successes."""
    order = rng.permutation(len(rows.y))
    if binary:
        order = order[np.argsort(rows.y[order] > 0, kind="stable")]
    held = np.zeros(len(order), bool)
    held[order[fold::folds]] = True
    return rows.take(np.flatnonzero(~held)), rows.take(np.flatnonzero(held))
