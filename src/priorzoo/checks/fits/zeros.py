"""A count fit against its zeros: whether there are too many, and whether their share misses a predictor."""

import math
from dataclasses import replace

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.posterior import Draws, log_likelihood_at, point_estimate, thinned_draws
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.checks.fits.residuals import written_exposure
from priorzoo.formulas.design import ZERO, Design
from priorzoo.formulas.introspection import exposure_columns, formula_of, zero_formula_of
from priorzoo.formulas.zero_part import one_sided
from priorzoo.inference.result import critical_value
from priorzoo.messages import option
from priorzoo.models.families import FAMILIES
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


def zero_probabilities(fitted: Fitted, draws: Draws, points: Points) -> Array:
    """Return each row's probability of a zero."""
    regression, zeros = fitted.regression, np.zeros(len(points.x))
    with np.errstate(all="ignore"):
        return np.exp(log_likelihood_at(regression, draws, points, zeros, zeros + 1))


def check_uneven_zeros(fitted: Fitted) -> list[Alert]:
    """A warning if the zeros that the model misses rise or fall with a term, or with the exposure and offsets.

    Fitting only makes this test stricter.
    """
    design = fitted.design
    if not fitted.regression.family.count_part or design.weights is not None:
        return []
    chances = zero_probabilities(fitted, point_estimate(fitted), Points.of(design))
    variances = design.copies * chances * (1 - chances)
    if not variances.sum() > _LEAST_VARIANCE:
        return []
    columns = np.column_stack([design.x, design.offset])
    centred = columns - variances @ columns / variances.sum()
    squares = variances @ centred**2
    squares[list(design.zero_columns)] = 0.0  # The zero part follows its own columns as far as its prior allows.
    squares[[j for j, term in enumerate(design.terms) if ZERO + term in design.terms]] = 0.0
    if (zero := zero_formula_of(design)) and set(zero.predictors) & set(exposure_columns(design)):
        squares[-1] = 0.0
    # A column that rests on a few rows, or on none, is left out.
    tested = np.flatnonzero((squares > _LEAST_VARIANCE * (centred**2).max(axis=0)) & (np.ptp(columns, axis=0) > 0))
    if not len(tested):
        return []
    z = (design.copies * ((design.y == 0) - chances)) @ centred[:, tested] / np.sqrt(squares[tested])
    missed = tested[np.abs(z) >= critical_value(1 - _UNEVEN_LEVEL / len(tested))].tolist()
    if not missed:
        return []
    worst = tested[np.abs(z).argmax()]
    if worst < len(design.terms):
        cause = design.terms[worst]
    else:
        cause = "the exposure" if design.recipe is None else written_exposure(design)
    lack = "the zero part leaves that out" if design.zero_terms else "this fit gives every row the same share"
    text = (
        f"The share of zeros changes with {cause}, and {lack}. So its ratios, predictions and lifts miss that effect:"
        f" do not rely on them. To model it, use {option('zero', _zero_formula_with(design, missed))}."
    )
    return [Alert("uneven_zeros", text)]


def _zero_formula_with(design: Design, columns: list[int]) -> str | None:
    """The zeros' formula, with the count part's terms that hold these columns. One past the last is the exposure."""
    if design.recipe is None:
        return None
    count = formula_of(design)
    blocks = list(design.blocks.values())[count.intercept :]
    terms = [term for term, block in zip(count.written_terms, blocks, strict=False) if set(block) & set(columns)]
    if len(design.terms) in columns:
        terms.append(f"log({written_exposure(design)})")
    zero = zero_formula_of(design) or replace(count, intercept=True, terms=(), offsets=(), bars=())
    terms = [term for term in terms if term not in zero.written_terms]
    return one_sided(zero.written(*terms))


def check_excess_zeros(fitted: Fitted) -> list[Alert]:
    """A warning if counts are zero more often than the model expects."""
    design, family = fitted.design, fitted.regression.family
    if family.kind != "count" or family.count_part or design.weights is not None:
        return []
    observed, points = float(design.copies @ (design.y == 0)), Points.of(design)

    def expected(draws: Draws) -> tuple[Array, Array]:
        """The number of zeros, and its variance."""
        chances = zero_probabilities(fitted, draws, points)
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
    inflated = " or ".join(option("family", other.name) for other in FAMILIES.values() if other.inflates)
    hurdles = " or ".join(option("family", other.name) for other in FAMILIES.values() if other.truncated)
    text = (
        f"The counts have too many zeros: {observed:,.0f}, where the model expects {means.mean():,.0f}. If some rows"
        f" can only be zero, use {inflated}. If the first event is unlike the later ones, use {hurdles}."
    )
    return [Alert("excess_zeros", text)]
