"""Whether a history kept only its winners (publication bias). A prior learned from one overstates the next lift."""

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.experiments.estimation.normal_mixture import Lifts, predictive_draws
from priorzoo.experiments.history.past_tests import History
from priorzoo.priors.fixed.learned import Learned

_MOSTLY_AHEAD, _SIGNIFICANCE = 0.9, 0.005
"""The share of tests with an offer ahead of the control from which a history is suspect, and the p-value that either
sign needs. Both are judgements.
"""
_QUIET_Z = 1.645
"""A test whose arms all lie within this many standard errors of each other would pass no usual bar."""
_POINTS, _MOST_TESTS = 256, 500
_REMEDY = "If so, the prior will overstate the next lift. Add the tests that were flat or lost."


def check_selection(history: History, prior: Learned) -> list[Alert]:
    """Warn if hardly any test lost, or if far fewer were inconclusive than the prior itself expects."""
    from scipy.special import bdtr, bdtrc

    count = len(history.tests)
    if history.has_control:
        ahead = sum(bool((history.sign * test.lifts.values).max() > 0) for test in history.tests)
        by_chance = float(np.mean([1 - 1 / len(test.arms) for test in history.tests]))
        if ahead >= _MOSTLY_AHEAD * count and bdtrc(ahead - 1, count, by_chance) < _SIGNIFICANCE:
            found = f"An offer is ahead of the control in {ahead:,} of {count:,} tests"
            return [Alert("only_winners", f"{found}, as if only winners were kept. {_REMEDY}")]
    sample = history.lifts[:: -(-count // _MOST_TESTS)]
    quiet = sum(bool(_largest_z(test, test.values[:, None])[0] < _QUIET_Z) for test in sample)
    share = float(np.mean([_chance_of_quiet(test, prior) for test in sample]))
    if quiet < share * len(sample) / 2 and bdtr(quiet, len(sample), share) < _SIGNIFICANCE:
        found = (
            f"{quiet / len(sample):.0%} of the tests show no clear difference, where their sizes suggest {share:.0%}"
        )
        return [Alert("only_winners", f"{found}, as if only those with a winner were kept. {_REMEDY}")]
    return []


def _largest_z(test: Lifts, lifts: np.ndarray) -> np.ndarray:
    """The largest difference between two arms in standard errors, for lifts with axes (offer, draw)."""
    covariance, values = np.pad(test.covariance, (1, 0)), np.pad(lifts, ((1, 0), (0, 0)))
    first, second = np.triu_indices(len(values), 1)
    variances = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
    return (np.abs(values[first] - values[second]) / np.sqrt(np.maximum(variances, 1e-300))[:, None]).max(axis=0)


def _chance_of_quiet(test: Lifts, prior: Learned) -> float:
    """The prior predictive probability that a test with these errors shows no clear difference."""
    return float((_largest_z(test, predictive_draws(test, prior, _POINTS)) < _QUIET_Z).mean())
