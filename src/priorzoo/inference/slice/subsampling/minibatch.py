"""Poisson minibatching (Zhang and De Sa 2019): a few rows, drawn so that they stand for all of them exactly.

The likelihood is the exact rows', times the expansion's Gaussian, times exp(r_i) for each other row's remainder r_i.
Within a radius R of the centre, |r_i| is at most a known rate c_i. Two auxiliary variables are drawn given theta:

    R = max(|u|, inner radius) + an exponential draw;  count_i ~ Poisson(c_i + r_i)

The Poisson's own exp(-r_i) cancels the row's exp(r_i), so that given them

    p(theta) ~ prior x exact rows x Gaussian x p(R | theta) x product of (c_i + r_i)^count_i

Nearly every count is zero, and those rows drop out. Drawing the two in turn is a Gibbs sampler, whose theta has the
exact posterior. The counts come from thinning candidates drawn at the rates 2 c_i, so no step visits every row.
"""

import math

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.slice.subsampling.expansion import Expansion, take_rows
from priorzoo.inference.slice.subsampling.kernels import MEAN_EXCESS, join_runs, remainders
from priorzoo.models.rows import Rows

_USUAL_GROWTH, _SPARE_CELLS = 100.0, 2_000_000
"""The rates seldom grow more by chance. If they do, the candidates must fit in the design's cells and so many more."""


def draw_minibatch(rows: Rows, expansion: Expansion, theta: Array, rng: np.random.Generator) -> Rows | None:
    """The likelihood given new auxiliary variables. None if theta is so far out that it would outgrow the data."""
    radius = max(expansion.distance(theta), expansion.inner) + rng.exponential(MEAN_EXCESS)
    growth, cumulative = expansion.growth(radius), expansion.cumulative_rates
    mean_count = 2 * growth * cumulative[-1]
    if not (growth < _USUAL_GROWTH or mean_count * len(theta) < rows.xt.size + _SPARE_CELLS):
        return None
    marks = np.sort(rng.random(rng.poisson(mean_count))) * cumulative[-1]
    chosen = np.searchsorted(cumulative, marks, side="right")
    candidates, taylor = take_rows(rows, chosen), expansion.taylor[chosen].T.copy()
    rates = taylor[-1]
    rates *= growth
    kept = np.flatnonzero(2 * rates * rng.random(len(chosen)) < rates + remainders(candidates, taylor, theta))
    sampled = take_rows(candidates, kept)
    return join_runs(expansion.exact, sampled, expansion.axes, taylor[:, kept], expansion.inner, radius)


def approximate_likelihood(expansion: Expansion) -> Rows:
    """The exact rows and the Gaussian, without the remainders. It serves to search for modes."""
    no_rows = take_rows(expansion.exact, np.zeros(0, int))
    return join_runs(expansion.exact, no_rows, expansion.axes, np.zeros(0), math.inf, math.inf)
