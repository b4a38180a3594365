"""Past tests that look broken, or as if they were not all written in one unit. The limits are judgements."""

import math

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.errors import listing
from priorzoo.experiments.estimation.normal_mixture import Lifts
from priorzoo.experiments.history.past_tests import History
from priorzoo.experiments.number_formats import percentage
from priorzoo.priors.fixed.learned import Learned

_TENFOLD, _CLEAR_Z = math.log(10), 5.0
_RATE_GAP, _LEAST_SHARE, _FEWEST_TO_TELL = 20.0, 0.1, 8
_TINY_Z, _HUGE_Z = 0.1, 20.0
"""With no lift at all, the median z-score is 0.67 in size."""


def check_extreme_tests(history: History, prior: Learned) -> list[Alert]:
    """Name the tests in which an offer clearly has ten times the control's odds or mean, or a tenth of them."""
    names = [test.name for test in history.tests if _is_extreme(test.lifts, test.means)]
    if not names or history.link == "identity":
        return []
    text = f"The arms differ tenfold or more in {listing(names, 3)}, as when tracking breaks."
    return [
        Alert("extreme_test", f"{text} If a test was faulty, remove it: it widens the prior, and skews the scores.")
    ]


def _is_extreme(lifts: Lifts, means: np.ndarray | None) -> bool:
    sizes = np.abs(lifts.values)
    if means is not None:  # With few events, a lift on the link's scale is linearised, and so understated.
        sizes = np.abs(np.log(np.maximum(means[1:], 1e-300)) - np.log(max(means[0], 1e-300)))
    return bool(((sizes > _TENFOLD) & (_z_sizes(lifts) > _CLEAR_Z)).any())


def _z_sizes(lifts: Lifts) -> np.ndarray:
    return np.abs(lifts.values) / np.sqrt(np.diag(lifts.covariance))


def check_units(history: History, prior: Learned) -> list[Alert]:
    """Warn if percentages and fractions seem to be mixed: among the tests' rates, or between estimates and errors."""
    count = len(history.tests)
    if count < _FEWEST_TO_TELL:
        return []
    if history.tests[0].means is None:
        z = float(np.median(np.concatenate([_z_sizes(test) for test in history.lifts])))
        if _TINY_Z < z < _HUGE_Z:
            return []
        text = f"The estimates are typically {z:.2g} times their standard errors, where 0.7 to 3 is usual."
        return [
            Alert("mixed_units", f"{text} Check that both are percentages, or neither, and that none is a variance.")
        ]
    if history.rates is None:
        return []
    spare = max(round(_LEAST_SHARE * count), 2) - 1
    rates = np.sort(history.baselines)[spare:-spare]
    step = int(np.diff(np.log(rates)).argmax())
    if rates[step + 1] < _RATE_GAP * rates[step]:
        return []
    below, above = (percentage(rate, 2) for rate in rates[step : step + 2])
    text = f"The tests' rates fall in two groups, up to {below} and from {above}."
    return [Alert("mixed_units", f"{text} Check that they are of one metric, and all percentages or all fractions.")]
