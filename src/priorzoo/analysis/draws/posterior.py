"""A fit's draws by name, and the mean of any rows under them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.models.operations import array_ops
from priorzoo.models.predictor import Points, ZeroPart, linear_predictor
from priorzoo.models.regression import Regression

_BLOCK = 2_000_000


class Draws(NamedTuple):
    """Values of the parameters. Each field has the same leading axes, and one of its own last."""

    beta: Array
    extras: tuple[Array, ...] = ()
    group_sd: Array | None = None
    correlations: Array | None = None
    effects: Array | None = None
    """The groups' effects, where the method draws them."""
    zero: ZeroPart | None = None
    """Which of the coefficients and effects are the zero part's, if the zeros have a formula."""

    def linear_predictor(self, points: Points) -> Array:
        """Return the linear predictor of these rows under each draw. Of two parts, it is that of the counts."""
        return linear_predictor(self.zero.for_counts(points) if self.zero else points, self.beta, self.effects)

    def at(self, points: Points) -> Draws:
        """The draws as a family takes them on these rows: any zero part's log odds follow the `extras`."""
        if self.zero is None:
            return self
        log_odds = linear_predictor(self.zero.for_zeros(points), self.beta, self.effects)
        return self._replace(extras=(*self.extras, log_odds))

    def flat(self) -> Draws:
        """Merge the leading axes into one."""
        return self._each(lambda field: field.reshape(-1, field.shape[-1]))

    def take(self, chosen: slice | np.ndarray) -> Draws:
        """Select some of the flattened draws."""
        return self._each(lambda field: field[chosen])

    def _each(self, change: Callable[[Array], Array]) -> Draws:
        group_fields = (None if field is None else change(field) for field in self[2:-1])
        sd, correlations, effects = group_fields
        return Draws(change(self.beta), tuple(map(change, self.extras)), sd, correlations, effects, self.zero)


def thinning(length: int, wanted: int) -> slice:
    """At most `wanted` draws of a chain, evenly spaced."""
    step = max(length // wanted, 1)
    return slice(0, min(length, wanted * step), step)


def row_blocks(rows: int, draws: int) -> list[slice]:
    """Split the rows into slices that are small enough to evaluate under all draws at once."""
    step = max(_BLOCK // draws, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]


def joint_length(fitted: Fitted) -> int:
    """How many draws of each chain have any group effects beside them."""
    return (fitted.draws if fitted.result.effects is None else fitted.result.effects).shape[1]


def joint_thinning(fitted: Fitted, wanted: int) -> slice:
    """At most `wanted` draws of a chain, among those whose group effects were kept."""
    stride = fitted.result.stride
    kept = thinning(joint_length(fitted), wanted)
    return slice(0, kept.stop * stride, kept.step * stride)


def draws_of(fitted: Fitted, kept: slice) -> Draws:
    """The draws of each chain that `joint_thinning` has `kept`, with leading axes (chain, draw)."""
    effects, stride = fitted.result.effects, fitted.result.stride
    if effects is not None:
        effects = effects[:, : kept.stop // stride : kept.step // stride]
    return split_parameters(fitted, fitted.draws[:, kept], effects)


def thinned_draws(fitted: Fitted, count: int) -> Draws:
    """Return the flattened draws, thinned to `count` if there are more."""
    return draws_of(fitted, joint_thinning(fitted, max(count // len(fitted.draws), 1))).flat()


def point_estimate(fitted: Fitted) -> Draws:
    """Return the point estimates as `Draws` with no leading axis."""
    p, result, effects = len(fitted.design.terms), fitted.result, None
    values = fitted.estimates
    if len(values) > p and result.draws is None:  # An estimate on its bound has a stand-in among the draws.
        values = np.where(np.isfinite(values), values, fitted.draws[0, 0])
    elif len(values) > p:  # The mean of an extra parameter lies far out in its long tail.
        values = np.r_[values[:p], np.median(np.concatenate(fitted.draws[..., p:]), axis=0)]
    if result.effect_moments is not None:
        effects = result.effect_moments[0]
    elif result.effects is not None:
        effects = result.effects.mean(axis=(0, 1))
    return split_parameters(fitted, values, effects)


def split_parameters(fitted: Fitted, values: Array, effects: Array | None) -> Draws:
    """Split an array of the fit's parameters into coefficients, extra parameters and group sds."""
    regression, p = fitted.regression, len(fitted.design.terms)
    zero = ZeroPart.of(fitted.design)
    if not fitted.design.groups:
        return Draws(values[..., :p], regression.extras_in(values), zero=zero)
    if effects is None:  # Maximum likelihood reports the variances between and within groups.
        return Draws(values[..., :p], (np.sqrt(values[..., [p + 1]]),), np.sqrt(values[..., [p]]))
    last = values.shape[-1] - len(regression.correlations)
    correlations = values[..., last:] if regression.correlations else None
    group_sds = values[..., last - len(fitted.design.groups) : last]
    return Draws(values[..., :p], regression.extras_in(values), group_sds, correlations, effects, zero)


def mean_at(regression: Regression, eta: Array, draws: Draws) -> Array:
    """The mean of one trial, kept low enough to square. The draws are those `at` its rows."""
    with np.errstate(over="ignore"):
        if regression.family.adds_up and regression.link.array_mean:
            return regression.link.array_mean(array_ops(), eta)
        return np.minimum(regression.family.mean(regression.link, eta, *draws.extras), 1e100)


def log_likelihood_at(regression: Regression, draws: Draws, points: Points, y: Array, trials: Array) -> Array:
    """The normalised log-likelihood of these rows' responses under each draw, before any weights."""
    eta, extras = draws.linear_predictor(points), draws.at(points).extras
    with np.errstate(over="ignore"):
        return regression.family.log_density(array_ops(), regression.link, y, eta, trials, *extras)


def zero_slope_at(regression: Regression, eta: Array, draws: Draws) -> Array:
    """The derivative of `mean_at` by the zero part's log odds."""
    *others, log_odds = draws.extras
    up, down = (mean_at(regression, eta, draws._replace(extras=(*others, log_odds + step))) for step in (1e-4, -1e-4))
    return (up - down) / 2e-4


def slope_at(regression: Regression, eta: Array, draws: Draws) -> Array:
    """The derivative of `mean_at` by the linear predictor."""
    step = 1e-4
    if regression.link.name in ("identity", "inverse"):  # Under these, eta has the response's units.
        step *= np.abs(eta).max() or 1.0
    return (mean_at(regression, eta + step, draws) - mean_at(regression, eta - step, draws)) / (2 * step)
