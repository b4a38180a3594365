"""What the data leave undetermined, and what that means under a given prior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.diagnostics.collinearity import subspaces, triangle
from priorzoo.diagnostics.separated_cells import Cell, pure_cells
from priorzoo.diagnostics.separation import Separation
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import Design
from priorzoo.messages import option
from priorzoo.models.collapse import collapse
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Flat
from priorzoo.priors.shrinkage.base import Shrinkage

_MOST_NAMED, _MOST_WORK = 200, 5e9


class Findings(NamedTuple):
    """The kind of separation, its terms or levels, the collinear terms, and the warnings that they call for."""

    separation: str
    separated: tuple[str, ...]
    collinear: tuple[str, ...]
    notes: tuple[Alert, ...]


class _Faults(NamedTuple):
    collinear: tuple[str, ...]
    kind: str
    cells: tuple[Cell, ...]
    """The levels that separate."""
    columns: tuple[str, ...]
    """The columns that separate the other rows."""

    @property
    def separated(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(cell.term or cell.name for cell in self.cells), *self.columns]))


def examine(regression: Regression, rows: Rows, subject: str | None = None) -> Findings:
    """Look for collinearity and separation in `rows`, and refuse them where no prior makes up for them.

    `subject` names a method that uses no prior.
    """
    placement, (p, n) = regression.placement, rows.xt.shape
    if regression.prior.learns and p > min(n - 1, _MOST_NAMED) and has_posterior(regression, rows):
        return _of_wide(regression, rows)
    faults = _faults(regression, collapse(regression.with_prior(Flat())) if placement.pseudo else rows)
    if regression.prior.of_information:
        if faults.collinear:
            blocking = faults._replace(kind="none", cells=(), columns=())
            fails = f"Prior {regression.prior.label} is then zero everywhere"
            raise InputError(f"{_sentences(regression, blocking)[0]} {fails}. {_remedy(regression, rows, blocking)}")
    elif not placement.proper and not _held_by_others(regression, rows):
        blocking = _faults(regression, rows) if placement.pseudo else faults
        if problems := _sentences(regression, blocking):
            fails = (
                f"{subject} has no unique, finite answer"
                if subject
                else f"Prior {regression.prior.label} gives no proper posterior"
            )
            raise InputError(f"{' '.join(problems)} {fails}. {_remedy(regression, rows, blocking)}")
    driven = {"collinearity": listing(faults.collinear)} if faults.collinear else {}
    if faults.separated:
        has_coefficients = all(cell.term for cell in faults.cells)
        driven["separation"] = ("" if has_coefficients else "every comparison with ") + listing(faults.separated)
    notes = tuple(
        Alert(code, f"{sentence} The prior drives {names}: compare the result under other priors.")
        for sentence, (code, names) in zip(_sentences(regression, faults), driven.items(), strict=True)
    )
    return Findings(faults.kind, faults.separated, faults.collinear, notes)


def _of_wide(regression: Regression, rows: Rows) -> Findings:
    """Shrinkage priors are made for such designs, in which to name the columns would be to list them all."""
    p, n = rows.xt.shape
    if n * p * min(n, p) > _MOST_WORK:
        return Findings("not checked", (), (), ())
    separation, notes = Separation.of(rows).reduced(), []
    if p >= n or separation.kind != "none":
        notes.append(
            Alert(
                "underdetermined",
                f"The data alone cannot fix {p:,} coefficients from these {len(regression.design.y):,} rows, so the"
                " prior decides much: compare the result under other shrinkage priors.",
            )
        )
    return Findings(separation.kind, (), (), tuple(notes))


def _held_by_others(regression: Regression, rows: Rows) -> bool:
    """Whether only some coefficients are flat, and the data fix those once the others are known."""
    flat = regression.placement.flat_columns
    if len(flat) == len(rows.xt):
        return False
    separation = Separation.of(rows._replace(xt=rows.xt[flat]))
    return separation.kind == "none" and not separation.collinear.any()


def has_posterior(regression: Regression, rows: Rows) -> bool:
    """For rows that are separated or collinear: whether the prior makes up for that."""
    if regression.prior.of_information:
        return not Separation.of(rows).collinear.any()
    return regression.placement.proper or _held_by_others(regression, rows)


def _faults(regression: Regression, rows: Rows) -> _Faults:
    design, separation = regression.design, Separation.of(rows)
    collinear = tuple(design.terms[j] for j in np.flatnonzero(separation.collinear))
    kind, cells = separation.kind, pure_cells(regression) if separation.kind != "none" else ()
    if cells:
        # Coefficients are contrasts, and would blame a level's neighbours. They are named for what levels leave.
        others = np.flatnonzero(~np.any([cell.rows for cell in cells], axis=0))
        if not len(others):
            return _Faults(collinear, kind, cells, ())
        separation = Separation.of(collapse(replace(regression, design=design.take(others), prior=Flat())))
    return _Faults(collinear, kind, cells, tuple(design.terms[j] for j in separation.culprits(design.has_intercept)))


def _sentences(regression: Regression, faults: _Faults) -> list[str]:
    sentences, collinear = [], faults.collinear
    if len(collinear) == 1:
        sentences.append(f"Column {collinear[0]} never varies, so the data say nothing of its effect.")
    elif collinear:
        sentences.append(f"Columns {listing(collinear)} are collinear, so the data cannot tell their effects apart.")
    if not faults.separated:
        return sentences
    if regression.family.kind == "binary":
        pattern = "predicts every row perfectly" if faults.kind == "complete" else "predicts some rows perfectly"
        for lacking, failed in (("successes", True), ("failures", False)):
            if names := [cell.name for cell in faults.cells if cell.all_zero == failed]:
                pattern += f" (no {lacking} where {listing(names)})"
    else:
        pattern = "picks out rows whose counts are all zero"
    separated = listing(faults.separated)
    return [
        *sentences,
        f"There is {faults.kind} separation: {separated} {pattern}, so the data set no limit on the effect.",
    ]


def _remedy(regression: Regression, rows: Rows, faults: _Faults) -> str:
    method = "nuts" if regression.correlations else "slice"
    options = f"{option('method', method)} with {option('prior', 'student')}"
    if regression.link.name == "inverse":
        options += f" and {option('link', 'log')}"
    # Dropping a redundant term leaves the span of the columns, and so any separation, as it was.
    if faults.kind == "none" and (redundant := _redundant_terms(regression.design, rows)):
        return f"Drop {', '.join(redundant)} from the formula, or fit with a proper prior: {options}."
    return f"Fit with a proper prior: {options}."


def _redundant_terms(design: Design, rows: Rows) -> list[str]:
    """Terms that add nothing to those before them, if leaving them out of the formula ends the collinearity."""
    columns = triangle(rows.xt).T  # As dependent as the design's, and far shorter.
    kept: list[int] = []
    redundant: list[str] = []
    for term, block in design.blocks.items():
        nullity = subspaces(columns[[*kept, *block]])[1].shape[1]
        # Without its margin, an interaction would be coded afresh, and might take the dependence over.
        has_lost_margin = any(set(other.split(":")) < set(term.split(":")) for other in redundant)
        if nullity == len(block):
            redundant.append(term)
        elif nullity or has_lost_margin:
            return []
        else:
            kept += block
    return redundant if kept else []


def without_mean(regression: Regression, rows: Rows) -> np.ndarray:
    """Which terms have no posterior mean.

    Let k scaled coefficients, whose priors have df degrees of freedom, run off together while the others stay.
    If the likelihood allows that within a cone of dimension c, the posterior's tail there has the index
    sum(df) + k - c, and moments from that order up are infinite. As df >= 1 and c <= k, the mean is lost only to one
    Cauchy coefficient alone, as in Ghosh, Li and Mitra (2018), theorem 1.
    """
    cauchy = prior_lacks(regression, moment=1)
    if cauchy.any():
        cauchy &= Separation.of(rows).solitary()
    return _dependent_terms(regression, cauchy | _running_off(regression, rows, 1))


def without_variance(regression: Regression, rows: Rows) -> np.ndarray:
    """Which terms have no posterior variance. Those with no mean are among them.

    The index of `without_mean` is at most 2 for one coefficient alone with df <= 2, and for two Cauchy ones
    in a wedge. Two collinear columns leave only a line, whose index is 3 or more.
    """
    heavy = prior_lacks(regression, moment=2)
    if heavy.any():
        separation = Separation.of(rows)
        heavy = (heavy & separation.solitary()) | separation.in_wedge(prior_lacks(regression, moment=1))
    return _dependent_terms(regression, heavy | _running_off(regression, rows, 2))


def _running_off(regression: Regression, rows: Rows, moment: int) -> np.ndarray:
    """The coefficients of each learned block whose scale lacks this moment, if they alone separate every row.

    The likelihood then sets no limit on that scale, which keeps the tail of its prior.
    """
    found = np.zeros(len(rows.xt), dtype=bool)
    for block in regression.learned_blocks:
        if isinstance(block.density, Shrinkage) and block.density.tail_power <= moment:
            own = rows._replace(xt=rows.xt[block.columns])
            small = own.xt.size * min(own.xt.shape) <= _MOST_WORK
            found[block.columns] = small and Separation.of(own).reduced().kind == "complete"
    return found


def prior_lacks(regression: Regression, moment: int) -> np.ndarray:
    """Which scaled coefficients have a prior with no first, or no second, moment."""
    lacks = np.zeros(len(regression.design.terms), dtype=bool)
    for block in regression.blocks:
        lacks[block.columns] = block.density.lacks_moment(moment)
    return lacks


def _dependent_terms(regression: Regression, scaled: np.ndarray) -> np.ndarray:
    """The terms that these scaled coefficients enter: their own, and the intercept unless they are centred."""
    if not scaled.any():
        return scaled
    scaling, terms = regression.scaling, scaled.copy()
    off_centre = np.abs(scaling.centre / scaling.divisor / scaling.response_unit) > 1e-12
    terms[0] |= (scaled & off_centre).any()
    return terms
