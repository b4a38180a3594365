"""The columns of a campaign's tables and dataset, whose names no swept factor may take."""

from priorzoo.inference.outcome import FIGURES

MEASURES = ("mse", "difference", "bias", "empirical_se", "coverage", "width")
COUNTS = ("samples", "failures", "fallbacks", "short_chains", "medians", "divergences", "missed_modes")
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
        *MEASURES,
        *COUNTS,
    ]
)
