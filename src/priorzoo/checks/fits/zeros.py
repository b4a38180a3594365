"""A count fit against its zeros: whether there are too many, and whether one share of added zeros fits all rows."""

import math

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.posterior import Draws, point_estimate, thinned_draws
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import FEW_VALUES
from priorzoo.arrays import Array
from priorzoo.checks.fits.residuals import written_exposure
from priorzoo.formulas import formula_with_term
from priorzoo.inference.result import critical_value
from priorzoo.messages import option
from priorzoo.models.families import FAMILIES
from priorzoo.models.operations import array_ops
from priorzoo.models.predictor import Points

_UNEVEN_LEVEL, _LEAST_VARIANCE = 0.002, 3.0
"""The false-alarm rate over all the terms, and the variance of the number of zeros from which that is near normal. Both
are judgements, which favour few false alarms over power.
"""
_ZERO_ERRORS, _ZERO_EXCESS, _FEWEST_ZEROS = 3.3, 0.03, 3
"""The excess of zeros that is warned of: in standard errors, as a share of the zeros, and as a number. The first is a
one-sided p-value of 0.0005. The others are judgements, which pass over an excess too small to matter.
"""
_LEAST_FREEDOM = 0.2
"""The least share of that number's variance which fitting is taken to leave. It is a judgement, which keeps the test
from dividing by a variance near zero.
"""


def _zero_probabilities(fitted: Fitted, draws: Draws, points: Points) -> Array:
    """Return each row's probability of a zero."""
    regression, eta = fitted.regression, draws.linear_predictor(points)
    with np.errstate(all="ignore"):
        zeros = np.zeros(len(points.x))
        return np.exp(regression.family.log_density(array_ops(), regression.link, zeros, eta, 1.0, *draws.extras))


def check_uneven_zeros(fitted: Fitted) -> list[Alert]:
    """A warning if the zeros that the model misses rise or fall with a term, or with the exposure and offsets.

    Fitting only makes this test stricter.
    """
    design = fitted.design
    if not fitted.regression.family.inflates or design.weights is not None:
        return []
    chances = _zero_probabilities(fitted, point_estimate(fitted), Points.of(design))
    variances = design.copies * chances * (1 - chances)
    if not variances.sum() > _LEAST_VARIANCE:
        return []
    columns = np.column_stack([design.x, design.offset])
    centred = columns - variances @ columns / variances.sum()
    squares = variances @ centred**2
    # A column that rests on a few rows, or on none, is left out.
    tested = np.flatnonzero((squares > _LEAST_VARIANCE * (centred**2).max(axis=0)) & (np.ptp(columns, axis=0) > 0))
    if not len(tested):
        return []
    z = (design.copies * ((design.y == 0) - chances)) @ centred[:, tested] / np.sqrt(squares[tested])
    if np.abs(z).max() < critical_value(1 - _UNEVEN_LEVEL / len(tested)):
        return []
    worst, remedy = tested[np.abs(z).argmax()], f"use {option('family', 'negbin')}"
    if worst < len(design.terms):
        cause = design.terms[worst]
    elif design.recipe is None:
        cause = "the exposure"
    else:  # The mean is then not in proportion to the exposure, under any family.
        cause = written_exposure(design)
        term = f"log({cause})"
        if len(np.unique(design.offset)) > FEW_VALUES:  # A share that levels off bends the mean's line.
            term = f"ns({term}, df=4)"
        remedy += f' and add {term}, as in "{formula_with_term(design, [], term)}"'
    text = (
        f"The share of zeros changes with {cause}, and this family gives every row the same"
        " share. So its ratios, predictions and lifts miss that effect: do not rely on them. For effects on the"
        f" mean, {remedy}, whose means need the right formula, but not the right number of zeros. For effects on the"
        " zeros, fit a binomial to whether a count is above 0."
    )
    return [Alert("uneven_zeros", text)]


def check_excess_zeros(fitted: Fitted) -> list[Alert]:
    """A warning if counts are zero more often than the model expects."""
    design, family = fitted.design, fitted.regression.family
    if family.kind != "count" or family.inflates or design.weights is not None:
        return []
    observed, points = float(design.copies @ (design.y == 0)), Points.of(design)

    def expected(draws: Draws) -> tuple[Array, Array]:
        """The number of zeros, and its variance."""
        chances = _zero_probabilities(fitted, draws, points)
        return chances @ design.copies, (chances * (1 - chances)) @ design.copies

    def beyond_chance(mean: float, variance: float) -> bool:
        return observed - mean > max(_ZERO_ERRORS * math.sqrt(variance), _ZERO_EXCESS * observed, _FEWEST_ZEROS)

    if observed <= _FEWEST_ZEROS:
        return []
    mean, variance = map(float, expected(point_estimate(fitted)))
    if not beyond_chance(mean, _LEAST_FREEDOM * variance):
        return []
    means, variances = expected(thinned_draws(fitted, min(max(4_000_000 // len(design.y), 8), 1_000)))
    # The estimates follow the zeros, so the number seen differs less from the number expected than by chance alone.
    if not beyond_chance(means.mean(), max(variances.mean() - means.var(), _LEAST_FREEDOM * variances.mean())):
        return []
    remedies = [option("family", other.name) for other in FAMILIES.values() if other.inflates]
    text = (
        f"The counts have too many zeros: {observed:,.0f}, where the model expects {means.mean():,.0f}. If some rows"
        f" can only be zero, use {' or '.join(remedies)}."
    )
    return [Alert("excess_zeros", text)]
