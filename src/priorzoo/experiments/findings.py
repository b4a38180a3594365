"""What follows from an experiment's study. Each part is computed once, when it is first needed."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from priorzoo.alerts import BLOCKING, Alert
from priorzoo.analysis.method_run import run_method
from priorzoo.analysis.record import Fitted
from priorzoo.errors import InputError, counted, listing, plural
from priorzoo.experiments import comparing, deciding, metrics, prior_sensitivity, trends
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.estimation.arm_posterior import ArmPosterior
from priorzoo.experiments.likelihood import EXACT, RARE, STUDENT, DataSummary
from priorzoo.experiments.regressions import held_out, modelling
from priorzoo.experiments.regressions.economics import Economics
from priorzoo.experiments.regressions.study import Study
from priorzoo.experiments.regressions.working_fit import WorkingFit
from priorzoo.inference.registry import method_for_model
from priorzoo.messages import option
from priorzoo.progress import tracked

WINNER, UNDECIDED, BLOCKED = "winner", "undecided", "blocked"
STOP, CONTINUE = "stop", "continue"


@dataclass(frozen=True, eq=False)
class Findings:
    """The arms' posterior and its warnings, and on demand the segments, the other priors and the held-out rows."""

    study: Study
    summary: DataSummary
    steps: list[str]
    """What was done to the rows, in words."""
    alerts: list[Alert]
    main: ArmComparison | None = None
    """None where there is no treatment."""
    guardrails: list[ArmComparison] = field(default_factory=list)
    per_unit: ArmPosterior | None = None
    """With each unit counted once, where rows were counted and that was not asked for."""

    @property
    def compared(self) -> ArmComparison:
        """The comparison of the arms on the primary metric."""
        if self.main is None:
            raise InputError(f"There are no arms to compare. Name their column with {option('treatment')}.")
        return self.main

    @property
    def posterior(self) -> ArmPosterior:
        """The arms' posterior over all the rows."""
        return self.compared.posterior

    @property
    def status(self) -> str:
        """`WINNER`, `UNDECIDED` or `BLOCKED`."""
        if any(alert.severity == BLOCKING for alert in self.alerts):
            return BLOCKED
        return WINNER if self.main and self.posterior.winner() is not None else UNDECIDED

    @property
    def decision(self) -> str | None:
        """`STOP` or `CONTINUE`, for a sequential test that is not blocked."""
        if self.study.min_lift is None or self.status == BLOCKED:
            return None
        return STOP if self.status == WINNER or self.posterior.good_enough() is not None else CONTINUE

    @cached_property
    def working_fit(self) -> WorkingFit:
        """The working regression on all the rows."""
        if self.main and self.main.working_fit and self.study.has_terms:
            return self.main.working_fit
        with tracked("Preparing"):
            return comparing.fit_working(self.study, modelling.working_regression(self.study, self.summary.dispersion))

    @cached_property
    def fit(self) -> Fitted:
        """The descriptive regression."""
        study, is_exact = self.study, self.summary.likelihood == EXACT
        regression = modelling.with_table_rows(modelling.descriptive_regression(study, is_exact=is_exact), study)
        fitted = run_method(regression, method_for_model(regression.prior, design=regression.design), study.run)
        if study.observations.unit is not None and not is_exact:
            text = (
                f"This regression takes its rows as independent, and the units are {plural(study.roles.unit_noun)}."
                " For the lift and its interval, read the experiment's own table of arms."
            )
            fitted.warnings.append(Alert("clustered_rows", text))
        return fitted

    @cached_property
    def segments(self) -> dict[str, ArmPosterior]:
        """The arms' posterior in each segment, by its name."""
        return deciding.decide_segments(self.compared, self.working_fit) if self.study.roles.segmenters else {}

    @cached_property
    def priors(self) -> pd.DataFrame:
        """The winner and its lift under each other prior."""
        return prior_sensitivity.sensitivity_table(self.compared)

    @cached_property
    def metrics(self) -> dict[str, tuple[str, ArmComparison]]:
        """The response, its parts and the guardrails."""
        return metrics.named_metrics(self.compared, metrics.compare_parts(self.study), self.guardrails)

    @cached_property
    def over_time(self) -> pd.DataFrame:
        """Each offer's lift in each period, and so far."""
        return trends.over_time(self.study, deciding.sequences_of(self.compared))

    @property
    def has_periods(self) -> bool:
        """Whether `over_time` has anything to show."""
        return trends.timed_rows(self.study) is not None

    @cached_property
    def held_out(self) -> held_out.HeldOut:
        """Cross-fitted scores for evaluating targeting policies. They take five more fits."""
        with tracked("Preparing"):
            return held_out.cross_fit(self.working_fit)

    @property
    def breaching(self) -> tuple[int, ...]:
        """The arms that break a guardrail."""
        return tuple(np.flatnonzero(sum(map(metrics.breaches, self.guardrails))).tolist())

    def economics(self, cost: object, value: float, budget: float | None) -> Economics:
        """Validate the costs, value and budget, and bar every arm that breaks a guardrail."""
        return replace(Economics.of(self.study.roles, cost, value, budget), barred=self.breaching)

    @property
    def counted_units(self) -> tuple[int, str]:
        """How many units there are, and what one is called."""
        study = self.study
        if self.summary.likelihood == EXACT and study.roles.scale.is_rate:
            return round(study.contacts.sum()), "contact" if study.roles.trials else study.roles.unit_noun
        return self.summary.units.distinct, study.roles.unit_noun

    @property
    def is_paired(self) -> bool:
        """Whether the arms are compared within units that they share."""
        return self.summary.units.paired and self.summary.likelihood == STUDENT

    def description(self) -> list[str]:
        """The rows, how the response was taken, the units and the model."""
        study, roles, units = self.study, self.study.roles, self.summary.units
        rows, contacts = len(study.observations), round(study.contacts.sum())
        size = counted(rows, "row") + (f", for {contacts:,} contacts" if contacts != rows else "")
        lines = [f"{size}. {roles.response} is taken as {roles.taken_as}.", *self.steps]
        if self.summary.likelihood == EXACT:
            advice = " If days differ, give a row for each arm and day." if rows == len(roles.arms) else ""
            lines.append(f"Every contact is taken as independent, and the posterior is exact.{advice}")
        elif self.summary.likelihood == RARE:
            lines.append("Events are too few for a normal estimate, so they are taken as counts of a typical size.")
        elif self.summary.estimate is not None and roles.arms:
            paired = ", paired across the arms," if units.paired else ""
            lines.append(
                f"Each arm's figure is a ratio of totals. The scatter of {counted(*self.counted_units)}{paired} sets"
                f" its interval, with {self.summary.estimate.df:,.0f} degrees of freedom."
            )
            if units.covariates is not None:
                adjusted = [name for name in roles.covariates if name not in self.summary.left_out]
                lines.append(f"A linear regression takes out {listing(adjusted) or 'the covariates'} (CUPED).")
        if roles.segmenters:
            lines.append("Each segment's effects are pulled towards everyone's, the more so the smaller it is.")
        if self.main and (sequences := deciding.sequences_of(self.main)):
            lines.append(
                "That gives the estimates. The winner and the intervals are from a mixture sequential probability ratio"
                f" test, in which a winner needs a Bayes factor of {sequences.bar:,.0f} against each other arm."
            )
        regression = self.main.regression if self.main else self.working_fit.fitted.regression
        return [*lines, f"Model: {regression.describe()[0]} ({self._likelihood}), seed {study.run.seed}"]

    @property
    def _likelihood(self) -> str:
        family = modelling.working_family(self.study)
        if self.main and self.main.working_fit is None and self.summary.likelihood == STUDENT:
            return "Student's t"
        return family if self.summary.dispersion == 1 else f"quasi-{family}"
