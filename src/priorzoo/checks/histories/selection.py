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
_BARS = np.array([1.645, 1.96, 2.576])
"""The usual bars for a winner, in standard errors. A test whose arms all lie within one is quiet by it."""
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
    quiet = sum(_largest_z(test, test.values[:, None]) < _BARS for test in sample)
    shares = np.mean([_chances_of_quiet(test, prior) for test in sample], axis=0)
    for number, share in zip(np.asarray(quiet), shares, strict=True):
        if number < share * len(sample) / 2 and bdtr(number, len(sample), share) < _SIGNIFICANCE:
            found = (
                f"{number / len(sample):.0%} of the tests show no clear difference, where {share:.0%} would be expected"
            )
            return [Alert("only_winners", f"{found}, as if only those with a winner were kept. {_REMEDY}")]
    return []


def _largest_z(test: Lifts, lifts: np.ndarray) -> np.ndarray:
    """The largest difference between two arms in standard errors, for lifts with axes (offer, draw)."""
    covariance, values = np.pad(test.covariance, (1, 0)), np.pad(lifts, ((1, 0), (0, 0)))
    first, second = np.triu_indices(len(values), 1)
    variances = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
    return (np.abs(values[first] - values[second]) / np.sqrt(np.maximum(variances, 1e-300))[:, None]).max(axis=0)


def _chances_of_quiet(test: Lifts, prior: Learned) -> np.ndarray:
    """The prior predictive probability that a test with these errors is quiet, by each bar."""
    return (_largest_z(test, predictive_draws(test, prior, _POINTS))[:, None] < _BARS).mean(axis=0)
