"""Check and fit a regression part by part. One whose zeros have no formula is its own only part."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.diagnostics.identification import Identification, check_identification
from priorzoo.diagnostics.separation import KINDS, Separation
from priorzoo.errors import InputError, message_of
from priorzoo.inference.method import Method, Run
from priorzoo.inference.modes.missed_modes import check_local_chains, check_scale_modes
from priorzoo.inference.pymc.missed_components import check_components
from priorzoo.inference.result import Result, wald_at_level
from priorzoo.inference.two_parts import zero_inflation
from priorzoo.inference.two_parts.hurdle import join_results, part_of_result
from priorzoo.messages import option
from priorzoo.models.collapse import collapse
from priorzoo.models.regression import Regression
from priorzoo.models.rows import NO_ROWS, Rows

_FORMULA = re.compile(r'as in "[^"~]*(~[^"]*)"')


def _text_in_part(part: Regression, text: str) -> str:
    if not part.design.prefix:
        return f"In the count part: {text}"
    return "In the zero part: " + _FORMULA.sub(lambda found: f"as in {option('zero', found[1])}", text)


def in_part(part: Regression, alerts: Iterable[Alert]) -> list[Alert]:
    """A part's warnings, which say whose they are. A formula that the zero part's advise is given as `zero`."""
    return [alert.with_text(_text_in_part(part, alert.marked)) for alert in alerts]


def collapse_parts(regression: Regression) -> list[Rows]:
    """The collapsed rows of each part."""
    return [collapse(part) for part in regression.parts]


def bounding_rows(regression: Regression, part: Regression, rows: Rows) -> Rows:
    """A part's rows whose likelihood vanishes as a coefficient runs off.

    Under zero inflation those are the counts above zero, since either part alone can explain a zero.
    """
    if regression.independent_parts:
        return rows
    if part.design.prefix:
        return rows._replace(y=np.zeros_like(rows.y), trials=rows.trials - rows.y)
    return rows._replace(w=np.where(rows.y > 0, rows.w, 0.0))


def identify(regression: Regression, rows: Sequence[Rows], method: Method) -> Identification:
    """Look for collinearity and separation in each part, and refuse them where no prior makes up for them."""
    subject = None if method.uses_prior else method.subject
    if not regression.design.zero_terms:
        return check_identification(regression, rows[0], subject)
    found, notes = [], []
    for part, own in zip(regression.parts, rows, strict=True):
        try:
            found.append(check_identification(part, own, subject))
        except InputError as error:
            text = _text_in_part(part, message_of(error).marked)
            if not regression.independent_parts:
                text = text.replace(option("method", "slice"), option("method", "nuts"))
            raise InputError(text) from None
        notes += in_part(part, found[-1].notes)
        if method.posterior_mean and not regression.independent_parts:
            _require_proper_posterior(part, bounding_rows(regression, part, own))
    kinds = [one.separation for one in found]
    gravest = next(kind for kind in (*KINDS[:0:-1], "not checked", "none") if kind in kinds)
    count, zero = found
    return Identification(gravest, count.separated + zero.separated, count.collinear + zero.collinear, tuple(notes))


def _require_proper_posterior(part: Regression, rows: Rows) -> None:
    if flat := part.placed_prior.flat_columns:
        separation = Separation.of(rows._replace(xt=rows.xt[flat]))
        bounding = separation.xt[:, separation.rises | separation.falls]
        if separation.kind != "none" or np.linalg.matrix_rank(bounding) < len(flat):
            text = (
                "A flat prior gives no proper posterior, since the other part alone can explain the zeros. Use"
                f" {option('prior', 'student')}."
            )
            raise InputError(_text_in_part(part, text))


def fit(regression: Regression, rows: Sequence[Rows], method: Method, run: Run) -> Result:
    """The result of a method that has checked the regression."""
    if not regression.design.zero_terms:
        return method.fit(regression, rows[0], run)
    if method.through_pymc:
        result = method.fit(regression, NO_ROWS, run)
        return replace(result, notes=(*result.notes, *_missed_modes(regression, result)))
    if not (parts := regression.independent_parts):
        result = zero_inflation.estimate(regression, method.subject, method.uses_prior)
        return wald_at_level(result, regression, run.level)
    results, notes = [], []
    # With one seed, the parts' draws would be correlated.
    seeds = np.random.SeedSequence(run.seed).generate_state(len(parts)).tolist()
    for part, own, seed in zip(parts, rows, seeds, strict=True):
        results.append(method.fit(part, own, run._replace(seed=seed)))
        notes += in_part(part, results[-1].notes)
    return replace(join_results(regression, results), notes=tuple(notes))


def _missed_modes(regression: Regression, result: Result) -> list[Alert]:
    """Warnings of modes that PyMC's chains missed. Only a hurdle's parts can be searched for them."""
    notes = []
    for part in regression.independent_parts:
        own, rows = part_of_result(regression, result, part), collapse(part)
        beta = part.beta_in(np.asarray(own.draws))
        notes += in_part(part, [*check_local_chains(part, rows, beta), *check_components(part, rows, beta)])
        if part.hierarchical and part.compiled:
            notes += in_part(part, check_scale_modes(part, own))
    if regression.has_mixture and not regression.independent_parts:
        text = (
            "Under zero inflation with a formula, nothing checks that the chains cross between a mixture's components."
            " Compare the result under other seeds, or fit a hurdle, whose sampler jumps between them."
        )
        notes.append(Alert("missed_mode", text))
    return notes
