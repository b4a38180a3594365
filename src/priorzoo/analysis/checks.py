"""An answer against the data: warnings that say where they disagree, and what to fit instead."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.analysis.arms import FEW_VALUES, Split, by_value, named_as_control
from priorzoo.analysis.draws import estimate_of, mean_at, slope_at
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.units import Units
from priorzoo.arrays import Array
from priorzoo.data import quote
from priorzoo.diagnostics.convergence import complaint
from priorzoo.diagnostics.misfit import Moments, Residuals
from priorzoo.errors import listing
from priorzoo.formulas import baseline, encode_terms, predictors, rewritten, size_columns, written_as
from priorzoo.formulas.design import Design
from priorzoo.inference.registry import METHODS
from priorzoo.messages import option
from priorzoo.models.families import FAMILIES
from priorzoo.models.predictor import Points

OVERDISPERSED = "are overdispersed"
_MOST_MENDINGS = 40
_SLIGHT_OVERDISPERSION = 1.25
_MANY_COEFFICIENTS = 0.25
"""As a share of the rows. A point estimate of the overdispersion is too low by about that share."""
_LIKELY_BEST, _RULED_OUT = 0.96, 0.05  # At 0.9, arms with no effect would raise a false alarm in 3% of fits.


class Mending(NamedTuple):
    """A term that would give each of some cells a level of its own."""

    splits: tuple[Split, ...]

    @property
    def cells(self) -> np.ndarray:
        """Each row's cell, numbered with no gaps."""
        codes = np.ravel_multi_index([split.codes for split in self.splits], [len(s.labels) for s in self.splits])
        return np.unique(codes, return_inverse=True)[1]

    def advice(self, design: Design) -> str:
        """The term, and the formula that holds it."""
        term = " * ".join(_as_term(design, split) for split in self.splits)
        return f'write {term}, as in "{rewritten(design, [split.name for split in self.splits], term)}"'

    def label(self, row: int) -> str:
        """The cell that holds a row."""
        return " and ".join(f"{split.name} is {split.labels[split.codes[row]]}" for split in self.splits)


def _as_term(design: Design, split: Split) -> str:
    if not split.numeric:
        return written_as(design, split.name)
    if len(split.labels) < split.column.nunique():  # Quarters, whose edges are this spline's knots.
        return f"ns({quote(split.name)}, df={len(split.labels)})"
    return quote(split.name) if len(split.labels) == 2 else f"C({quote(split.name)})"


def _residuals(fitted: Fitted) -> Residuals:
    regression, design, estimate = fitted.regression, fitted.design, estimate_of(fitted)

    def moments_at(eta: Array) -> Moments:
        mean = mean_at(regression, eta, estimate)
        variance = regression.family.variance(mean, design.size, *estimate.extras)
        if estimate.group_sd is not None and estimate.effects is None:
            variance = variance + estimate.group_sd**2
        slope = slope_at(regression, eta, estimate)
        return Moments(mean * design.size, np.broadcast_to(variance, eta.shape), slope * design.size)

    eta = estimate.linear_predictor(Points.of(design))
    x = regression.scaling.columns(design.x)
    return Residuals(regression.family.kind, x, design.y, design.size, regression.row_weights, eta, moments_at)


def of_draws(fitted: Fitted) -> list[str]:
    """Warnings of moments that do not exist, and of chains that are too short for the figures printed."""
    result, notes = fitted.result, []
    if fitted.medians:
        notes.append(
            f"Cauchy tails and separation leave {listing(fitted.medians)} with no posterior mean or standard deviation,"
            " so the estimate is the median. A student prior with df=3 has both."
        )
    if unbounded := [term for term in fitted.unbounded if term not in fitted.medians]:
        notes.append(
            f"Heavy tails and separation leave {listing(unbounded)} with no posterior variance, so there is no sd and"
            " the mean settles slowly: rely on the interval. A student prior with df=3 has one."
        )
    if result.draws is not None and result.figures is None:
        text = complaint(result.draws, result.names, fitted.run.level)
        if text:
            notes.append(f"{text} {_other_way_out(fitted)}")
    return notes


def _other_way_out(fitted: Fitted) -> str:
    """What to do about short chains, besides drawing more."""
    regression = fitted.regression
    if plainer := regression.family.extends:
        estimate, size = estimate_of(fitted), fitted.design.size
        mean = mean_at(regression, estimate.linear_predictor(Points.of(fitted.design)), estimate)
        ratio = regression.family.variance(mean, size, *estimate.extras).sum() / plainer.variance(mean, size).sum()
        if 1 <= ratio < _SLIGHT_OVERDISPERSION:
            return f"Or, since little overdispersion is left, try {option('family', plainer.name)}."
    other = "a tighter prior" if fitted.result.trace is not None else option("method", "nuts")
    return f"Or drop terms, or try {other}."


def of_family(fitted: Fitted) -> list[str]:
    """Warnings that the family does not suit the response."""
    regression = fitted.regression
    if not regression.extras:
        return _of_scatter(fitted)
    eta, extras = regression.linear_predictor(fitted.estimates), regression.extras_in(fitted.estimates)
    return [*regression.family.caveats(eta, *extras), *_of_few_rows(fitted)]


def _of_few_rows(fitted: Fitted) -> list[str]:
    """A warning if the coefficients leave too few rows to measure overdispersion."""
    plainer, rows, coefficients = fitted.regression.family.extends, fitted.design.copies.sum(), len(fitted.design.terms)
    if plainer is None:
        return []
    if rows <= coefficients:
        return [
            "There are no more rows than coefficients, so the data say nothing of overdispersion. Do not rely on these"
            " intervals. Give several rows for each arm, such as one a day. If there are none, use"
            f" {option('family', plainer.name)}, which takes it that there is no overdispersion."
        ]
    if fitted.result.draws is None and coefficients > _MANY_COEFFICIENTS * rows:
        return [
            f"With {coefficients:,} coefficients for {rows:,.0f} rows, a point estimate understates the overdispersion,"
            " so these intervals are too narrow. A fit by the slice sampler allows for that."
        ]
    return []


def _of_scatter(fitted: Fitted) -> list[str]:
    """A warning if totals or counts vary more than a family with no dispersion of its own allows."""
    regression, design = fitted.regression, fitted.design
    binary = regression.family.kind == "binary"
    if design.groups is not None or design.weights is not None:
        return []
    if binary and design.size.max() == 1:
        return []
    residuals = _residuals(fitted).at_maximum()
    scatter = residuals.scatter
    if not residuals.excessive(scatter):
        return []
    subject, model = ("totals", "binomial") if binary else ("counts", "Poisson")
    finding = (
        f"The {subject} {OVERDISPERSED}: they vary {scatter.ratio:.3g} times as much as a {model} model allows, so"
        " these intervals are too narrow."
    )
    wider = [other for other in FAMILIES.values() if other.extends == regression.family]
    family = f"use {' or '.join(option('family', other.name) for other in wider)}"
    if any(regression.link.name not in other.links for other in wider):
        family += f", and leave out {option('link')}"
    left: dict[float, Mending] = {}
    for mending in islice(_mendings(design), _MOST_MENDINGS):
        rest = scatter - residuals.explained_by(mending.cells)
        if not residuals.excessive(rest, 0.05):
            left.setdefault(rest.df, mending)
    if not left:
        return [
            f"{finding} To allow for that, {family}. If the rows share a date or the like, add that too, as in C(day)."
        ]
    advice = left[max(left)].advice(design)
    if max(left) >= 1:
        return [f"{finding} A missing term would explain it: {advice}."]
    # The term leaves no row over, so nothing tells its effects from noise.
    return [f"{finding} If each row has a rate of its own to learn, {advice}. If that is noise, {family}."]


def _mendings(design: Design) -> Iterator[Mending]:
    """A number with few values as a factor, then each pair of such columns crossed."""
    if design.frame is None or design.recipe is None:
        return
    columns = (design.frame[name] for name in predictors(design))
    splits = [by_value(column) for column in columns if column.nunique() <= FEW_VALUES]
    yield from (Mending((split,)) for split in splits if split.numeric and len(split.labels) > 2)
    yield from map(Mending, combinations(splits, 2))


def of_lift(fitted: Fitted, arms: Split, segments: Split | None) -> list[str]:
    """Warnings where the formula, or else the prior, keeps the arms' figures from following their own rows."""
    design, notes = fitted.design, _of_baseline(fitted, arms)
    as_fitted, design_effect = _residuals(fitted), 1.0
    best = as_fitted.at_maximum()
    if design.weights is not None or (design.groups is not None and fitted.result.draws is None):
        to_theta, p = np.linalg.inv(fitted.regression.scaling.matrix), len(design.terms)
        design_effect = max(best.design_effect(to_theta @ fitted.covariance[:p, :p] @ to_theta.T), 1.0)
    # The finest cells come first, since their term mends the arms as well.
    mendings = [Mending((arms,))] if segments is None else [Mending((arms, segments)), Mending((arms,))]
    for mending in mendings:
        if best.contradicted_in(mending.cells, design_effect):
            subject = "arms" if len(mending.splits) == 1 else "segments"
            return [
                *notes,
                f"The model's {subject} contradict the data: {_worst(fitted, as_fitted, mending)}. Do not rely on this"
                f" lift. To let it follow them, {mending.advice(design)}.",
            ]
    if text := _of_sizes(fitted, arms, best, design_effect):
        return [*notes, text]
    cells = mendings[0].cells
    if as_fitted.far_from(cells, design_effect) and not best.far_from(cells, design_effect):
        cause, remedy = METHODS[fitted.method].subject, option("method", "slice")
        if METHODS[fitted.method].uses_prior:
            cause, remedy = "The prior", "a wider prior, such as the default"
        worst = _worst(fitted, as_fitted, mendings[0])
        notes.append(f"{cause} pulls this lift further from the data than chance explains: {worst}. Try {remedy}.")
    return notes


def _of_sizes(fitted: Fitted, arms: Split, best: Residuals, design_effect: float) -> str | None:
    """A warning if large rows have other rates than small ones.

    A family with overdispersion weighs rows about equally, whereas totals and profits weigh them by size.
    """
    design, sizes = fitted.design, Units.of(fitted.regression).per_row / fitted.design.copies
    usual = float(np.average(sizes, weights=design.copies))
    if fitted.regression.family.extends is None or sizes.std() < 0.3 * usual:
        return None
    edge = float(f"{usual:.3g}")
    column = pd.Series(sizes > edge, name="the row")
    mending = Mending((arms, Split(column, ["small", "large"], column.to_numpy(int))))
    if not best.contradicted_in(mending.cells, design_effect):
        return None
    assert design.recipe is not None
    size = " + ".join(map(quote, size_columns(design) or filter(None, [design.recipe.exposure])))
    remedy = "add a column that tells large rows from small ones, and cross it with the treatment"
    if size and design.formula_offset is None:
        term = f"{_as_term(design, arms)} * I({size} > {edge:.15g})"
        remedy = f'write {term}, as in "{rewritten(design, [arms.name], term)}"'
    return (
        f"The model's arms contradict the data: {_worst(fitted, _residuals(fitted), mending)}. This family weighs rows"
        f" about equally, and totals weigh them by size. Do not rely on this lift. To let it follow them, {remedy}."
    )


def of_ranking(fitted: Fitted, arms: Split, means: Array, draws: Array) -> list[str]:
    """A warning if a treatment fitted as a number all but rules out the arm that the data put first.

    No misfit beyond chance is needed for that: on a line, only an end can be best.
    """
    if not arms.numeric or len(arms.labels) < 3:
        return []
    residuals, weights = _residuals(fitted), fitted.regression.row_weights
    held = np.bincount(arms.codes, weights * Units.of(fitted.regression).per_row / fitted.design.copies)
    if not held.all():
        return []
    own_means = means + np.bincount(arms.codes, weights * (residuals.y - residuals.moments.mean)) / held
    errors = np.sqrt(np.bincount(arms.codes, weights * residuals.moments.variance)) / held
    own_draws = np.random.default_rng(0).normal(own_means, errors, (20_000, len(held)))
    own_chances = np.bincount(own_draws.argmax(axis=1), minlength=len(held)) / len(own_draws)
    best = int(own_chances.argmax())
    if own_chances[best] < _LIKELY_BEST or (draws.argmax(axis=0) == best).mean() > _RULED_OUT:
        return []
    return [
        f"The model's arms contradict the data: their own rows make {arms.labels[best]} the best, but {arms.name} is"
        " fitted as a number, which all but rules that out. If its values are labels,"
        f" {Mending((arms,)).advice(fitted.design)}."
    ]


def of_default_control(arms: Split) -> list[str]:
    """A warning if no control was named, and another level than the baseline sounds like one."""
    if not (likely := named_as_control(arms.labels)):
        return []
    return [
        f"No control was named, so the lifts are over the baseline, {arms.labels[0]}. If {arms.labels[likely]} is the"
        f" control, add {option('control', arms.labels[likely])}."
    ]


def _worst(fitted: Fitted, residuals: Residuals, mending: Mending) -> str:
    """The cell that the fit misses most, in words."""
    cells, units = mending.cells, Units.of(fitted.regression)
    rows = cells == np.abs(residuals.gaps(cells)).argmax()
    weights = fitted.regression.row_weights[rows]
    held = weights @ (units.per_row / fitted.design.copies)[rows]
    seen, expected = (weights @ values[rows] / held for values in (residuals.y, residuals.moments.mean))
    where = mending.label(int(rows.argmax()))
    if fitted.regression.family.kind == "binary":
        return f"where {where}, the data have {100 * seen:.3g}% and the model {100 * expected:.3g}%"
    return f"where {where}, the data have {seen:.3g} {units.mean} and the model {expected:.3g}"


def _of_baseline(fitted: Fitted, arms: Split) -> list[str]:
    """A warning if the prior leans one way, and is measured from another level than the control."""
    regression, design = fitted.regression, fitted.design
    level = baseline(design, arms.name)
    if level in (None, arms.labels[0]) or not METHODS[fitted.method].uses_prior:
        return []
    leaning = np.zeros(len(design.terms), dtype=bool)
    for block in regression.blocks:
        leaning[block.columns] = (block.loc != 0) | block.density.skewed
    assert design.frame is not None
    one_row = design.frame.iloc[np.zeros(len(arms.labels), dtype=int)]
    x = encode_terms(design, one_row.assign(**{arms.name: [arms.value(k) for k in range(len(arms.labels))]}))
    if not leaning[np.ptp(x, axis=0) > 0].any():
        return []
    remedy = f"add {option('reference', {arms.name: arms.labels[0]})}"
    if "," in written_as(design, arms.name):
        remedy = f"name {arms.labels[0]} as the baseline in {written_as(design, arms.name)}"
    return [
        f"The prior leans to one side, and applies to each level against the baseline, {level}, and not"
        f" against the control, {arms.labels[0]}. To state it for the lifts, {remedy}."
    ]
