"""Whether the verdict holds under the zoo's other priors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from priorzoo.analysis.draws.posterior import thinned_draws
from priorzoo.arrays import Array
from priorzoo.experiments import comparing, deciding
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.estimation.arm_posterior import ArmPosterior
from priorzoo.experiments.estimation.lift_prior import log_prior_of_lifts
from priorzoo.experiments.regressions.working_fit import DRAWS, fit_unchecked
from priorzoo.experiments.sequential.confidence_sequences import ConfidenceSequences
from priorzoo.models.regression import Regression
from priorzoo.priors import Prior
from priorzoo.priors.by_term import with_named_priors
from priorzoo.priors.parse import parse
from priorzoo.progress import tracked

NAMES = ("student", "normal", "laplace", "gumbel", "cauchy", "gelman", "genkin_normal", "logf")
CHOSEN = "(chosen)"
_LEAST_RELATIVE_ESS = 0.25
"""Below this effective sample size, as a share of the draws, importance sampling gives way to a new fit. It is a
judgement, which at worst doubles the Monte Carlo error.
"""


def sensitivity_table(compared: ArmComparison) -> pd.DataFrame:
    """Tabulate, for each prior, the winner and the leading offer's lift and probability of being best."""
    posterior, offer = compared.posterior, compared.posterior.leading_offer
    rows, chosen, study = {CHOSEN: _row(posterior, None, offer)}, compared.regression.prior, compared.study
    if (sequences := deciding.sequences_of(compared)) is not None:
        rows[CHOSEN] |= _claims(posterior, sequences, offer)
    if study.options.learned is not None:  # It is too narrow for its draws to be reweighted to a wide prior.
        compared = comparing.compare_arms(replace(study, options=replace(study.options, learned=None)))
        posterior = compared.posterior
    own_logs = _log_prior_of_draws(compared, compared.regression)
    for name in NAMES:
        other = _with_coefficient_prior(compared.regression, parse(name))
        if other.prior == chosen:
            continue
        logs = None if own_logs is None else _log_prior_of_draws(compared, other)
        if own_logs is not None and logs is not None and (weights := _importance_weights(logs, own_logs)) is not None:
            rows[name] = _row(posterior, weights, offer)
        else:
            with tracked("Preparing", f"Under the {name} prior: "):
                rows[name] = _row(_recompute_posterior(compared, other), None, offer)
        if sequences is not None:
            rows[name] |= _claims(posterior, replace(sequences, mixings=deciding.mixings(compared.study, other)), offer)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")


def _recompute_posterior(compared: ArmComparison, other: Regression) -> ArmPosterior:
    """Compute the arms' posterior afresh under another regression's prior."""
    if compared.working_fit is not None:
        refitted = fit_unchecked(other, compared.study.run)
        return comparing.regression_posterior(replace(compared.working_fit, fitted=refitted))
    posterior = comparing.posterior_under_prior(compared.study, compared.summary, other)
    assert posterior is not None
    return posterior


def _with_coefficient_prior(regression: Regression, prior: Prior) -> Regression:
    """Replace the coefficients' prior, and keep those of the other parameters."""
    others = (*(extra.name for extra in regression.extras), *(term.sd for term in regression.design.groups))
    kept = {name: own for name in others if (own := regression.prior.named(name))}
    return regression.with_prior(with_named_priors(prior, kept))


def _log_prior_of_draws(compared: ArmComparison, regression: Regression) -> Array | None:
    """Return this regression's log prior at the posterior's draws, or None if they cannot be reweighted to it."""
    own, treatment = compared.regression, compared.study.roles.treatment
    if compared.working_fit is None:
        log_prior = log_prior_of_lifts(regression, str(treatment))
        return None if log_prior is None else log_prior(compared.posterior.draws)
    if (
        own.prior.learns_scales
        or not own.prior.compiled
        or own.prior_in_likelihood
        or own.scaling.name != regression.scaling.name
    ):
        return None
    draws = thinned_draws(compared.working_fit.fitted, DRAWS)
    return regression.log_prior(own.to_engine(np.hstack([draws.beta, *draws.extras])))


def _importance_weights(logs: Array, own_logs: Array) -> Array | None:
    """Return the importance weights for the other prior, or None if they are too uneven to trust."""
    weights = np.exp(logs - own_logs - (logs - own_logs).max())
    return weights if weights.sum() ** 2 >= _LEAST_RELATIVE_ESS * len(weights) * (weights @ weights) else None


def _claims(posterior: ArmPosterior, sequences: ConfidenceSequences, offer: int) -> dict[str, object]:
    """The winner and the bounds of a sequential test, which take the place of the posterior's."""
    winner = None if sequences.winner is None else posterior.arms[sequences.winner]
    lower, upper = sequences.lift_bounds(offer)
    return {"winner": winner, "lift_lower": lower, "lift_upper": upper}


def _row(posterior: ArmPosterior, weights: Array | None, offer: int) -> dict[str, object]:
    lifts, level = posterior.draws[offer] - posterior.draws[0], posterior.level
    probabilities = [(1 - level) / 2, 0.5, (1 + level) / 2]
    lower, lift, upper = np.quantile(lifts, probabilities, weights=weights, method="inverted_cdf")
    figures = {"lift": lift, "lift_lower": lower, "lift_upper": upper, "p_best": posterior.p_best(weights)[offer]}
    return {"winner": posterior.winner(weights), "treatment": posterior.arms[offer], **figures}
