"""The posterior against the units' own estimate."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.summaries import ends
from priorzoo.errors import listing, percent, plural
from priorzoo.experiments.comparing import RARE, STUDENT
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.estimation.arm_posterior import sure_enough
from priorzoo.experiments.estimation.delta_method import of_independent_trials
from priorzoo.messages import option

_TOO_FAR = 0.997
"""The level of the interval that a posterior's lift should lie in: three standard errors. It is a judgement, which
leaves an honest prior or formula about 3 false alarms in 1,000.
"""


def check_covariates(test: ExperimentContext) -> list[Alert]:
    """A note of the covariates that the units were too few for."""
    evidence = test.main.evidence
    if not evidence.left_out or evidence.likelihood != STUDENT:
        return []
    text = f"There are too few {plural(test.study.roles.unit_noun)} to adjust for {listing(evidence.left_out)}."
    return [Alert("covariate_left_out", text)]


def check_large_units(test: ExperimentContext) -> list[Alert]:
    """Warn if high-leverage units raised the threshold for a winner."""
    contest = test.main.contest
    if contest.bar <= sure_enough(contest.level):
        return []
    text = (
        f"A few large {plural(test.study.roles.unit_noun)} carry most of the weight, which makes the interval too"
        f" narrow. So a winner needs {percent(contest.bar)} here."
    )
    return [Alert("few_large_units", text)]


def check_distance_from_data(test: ExperimentContext) -> list[Alert]:
    """A warning if the user's prior or formula puts a lift far from the units' own estimate."""
    study, evidence, contest = test.study, test.main.evidence, test.main.contest
    options, scale, seen = study.options, study.roles.scale, evidence.estimate
    if study.roles.trials and evidence.likelihood != STUDENT and (seen is None or not study.has_terms):
        seen = of_independent_trials(evidence.units)
    is_prior_chosen = options.prior is not None or options.plausible_lift is not None
    if seen is None or evidence.likelihood == RARE or not (is_prior_chosen or options.formula):
        return []
    lifts = contest.means[1:] - contest.means[0]
    lower, upper = np.quantile(contest.draws[1:] - contest.draws[0], ends(0.95), axis=1)
    # A few rows may show no scatter at all, so the posterior's own is a floor.
    distances = np.abs(lifts - seen.lifts) / np.maximum(seen.reach(_TOO_FAR), (upper - lower) / 2)
    if distances.max() <= 1:
        return []
    offer = int(distances.argmax())
    gap = (
        f"the data give {contest.arms[offer + 1]} a lift of {scale.gap(seen.lifts[offer])} {scale.unit}, and the model"
        f" {scale.gap(lifts[offer])}"
    )
    if is_prior_chosen:
        return [Alert("strong_prior", f"The prior pulls further than chance explains: {gap}. Try a wider one.")]
    return [Alert("formula_misfit", f"The formula contradicts the data: {gap}. Leave out {option('formula')}.")]
