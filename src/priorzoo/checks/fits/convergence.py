"""Whether a fit's chains are long enough for the figures that it prints."""

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.posterior import mean_at, point_estimate
from priorzoo.analysis.record import Fitted
from priorzoo.diagnostics.convergence.assessment import convergence_warning
from priorzoo.messages import option
from priorzoo.models.predictor import Points

_SLIGHT_OVERDISPERSION = 1.25
"""A variance under this many times the simpler family's leaves the extra parameter barely identified. It is a
judgement, and only chooses the advice.
"""


def check_convergence(fitted: Fitted) -> list[Alert]:
    """A warning if R-hat, an effective sample size or the Monte Carlo error of a bound falls short."""
    regression, result = fitted.regression, fitted.result
    if result.draws is None or result.figures is not None:
        return []
    shrunk = [j for block in regression.learned_blocks for j in block.columns]
    long_tailed = [*shrunk, *range(len(regression.names), len(result.names))]
    asked = fitted.run.draws if regression.hierarchical and result.trace is None else None
    text = convergence_warning(
        result.draws,
        result.names,
        fitted.run.level,
        long_tailed=long_tailed,
        selected=regression.selected_columns,
        thinned_from=asked,
    )
    return [Alert("not_converged", f"{text} {_other_remedy(fitted)}")] if text else []


def _other_remedy(fitted: Fitted) -> str:
    """What to do about short chains, besides drawing more."""
    regression = fitted.regression
    if (plainer := regression.family.extends) and not fitted.design.zero_terms:
        estimate, size = point_estimate(fitted), fitted.design.size
        mean = mean_at(regression, estimate.linear_predictor(Points.of(fitted.design)), estimate)
        shared = [estimate.extras[regression.family.extras.index(extra)] for extra in plainer.extras]
        variance = regression.family.variance(mean, size, *estimate.extras).sum()
        if 1 <= variance / plainer.variance(mean, size, *shared).sum() < _SLIGHT_OVERDISPERSION:
            return f"Or, since little overdispersion is left, try {option('family', plainer.name)}."
    return "Or drop terms, or try a tighter prior."
