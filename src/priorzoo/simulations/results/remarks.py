"""What a campaign says of itself: its size, and its warnings."""

from collections.abc import Container, Iterable, Mapping, Set
from typing import Any

import numpy as np

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.errors import counted, listing
from priorzoo.inference.outcome import Status
from priorzoo.messages import Message, option
from priorzoo.simulations.results.layout import Layout
from priorzoo.simulations.results.tally import Tally
from priorzoo.simulations.running.chunks import NO_ESTIMATE

_DOUBTS = {
    Status.FALLBACK: ("fell back from quadrature to the slice sampler", ""),
    Status.SHORT: ("ended below the wanted effective size, for a mean or an interval's end, even after extension", ""),
    Status.MEDIAN: ("used the median of a coefficient that has no posterior mean", ""),
    Status.DIVERGED: (
        "had NUTS divergences, so part of the posterior may be missed",
        f"Check them against {option('method', 'slice')} or {option('method', 'pymc')}.",
    ),
    Status.MISSED_MODE: (
        "may have missed a mode, where the prior's heavy tails conflict with the data",
        f"Do not rely on their figures. Use {option('method', 'slice')}, which leaps between modes, or else a wider"
        " prior.",
    ),
}
"""What a campaign's warnings say of the fits with each status, and the way out."""
_UNDEFINED = {
    "log_score": "of your own functions, which give none of the family's extra parameters",
    "auc": "whose test rows have no success or no failure",
    "calibration_slope": "whose predictions are constant, or separate the test rows",
    "prediction_mse": "whose true mean needs a parameter of the family that the spec does not give",
}


def description(manifest: dict[str, Any], layout: Layout, tally: Tally) -> list[str]:
    """The campaign's size, its separated samples and its chains, a line each."""
    _, quasi, complete = tally.separation / max(tally.samples, 1)
    replicates, size = manifest["replicates"], counted(len(layout.scenarios), "scenario")
    if layout.folds:
        rounds = counted(replicates // layout.folds, "round")
        size = f"{counted(len(manifest['files']), 'file')}, {rounds} of {layout.folds} folds"
    else:
        size += f", {counted(replicates, 'sample')} each"
    lines = [
        f"{manifest['name']}: {size}, {counted(len(layout.estimators), 'estimator')}, seed {manifest['seed']}",
        f"{quasi + complete:.1%} of samples are separated ({complete:.1%} completely)",
    ]
    if tally.sizes:
        lines.append(f"{tally.sizes.total():,} chains, with a median effective size of {tally.median_size:,}")
    return lines


def warnings(
    manifest: dict[str, Any], layout: Layout, tally: Tally, failing: Container[str] | None = None
) -> list[str]:
    """A partial run, failures, fallbacks, doubtful chains and undefined scores, with their counts.

    For a table, `failing` names the estimators that fail within it.
    """
    statuses, labels, found = tally.statuses, layout.estimators.index, []
    if tally.samples < (wanted := manifest["replicates"] * len(layout.scenarios)):
        found.append(
            f"This run is partial: {tally.samples:,} of {wanted:,} samples. Run the same `priorzoo simulate` command to"
            " finish it."
        )
    for k in np.flatnonzero(statuses[:, NO_ESTIMATE].sum(axis=1)).tolist():
        if failing is None or labels[k] in failing:
            found.append(_of_failures(labels[k], k, tally, in_table=failing is not None))
    # An estimator that never gives an interval has those measures empty, which misleads no one.
    for k in np.flatnonzero(tally.with_interval & (tally.without_interval > 0)).tolist():
        count = tally.without_interval[k]
        found.append(
            f"{labels[k]} has an estimate but no interval in {counted(count, 'sample')} ({count / tally.samples:.1%})."
            " Its coverage, width, rejection, sign_error and exaggeration leave those out, and they may be the hardest."
        )
    for status, (text, remedy) in _DOUBTS.items():
        if count := statuses[:, status].sum():
            fits = counted(count, "fit")
            found.append(f"{fits} {text} ({listing(labels[statuses[:, status] > 0], 2)}). {remedy}".strip())
    for name, cause in _UNDEFINED.items():
        if name in layout.measures and (count := tally.undefined[SCORES.index(name)]):
            found.append(f"{name} leaves out {counted(count, 'fit')} {cause}.")
    if len(manifest["versions"]) > 1:
        found.append("The run was resumed with other library versions, so it may differ from an unbroken run.")
    return list(map(Message, [*found, *manifest.get("notes", ())]))


def _of_failures(label: str, k: int, tally: Tally, *, in_table: bool) -> str:
    failures, cause = tally.statuses[k, NO_ESTIMATE].sum(), "it was not finite"
    if tally.statuses[k, Status.NONEXISTENT]:
        cause = "it does not exist under separation or collinearity"
    text = (
        f"{label} has no estimate in {failures:,} samples ({failures / tally.samples:.1%}):"
        f" {tally.errors.get(k, cause).rstrip('.')}. Its figures cover only the other samples, so it is not ranked."
    )
    if failures == tally.samples or not in_table:
        return text
    return f"{text} To rank all on those samples, give the table {option('where', {'exists': label})}."


def of_measure(measure: str, factors: Set[str], layout: Layout, tally: Tally) -> list[str]:
    """What a reader should know of a ranking by this measure, which is split or filtered by these factors."""
    notes = []
    if measure == "rejection" and tally.has_zeros and tally.has_effects and not {"truth", "coefficient"} & factors:
        notes.append(
            "Some true coefficients are 0 and others are not, so a rejection rate may mix power with type I error. Part"
            f" them with {option('by', 'truth')}."
        )
    if measure == "bias" and len(layout.terms) > 1 and "coefficient" not in factors:
        notes.append(
            "Biases of opposite signs cancel in this average over coefficients. Part them with"
            f" {option('by', 'coefficient')}."
        )
    return list(map(Message, notes))


def of_existence(labels: Iterable[str], left_out: Mapping[int, int], layout: Layout, replicates: int) -> list[str]:
    """What `exists` left out: this many samples of each scenario."""
    if not (count := sum(left_out.values())):
        return []
    text = f"Left out are {counted(count, 'sample')} with no estimate from {listing(labels)}, perhaps the hardest."
    if whole := [scenario for scenario, samples in left_out.items() if samples == replicates]:
        names = listing(layout.scenarios["file"][whole]) if layout.folds else counted(len(whole), "scenario")
        text += f" They include all of {names}."
    return [Message(text)]
