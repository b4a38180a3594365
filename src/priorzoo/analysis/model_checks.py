"""Run the checks of a fit against its data, on the whole of it or on its parts."""

from collections.abc import Iterator

from priorzoo.alerts import Alert, Stage, run_checks
from priorzoo.analysis.record import Fitted
from priorzoo.inference.two_parts.fitting import in_part
from priorzoo.inference.two_parts.hurdle import part_of_result
from priorzoo.models.regression import Regression


def model_warnings(stage: Stage, fitted: Fitted, *more: object) -> Iterator[Alert]:
    """A stage's warnings. Each part of a hurdle is checked as a fit, and then the two by the checks that can."""
    if not fitted.design.zero_terms:
        yield from run_checks(stage, fitted, *more)
        return
    codes = set()
    for part in fitted.regression.independent_parts:
        own = _fit_of_part(fitted, part)
        for alert in run_checks(stage, own, *more):
            own.warnings.append(alert)
            codes.add(alert.code)
        yield from in_part(part, own.warnings)
    yield from (alert for alert in run_checks(stage, fitted, *more, two_parts=True) if alert.code not in codes)


def _fit_of_part(fitted: Fitted, part: Regression) -> Fitted:
    result = part_of_result(fitted.regression, fitted.result, part)
    medians, unbounded = (tuple(n for n in names if n in result.names) for names in (fitted.medians, fitted.unbounded))
    return Fitted(part, fitted.method, fitted.run, result, [], fitted.separation, medians, unbounded)
