"""What a campaign keeps of a method's work on one sample: figures, a status, and draws only where it asks."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.result import Result

FIGURES = ("estimate", "sd", "lower", "upper")
SUMMARY = np.dtype([(name, float) for name in FIGURES])
"""A term's `FIGURES`, as kernels write them."""


def as_floats(records: np.ndarray) -> Array:
    """Records of floats, seen as an array with one more axis."""
    return records.view(float).reshape(*records.shape, -1)


class Status(IntEnum):
    """How an estimate came about. Where several apply, the gravest is kept."""

    DONE = 0
    FALLBACK = 1
    """Quadrature was not accurate enough, so the slice sampler was used."""
    SHORT = 2
    """The chain ended below the wanted effective size, for a mean or for an interval's bound."""
    MEDIAN = 3
    """A coefficient has no posterior mean, and its median stands in."""
    NONEXISTENT = 4
    """Separation or collinearity, with no proper prior."""
    FAILED = 5
    DIVERGED = 6
    """NUTS had divergent draws."""
    MISSED_MODE = 7
    """The posterior has several modes, and the chain may not have sampled each in proportion."""


class PredictionDraws(NamedTuple):
    """What predictions average over, a row a draw. A point estimate is one draw."""

    values: Array
    """The coefficients and then the extra parameters, in the user's units."""
    effects: Array | None = None
    """Those of the groups."""


def evenly_spaced(length: int, count: int) -> np.ndarray:
    """`count` positions, spread evenly along a chain of this length."""
    return np.arange(count) * length // max(count, 1)


def by_name(names: Sequence[str], draws: Array) -> dict[str, Array]:
    """Each column of the draws, under its name."""
    return dict(zip(names, draws.T, strict=True))


class Outcome(NamedTuple):
    """Each array's first axis is the prior."""

    figures: Array
    """(prior, term, FIGURES)."""
    status: np.ndarray
    ess: Array
    """The least effective size of the means. NaN without a chain."""
    error: str | None = None
    """Why those that failed did."""
    sampled: Sequence[PredictionDraws] = ()
    """For each prior, if the campaign predicts."""
    chains: Sequence[Mapping[str, Array]] = ()
    """For each prior, if they are wanted: the draws of each coefficient, extra parameter and group sd, in order."""
    point: Result | None = None
    """All that a method which does not sample has found."""
    inclusion: Array | None = None
    """Under a prior that selects: each term's probability of not being zero, or NaN for one with no spike."""

    @classmethod
    def of(cls, figures: Array, point: Result | None = None) -> "Outcome":
        """Figures that came with no chain and no fault."""
        return cls(figures, np.zeros(len(figures), np.int8), np.full(len(figures), np.nan), point=point)

    @classmethod
    def lacking(cls, priors: int, terms: int, status: Status, error: str | None = None) -> "Outcome":
        """No estimate."""
        figures = np.full((priors, terms, len(FIGURES)), np.nan)
        return cls(figures, np.full(priors, status, np.int8), np.full(priors, np.nan), error)
