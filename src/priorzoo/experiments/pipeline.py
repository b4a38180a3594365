"""From an export and what is said of its columns to a checked verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from priorzoo.alerts import Alert, Stage, gravest_first, run_checks, warn
from priorzoo.analysis.fitting import run_settings
from priorzoo.arguments import checked
from priorzoo.errors import InputError
from priorzoo.experiments.allocation import intended_shares
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.deciding import awaits_periods, checked_min_lift, decide
from priorzoo.experiments.experiment import Experiment
from priorzoo.experiments.findings import Findings
from priorzoo.experiments.guardrails import compare_guardrail
from priorzoo.experiments.layouts import validation
from priorzoo.experiments.layouts.reading import read_export
from priorzoo.experiments.likelihood import choose_likelihood
from priorzoo.experiments.other_readings import compare_other_readings
from priorzoo.experiments.regressions import modelling
from priorzoo.experiments.regressions.study import ModelOptions, Study
from priorzoo.messages import option
from priorzoo.priors.parse import parse
from priorzoo.progress import tracked


class _Default(str):
    """A default that can be told from the same word when it is typed."""


_MAX = _Default("max")


@checked
def experiment(
    data: Any = None,
    response: str | None = None,
    treatment: str | None = None,
    control: object = None,
    *,
    covariates: Iterable[str] | None = None,
    segments: Iterable[str] | None = None,
    trials: str | None = None,
    exposure: str | None = None,
    frequency: str | None = None,
    success: object = None,
    kind: str | None = None,
    goal: str = _MAX,
    unit: str | None = None,
    per: str | None = None,
    time: str | None = None,
    cumulative: bool | None = None,
    blanks: str | None = None,
    guardrails: Mapping[str, str] | None = None,
    cap: float | None = None,
    arms: Mapping[Any, Any] | None = None,
    split: Mapping[Any, float] | None = None,
    sequential: bool = False,
    min_lift: float | None = None,
    plausible_lift: Iterable[float] | None = None,
    prior: Any = None,
    formula: str | None = None,
    family: str | None = None,
    level: float = 0.95,
    draws: int = 2_000,
    seed: int | None = None,
) -> Experiment:
    """Say which arm of a test is best, for whom, and whom to contact.

    What is left out is suggested from the table. Where another plausible reading would change the winner, the verdict
    is blocked, and asks.

    Parameters
    ----------
    data : path, frame or dict
        Anything that `read_table` takes. A row is a contact, a session, an event, or the totals of several.
    response : str
        The column that says who responded, how often, or for how much.
    treatment : str, optional
        The column of the arms. Stacked files are the arms by default. Otherwise, the rows are only scored.
    control : optional
        The arm that the others are measured from. The default is one that sounds like it, or else the first.
    covariates : list of str, optional
        Columns that were known before the contact. With no treatment, the default is all the others.
    segments : list of str, optional
        Columns by which the arms' effects may differ. A number with many values is cut into quarters.
    trials, exposure, frequency : str, optional
        What totals are out of, what counts or amounts are over, and how many equal rows each row stands for.
    success : optional
        The answer that counts as a yes.
    kind : {"binary", "totals", "counts", "amounts", "averages", "percentages"}, optional
        The last two are already divided by their trials or exposure.
    goal : {"max", "min"}
        Whether more is better, or less. A response that is named as a harm, such as churn, needs it for a winner.
    unit : str, optional
        The column that names what was randomised, such as users or stores, or "row".
    per : {"row", "unit"}, optional
        Whether the mean is for a row, or for a unit: its total, or whether it ever said yes.
    time : str, optional
        The column of dates, days or weeks, or "none".
    cumulative : bool, optional
        Whether the rows are running totals.
    blanks : {"zero", "drop"}, optional
        Whether a blank response is a 0 or no, or unknown.
    guardrails : dict, optional
        Other responses that must not get worse, each with "min" or "max" for the direction that is better. Its own
        kind, trials, exposure, success or blanks may follow, as in "min, kind=averages".
    cap : float, optional
        Winsorise amounts or counts at this quantile of all the rows, such as 0.999.
    arms : dict, optional
        With no table, each arm's successes and trials. With one, each arm's column, or that and its base's.
    split : dict, optional
        Each arm's intended share. The default is an even split.
    sequential : bool
        Whether the test may be read at any time, and stopped when the verdict says so. False winners are then at most
        1 - level over all the looks, and the intervals hold at all of them together.
    min_lift : float, optional
        The smallest relative lift that matters. A sequential test stops once it rules that out. The default is 0.01.
    plausible_lift : two numbers, optional
        The range of relative lifts that would not surprise you, such as (-0.1, 0.3). It is the arms' prior.
    prior : Prior or str, optional
        As in `fit`.
    formula, family : str, optional
        For experts: terms such as "~ offer * age", and the family, in place of those that would be chosen.
    level : float
        The probability of the intervals. Of two equal arms, one is named a winner at most 1 - level of the time.
    draws : int
        Of each of four chains, where a regression is sampled.
    seed : int, optional
        The same seed gives the same result.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.experiment(pz.example("shop"), response="bought", treatment="offer", seed=1).winner
    'discount'
    >>> pz.experiment(arms={"A": (200, 5000), "B": (290, 5000)}, seed=1).winner
    'B'
    >>> pz.experiment(arms={"A": (200, 5000), "B": (245, 5000)}, sequential=True, seed=1).decision
    'continue'
    """
    run = run_settings(draws, 4, seed, level)
    min_lift = checked_min_lift(sequential, min_lift)
    columns = {"trials": trials, "exposure": exposure, "frequency": frequency, "unit": unit, "time": time}
    choices = {"kind": kind, "goal": None if goal is _MAX else goal, "per": per, "blanks": blanks}
    given = columns | choices | {"success": success, "cumulative": cumulative, "cap": cap}
    if formula and covariates is None:  # The formula names them, so none are suggested.
        covariates = ()
    source = validation.long_table(data, response, treatment, arms)
    export, spec, notes = validation.validate_spec(source, control, covariates, segments, given)
    if sequential and not export.arms:
        raise InputError(f"{option('sequential')} compares arms. Name their column with {option('treatment')}.")
    goals, shares = validation.parse_guardrails(export, spec, guardrails), intended_shares(split, export.arms)
    lifts = None if plausible_lift is None else list(plausible_lift)
    options = ModelOptions(None if prior is None else parse(prior), lifts, formula, family)
    options = options.with_learned_apart(export.treatment)
    if spec.goal is None and options.learned is not None and options.learned.goal == "min":
        spec = replace(spec, goal="min")
        text = f"Lower was taken as better, as in the prior's past tests. If it is not, set {option('goal', 'max')}."
        notes.append(Alert("assumed", text))
    with tracked("Preparing"):
        if formula is not None:
            in_formula = modelling.formula_columns(formula, export.table, spec.response, export.treatment)
            as_labels = tuple(name for name, is_labels in in_formula.items() if is_labels)
            spec = replace(spec, in_formula=tuple(in_formula), as_labels=as_labels)
        reading = read_export(export, spec)
        is_waiting = sequential and awaits_periods(export, spec, reading)
        study = Study(reading.roles, reading.observations, options, run, min_lift, is_waiting)
        modelling.validate_family(study)
        if export.arms:
            main = decide(study)
            others = compare_other_readings(export, spec, reading, main)
            guarded = [compare_guardrail(export, spec, study, name, own) for name, own in goals.items()]
            test = ExperimentContext(main, others, guarded, goals, shares, split_was_stated=split is not None)
            findings = _checked_findings(test, reading.log.steps)
        else:
            findings = Findings(study, choose_likelihood(study), reading.log.steps, [])
            notes += findings.working_fit.fitted.warnings
        findings.alerts[:] = gravest_first([*findings.alerts, *reading.log.notes, *notes])
        found = Experiment(findings)
        if study.roles.segmenters or not export.arms:  # These need further fits, which may refuse their input.
            found.verdict()
    warn(found.warnings)
    return found


def _checked_findings(test: ExperimentContext, steps: list[str]) -> Findings:
    """Run the checks on the arms' comparison, and gather the warnings that arose on the way to it."""
    main, alerts = test.main, list(run_checks(Stage.EXPERIMENT, test))
    if main.working_fit:
        alerts += main.working_fit.fitted.warnings
    for guardrail in test.guardrails:
        alerts += guardrail.rows_left_out
    per_unit = (other.posterior for one, other in test.other_readings if other and one.code == "ambiguous_per")
    guardrails = [guardrail.compared for guardrail in test.guardrails]
    return Findings(main.study, main.summary, steps, alerts, main, guardrails, next(per_unit, None))
