"""A test against the past tests that its prior was learned from."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.estimation.link_scale import EventCounts
from priorzoo.experiments.estimation.normal_mixture import LiftBatch, Lifts, predictive_draws
from priorzoo.experiments.layouts.roles import Roles
from priorzoo.experiments.likelihood import evidence_on_link
from priorzoo.experiments.regressions import modelling
from priorzoo.messages import option
from priorzoo.priors.fixed.learned import Learned

_CONFLICT = 0.02
"""The prior predictive p-value below which a test conflicts. About 2% of the prior is set aside for breakthroughs, so
this flags most of those, and under 1% of the tests that are like the past ones.
"""
_POINTS = 1_024


def check_history(test: ExperimentContext) -> list[Alert]:
    """Warn if the prior is of another metric or of winners alone, or if the lifts are unlike any in the past."""
    study, given = test.study, test.study.options.learned
    if given is None:
        return []
    found = _check_origin(given, study.roles)
    evidence = evidence_on_link(study, test.main.summary)
    if isinstance(evidence, EventCounts):
        if not evidence.is_informative:
            return found
        evidence = evidence.linearised()
    if _predictive_p_value(evidence.as_lifts(), modelling.learned_prior(study)) < _CONFLICT:
        text = (
            "The arms differ more than past tests lead one to expect. That may be a breakthrough, which the prior"
            " allows for, or a fault in the data, or another kind of test. Check the data. If past tests are no guide,"
            f" leave out {option('prior')}."
        )
        found.append(Alert("history_conflict", text))
    return found


def _check_origin(prior: Learned, roles: Roles) -> list[Alert]:
    found = []
    if prior.only_winners:
        text = "The prior's past tests looked as if only winners were kept. If so, it overstates this lift."
        found.append(Alert("only_winners", f"{text} Learn it again with the tests that were flat or lost."))
    metric = prior.metric or ("rate" if prior.link == "logit" else None)
    if metric not in (None, roles.metric):
        text = f"The prior was learned from {metric}s, and '{roles.response}' holds {roles.metric}s, whose lifts may be"
        found.append(Alert("history_of_another_metric", f"{text} of another size. Learn one from this metric."))
    return found


def _predictive_p_value(lifts: Lifts, prior: Learned) -> float:
    """The prior predictive probability of estimates whose density is no higher than these ones'."""
    from scipy.special import logsumexp

    weights, locs, scales = prior.components
    values = np.vstack([lifts.values, predictive_draws(lifts, prior, _POINTS).T])
    batch = LiftBatch([lifts._replace(values=values)], prior.correlation, locs, scales)
    logs = logsumexp(batch.log_joint + np.log(weights)[:, None], axis=(1, 2))
    return float(np.mean(logs[1:] <= logs[0]))
