"""Run a method on a regression, between the checks of its data and those of its result."""

from dataclasses import replace

import numpy as np

from priorzoo.alerts import Stage, run_checks
from priorzoo.analysis.model_checks import model_warnings
from priorzoo.analysis.record import Fitted
from priorzoo.diagnostics.convergence.assessment import MAX_STORED_VALUES
from priorzoo.diagnostics.identification import terms_without_mean, terms_without_variance
from priorzoo.diagnostics.scale_moments import require_bounded_tails, scales_lacking
from priorzoo.errors import InputError
from priorzoo.inference.method import Method, Run
from priorzoo.inference.result import Result
from priorzoo.inference.run_length import sample_until
from priorzoo.inference.two_parts import fitting as by_part
from priorzoo.messages import option
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.progress import stage, tracked


def run_method(regression: Regression, method: Method, run: Run, *, check_family: bool = True) -> Fitted:
    """Check the data, run the method, and check its result. Nothing is warned of: see its `warnings`."""
    method.check(regression)
    method.prepare(hierarchical=regression.needs_gibbs)
    if method.kept_draws(regression, run) * run.chains * len(regression.names) > MAX_STORED_VALUES:
        raise InputError(
            f"Draws times chains times coefficients is over the limit of {MAX_STORED_VALUES:,}. Lower"
            f" {option('draws')}."
        )
    with tracked("Preparing"):
        fitted = fit_and_check_draws(regression, method, run)
        if check_family:
            check_model(fitted)
    return fitted


def check_model(fitted: Fitted) -> None:
    """Add the warnings one at a time, so that each check sees what those before it found."""
    for alert in model_warnings(Stage.MODEL, fitted):
        fitted.warnings.append(alert)


def _fit_to_length(regression: Regression, rows: list[Rows], method: Method, run: Run) -> tuple[Result, Run]:
    """The result, and a run with as many draws as that came to have.

    The compiled samplers extend their own chains to an effective size. Any other starts again with more draws, as does
    a hurdle whose parts stopped at different lengths.
    """

    def draw(count: int) -> Result:
        return by_part.fit(regression, rows, method, run._replace(draws=count))

    result = sample_until(draw, run, regression.selected_columns, continues=False)
    if run.effective_size is None:
        return result, run
    return result, run._replace(draws=run.draws if result.draws is None else result.draws.shape[1], effective_size=None)


def fit_and_check_draws(regression: Regression, method: Method, run: Run) -> Fitted:
    """Check identification, run the method, and check its draws."""
    design, rows = regression.design, by_part.collapse_parts(regression)
    findings = by_part.identify(regression, rows, method)
    if method.posterior_mean:
        require_bounded_tails(regression)
    stage("Fitting")
    result, run = _fit_to_length(regression, rows, method, run)
    stage("Checking")
    notes = [*design.notes, *regression.placed_prior.notes, *findings.notes, *result.notes]
    fitted = Fitted(regression, method.name, run, result, notes, findings.separation)
    if result.draws is not None:
        terms = np.array(design.terms)
        parts = [
            (part, by_part.bounding_rows(regression, part, own))
            for part, own in zip(regression.parts, rows, strict=True)
        ]
        no_mean = np.concatenate([terms_without_mean(*part) for part in parts])
        no_variance = np.concatenate([terms_without_variance(*part) for part in parts])
        medians = tuple(terms[no_mean].tolist()) + scales_lacking(regression, 1)
        unbounded = tuple(terms[no_variance].tolist()) + scales_lacking(regression, 2)
        fitted = replace(fitted, medians=medians if result.figures is None else (), unbounded=unbounded)
    notes += run_checks(Stage.DRAWS, fitted)
    return fitted
