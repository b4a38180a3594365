"""The posterior against the units' own estimate."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.summaries import bound_probabilities
from priorzoo.errors import listing, percent, plural
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.estimation.arm_posterior import usual_threshold
from priorzoo.experiments.estimation.delta_method import binomial_estimate
from priorzoo.experiments.likelihood import RARE, STUDENT
from priorzoo.messages import option

_CONFLICT_LEVEL = 0.997
"""The level of the interval that a posterior's lift should lie in: three standard errors. It is a judgement, which
leaves an honest prior or formula about 3 false alarms in 1,000.
"""


def check_covariates(test: ExperimentContext) -> list[Alert]:
    """A note of the covariates that the units were too few for."""
    summary = test.main.summary
    if not summary.left_out or summary.likelihood != STUDENT:
        return []
    text = f"There are too few {plural(test.study.roles.unit_noun)} to adjust for {listing(summary.left_out)}."
    return [Alert("covariate_left_out", text)]


def check_large_units(test: ExperimentContext) -> list[Alert]:
    """Warn if high-leverage units raised the threshold for a winner. A sequential test widens its bounds instead."""
    posterior = test.main.posterior
    if test.study.min_lift is not None or posterior.threshold <= usual_threshold(posterior.level):
        return []
    text = (
        f"A few large {plural(test.study.roles.unit_noun)} carry most of the weight, which makes the interval too"
        f" narrow. So a winner needs {percent(posterior.threshold)} here."
    )
    return [Alert("few_large_units", text)]


def check_distance_from_data(test: ExperimentContext) -> list[Alert]:
    """A warning if the user's prior or formula puts a lift far from the units' own estimate."""
    study, summary, posterior = test.study, test.main.summary, test.main.posterior
    options, scale, observed = study.options, study.roles.scale, summary.estimate
    if study.roles.trials and summary.likelihood != STUDENT and (observed is None or not study.has_terms):
        observed = binomial_estimate(summary.units)
    is_prior_chosen = options.prior is not None or options.plausible_lift is not None
    if observed is None or summary.likelihood == RARE or not (is_prior_chosen or options.formula):
        return []
    lifts = posterior.means[1:] - posterior.means[0]
    lower, upper = np.quantile(posterior.draws[1:] - posterior.draws[0], bound_probabilities(0.95), axis=1)
    # A few rows may show no variance at all, so the posterior's own is a floor.
    distances = np.abs(lifts - observed.lifts) / np.maximum(observed.half_widths(_CONFLICT_LEVEL), (upper - lower) / 2)
    if distances.max() <= 1:
        return []
    offer = int(distances.argmax())
    in_data, in_model = scale.gap(observed.lifts[offer]), scale.gap(lifts[offer])
    gap = f"the data give {posterior.arms[offer + 1]} a lift of {in_data} {scale.unit}, and the model {in_model}"
    if not options.formula:
        return [Alert("strong_prior", f"The prior pulls further than chance explains: {gap}. Try a wider one.")]
    suspect = "The formula, or else the prior," if is_prior_chosen else "The formula"
    return [Alert("formula_misfit", f"{suspect} contradicts the data: {gap}. Leave out {option('formula')}.")]
