"""K-fold cross-validation: a fit's own method, run again without each fold, scores the rows that it did not see.

A refit keeps the fit's columns, scaling and prior, and loses only rows of the likelihood. So it is the model that
PSIS-LOO approximates, a spline keeps its knots, and a level that the training rows lack keeps its coefficient.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert, warn
from priorzoo.analysis.cross_validation.folds import Fold, Folds, deal_folds
from priorzoo.analysis.cross_validation.held_out_density import held_out_densities
from priorzoo.analysis.method_run import fit_and_check_draws
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.diagnostics.held_out_scores import HeldOut
from priorzoo.errors import InputError, counted, listing, message_of
from priorzoo.formulas.design import Design
from priorzoo.formulas.introspection import is_discrete, predictors
from priorzoo.inference.method import within_bounds
from priorzoo.inference.registry import METHODS
from priorzoo.inference.result import Result
from priorzoo.messages import option
from priorzoo.progress import tracked

_OF_SAMPLING = ("not_converged", "divergences", "missed_mode")
"""The warnings of a refit that put its score in doubt."""
_POOL = "To learn a factor's level from its others, make the factor a group term."


class KFold(NamedTuple):
    """The log predictive density of each fold's rows, fold after fold."""

    left_out: Array
    rows: HeldOut
    unreliable_rows: float
    mcse: float
    """The Monte Carlo error of the total, for these folds."""
    warnings: list[Alert]


def kfold_totals(fitted: Fitted, folds: int, by: str | None, data: Any, seed: int | None) -> pd.Series:
    """What `loo` reports, with the Monte Carlo error and the number of folds. Its warnings are raised."""
    require_refittable(fitted)
    design = fitted.design
    dealt = deal_folds([design], folds, by, data, fitted.run.seed if seed is None else seed)
    found = cross_validate(fitted, dealt)
    everything = Fold(np.arange(len(design.y)), design.copies)
    in_sample = held_out_densities(_for_scoring(fitted, fitted.result), everything, design).logs @ design.copies
    elpd, se = found.rows.total(found.left_out)
    figures = {"elpd_kfold": elpd, "elpd_se": se, "p_kfold": in_sample - elpd, "unreliable_rows": found.unreliable_rows}
    totals = pd.Series(figures | {"mcse": found.mcse, "folds": len(dealt.each)}, name="value")
    totals.attrs["warnings"] = found.warnings
    warn(found.warnings)
    return totals


def require_refittable(fitted: Fitted) -> None:
    """Refuse a fit whose held-out densities would mean nothing, or that its record cannot repeat."""
    fitted.require_posterior("Cross-validation")
    if fitted.design.weights is not None:
        raise InputError(
            "K-fold cross-validation takes no survey design, under which the rows are no sample of those to predict."
            f" Fit without {option('weights')}, {option('cluster')} and {option('strata')}, and leave whole clusters"
            f" out with {option('by')}."
        )
    if fitted.design.groups and fitted.result.draws is None:
        raise InputError(
            f"K-fold cross-validation needs draws of the groups' effects. Use {option('method', 'slice')}."
        )


def cross_validate(fitted: Fitted, folds: Folds, label: str = "") -> KFold:
    """Refit without each fold, and score it. The `label` goes before the progress bar's own."""
    parts, notes, count = [], [], len(folds.each)
    with tracked("Preparing"):
        for number, fold in enumerate(folds.each, 1):
            seed = int(np.random.SeedSequence([folds.seed, 21, number]).generate_state(1)[0])
            with tracked("Fitting", f"{label}Fold {number} of {count}: "):
                training = _without(fitted.design, fold)
                try:
                    refit = _refit(fitted, training, seed)
                except InputError as error:
                    cause = _refusal(fitted, training, error)
                    raise InputError(f"Without fold {number} of {count}, the model cannot be fitted. {cause}") from None
                parts.append(held_out_densities(_for_scoring(fitted, refit.result, seed), fold, training))
                notes.append(refit.warnings)
    rows, copies = (np.concatenate(field) for field in zip(*folds.each, strict=True))
    unreliable = float(copies @ np.concatenate([part.unreliable for part in parts]))
    return KFold(
        np.concatenate([part.logs for part in parts]),
        HeldOut(copies, None if folds.groups is None else folds.groups[rows]),
        unreliable,
        float(np.linalg.norm([part.mcse for part in parts])),
        [*_refit_warnings(fitted, notes), *_density_warnings(fitted, unreliable)],
    )


def _without(design: Design, fold: Fold) -> Design:
    """The training rows. Group terms keep all their levels."""
    left = design.copies.copy()
    left[fold.rows] -= fold.copies
    if design.frequency is not None:
        design = replace(design, frequency=left)
    return design.take(np.flatnonzero(left))


def _refit(fitted: Fitted, training: Design, seed: int) -> Fitted:
    """The fit's model and method on these rows, with only the warnings that bear on its predictions."""
    regression, method = fitted.regression.on_rows(training), METHODS[fitted.method]
    method.check(regression)
    refit = fit_and_check_draws(regression, method, fitted.run._replace(seed=seed))
    alerts = [alert for alert in refit.warnings if alert.code in _OF_SAMPLING]
    if _is_collinear(refit) and not _is_collinear(fitted):
        text = f"{_what_training_lacks(fitted.design, training)}, so the prior alone predicts that effect. {_POOL}"
        alerts.append(Alert("untrained_terms", text))
    return replace(refit, warnings=alerts)


def _is_collinear(fitted: Fitted) -> bool:
    return any(alert.code == "collinearity" for alert in fitted.warnings)


def _missing_levels(design: Design, training: Design) -> list[str]:
    """The predictors' levels that only the held-out rows have."""
    if design.frame is None or training.frame is None:
        return []
    missing = []
    for name in predictors(design):
        if is_discrete(design, name):
            levels = pd.Index(design.frame[name].unique()).difference(training.frame[name].unique(), sort=False)
            missing += [f"{name} = {level}" for level in levels]
    return missing


def _what_training_lacks(design: Design, training: Design) -> str:
    if missing := _missing_levels(design, training):
        return f"No training row has {listing(missing)}"
    return "The training rows cannot tell one term from the others"


def _refusal(fitted: Fitted, training: Design, error: InputError) -> str:
    """Why a refit failed. A missing level shows to the method as collinear terms, which would not say which it is."""
    if not _missing_levels(fitted.design, training):
        return message_of(error).marked
    return (
        f"{_what_training_lacks(fitted.design, training)}, and only a proper prior can predict that effect. Use"
        f" {option('method', 'slice')} with such a prior, or merge rare levels."
    )


def _for_scoring(fitted: Fitted, result: Result, seed: int = 0) -> Fitted:
    """All the fit's rows under this result. A point estimate predicts as one draw, as it does in a campaign."""
    if result.draws is None:
        assert result.figures is not None
        result = Result(result.names, draws=within_bounds(fitted.regression, result.figures[:, 0])[None, None])
    return replace(fitted, result=result, run=fitted.run._replace(seed=seed))


def _refit_warnings(fitted: Fitted, by_fold: list[list[Alert]]) -> list[Alert]:
    """The first warning of each code, with how many refits gave one. A prior that saw the responses is named too."""
    alerts = [alert for alert in fitted.regression.placed_prior.notes if alert.code == "data_dependent_prior"]
    for code in dict.fromkeys(alert.code for notes in by_fold for alert in notes):
        first = next(alert for notes in by_fold for alert in notes if alert.code == code)
        count = sum(any(alert.code == code for alert in notes) for notes in by_fold)
        alerts.append(first.with_text(f"In {count} of {len(by_fold)} refits: {first.marked}"))
    return alerts


def _density_warnings(fitted: Fitted, unreliable: float) -> list[Alert]:
    if not unreliable:
        return []
    rows = counted(int(unreliable), "held-out row")
    if fitted.result.draws is None:
        text = f"A refit's estimate makes {rows} impossible, so the score is minus infinity. Use another family."
    else:
        text = (
            f"For {rows}, few or none of a refit's draws come near the response, so the score is probably too low."
            f" Look for outliers, or fit with more {option('draws')}."
        )
    return [Alert("unreliable_kfold", text)]
