"""What is worth showing of each kind of result. Reports, folders and the app all draw on it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert, reworded
from priorzoo.analysis.compare import Comparison
from priorzoo.analysis.fit import Fit, record_of
from priorzoo.analysis.questions.largest_coefficients import brief_summary
from priorzoo.classical.glm import GLM
from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.errors import InputError, PriorzooWarning, ignoring, listing
from priorzoo.experiments.experiment import Experiment, findings_of, warnings_not_in_verdict
from priorzoo.experiments.history.result import LearnedPrior
from priorzoo.inference.registry import METHODS
from priorzoo.messages import Message, Wording, worded
from priorzoo.reports import experiments, histories, rankings
from priorzoo.reports.lift import brief_lift, lift_in_words, units_in_words
from priorzoo.reports.plots.campaign_plots import Where
from priorzoo.reports.plots.experiment_plots import gains_title
from priorzoo.reports.tables import Table
from priorzoo.reuse import reusing
from priorzoo.simulations.advice import Advice
from priorzoo.simulations.results.campaign import Campaign, layout_of, tally_of

_MOST_LEVELS, _MOST_FAILING = 12, 3
GLM_METHODS = {"coefficients": "summary", "tests": "test", "fitted": "predict"}
"""The method of a GLM that gives each table, where their names differ."""


@dataclass
class Contents:
    """`tables` go to files whole. `shown` replaces one where a reader needs less of it."""

    title: str
    about: list[str]
    findings: list[str]
    warnings: list[Alert]
    tables: dict[str, Table] = field(default_factory=dict)
    shown: dict[str, Table] = field(default_factory=dict)
    plots: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    leads_with_plot: bool = False
    """Whether a page opens with the findings and the first plot."""
    status: str | None = None
    """An experiment's, which colours its verdict."""
    files_only: set[str] = field(default_factory=set)
    """The tables that only go to files."""

    def worded(self, wording: Wording) -> "Contents":
        """The same, with the options in its messages put for the command line or the page."""
        about, findings = (worded(lines, wording) for lines in (self.about, self.findings))
        return replace(self, about=about, findings=findings, warnings=reworded(self.warnings, wording))

    def add_if_available(self, name: str, make: Callable[[], Table]) -> None:
        """Add a table, unless this result has none of the kind or it is empty."""
        with suppress(InputError):
            if len(table := make()):
                self.tables[name] = table


def contents(result: Any, **lift: Any) -> Contents:
    """What to show of a result. `lift` holds arguments of `Fit.lift`, `Campaign.table` or `Experiment.policies`."""
    options = {Campaign: {"measure", "where"}, Experiment: {"cost", "value", "budget", "contacts"}}
    allowed = options.get(type(result), set())
    if (stray := lift.keys() - allowed) and not isinstance(result, Fit):
        raise InputError(f"This report takes no {', '.join(stray)}. It takes: {listing(sorted(allowed)) or 'nothing'}.")
    match result:
        case Fit():
            return _fit_contents(result, lift)
        case Comparison():
            about = next(iter(result.fits.values())).describe()[:2]
            found = Contents("Comparison of priors", about, [result.verdict()], result.warnings)
            with reusing(), ignoring(PriorzooWarning):  # The warnings are listed below.
                for name in ("coefficients", "shifts", "scores", "power_scaling", "summary"):
                    found.add_if_available(name, getattr(result, name))
            if "scores" in found.tables:
                found.warnings = [*found.warnings, *found.tables["scores"].attrs["warnings"]]
            found.plots = [("forest", {}), ("prior_predictive", {})]
            return found
        case Campaign():
            return _campaign_contents(result, **lift)
        case Experiment():
            return _experiment_contents(result, lift)
        case LearnedPrior():
            about = [*result.describe(), histories.SCORES_LEGEND, f"The prior as text: {result}"]
            found = Contents("What past tests say", about, result.verdict().splitlines(), result.warnings)
            found.tables = {"scores": result.scores(), "lifts": result.lifts()}
            lifts = histories.lifts_table(result, found.tables["lifts"])
            found.shown = {"scores": histories.scores_table(result), "lifts": lifts}
            return replace(found, plots=[("density", {}), ("corrected", {})], leads_with_plot=True)
        case Advice():
            found = Contents("Which prior?", result.describe(), result.verdict(), result.warnings, leads_with_plot=True)
            found.tables["priors"] = result.table()
            found.tables |= {"by_effect": result.by_effect(), "by_pattern": result.by_pattern()}
            found.shown, found.plots = {"priors": rankings.advice_table(result.table())}, [("by_effect", {})]
            return found
        case GLM():
            found = Contents("Maximum likelihood", result.describe(), [], result.warnings)
            found.plots = [(kind, {}) for kind in ("residuals", "qq", "added_variable")]
            for name in ("coefficients", "statistics", "anova", "tests", "vif", "residuals"):
                found.add_if_available(name, getattr(result, GLM_METHODS.get(name, name)))
            return found
    raise InputError(
        f"A {type(result).__name__} has no report. Pass a fit, comparison, campaign, advice, experiment, learned prior"
        " or GLM."
    )


def _fit_contents(fit: Fit, lift: dict[str, Any]) -> Contents:
    found = Contents(
        "Prior only: no posterior" if fit.prior_only else "Regression fit", fit.describe(), [], fit.warnings
    )
    if lift:
        found.tables["lift"] = table = fit.lift(**lift)
        found.findings, found.shown["lift"] = [*lift_in_words(fit, table), units_in_words(table)], brief_lift(table)
        found.warnings = [*table.attrs["warnings"], *found.warnings]
        found.plots.append(("lift", {name: lift[name] for name in ("treatment", "control", "by") if name in lift}))
    found.tables["coefficients"] = fit.summary()
    shown, notes = brief_summary(record_of(fit))
    if notes:
        found.shown["coefficients"] = shown
        found.about += [f"{note} The CSV files hold all." for note in notes]
    if record_of(fit).inclusion is not None:
        found.plots.append(("inclusion", {}))
    found.add_if_available("ratios", fit.ratios)
    if record_of(fit).design.groups:
        found.tables["groups"] = effects = fit.group_effects()
        found.shown["groups"] = effects.groupby("term", sort=False, group_keys=False).apply(_extreme_levels)
        found.plots.append(("groups", {}))
    found.add_if_available("diagnostics", fit.diagnostics)
    if notes:
        for name in found.tables.keys() & {"ratios", "diagnostics"}:
            found.shown[name] = found.tables[name].reindex(shown.index).dropna(how="all")
    found.tables |= fit.tables
    if fit.prior_only:
        found.plots += [(kind, {}) for kind in ("prior_predictive", "forest", "rootogram")]
        return found
    proper = METHODS[fit.method].uses_prior and record_of(fit).regression.placed_prior.proper
    kinds = ["prior_posterior", "prior_predictive"] if proper else ["forest"]
    found.plots += [(kind, {}) for kind in (*kinds, "calibration", "rootogram", "trace", "rank", "gelman_rubin")]
    return found


def _experiment_contents(test: Experiment, money: dict[str, Any]) -> Contents:
    roles = experiments.roles_of(test)
    title = "Which offer works?" if roles.arms else "Whom to contact"
    verdict = Message(test.verdict()).marked.splitlines()
    found = Contents(title, test.describe(), verdict, [*warnings_not_in_verdict(test)], leads_with_plot=True)
    found.status = test.status if roles.arms else None
    if roles.arms:
        found.tables["arms"], found.tables["metrics"] = test.arms(), test.metrics()
        found.shown["arms"], found.plots = experiments.arms_table(test, test.arms()), [("lift", {}), ("arms", {})]
        if len(findings_of(test).metrics) > 1:
            found.shown["metrics"] = experiments.metrics_table(test)
        else:
            found.files_only.add("metrics")
        if findings_of(test).has_periods:
            found.tables["over_time"] = test.over_time()
            found.plots.append(("over_time", {}))
            found.files_only.add("over_time")
        if roles.segmenters:
            found.tables["segments"] = test.segments()
            found.shown["segments"] = experiments.arms_table(test, test.segments())
            found.plots.append(("segments", {}))
        found.about.append(experiments.arms_legend(test))
    if money:
        found.tables["policies"] = table = test.policies(**money)
        found.shown["policies"] = experiments.policies_table(test, table)
        found.findings.append(" ".join(experiments.targeting_in_words(test, table)))
    if money or not roles.arms:
        prices: dict[str, Any] = {name: money[name] for name in ("cost", "value") if name in money}
        found.tables["gains"] = table = test.gains(**prices)
        found.shown["gains"] = experiments.gains_table(test, table, gains_title(test, **prices))
        found.plots.append(("gains", prices))
    if roles.arms:
        found.tables["priors"], found.shown["priors"] = test.priors(), experiments.priors_table(test)
    return found


def _extreme_levels(effects: pd.DataFrame) -> pd.DataFrame:
    """A group term's levels, or of many the highest and lowest."""
    ranked = effects.sort_values("estimate", ascending=False)
    return ranked if len(ranked) <= 2 * _MOST_LEVELS else pd.concat([ranked[:_MOST_LEVELS], ranked[-_MOST_LEVELS:]])


def _campaign_contents(campaign: Campaign, measure: str | None = None, where: Where = None) -> Contents:
    found = Contents("Simulation campaign", campaign.describe(), [], [], leads_with_plot=True)
    layout, where = layout_of(campaign), dict(where or {})

    def add(name: str, by: list[str], ranked_by: str | None = measure, **also: Any) -> pd.DataFrame:
        with ignoring(PriorzooWarning):
            table = campaign.table(by, where | also, measure=ranked_by)
        found.tables[name], found.shown[name] = table, rankings.ranking_table(table)
        return table

    overall = add("ranking", [])
    measure = overall.attrs["measure"]
    found.findings, found.warnings = [rankings.ranking_in_words(overall)], overall.attrs["warnings"]
    found.about += [f"Only where {name} is {listing(np.atleast_1d(wanted))}" for name, wanted in where.items()]
    found.about.append(rankings.ranking_legend(measure))
    failing = overall.loc[overall["failures"].between(1, overall["samples"] - 1), "estimator"]
    if "exists" not in where:
        for label in failing[:_MOST_FAILING]:
            add(f"where_{label}_exists", [], exists=label)
    factors = [name for name in layout.swept_factors if campaign.scenarios[name].nunique() <= _MOST_LEVELS]
    for name in [*factors, *_further_splits(campaign, measure)]:
        add(f"by_{name}", [name])
    if layout.estimands and measure not in SCORES and "coefficient" not in where:
        add("estimands", ["coefficient"], coefficient=layout.estimands)
    if not layout.folds and measure != "rejection":
        add("rejections", ["truth"], "rejection")
    if "log_score" in layout.measures and not layout.folds:
        if measure in SCORES:
            add("coefficients", [], "mse")
        else:
            add("predictions", [], "log_score")
    shared = {"measure": measure, "where": where}
    found.plots = [("ranking", shared), *(("trend", shared | {"by": name}) for name in factors[:4])]
    found.plots += [("heatmap", shared | {"by": factors[0] if factors else "coefficient"}), ("nested_loop", shared)]
    found.plots.append(("zip", {"where": where}))
    if layout.rank_draws and not where.keys() & {"truth", *layout.measures}:
        with ignoring(PriorzooWarning):
            found.tables["sbc"] = ranks = campaign.sbc(where=where)
        found.findings.append(rankings.calibration_in_words(ranks))
        found.warnings = list(dict.fromkeys([*found.warnings, *ranks.attrs["warnings"]]))
        found.plots.append(("sbc", {"where": where}))
    return found


def _further_splits(campaign: Campaign, measure: str) -> list[str]:
    if measure in SCORES:
        return ["separation"]
    tally = tally_of(campaign)
    splits = {"coefficient": len(campaign.terms) <= _MOST_LEVELS, "truth": tally.has_zeros and tally.has_effects}
    return [*(name for name, wanted in splits.items() if wanted), "separation"]
