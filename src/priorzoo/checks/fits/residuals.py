"""A fit's residuals, and the terms that could be added to explain them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.analysis.draws.posterior import mean_at, point_estimate, slope_at
from priorzoo.analysis.expansions.predictor_moments import can_expand
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.treatments.arms import Split
from priorzoo.arrays import Array
from priorzoo.data import quote
from priorzoo.diagnostics.goodness_of_fit import Residuals, RowMoments
from priorzoo.formulas import factor_spelling, formula_with_term, group_columns, predictors, trials_columns
from priorzoo.formulas.design import Design
from priorzoo.formulas.introspection import formula_of, zero_formula_with_term
from priorzoo.messages import option
from priorzoo.models.predictor import Points
from priorzoo.reuse import reused


class CellTerm(NamedTuple):
    """A term that would give each of some cells a level of its own."""

    splits: tuple[Split, ...]

    @property
    def cells(self) -> np.ndarray:
        """Each row's cell, numbered with no gaps."""
        codes = np.ravel_multi_index([split.codes for split in self.splits], [len(s.labels) for s in self.splits])
        return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]

    def advice(self, design: Design) -> str:
        """The term, and the formula that holds it."""
        names = [split.name for split in self.splits]
        if set(names) & set(group_columns(design)) - set(predictors(design)):
            term = f"(1|{':'.join(map(quote, names))})"
            return f'add {term}, as in "{formula_with_term(design, [], term)}"'
        term = " * ".join(as_term(design, split) for split in self.splits)
        advice = f'write {term}, as in "{formula_with_term(design, names, term)}"'
        if design.zero_terms:
            advice += f" and {option('zero', zero_formula_with_term(design, names, term))}"
        return advice

    def label(self, row: int) -> str:
        """The cell that holds a row."""
        return " and ".join(f"{split.name} is {split.labels[split.codes[row]]}" for split in self.splits)


def as_term(design: Design, split: Split) -> str:
    """How a formula gives each of the split's labels a level of its own."""
    if not split.numeric:
        return factor_spelling(design, split.name)
    if len(split.labels) < split.column.nunique():  # Quarters, whose edges are this spline's knots.
        return f"ns({quote(split.name)}, df={len(split.labels)})"
    return quote(split.name) if len(split.labels) == 2 else f"C({quote(split.name)})"


class SizeSplit(NamedTuple):
    """The small rows and the large, and the term that tells them apart."""

    split: Split
    term: str


def split_by_size(fitted: Fitted) -> SizeSplit | None:
    """Split the rows at their average size, if they are unequal and the model weighs them about equally.

    Totals and profits weigh rows by their size. Only a family whose rows add up does the same, and only without groups.
    """
    regression, design = fitted.regression, fitted.design
    weighs_by_size = regression.family.adds_up and not design.groups
    if weighs_by_size or design.recipe is None:
        return None
    # Under any other link, an offset shifts the mean and does not multiply it.
    is_exposed = regression.link.name == "log"
    sizes = regression.total_exposure if is_exposed else design.size
    usual = float(np.average(sizes, weights=design.copies))
    if sizes.std() < 0.3 * usual:
        return None
    edge = float(f"{usual:.3g}")
    column = pd.Series(sizes > edge, name="the row")
    size = written_exposure(design) if is_exposed else " + ".join(map(quote, trials_columns(design)))
    return SizeSplit(Split(column, ["small", "large"], column.to_numpy(int)), f"I({size} > {edge:.15g})")


def written_exposure(design: Design) -> str:
    """The product of the exposure and the offsets' exponentials, as a formula would write it."""
    assert design.recipe is not None
    factors = [quote(design.recipe.exposure)] if design.recipe.exposure else []
    for offset in formula_of(design).offsets:
        inside = offset.text.partition("(")[2].removesuffix(")").strip()
        logged = re.fullmatch(r"log\((\w+|`[^`]+`)\)", inside)
        factors.append(logged[1] if logged else f"exp({inside})")
    return " * ".join(factors)


def residuals_of(fitted: Fitted) -> Residuals:
    """The response against the model, at the estimates. Any zero part is held as it is."""
    regression, design, points = fitted.regression, fitted.design, Points.of(fitted.design)
    estimate = point_estimate(fitted).at(points)

    def moments_at(eta: Array) -> RowMoments:
        mean = mean_at(regression, eta, estimate)
        variance = regression.family.variance(mean, design.size, *estimate.extras)
        if estimate.group_sd is not None and estimate.effects is None:
            variance = variance + estimate.group_sd**2
        slope = slope_at(regression, eta, estimate)
        return RowMoments(mean * design.size, np.broadcast_to(variance, eta.shape), slope * design.size)

    eta = estimate.linear_predictor(points)
    columns = reused("scaled columns", (design, regression.scaling), lambda: regression.scaling.columns(design.x))
    x = columns[:, : design.zero_columns.start]
    return Residuals(regression.family.kind, x, design.y, design.size, regression.row_weights, eta, moments_at)


def residuals_at_maximum(fitted: Fitted) -> Residuals:
    """Those near the likelihood's maximum. On many rows, the fits under several priors share one search for it."""
    regression = fitted.regression
    if not can_expand(fitted, len(fitted.design.y)):
        return residuals_of(fitted).at_maximum()
    inputs = regression.design, regression.family, regression.link, regression.scaling
    searches: list[tuple[Array, Residuals]] = reused("searches for the maximum", inputs, list)
    theta = regression.scaling.to_theta(regression.beta_in(fitted.estimates))
    for start, found in searches:
        # Under separation there is no maximum, and where a search stops depends on where it starts.
        if fitted.separation == "none" or (np.abs(theta - start) <= _errors_of(fitted, found)).all():
            return found
    searches.append((theta, residuals_of(fitted).at_maximum()))
    return searches[-1][1]


def _errors_of(fitted: Fitted, residuals: Residuals) -> Array:
    """The lesser of each scaled coefficient's posterior sd and its standard error."""
    regression = fitted.regression
    sds = regression.scaling.to_theta(regression.beta_in(fitted.draws)).std(axis=(0, 1))
    return np.minimum(sds, residuals.standard_errors)
