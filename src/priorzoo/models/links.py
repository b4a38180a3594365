"""Links. Binomial ones give log-probabilities, which stay exact where a probability rounds to 0 or 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

from priorzoo.errors import InputError
from priorzoo.messages import option
from priorzoo.models.operations import Operations

Function = Callable[[Operations, Any], Any]


@dataclass(frozen=True)
class Link:
    """How the linear predictor sets the mean."""

    name: str
    mean: Function
    log_probabilities: tuple[Function, Function] | None = None
    """The log-probabilities of success and of failure."""
    ratio: str | None = None
    """What exp(beta) is called, where it has a meaning."""
    slope: Callable[[float], float] = lambda mean: mean
    """The derivative of the mean by the linear predictor, at a mean."""
    array_mean: Function | None = None
    """A quicker form of a probability's `mean`, for arrays only. Its last digit can differ, so no sample uses it."""

    def __reduce__(self) -> tuple[Callable[[str], "Link"], tuple[str]]:
        return _link_by_name, (self.name,)  # Its functions cannot be pickled.

    def require_unconstrained(self) -> None:
        """Refuse a link under which some coefficients give no valid mean."""
        if self.name == "inverse":
            raise InputError(
                f"The inverse link is for unweighted {option('method', 'mle')} only. Use {option('link', 'log')}."
            )


def _link_by_name(name: str) -> Link:
    return LINKS[name]


def _binary_link(name: str, success: Function, failure: Function, slope: Any, ratio: str | None = None) -> Link:
    return Link(name, lambda ops, eta: ops.exp(success(ops, eta)), (success, failure), ratio, slope)


def _mirrored(function: Function) -> Function:
    return lambda ops, eta: function(ops, -eta)


def _log_expit(ops: Operations, eta: Any) -> Any:
    return -ops.softplus(-eta)


def _log_ndtr(ops: Operations, eta: Any) -> Any:
    return ops.log_ndtr(eta)


def _log_event_chance(ops: Operations, eta: Any) -> Any:
    """log(1 - exp(-exp(eta))), the log-probability of a success under the cloglog link."""
    return ops.where(eta < -36, eta, ops.log1mexp(-ops.exp(ops.clip(eta, -36, 5))))


def _log_survival(ops: Operations, eta: Any) -> Any:
    """-exp(eta), the log-probability of a failure under the cloglog link."""
    return -ops.exp(ops.clip(eta, -700, 600))


_LOGIT = _binary_link("logit", _log_expit, _mirrored(_log_expit), lambda p: p * (1 - p), "odds ratio")
LINKS = {
    link.name: link
    for link in (
        replace(_LOGIT, array_mean=lambda ops, eta: 1 / (1 + ops.exp(-eta))),
        _binary_link("probit", _log_ndtr, _mirrored(_log_ndtr), lambda p: NormalDist().pdf(NormalDist().inv_cdf(p))),
        _binary_link("cloglog", _log_event_chance, _log_survival, lambda p: (p - 1) * math.log1p(-p), "hazard ratio"),
        _binary_link("loglog", _mirrored(_log_survival), _mirrored(_log_event_chance), lambda p: -p * math.log(p)),
        Link("log", lambda ops, eta: ops.exp(eta), ratio="rate ratio"),
        Link("identity", lambda ops, eta: eta, slope=lambda mean: 1.0),
        Link("inverse", lambda ops, eta: 1 / eta, slope=lambda mean: mean * mean),
    )
}
