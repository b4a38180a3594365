"""The performance measures of a campaign (Morris, White and Crowther 2019), and the columns that its tables reserve.

The sign error and the exaggeration are the type S and type M errors of Gelman and Carlin (2014). docs/measures.md
defines each measure.
"""

from typing import NamedTuple

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.errors import InputError, unknown
from priorzoo.inference.outcome import FIGURES
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.schema.keys import Data

FIRST_MEASURES = ("mse", "difference", "bias", "empirical_se", "coverage", "width")
"""The other measures of coefficients came later, so a factor of one of their names keeps it."""
COUNT_COLUMNS = ("samples", "failures", "fallbacks", "short_chains", "medians", "divergences", "missed_modes")


class Measure(NamedTuple):
    """A performance measure: the mean of a value that each replicate gives, or a ratio of two such means.

    `numerator` and `denominator` name values of `ReplicateValues`. With `root`, the measure is the square root.
    """

    words: str
    numerator: str
    denominator: str | None = None
    root: bool = False
    target: float | None = None
    """The estimator nearest to this is best. With no target, the one with the least value is."""
    ranked_by: str | None = None
    """The measure that ranks in its place."""
    best: str = "the least"

    @property
    def needs_bias(self) -> bool:
        """Whether it needs each coefficient's bias first, and so a second pass over the samples."""
        return "squared_deviation" in (self.numerator, self.denominator)


MEASURES = {
    "mse": Measure("mean squared error", "squared_error"),
    "bias": Measure("bias", "error", target=0.0),
    "empirical_se": Measure("empirical standard error", "squared_deviation", root=True),
    "coverage": Measure("coverage", "covered", target=0.95, best="the truest"),
    "width": Measure("interval width", "width"),
    "rejection": Measure("rejection rate", "rejected", ranked_by="wrong_calls", best="the best"),
    "sign_error": Measure("sign error rate", "wrong_sign", denominator="detected"),
    "exaggeration": Measure("exaggeration", "exaggeration", denominator="detected", target=1.0),
    "selection": Measure("selection rate", "selected", ranked_by="wrong_selections", best="the best"),
    "model_se": Measure("model standard error", "model_variance", root=True, ranked_by="se_ratio", best="the truest"),
    "se_ratio": Measure(
        "model over empirical standard error",
        "model_variance",
        "squared_deviation",
        root=True,
        target=1.0,
        best="the truest",
    ),
    "log_score": Measure("log score", "log_score", best="the best"),
    "brier": Measure("Brier score", "brier", best="the best"),
    "auc": Measure("AUC", "auc", target=1.0, best="the highest"),
    "calibration_slope": Measure("calibration slope", "calibration_slope", target=1.0, best="the truest"),
    "calibration_in_the_large": Measure(
        "calibration-in-the-large", "calibration_in_the_large", target=0.0, best="the truest"
    ),
    "prediction_mse": Measure("squared error of prediction", "prediction_mse"),
    "prediction_kl": Measure("divergence of the predictions", "prediction_kl"),
}
MEASURES_OF_FORMAT_2 = [name for name in MEASURES if name not in (*SCORES, "selection")]
RANKING_ONLY = {
    "wrong_calls": Measure("share of wrong calls", "wrong_call"),
    "wrong_selections": Measure("share of wrong selections", "wrong_selection"),
}
"""Measures that rank in the place of another, and are not columns."""


def available_measures(data: Data, *, selects: bool) -> list[str]:
    """The measures that such data define, the default first. `selects` says whether any prior selects variables."""
    family, lacking = FAMILIES[data.family], set() if selects else {"selection"}
    if family.kind != "binary":
        lacking |= {"brier", "auc"}
    if not family.discrete:
        lacking.add("prediction_kl")
    if not data.predicts:
        lacking |= set(SCORES)
    if data.files is not None:
        lacking |= MEASURES.keys() - set(SCORES) | {"prediction_mse", "prediction_kl"}
    return [name for name in MEASURES if name not in lacking]


def require_measure(name: str, among: list[str]) -> str:
    """The measure of this name, or an error that says why a campaign with the others lacks it."""
    if (name := name.strip().lower()) in among:
        return name
    if name not in MEASURES:
        raise unknown("measure", name, among)
    if name == "calibration_in_the_large" and "log_score" in among:
        reason = "was not stored by the release that began this folder. Run the spec into a new one"
    elif "mse" not in among and name not in ("brier", "auc"):
        reason = "needs the truth, which real responses do not give"
    elif name == "selection":
        reason = "needs the stored inclusion probabilities of a prior such as spike_and_slab. Use rejection"
    elif "log_score" not in among:
        reason = "is of predictions. Add test_rows = 5000 under [data], and run the spec into a new folder"
    else:
        reason = "is not defined for this family"
    raise InputError(f"The measure {name} {reason}. This campaign has: {', '.join(among)}.")


def with_mcse(*names: str) -> list[str]:
    """Each of these columns once, followed by that of its Monte Carlo error."""
    return [name + end for name in dict.fromkeys(names) for end in ("", "_mcse")]


DIMENSIONS = ("scenario", "replicate", "estimator", "term")
_FACTORS = ("coefficient", "separation", "truth", "prior", "method", "family", "mean", "variance")
"""The factors that every campaign's tables can be split by."""
_RESULTS = ("rank", "tied", "status", "ess", *FIGURES, *FIRST_MEASURES, *COUNT_COLUMNS)
RESERVED = frozenset(DIMENSIONS + _FACTORS + _RESULTS)
"""A swept factor of one of these names is called true_<name>."""
RESERVED_WITH_SCORES = RESERVED | set(SCORES)
"""The reserved names of a campaign that predicts."""
