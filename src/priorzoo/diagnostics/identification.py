"""Identification: separation and collinearity, and which posterior moments of the coefficients they remove."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.diagnostics.collinearity import qr_r_factor, whitening_and_null_space
from priorzoo.diagnostics.separated_cells import Cell, separated_cells
from priorzoo.diagnostics.separation import Separation
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.collapse import collapse, distinct_rows
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Flat
from priorzoo.priors.shrinkage.base import Shrinkage
from priorzoo.reuse import reused

_MAX_NAMED_COLUMNS = 200
_MAX_FLOPS = 5e9
"""The most rows times columns times rank at which a wide design is still checked for separation."""


class Identification(NamedTuple):
    """The kind of separation, its terms or levels, the collinear terms, and the warnings that they call for."""

    separation: str
    separated: tuple[str, ...]
    collinear: tuple[str, ...]
    notes: tuple[Alert, ...]


class _Problems(NamedTuple):
    collinear: tuple[str, ...]
    kind: str
    cells: tuple[Cell, ...]
    """The levels that separate."""
    columns: tuple[str, ...]
    """The columns that separate the other rows."""

    @property
    def separated(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(cell.term or cell.name for cell in self.cells), *self.columns]))


def check_identification(regression: Regression, rows: Rows, subject: str | None = None) -> Identification:
    """Look for collinearity and separation in `rows`, and refuse them where no prior makes up for them.

    `subject` names a method that uses no prior.
    """
    placed_prior, (p, n) = regression.placed_prior, rows.xt.shape
    if regression.prior.learns_scales and p > min(n - 1, _MAX_NAMED_COLUMNS) and has_proper_posterior(regression, rows):
        return _check_wide_design(regression, rows)
    observed = collapse(regression.with_prior(Flat())) if placed_prior.pseudo else rows
    problems = reused("problems", (observed,), lambda: _find_problems(regression, observed))
    if regression.prior.is_jeffreys:
        if problems.collinear:
            blocking = problems._replace(kind="none", cells=(), columns=())
            fails = f"Prior {regression.prior.label} is then zero everywhere"
            raise InputError(f"{_describe(regression, blocking)[0]} {fails}. {_remedy(regression, rows, blocking)}")
    elif not placed_prior.proper and not _flat_columns_are_identified(regression, rows):
        blocking = _find_problems(regression, rows) if placed_prior.pseudo else problems
        if sentences := _describe(regression, blocking):
            fails = f"Prior {regression.prior.label} gives no proper posterior"
            if subject:
                fails = f"{subject} has no unique, finite answer"
            raise InputError(f"{' '.join(sentences)} {fails}. {_remedy(regression, rows, blocking)}")
    driven = {"collinearity": listing(problems.collinear)} if problems.collinear else {}
    if problems.separated:
        has_coefficients = all(cell.term for cell in problems.cells)
        driven["separation"] = ("" if has_coefficients else "every comparison with ") + listing(problems.separated)
    notes = tuple(
        Alert(code, f"{sentence} The prior drives {names}: compare the result under other priors.")
        for sentence, (code, names) in zip(_describe(regression, problems), driven.items(), strict=True)
    )
    return Identification(problems.kind, problems.separated, problems.collinear, notes)


def _check_wide_design(regression: Regression, rows: Rows) -> Identification:
    """Shrinkage priors are made for such designs, in which to name the columns would be to list them all."""
    p, n = rows.xt.shape
    if n * p * min(n, p) > _MAX_FLOPS:
        return Identification("not checked", (), (), ())
    kind = Separation.of(rows).reduced().kind
    if p < n and kind == "none":
        return Identification(kind, (), (), ())
    text = (
        f"The data alone cannot fix {p:,} coefficients from these {len(regression.design.y):,} rows, so the"
        " prior decides much: compare the result under other shrinkage priors."
    )
    return Identification(kind, (), (), (Alert("underdetermined", text),))


def _flat_columns_are_identified(regression: Regression, rows: Rows) -> bool:
    """Whether only some coefficients are flat, and the data fix those once the others are known."""
    flat = regression.placed_prior.flat_columns
    if len(flat) == len(rows.xt):
        return False
    separation = Separation.of(rows._replace(xt=rows.xt[flat]))
    return separation.kind == "none" and not separation.collinear.any()


def has_proper_posterior(regression: Regression, rows: Rows) -> bool:
    """For rows that are separated or collinear: whether the prior makes up for that."""
    if regression.prior.is_jeffreys:
        return not Separation.of(rows).collinear.any()
    return regression.placed_prior.proper or _flat_columns_are_identified(regression, rows)


def _separation_of(rows: Rows) -> Separation:
    return reused("separation", (rows,), lambda: Separation.of(rows))


def _find_problems(regression: Regression, rows: Rows) -> _Problems:
    design, separation = regression.design, _separation_of(rows)
    collinear = tuple(design.terms[j] for j in np.flatnonzero(separation.collinear))
    kind = separation.kind
    cells = () if kind == "none" else separated_cells(regression)
    if cells:
        # Coefficients are contrasts, and would blame a level's neighbours. They are named for what levels leave.
        in_cells = np.any([cell.rows for cell in cells], axis=0)
        others = np.flatnonzero(~in_cells)
        leave_none = not len(others) or len(distinct_rows(design.x[in_cells])[0]) == separation.separated.sum()
        if leave_none or (regression.family.truncated and not design.y[others].any()):
            return _Problems(collinear, kind, cells, ())
        separation = Separation.of(collapse(replace(regression, design=design.take(others), prior=Flat())))
    columns = tuple(design.terms[j] for j in separation.separating_columns(design.has_intercept))
    return _Problems(collinear, kind, cells, columns)


def _outcomes(regression: Regression) -> tuple[str, str]:
    """What a binary response's successes and failures are called."""
    if not regression.design.prefix:
        return "successes", "failures"
    return ("zeros", "counts above 0") if regression.design.success == "0" else ("counts above 0", "zeros")


def _describe(regression: Regression, problems: _Problems) -> list[str]:
    sentences, collinear = [], problems.collinear
    if len(collinear) == 1:
        sentences.append(f"Column {collinear[0]} never varies, so the data say nothing of its effect.")
    elif collinear:
        sentences.append(f"Columns {listing(collinear)} are collinear, so the data cannot tell their effects apart.")
    if not problems.separated:
        return sentences
    if regression.family.kind == "binary":
        pattern = "predicts every row perfectly" if problems.kind == "complete" else "predicts some rows perfectly"
        for lacking, failed in zip(_outcomes(regression), (True, False), strict=True):
            if names := [cell.name for cell in problems.cells if cell.all_zero == failed]:
                pattern += f" (no {lacking} where {listing(names)})"
    elif regression.family.truncated:
        pattern = "picks out rows whose counts above zero are all 1"
    else:
        pattern = "picks out rows whose counts are all zero"
    cause = f"{listing(problems.separated)} {pattern}"
    return [*sentences, f"There is {problems.kind} separation: {cause}, so the data set no limit on the effect."]


def _remedy(regression: Regression, rows: Rows, problems: _Problems) -> str:
    options = f"{option('method', 'slice')} with {option('prior', 'student')}"
    if regression.link.name == "inverse":
        options += f" and {option('link', 'log')}"
    # Dropping a redundant term leaves the span of the columns, and so any separation, as it was.
    if problems.kind == "none" and (redundant := _redundant_terms(regression.design, rows)):
        return f"Drop {', '.join(redundant)} from the formula, or fit with a proper prior: {options}."
    return f"Fit with a proper prior: {options}."


def _redundant_terms(design: Design, rows: Rows) -> list[str]:
    """Terms that add nothing to those before them, if leaving them out of the formula ends the collinearity."""
    columns = qr_r_factor(rows.xt).T  # As dependent as the design's, and far shorter.
    kept: list[int] = []
    redundant: list[str] = []
    for term, block in design.blocks.items():
        nullity = whitening_and_null_space(columns[[*kept, *block]])[1].shape[1]
        # Without its margin, an interaction would be coded afresh, and might take the dependence over.
        has_lost_margin = any(set(other.split(":")) < set(term.split(":")) for other in redundant)
        if nullity == len(block):
            redundant.append(term)
        elif nullity or has_lost_margin:
            return []
        else:
            kept += block
    return redundant if kept else []


def terms_without_mean(regression: Regression, rows: Rows) -> np.ndarray:
    """Which terms have no posterior mean.

    Let k scaled coefficients, whose priors have df degrees of freedom, run off together while the others stay.
    If the likelihood allows that within a cone of dimension c, the posterior's tail there has the index
    sum(df) + k - c, and moments from that order up are infinite. As df >= 1 and c <= k, the mean is lost only to one
    Cauchy coefficient alone, as in Ghosh, Li and Mitra (2018), theorem 1.
    """
    cauchy = prior_lacks_moment(regression, moment=1)
    if cauchy.any():
        cauchy &= _separation_of(rows).solitary_separators()
    return _dependent_terms(regression, cauchy | _unbounded_by_learned_scale(regression, rows, 1))


def terms_without_variance(regression: Regression, rows: Rows) -> np.ndarray:
    """Which terms have no posterior variance. Those with no mean are among them.

    The tail index of `terms_without_mean` is at most 2 for one coefficient alone with df <= 2, and for two Cauchy ones
    in a wedge. Two collinear columns leave only a line, whose index is 3 or more.
    """
    heavy = prior_lacks_moment(regression, moment=2)
    if heavy.any():
        separation = _separation_of(rows)
        heavy = (heavy & separation.solitary_separators()) | separation.in_wedge(
            prior_lacks_moment(regression, moment=1)
        )
    return _dependent_terms(regression, heavy | _unbounded_by_learned_scale(regression, rows, 2))


def _unbounded_by_learned_scale(regression: Regression, rows: Rows, moment: int) -> np.ndarray:
    """The coefficients of each learned block whose scale lacks this moment, if they alone separate every row.

    The likelihood then sets no limit on that scale, which keeps the tail of its prior.
    """
    found = np.zeros(len(rows.xt), dtype=bool)
    for block in regression.learned_blocks:
        if isinstance(block.density, Shrinkage) and block.density.tail_power <= moment:
            own = rows._replace(xt=rows.xt[block.columns])
            small = own.xt.size * min(own.xt.shape) <= _MAX_FLOPS
            found[block.columns] = small and Separation.of(own).reduced().kind == "complete"
    return found


def prior_lacks_moment(regression: Regression, moment: int) -> np.ndarray:
    """Which scaled coefficients have a prior with no first, or no second, moment."""
    lacks = np.zeros(len(regression.design.terms), dtype=bool)
    for block in regression.blocks:
        lacks[block.columns] = block.density.lacks_moment(moment)
    return lacks


def terms_lacking_prior_moment(regression: Regression, moment: int) -> np.ndarray:
    """Which terms have no first, or no second, moment under the prior alone."""
    lacks = prior_lacks_moment(regression, moment)
    for block in regression.learned_blocks:
        lacks[block.columns] = isinstance(block.density, Shrinkage) and block.density.tail_power <= moment
    return _dependent_terms(regression, lacks)


def _dependent_terms(regression: Regression, scaled: np.ndarray) -> np.ndarray:
    """The terms that these scaled coefficients enter: their own, and the intercept unless they are centred."""
    if not scaled.any():
        return scaled
    scaling, terms = regression.scaling, scaled.copy()
    off_centre = np.abs(scaling.centre / scaling.divisor / scaling.response_unit) > 1e-12
    terms[0] |= (scaled & off_centre).any()
    return terms
