"""What the data leave undetermined, and what that means under a given prior."""

from typing import NamedTuple

import numpy as np

from priorzoo.data.design import Array, Design
from priorzoo.diagnostics.collinearity import aliased
from priorzoo.diagnostics.separation import Separation
from priorzoo.errors import InputError, listing
from priorzoo.models.collapse import collapse
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors import Flat

OVERDISPERSED = "The counts are overdispersed"


class Findings(NamedTuple):
    """The kind of separation, its terms, the collinear terms, and the warnings that they call for."""

    separation: str
    separated: tuple[str, ...]
    collinear: tuple[str, ...]
    notes: tuple[str, ...]


def examine(regression: Regression, rows: Rows, subject: str | None = None) -> Findings:
    """Look for collinearity and separation in `rows`, and refuse them where no prior makes up for them.

    `subject` names a method that uses no prior.
    """
    design, placement = regression.design, regression.placement
    collinear, kind, separated = _faults(design, collapse(regression.with_prior(Flat())) if placement.pseudo else rows)
    if not placement.proper:
        blocking = _faults(design, rows) if placement.pseudo else (collinear, kind, separated)
        if problem := next(iter(_sentences(regression, *blocking)), None):
            fails = (
                f"{subject} has no unique, finite answer"
                if subject
                else f"Prior {regression.prior.label} gives no proper posterior"
            )
            remedy = "Drop one of them, or use" if blocking[0] else "Use"
            raise InputError(f"{problem} {fails}. {remedy} --method slice with a proper prior, such as the default.")
    advice = " The prior drives {}: compare the result under other priors."
    sentences = _sentences(regression, collinear, kind, separated)
    named = [names for names in (collinear, separated) if names]
    notes = tuple(text + advice.format(listing(names)) for text, names in zip(sentences, named, strict=True))
    return Findings(kind, separated, collinear, notes)


def _faults(design: Design, rows: Rows) -> tuple[tuple[str, ...], str, tuple[str, ...]]:
    separation = Separation.of(rows)
    collinear = tuple(design.terms[j] for j in np.flatnonzero(aliased(rows.xt)))
    return (collinear, separation.kind, tuple(design.terms[j] for j in separation.culprits(design.has_intercept)))


def _sentences(regression: Regression, collinear: tuple[str, ...], kind: str, separated: tuple[str, ...]) -> list[str]:
    sentences = []
    if len(collinear) == 1:
        sentences.append(f"Column {collinear[0]} never varies, so the data say nothing of its effect.")
    elif collinear:
        sentences.append(f"Columns {listing(collinear)} are collinear, so the data cannot tell their effects apart.")
    if separated:
        pattern = "picks out rows whose counts are all zero"
        if regression.family.kind == "binary":
            pattern = (
                f"predicts {'every' if kind == 'complete' else 'some'} row{'' if kind == 'complete' else 's'} perfectly"
            )
        sentences.append(
            f"There is {kind} separation: {listing(separated)} {pattern}, so the data set no limit on the effect."
        )
    return sentences


def without_mean(regression: Regression, rows: Rows) -> np.ndarray:
    """Which terms have no posterior mean: Cauchy tails along a column that separates, and what depends on it."""
    tails = regression.cauchy_tails
    if not tails.any():
        return tails
    return (regression.scaling.matrix[:, tails & Separation.of(rows).solitary()] != 0).any(axis=1)


def overdispersion(design: Design, beta: Array) -> str | None:
    """A warning if counts vary much more than a Poisson model with these coefficients allows."""
    mean = np.exp(np.clip(design.x @ beta + design.offset, -30, 300))
    n, df = len(mean), len(mean) - len(beta)
    if df < 1:
        return None
    pearson = float(((design.y - mean) ** 2 / mean).sum())
    # Each squared residual has variance 2 + 1 / mean, far above a chi-square's where events are rare.
    if pearson < max(1.2 * df, df + 4 * np.sqrt((2 + 1 / np.maximum(mean, 1e-3)).sum() * df / n)):
        return None
    return (
        f"{OVERDISPERSED}: they vary {pearson / df:.3g} times as much as a Poisson model allows, so "
        "these intervals are too narrow. Use --family negbin or --family genpoisson."
    )
