"""Models of one response, ranked by how well they predict rows that they did not see."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert, warn
from priorzoo.analysis.cross_validation.folds import DEFAULT_FOLDS, Fold, Folds, deal_folds
from priorzoo.analysis.cross_validation.kfold import cross_validate, require_refittable
from priorzoo.analysis.cross_validation.pairing import pair_rows
from priorzoo.analysis.fit import Fit, record_of
from priorzoo.analysis.questions.leave_one_out import leave_one_out
from priorzoo.analysis.record import Fitted
from priorzoo.arguments import checked
from priorzoo.arrays import Array
from priorzoo.diagnostics.held_out_scores import HeldOut, stacking_weights
from priorzoo.errors import InputError, listing, message_of
from priorzoo.inference.result import critical_value
from priorzoo.messages import option
from priorzoo.progress import tracked

_SMALL_DIFFERENCE = 4.0
"""Below this, as ArviZ has it, two models predict alike, and the standard error of their difference misleads."""
Scores = tuple[list[Array], HeldOut, list[Alert]]


@checked
def compare_models(
    fits: Mapping[str, Fit],
    *,
    folds: int | None = None,
    by: str | None = None,
    data: Any = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Rank models of the same rows and response by cross-validation: leave-one-out, or else K-fold.

    Parameters
    ----------
    fits : dict of Fit
        By name. They may differ in formula, family, prior and method.
    folds : int, optional
        Refit every model on these same folds, in place of leave-one-out. With `by`, the default is 10.
    by : str, optional
        A column whose groups are left out whole.
    data : path, frame or dict, optional
        The table that was fitted, if no model uses the column `by`.
    seed : int, optional
        Of the folds and the refits. The default is the first fit's.

    Returns
    -------
    DataFrame
        A row a model, best first. `elpd` is the expected log predictive density, `elpd_diff` its difference from the
        best, and `diff_se` that difference's standard error. `weight` is the model's share in the mixture that
        predicts best (stacking), and no probability that it is true. Read `attrs["warnings"]`.

    Examples
    --------
    >>> import priorzoo as pz
    >>> fish = pz.example("fish")
    >>> fits = {name: pz.fit(f"species ~ {name}", fish, family="negbin", seed=1) for name in ("1", "log(area)")}
    >>> pz.compare_models(fits).index.tolist()
    ['log(area)', '1']
    """
    records = _records(fits)
    refits = folds is not None or by is not None
    if not refits and (data is not None or seed is not None):
        raise InputError(
            f"{option('data')} and {option('seed')} are for K-fold cross-validation. Add {option('folds')} or"
            f" {option('by')}."
        )
    for name, fitted in records.items():
        with _naming(name):
            _require_scores(fitted, refits=refits)
    orders, notes = pair_rows(records)
    with tracked("Preparing"):
        if refits:
            designs = [records[name].design.take(order) for name, order in orders.items()]
            seed = next(iter(records.values())).run.seed if seed is None else seed
            dealt = deal_folds(designs, DEFAULT_FOLDS if folds is None else folds, by, data, seed)
            scheme, (scores, rows, doubts) = dealt.describe(), _by_refitting(records, orders, dealt)
        else:
            scheme, (scores, rows, doubts) = "PSIS leave-one-out", _by_importance_sampling(records, orders)
    table = _ranking(dict(zip(records, scores, strict=True)), rows)
    table.attrs = {"method": scheme, "warnings": [*notes, *doubts, *_noise_warnings(table, rows)]}
    warn(table.attrs["warnings"])
    return table


def _records(fits: Mapping[str, Fit]) -> dict[str, Fitted]:
    if len(fits) < 2:
        raise InputError("A comparison needs two models or more. To score one, ask the fit for its loo or kfold.")
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise InputError(f"Model '{name}' is a {type(fit).__name__}. Pass what pz.fit or pz.load returns.")
    return {name: record_of(fit) for name, fit in fits.items()}


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Say which model an error is of."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Model '{name}': {message_of(error).marked}") from None


def _require_scores(fitted: Fitted, *, refits: bool) -> None:
    """Refuse, before any work, a fit that cannot be scored in this way."""
    require_refittable(fitted)
    if not refits and fitted.result.draws is None:
        raise InputError(
            f"Leave-one-out needs posterior draws, and method '{fitted.method}' has none. Add {option('folds', 10)}, to"
            " refit instead."
        )


def _by_importance_sampling(records: dict[str, Fitted], orders: dict[str, np.ndarray]) -> Scores:
    scores, notes = [], []
    for name, fitted in records.items():
        with tracked("Leave-one-out", f"{str(name)[:30]}: "):
            loo = leave_one_out(fitted)
        scores.append(loo.left_out[loo.place[orders[name]]])
        notes += _named(name, [alert for alert in fitted.warnings if alert.code == "not_converged"])
        notes += loo.warnings(f"Model '{name}': Leave-one-out")
    return scores, HeldOut(records[next(iter(orders))].design.copies), notes


def _by_refitting(records: dict[str, Fitted], orders: dict[str, np.ndarray], folds: Folds) -> Scores:
    """Each fit finds the folds' rows among its own."""
    found, notes = [], []
    for name, fitted in records.items():
        order = orders[name]
        groups = None if folds.groups is None else folds.groups[np.argsort(order)]
        own = folds._replace(each=[Fold(order[fold.rows], fold.copies) for fold in folds.each], groups=groups)
        with _naming(name):
            found.append(cross_validate(fitted, own, f"{str(name)[:30]}: "))
        notes += _named(name, found[-1].warnings)
    return [one.left_out for one in found], found[0].rows, notes


def _named(name: str, alerts: list[Alert]) -> list[Alert]:
    return [alert.with_text(f"Model '{name}': {alert.marked}") for alert in alerts]


def _ranking(scores: dict[str, Array], rows: HeldOut) -> pd.DataFrame:
    best = max(scores.values(), key=lambda values: rows.copies @ values)
    with np.errstate(invalid="ignore"):  # A row may be impossible under every model.
        figures = [(rows.total(values)[0], *rows.total(values - best)) for values in scores.values()]
    index = pd.Index(list(scores), name="model", tupleize_cols=False)
    table = pd.DataFrame(figures, index, ["elpd", "elpd_diff", "diff_se"])
    table["weight"] = stacking_weights(np.column_stack(list(scores.values())), rows.copies)
    return table.sort_values("elpd", ascending=False, kind="stable")


def _noise_warnings(table: pd.DataFrame, rows: HeldOut) -> list[Alert]:
    """A warning of the models that the best does not clearly beat. Among few groups, Student's tails allow for more."""
    others, errors = table.iloc[1:], critical_value(0.95, max(rows.units - 1, 1))
    close = others.index[-others["elpd_diff"] < np.maximum(errors * others["diff_se"], _SMALL_DIFFERENCE)]
    if not len(close):
        return []
    text = (
        f"The lead of '{table.index[0]}' over {listing(f"'{name}'" for name in close)} is within noise: under"
        f" {errors:.2g} standard errors, or under {_SMALL_DIFFERENCE:g} in elpd. Choose among them on other grounds,"
        " such as simplicity."
    )
    return [Alert("close_models", text)]
