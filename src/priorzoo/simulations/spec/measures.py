"""What a campaign can measure. docs/measures.md defines each."""

from typing import NamedTuple

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.errors import InputError, unknown
from priorzoo.inference.outcome import FIGURES
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.schema.keys import Data

FIRST_MEASURES = ("mse", "difference", "bias", "empirical_se", "coverage", "width")
"""The other measures of coefficients came later, so a factor of one of their names keeps it."""
COUNTS = ("samples", "failures", "fallbacks", "short_chains", "medians", "divergences", "missed_modes")


class Measure(NamedTuple):
    """The mean of a value that each sample gives, perhaps divided by the mean of another, or the `root` of that."""

    words: str
    value: str
    over: str | None = None
    root: bool = False
    ideal: float | None = None
    """The nearest to this is best. With none, the least is."""
    judged_by: str | None = None
    """The measure that ranks in its place."""
    best: str = "the least"

    @property
    def needs_spread(self) -> bool:
        """Whether it needs each coefficient's bias first, and so a second pass over the samples."""
        return "spread" in (self.value, self.over)


MEASURES = {
    "mse": Measure("mean squared error", "square"),
    "bias": Measure("bias", "error", ideal=0.0),
    "empirical_se": Measure("empirical standard error", "spread", root=True),
    "coverage": Measure("coverage", "covered", ideal=0.95, best="the truest"),
    "width": Measure("interval width", "width"),
    "rejection": Measure("rejection rate", "rejected", judged_by="wrong_calls", best="the best"),
    "sign_error": Measure("sign error rate", "wrong_sign", over="found"),
    "exaggeration": Measure("exaggeration", "magnified", over="found", ideal=1.0),
    "model_se": Measure("model standard error", "variance", root=True, judged_by="se_ratio", best="the truest"),
    "se_ratio": Measure(
        "model over empirical standard error", "variance", over="spread", root=True, ideal=1.0, best="the truest"
    ),
    "log_score": Measure("log score", "log_score", best="the best"),
    "brier": Measure("Brier score", "brier", best="the best"),
    "auc": Measure("AUC", "auc", ideal=1.0, best="the highest"),
    "calibration_slope": Measure("calibration slope", "calibration_slope", ideal=1.0, best="the truest"),
    "prediction_mse": Measure("squared error of prediction", "prediction_mse"),
    "prediction_kl": Measure("divergence of the predictions", "prediction_kl"),
}
JUDGES = {"wrong_calls": Measure("share of wrong calls", "wrong_call")}
"""These only rank others, and are no columns."""


def available(data: Data) -> list[str]:
    """The measures that such data define, the default first."""
    family, lacking = FAMILIES[data.family], set()
    if family.kind != "binary":
        lacking |= {"brier", "auc"}
    if not family.discrete:
        lacking.add("prediction_kl")
    if not data.predicts:
        lacking |= set(SCORES)
    if data.files is not None:
        lacking |= MEASURES.keys() - set(SCORES) | {"prediction_mse", "prediction_kl"}
    return [name for name in MEASURES if name not in lacking]


def require(name: str, among: list[str]) -> str:
    """The measure of this name, or an error that says why a campaign with the others lacks it."""
    if (name := name.strip().lower()) in among:
        return name
    if name not in MEASURES:
        raise unknown("measure", name, among)
    if "mse" not in among and name not in ("brier", "auc"):
        reason = "needs the truth, which real responses do not give"
    elif "log_score" not in among:
        reason = "is of predictions. Add test_rows = 5000 under [data], and run the spec into a new folder"
    else:
        reason = "is not defined for this family"
    raise InputError(f"The measure {name} {reason}. This campaign has: {', '.join(among)}.")


def with_errors(*names: str) -> list[str]:
    """Each of these columns once, followed by that of its Monte Carlo error."""
    return [name + end for name in dict.fromkeys(names) for end in ("", "_mcse")]


DIMENSIONS = ("scenario", "replicate", "estimator", "term")
_FACTORS = ("coefficient", "separation", "truth", "prior", "method", "family", "mean", "variance")
"""The factors that every campaign's tables can be split by."""
RESERVED = frozenset([*DIMENSIONS, *_FACTORS, "rank", "tied", "status", "ess", *FIGURES, *FIRST_MEASURES, *COUNTS])
"""A swept factor of one of these names is called true_<name>."""
WITH_SCORES = RESERVED | set(SCORES)
"""Those of a campaign that predicts."""
