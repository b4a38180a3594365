"""The fits of a campaign that failed, or whose figures are in doubt, with their counts."""

from collections.abc import Iterator

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.errors import counted, listing
from priorzoo.inference.outcome import Status
from priorzoo.messages import option
from priorzoo.simulations.results.context import CampaignContext
from priorzoo.simulations.results.tally import Tally
from priorzoo.simulations.running.chunks import NO_ESTIMATE

_STATUS_WARNINGS = {
    Status.FALLBACK: ("fell back from quadrature to the slice sampler", ""),
    Status.SHORT: ("ended below the wanted effective size, for a mean or a bound, even after extension", ""),
    Status.MEDIAN: ("used the median of a coefficient or estimand that has no posterior mean", ""),
    Status.DIVERGED: (
        "had NUTS divergences, so part of the posterior may be missed",
        f"Check them against {option('method', 'slice')} or {option('method', 'pymc')}.",
    ),
    Status.MISSED_MODE: (
        "may have missed a mode, where the prior's heavy tails conflict with the data",
        f"Do not rely on their figures. Use {option('method', 'slice')}, which jumps between modes, or else a wider"
        " prior.",
    ),
}
"""What a campaign's warnings say of the fits with each status, and the way out."""
_UNDEFINED_SCORE_CAUSES = {
    "log_score": "of your own functions, which give none of the family's extra parameters",
    "auc": "whose test rows have no success or no failure",
    "calibration_slope": "whose predictions are constant, or separate the test rows",
    "calibration_in_the_large": "of an earlier release, or whose mean needs a parameter that your function omits",
    "prediction_mse": "whose true mean needs a parameter of the family that the spec does not give",
}


def check_failures(campaign: CampaignContext) -> list[Alert]:
    """A warning for each estimator that has no estimate in some samples."""
    tally, labels, failing = campaign.tally, campaign.layout.estimators.index, campaign.failing
    return [
        Alert("failed_fits", _failure_text(labels[k], k, tally, in_table=failing is not None))
        for k in np.flatnonzero(tally.statuses[:, NO_ESTIMATE].sum(axis=1)).tolist()
        if failing is None or labels[k] in failing
    ]


def _failure_text(label: str, k: int, tally: Tally, *, in_table: bool) -> str:
    failures, cause = tally.statuses[k, NO_ESTIMATE].sum(), "it was not finite"
    fitted = tally.samples - tally.not_run[k]
    if tally.statuses[k, Status.NONEXISTENT]:
        cause = "it does not exist under separation or collinearity"
    text = (
        f"{label} has no estimate in {failures:,} samples ({failures / fitted:.1%}):"
        f" {tally.errors.get(k, cause).rstrip('.')}. Its figures cover only the other samples, so it is not ranked."
    )
    if failures == fitted or not in_table:
        return text
    return f"{text} To rank all on those samples, give the table {option('where', {'exists': label})}."


def check_intervals(campaign: CampaignContext) -> Iterator[Alert]:
    """A warning for each estimator that gives an interval in only some samples. One that never does misleads no one."""
    tally, labels = campaign.tally, campaign.layout.estimators.index
    for k in np.flatnonzero(tally.with_interval & (tally.without_interval > 0)).tolist():
        count, fitted = tally.without_interval[k], tally.samples - tally.not_run[k]
        text = (
            f"{labels[k]} has an estimate but no interval in {counted(count, 'sample')} ({count / fitted:.1%})."
            " Its coverage, width, rejection, sign_error and exaggeration leave those out, and they may be the hardest."
        )
        yield Alert("missing_intervals", text)


def check_statuses(campaign: CampaignContext) -> Iterator[Alert]:
    """A warning for each doubtful status that some fits have."""
    statuses, labels = campaign.tally.statuses, campaign.layout.estimators.index
    for status, (finding, remedy) in _STATUS_WARNINGS.items():
        if count := statuses[:, status].sum():
            text = f"{counted(count, 'fit')} {finding} ({listing(labels[statuses[:, status] > 0], 2)}). {remedy}"
            yield Alert("doubtful_fits", text.strip())


def check_scores(campaign: CampaignContext) -> Iterator[Alert]:
    """A warning for each score of predictions that some fits leave undefined."""
    for name, cause in _UNDEFINED_SCORE_CAUSES.items():
        count = campaign.tally.undefined[SCORES.index(name)]
        if count and name in campaign.layout.measures:
            yield Alert("undefined_scores", f"{name} leaves out {counted(count, 'fit')} {cause}.")
