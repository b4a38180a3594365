"""G-computation: the average prediction over the fitted rows, were they all given one arm, under every draw.

Rows times arms times draws is too much for a large file, and thinning the draws would blur the intervals. So a sample
of the rows stands in for the rest, exactly to first order in the parameters. A few draws are also evaluated on every
row, and the sample grows until the two agree. Of very many rows, the sample favours those whose predictors move most,
and takes rare levels and outlying rows whole.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.analysis.draws.group_effects import GroupEffects
from priorzoo.analysis.draws.posterior import Draws, point_estimate, slope_at, thinned_draws, thinning, zero_slope_at
from priorzoo.analysis.expansions.predictor_moments import PredictorMoments, cached_blocks, can_expand
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.ties import with_ties_of
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas import encode_terms, group_columns, model_columns
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.predictor import Points

_MOST_EVALUATIONS, _FEWEST_ROWS = 40_000_000, 200
_MOST_VALUES, _FEWEST_DRAWS = 50_000_000, 2_000
_PROBES = 48
_WIDE_SD = 0.15
"""A linear predictor with a larger sd may have a long tail, which so few probes would not show."""
_TOLERANCE = 0.01
"""The root mean square error allowed in a mean or a lift, in its own posterior sds. It is the Monte Carlo error of the
mean of 10,000 independent draws.
"""


class Population(NamedTuple):
    """The distinct rows to average over."""

    points: Callable[[int], Points]
    """The rows as they would be under each arm."""
    units: Array
    """What a row's mean is divided by, to be that of one trial or one unit of exposure."""
    weights: Array
    """How many such units each row holds."""
    segments: list[np.ndarray]


def require_group_effects(fitted: Fitted, treatment: str) -> None:
    """Refuse to compare the levels of a grouping column without their effects, which would make them all equal."""
    if fitted.result.effects is None and treatment in group_columns(fitted.design):
        raise InputError(
            f"'{treatment}' names groups, and a multilevel fit by {option('method', 'mle')} has no draws of their"
            f" effects to compare. Use {option('method', 'slice')}."
        )


def average_predictions(fitted: Fitted, population: Population, arms: int) -> tuple[Array, Array]:
    """Return each segment's mean under each arm, at the estimate and under each draw.

    The axes are (segment, arm), and then draws. Arm 0 is the control.
    """
    cells = arms * len(population.segments)
    draws = thinned_draws(fitted, max(_MOST_VALUES // cells, _FEWEST_DRAWS))
    size = max(_MOST_EVALUATIONS // (cells * len(draws.beta)), _FEWEST_ROWS)
    if fitted.prior_only:  # Its draws lie too far apart for a correction of the first order, so every row is used.
        size = max(map(len, population.segments))
        draws = thinned_draws(fitted, min(len(draws.beta), max(_MOST_EVALUATIONS // (cells * size), _FEWEST_DRAWS)))
    probes = thinning(len(draws.beta), _PROBES)
    while True:  # Once the sample holds every row, it is exact.
        at_estimate, drawn, probed = _sample_averages(fitted, population, arms, draws, probes, size)
        if size >= max(map(len, population.segments)) or _is_accurate(drawn, probed, probes):
            return at_estimate, drawn
        size *= 4


def _is_accurate(drawn: Array, probed: Array, probes: slice) -> bool:
    """Whether the sample's means and lifts match the exact ones under the probe draws."""
    errors = drawn[..., probes] - probed
    pairs = (errors, drawn), (errors[:, 1:] - errors[:, :1], drawn[:, 1:] - drawn[:, :1])
    return all((np.sqrt((error**2).mean(-1)) <= _TOLERANCE * values.std(-1)).all() for error, values in pairs)


def _sample_averages(
    fitted: Fitted, population: Population, arms: int, draws: Draws, probes: slice, size: int
) -> tuple[Array, Array, Array]:
    """The averages at the estimate and under the `probes`, exactly, and under all draws from `size` rows a segment."""
    estimate, few, shape = point_estimate(fitted), draws.take(probes), (len(population.segments), arms)
    at_estimate, drawn, probed = np.empty(shape), np.empty((*shape, len(draws.beta))), np.empty((*shape, len(few.beta)))
    samples: dict[int, Array] = {}
    unadjusted: dict[int, list[Array]] = {}
    moments = PredictorMoments(draws.beta) if can_expand(fitted, len(population.weights)) else None
    for arm in range(arms):
        everyone = population.points(arm)
        for segment, members in enumerate(population.segments):
            points = everyone if len(members) == len(everyone.x) else everyone.take(members)
            units = population.units[members]
            shares = population.weights[members] / population.weights[members].sum()
            eta = estimate.linear_predictor(points)
            means = GroupEffects(fitted, estimate).mean(eta, points) / units
            at_estimate[segment, arm] = shares @ means
            if len(members) <= size:
                drawn[segment, arm] = _weighted_total(fitted, points, shares / units, draws)
                probed[segment, arm] = drawn[segment, arm, probes]
                continue
            if arm == 0 and moments:  # Every arm uses the same sample, so that its errors cancel in a lift.
                slopes = slope_at(fitted.regression, eta, estimate) / units
                samples[segment] = _leverage_sample(shares, means, slopes, moments.mean_and_sd(points.x)[1], size)
            elif arm == 0:
                samples[segment] = systematic_sample(shares, means, size)
            rest = shares - samples[segment]
            drawn[segment, arm] = _weighted_total(fitted, points, samples[segment] / units, draws)
            if fitted.regression.prior.selects:
                unadjusted.setdefault(segment, []).append(drawn[segment, arm].copy())
            drawn[segment, arm] += rest @ means + _first_order_change(fitted, points, rest / units, draws, estimate)
            probed[segment, arm] = _weighted_total(fitted, points, shares / units, few)
    for segment, own in unadjusted.items():
        drawn[segment] = with_ties_of(np.array(own), drawn[segment])
    return at_estimate, drawn, probed


def systematic_sample(shares: Array, means: Array, size: int) -> Array:
    """The shares of a systematic sample along the means, which owes nothing to the order of the rows."""
    order = np.argsort(means, kind="stable")
    chosen = order[np.searchsorted(np.cumsum(shares[order]), (np.arange(size) + 0.5) / size)]
    return np.bincount(chosen, minlength=len(shares)) / size


def _leverage_sample(shares: Array, means: Array, slopes: Array, sds: Array, size: int) -> Array:
    """The shares of a sample that favours the rows whose means are furthest from linear in the parameters.

    `sds` are those of the linear predictors. The rows with the very largest stand for themselves.
    """
    is_whole = sds > max(_WIDE_SD, np.partition(sds, -size)[-size])
    others = np.where(is_whole, 0.0, shares)
    if not others.any():
        return shares
    bends = np.abs(slopes) * sds**2
    favour = 1 + bends * others.sum() / max(others @ bends, 1e-300)
    total = others @ favour
    return np.where(is_whole, shares, systematic_sample(others * favour / total, means, size) * total / favour)


def _weighted_total(fitted: Fitted, points: Points, weights: Array, draws: Draws) -> Array:
    """The weighted sum of the rows' means, under each draw."""
    used, total = np.flatnonzero(weights), np.zeros(len(draws.beta))
    for block in cached_blocks(len(used), len(total)):
        some = points.take(used[block])
        total += GroupEffects(fitted, draws).mean(draws.linear_predictor(some), some) @ weights[used[block]]
    return total


def _first_order_change(fitted: Fitted, points: Points, weights: Array, draws: Draws, estimate: Draws) -> Array:
    """How far the weighted sum of the rows' means moves from the estimate's under each draw, to first order."""
    eta, at_rows, zero = estimate.linear_predictor(points), estimate.at(points), estimate.zero
    slopes = weights * slope_at(fitted.regression, eta, at_rows)
    if zero is None:
        return _linear_change(points, slopes, draws, estimate)
    zero_slopes = weights * zero_slope_at(fitted.regression, eta, at_rows)
    of_counts = _linear_change(zero.for_counts(points), slopes, draws, estimate)
    return of_counts + _linear_change(zero.for_zeros(points), zero_slopes, draws, estimate)


def _linear_change(points: Points, slopes: Array, draws: Draws, estimate: Draws) -> Array:
    """The sum of each row's slope times the move of its linear predictor from the estimate, under each draw."""
    change = (draws.beta - estimate.beta) @ (slopes @ points.x)
    if draws.effects is not None and estimate.effects is not None:
        moves = (slopes[:, None] * points.known_slopes).ravel()
        by_level = np.bincount(np.maximum(points.levels, 0).ravel(), moves, len(estimate.effects))
        change += draws.effects @ by_level - estimate.effects @ by_level
    return change


class CovariatePatterns:
    """The distinct covariate patterns of the fitted rows, apart from the treatment.

    `first` holds a fitted row for each pattern, and `place` each fitted row's pattern.
    """

    def __init__(self, design: Design, treatment: str | None) -> None:
        assert design.frame is not None
        points, others = Points.of(design), design.frame[[name for name in model_columns(design) if name != treatment]]
        codes = [one.cat.codes if isinstance(one.dtype, pd.CategoricalDtype) else one for _, one in others.items()]
        # The frame lacks the columns of a group that was given by argument, so its levels stay as they were fitted.
        self._given = np.array([term.by_argument for term in design.groups], dtype=bool)
        self.first, self.place = distinct_rows(np.column_stack([points.offset, points.levels[:, self._given], *codes]))
        self._design, self._treatment = design, treatment
        self._others = others.iloc[self.first] if len(self.first) < len(others) else others
        self._offset, self._levels = points.offset[self.first], points.levels[self.first]

    def under(self, value: object) -> Points:
        """Return each pattern's counterfactual row, with this value of the treatment."""
        assert self._treatment is not None
        return self.with_column(self._treatment, value)

    def with_column(self, name: str, values: object) -> Points:
        """Return the patterns with one value of this column, or with one each. The offsets stay as they are."""
        rows = encode_terms(self._design, self._others.assign(**{name: values}))
        new = Points.of_new(self._design, rows)
        return new._replace(offset=self._offset, levels=np.where(self._given, self._levels, new.levels))
