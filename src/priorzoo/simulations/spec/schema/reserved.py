"""The columns of a campaign's tables and dataset, whose names no swept factor may take."""

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.inference.outcome import FIGURES

FIRST_MEASURES = ("mse", "difference", "bias", "empirical_se", "coverage", "width")
"""The other measures of coefficients came later, so a factor of one of their names keeps it."""
COUNTS = ("samples", "failures", "fallbacks", "short_chains", "medians", "divergences", "missed_modes")


def with_errors(*names: str) -> list[str]:
    """Each of these columns once, followed by that of its Monte Carlo error."""
    return [name + end for name in dict.fromkeys(names) for end in ("", "_mcse")]


# A sweep of one of these is called true_<name>.
RESERVED = frozenset(
    [
        "coefficient",
        "separation",
        "estimator",
        "prior",
        "method",
        "family",
        "mean",
        "variance",
        "rank",
        "tied",
        "scenario",
        "replicate",
        "term",
        "truth",
        "status",
        "ess",
        *FIGURES,
        *FIRST_MEASURES,
        *COUNTS,
    ]
)
WITH_SCORES = RESERVED | set(SCORES)
"""Those of a campaign that predicts."""
