"""Each past test's lifts under the learned prior, which takes out the luck (the winner's curse)."""

import numpy as np
import pandas as pd

from priorzoo.experiments.estimation.normal_mixture import batches, mixture_quantiles
from priorzoo.experiments.history.past_tests import History
from priorzoo.priors.fixed.learned import Learned


def corrected_lifts(history: History, prior: Learned, level: float) -> pd.DataFrame:
    """A row for each test and offer, with lifts as shares of the control's mean."""
    from scipy.special import ndtr

    (weights, locs, scales), figures = prior.components, dict[int, np.ndarray]()
    for members, batch in batches(history.lifts, prior.correlation, locs, scales):
        probabilities = batch.probabilities(weights).reshape(len(members), 1, -1)
        means, variances = (
            np.moveaxis(moment, 3, 1).reshape(len(members), moment.shape[3], -1) for moment in batch.lift_moments()
        )
        sds = np.sqrt(variances)
        bounds = [mixture_quantiles(probabilities, means, sds, share) for share in ((1 - level) / 2, (1 + level) / 2)]
        averages = [(probabilities * values).sum(axis=2) for values in (means, ndtr(history.sign * means / sds))]
        figures |= zip(members, np.stack([averages[0], *bounds, averages[1]], axis=2), strict=True)
    rows, index = [], []
    for k, (test, baseline) in enumerate(zip(history.tests, history.baselines, strict=True)):
        figures[k][:, :3] *= history.size_factors[k]
        observed = history.relative(test.lifts.values, baseline)
        if test.means is not None and history.link != "identity":
            observed = test.means[1:] / (test.means[0] or np.nan) - 1
            baseline = _control_rate(baseline, figures[k][:, 0])
        rows.append(np.column_stack([observed, history.relative(figures[k][:, :3], baseline), figures[k][:, 3]]))
        index += [(test.name, test.arms[0], offer) for offer in test.arms[1:]]
    columns = ["observed", "corrected", "lower", "upper", "p_beats_control"]
    return pd.DataFrame(
        np.vstack(rows), pd.MultiIndex.from_tuples(index, names=["test", "control", "treatment"]), columns
    )


def _control_rate(average: float, lifts: np.ndarray) -> float:
    """The control's rate, where the arms' log odds differ by these lifts about that of an average rate."""
    odds = average / (1 - average) * np.exp(-lifts.sum() / (len(lifts) + 1))
    return float(odds / (1 + odds))
