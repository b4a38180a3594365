"""What a lift took for granted: that numbers are distinct labels, and that the posterior is normal."""

from priorzoo.alerts import Alert
from priorzoo.analysis.treatments.arms import LiftContext
from priorzoo.data import quote
from priorzoo.formulas.terms.merged_labels import has_merged_labels
from priorzoo.messages import option


def check_merged_labels(lift: LiftContext) -> list[Alert]:
    """Warnings for arms or segments that join two of the file's labels, since the formula took them as numbers."""
    return [
        Alert(
            "merged_arms",
            f"The lift takes '{split.name}' as a number, so labels that differ only in how that number is written are "
            f"counted as one. To compare them, fit C({quote(split.name)}).",
        )
        for split in (lift.arms, lift.segments)
        if split is not None and has_merged_labels(split.name, lift.fitted.design.notes)
    ]


def check_normal_approximation(lift: LiftContext) -> list[Alert]:
    """A warning if a point estimate's Wald intervals are used under separation."""
    if lift.fitted.result.draws is not None or lift.fitted.separation in ("none", "not checked"):
        return []
    text = (
        f"These intervals rest on a normal approximation, which separation makes poor. Use {option('method', 'slice')}."
    )
    return [Alert("approximate_lift", text)]
