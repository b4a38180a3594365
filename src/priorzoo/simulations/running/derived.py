"""What a campaign derives from a fit besides its coefficients' figures: medians, estimands and ranks."""

import math
from itertools import compress

import numpy as np

from priorzoo.arrays import Array
from priorzoo.diagnostics.scale_moments import scales_lacking
from priorzoo.formulas.parsing.quantities import Quantity
from priorzoo.inference.outcome import Outcome, Status
from priorzoo.models.regression import Regression
from priorzoo.simulations.running.chunks import NO_ESTIMATE, Chunk
from priorzoo.simulations.running.posteriors import Draws, NormalApproximation
from priorzoo.simulations.spec.study import ESTIMATOR_STREAM, Study

_RANKS_STREAM = 0
"""A child of the estimator's own stream."""


def needs_posterior(study: Study, k: int) -> bool:
    """Whether estimator k is asked for more than its method's figures."""
    return bool(study.estimands) or study.spec.sbc or study.estimators[k].median


def record_derived(
    study: Study, out: Chunk, row: int, members: list[int], outcome: Outcome, regression: Regression | None
) -> None:
    """Complete the figures that these estimators' outcome left in a row. A user's function has no regression."""
    terms = study.scenario_terms[out.span.scenario]
    for position, k in enumerate(members):
        if out.status[row, k] in NO_ESTIMATE:
            continue
        figures, median = out.figures[row, k], study.estimators[k].median
        posterior: Draws | NormalApproximation
        if outcome.point is not None:
            posterior = NormalApproximation(outcome.point, regression)
        else:
            without_mean, without_variance = _lacking_moments(terms, figures, regression)
            posterior = Draws(outcome.chains[position], without_mean, without_variance, median)
            if median:
                _use_medians(terms, figures, posterior)
        for j, quantity in enumerate(study.estimands.values(), len(terms)):
            if quantity.tree in terms:
                figures[j] = figures[terms.index(quantity.tree)]
            else:
                figures[j] = posterior.figures(quantity, study.spec.level)
        if count := study.rank_draws:
            seed = study.seed(out.span.scenario, out.span.start + row, ESTIMATOR_STREAM, k, _RANKS_STREAM)
            rng, scored = np.random.default_rng(seed), [*map(Quantity, terms), *study.estimands.values()]
            out.ranks[row, k] = [
                posterior.rank(quantity, truth, count, rng)
                for quantity, truth in zip(scored, out.truth[row], strict=True)
            ]
        if median and out.status[row, k] == Status.MEDIAN:  # It was asked for, and so stands in for nothing.
            out.status[row, k] = Status.DONE


def _lacking_moments(terms: tuple[str, ...], figures: Array, regression: Regression | None) -> list[set[str]]:
    """The parameters with no mean, and those with no variance. A coefficient's sd is then NaN, or infinite."""
    sds, found = figures[: len(terms), 1], []
    for moment, lacking in ((1, np.isnan(sds)), (2, ~np.isfinite(sds))):
        scales = scales_lacking(regression, moment) if regression else ()
        found.append({*scales, *compress(terms, lacking)})
    return found


def _use_medians(terms: tuple[str, ...], figures: Array, posterior: Draws) -> None:
    for j, term in enumerate(terms):
        if term in posterior.chain:
            sd = figures[j, 1]
            figures[j, :2] = np.median(posterior.chain[term]), math.inf if math.isnan(sd) else sd
