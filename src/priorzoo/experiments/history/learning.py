"""From a table of past tests to a checked prior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.alerts import Stage, gravest_first, run_checks, warn
from priorzoo.analysis.fitting import run_settings
from priorzoo.arguments import checked
from priorzoo.arrays import Array
from priorzoo.data import read_table
from priorzoo.errors import InputError
from priorzoo.experiments.history.from_estimates import read_estimates
from priorzoo.experiments.history.from_outcomes import read_outcomes
from priorzoo.experiments.history.hierarchical_model import Deconvolution, deconvolve, rate_power
from priorzoo.experiments.history.mixture_reduction import reduce_mixture
from priorzoo.experiments.history.past_tests import History
from priorzoo.experiments.history.result import Evidence, LearnedPrior, with_evidence
from priorzoo.experiments.history.scoring import score_priors
from priorzoo.experiments.history.summary import summarise
from priorzoo.experiments.layouts.roles import GOALS
from priorzoo.experiments.layouts.validation import checked_choice
from priorzoo.messages import option
from priorzoo.priors.fixed.learned import Learned, size_factors
from priorzoo.progress import tracked


@checked
def learn_prior(
    data: Any,
    test: str | None = None,
    response: str | None = None,
    treatment: str | None = None,
    control: object = None,
    *,
    estimate: str | None = None,
    standard_error: str | None = None,
    measure: str | None = None,
    trials: str | None = None,
    exposure: str | None = None,
    frequency: str | None = None,
    success: object = None,
    kind: str | None = None,
    goal: str | None = None,
    unit: str | None = None,
    per: str | None = None,
    time: str | None = None,
    cumulative: bool | None = None,
    blanks: str | None = None,
    cap: float | None = None,
    arms: Mapping[Any, Any] | None = None,
    seed: int | None = None,
) -> LearnedPrior:
    """Learn from past tests how large lifts really are, as a prior for the next test.

    Give every past test of one metric, the flat and the losing ones too. The table is in any layout that `experiment`
    takes, with one more column for the test, or else has a row for each offer with its estimate and standard error.

    Parameters
    ----------
    data : path, frame or dict
        Anything that `read_table` takes, with 3 to 20,000 tests.
    test : str, optional
        The column that tells the tests apart. Stacked files are the tests by default. With estimates, or with a column
        for each arm, the default is that each row is a test.
    response, treatment : str, optional
        As in `experiment`.
    control : optional
        The arm that the offers are measured from, in every test. Left out, the arms are exchangeable: none is expected
        to be better than another.
    estimate, standard_error : str, optional
        In place of `response`: the columns of each offer's estimated lift over its control, and of its standard error.
    measure : {"relative_lift", "percent_lift", "log_ratio", "log_odds_ratio"}, optional
        What those estimates are. It is suggested from the column's name and values.
    trials, exposure, frequency, success, kind, goal, unit, per, time, cumulative, blanks, cap, arms : optional
        As in `experiment`. `cap` applies within each test.
    seed : int, optional
        For the splits behind the scores. The prior itself does not depend on it.

    Returns
    -------
    LearnedPrior
        Pass it, or `str()` of it, as the `prior` of `experiment`, `plan`, `fit` or a campaign.

    Examples
    --------
    >>> import priorzoo as pz
    >>> history = pz.example("history")
    >>> prior = pz.learn_prior(history, test="test", response="orders", treatment="arm", control="control", seed=1)
    >>> new = {"A": (250, 5000), "B": (320, 5000)}
    >>> raw, corrected = (pz.experiment(arms=new, prior=one).arms()["lift"]["B"] for one in ("flat", prior))
    >>> bool(0 < corrected < raw)
    True
    """
    seed = run_settings(1_000, 1, seed).seed
    columns = {"trials": trials, "exposure": exposure, "frequency": frequency, "unit": unit, "time": time}
    choices = {"kind": kind, "per": per, "blanks": blanks, "success": success, "cumulative": cumulative, "cap": cap}
    with tracked("Reading the tests"):
        table, names = read_table(data), {"test": test, "treatment": treatment}
        if estimate is None and standard_error is None:
            _refuse_given({"measure": measure}, f"estimates, whose column {option('estimate')} names")
            layout = columns | choices | {"goal": goal}
            history = read_outcomes(table, names | {"response": response}, control, arms, layout)
        elif estimate is None or standard_error is None:
            raise InputError(f"{option('estimate')} and {option('standard_error')} go together. Name both columns.")
        else:
            outcomes = {"response": response, "control": control, "arms": arms} | columns | choices
            _refuse_given(outcomes, f"a table of outcomes, and not with {option('estimate')}")
            names |= {"estimate": estimate, "standard_error": standard_error}
            history = read_estimates(table, names, measure, GOALS[checked_choice("goal", goal or "max")])
        history = _with_rate_power(history)
        fitted = deconvolve(history.lifts, has_control=history.has_control)
        prior, scores = _as_prior(history, fitted), score_priors(history, fitted, np.random.default_rng(seed))
        alerts = gravest_first([*run_checks(Stage.HISTORY, history, prior), *history.alerts])
    if any(alert.code == "only_winners" for alert in alerts):
        prior = replace(prior, only_winners=True)
    warn(alerts)
    return with_evidence(prior, Evidence(history, summarise(history, prior, fitted), scores, alerts, seed))


def _refuse_given(arguments: dict[str, Any], purpose: str) -> None:
    if stray := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"{option(stray[0])} is for {purpose}. Leave it out.")


def _with_rate_power(history: History) -> History:
    if history.rates is None:
        return history
    power = rate_power(history.lifts, size_factors(history.baselines, history.rates, 1.0))
    return replace(history, power=round(power, 2) or None)


def _as_prior(history: History, fitted: Deconvolution) -> Learned:
    weights, locs, scales = reduce_mixture(fitted.weights, fitted.locs, fitted.scales)
    return Learned(
        scales=_rounded(scales),
        weights=_rounded(weights),
        locs=_rounded(np.where(np.abs(locs) < scales / 100, 0.0, locs)) if history.has_control else None,
        correlation=fitted.correlation,
        link=history.link,
        rates=history.rates if history.power else None,
        power=history.power,
        tests=len(history.tests),
        metric=history.metric,
        goal="min" if history.sign < 0 else None,
    )


def _rounded(values: Array) -> tuple[float, ...]:
    """To three digits, which keeps the spec short."""
    return tuple(float(f"{value:.3g}") for value in values)
