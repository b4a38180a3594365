"""Whether chains on a model with groups or learned scales have missed a mode.

For a few draws, a narrow scale's conditional posterior is computed on a grid, with the coefficients and effects
integrated out by Laplace's method (Tierney and Kadane 1986). For draws from the whole posterior,

    the average of P(scale in the spike | other scales, y) = the share of the draws in the spike

From chains that are caught in one mode, the left side shows the other. `scale_mixtures.py` defines the spike.
"""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.modes.mixture_modes import with_likeliest_components
from priorzoo.inference.modes.newton import covariance_at, newton_maximise
from priorzoo.inference.modes.scale_mixtures import GroupScale, Scale, StudentScale, has_effect_columns, mixture_scales
from priorzoo.inference.modes.two_starts import NEAR
from priorzoo.inference.result import Result
from priorzoo.models.collapse import collapse, collapse_with_groups, prior_table
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors import Normal
from priorzoo.priors.table import Table, tabulate
from priorzoo.progress import stop_flag

_MIN_SHARE, _SHORTFALL = 0.005, 10
"""A mode is missed if this share of the draws is expected in it, and it has so many times fewer.

Both are judgements: stricter ones would warn of the error of Laplace's method.
"""
_MIN_DRAWS, _MAX_DRAWS, _MAX_WORK = 3, 32, 3e7
_MAX_STUDENTS = 8
_FACTORS = np.exp(np.arange(-12, 13) / 4)
"""On the groups' standard deviations, which grow where their effects must stand in for a coefficient."""
_HIGHEST_NODE, _MIN_LOG_CHANGE = 12.0, 0.02
"""In logs: where a grid ends at the latest, and the least change of a scale that is worth a new search."""


class MissedMode(NamedTuple):
    """The columns concerned, and whether what the chains missed is the spike or the data's mode."""

    subject: str
    is_spike: bool


def missed_modes(regression: Regression, result: Result) -> list[MissedMode]:
    """Those that a sampler's draws all but lack."""
    scales = mixture_scales(regression)
    narrow = [scale for scale in scales if scale.is_narrow]
    if not narrow:
        return []
    posterior, found = _Posterior(regression, result, scales), []
    for scale in posterior.scales_to_check(narrow):
        draws = posterior.draws[scale]
        observed = np.mean(scale.in_spike(scale.scales(draws.values, draws, slice(None))))
        if min(observed, 1 - observed) > 1 / _SHORTFALL:
            continue
        expected = np.mean([posterior.spike_share(scale, draw) for draw in posterior.chosen_draws(scale)])
        is_spike = bool(observed < 0.5)
        if not is_spike:
            observed, expected = 1 - observed, 1 - expected
        if expected > _MIN_SHARE and observed < expected / _SHORTFALL:
            found.append(MissedMode(scale.subject, is_spike))
    return found


class _Conditional(NamedTuple):
    """The model given one draw's scales, in which learned coefficients and effects are normal."""

    rows: Rows
    table: Table
    start: Array
    log_factor_priors: Array
    """The log prior density of the groups' log standard deviations, at each of the `_FACTORS`."""


class _Posterior:
    """A sampler's draws, and the model with the groups' effects as further columns."""

    def __init__(self, regression: Regression, result: Result, scales: list[Scale]) -> None:
        assert result.draws is not None
        self.regression, self.result, self.length = regression, result, result.draws.shape[1]
        self.theta = regression.to_engine(result.draws.reshape(-1, len(result.names))[:, : len(regression.names)])
        rng = np.random.default_rng(0)
        self.draws = {scale: scale.draws(result, self.theta, rng) for scale in scales}
        self.groups = [scale for scale in scales if isinstance(scale, GroupScale)]
        self.p, self.stop = len(regression.design.terms), stop_flag()
        self.rows = collapse(regression)
        if regression.design.groups:
            self.rows, levels, self.slopes = collapse_with_groups(regression)
            self.levels = levels + regression.design.effect_starts[:-1, None]
        if self.groups:
            indicators = np.zeros((regression.design.effect_starts[-1], len(self.rows.y)))
            indicators[self.levels, np.arange(len(self.rows.y))] = self.slopes
            self.rows = self.rows._replace(xt=np.vstack([self.rows.xt, indicators]))

    def scales_to_check(self, scales: list[Scale]) -> list[Scale]:
        """The scales, but of many Student coefficients only those that the data would move farthest."""
        students = [scale for scale in scales if isinstance(scale, StudentScale)]
        if len(students) <= _MAX_STUDENTS:
            return scales
        rows, table, point, _ = self._conditional(self.chosen_draws(students[0])[0])
        for scale in students:
            _make_normal(table, scale.columns, 10 * scale.errors)
        newton_maximise(rows, table, point, NEAR)
        z = abs(point - table["loc"]) / np.sqrt(covariance_at(rows, table, point, False).diagonal())
        left_out = sorted(students, key=lambda scale: -z[scale.columns[0]])[_MAX_STUDENTS:]
        return [scale for scale in scales if scale not in left_out]

    def chosen_draws(self, scale: Scale) -> np.ndarray:
        """Some that have their effects, spread over the scale's quantiles. Local scales vary much, and need more."""
        draws, effects = self.draws[scale], self.result.effects
        kept = np.arange(len(self.theta)).reshape(-1, self.length)
        if effects is not None:
            kept = kept[:, :: self.result.stride][:, : effects.shape[1]]
        count = _MIN_DRAWS
        if draws.local is not None or draws.mixing is not None:
            count = int(np.clip(_MAX_WORK / (self.rows.xt.size * len(self.rows.xt)), _MIN_DRAWS, _MAX_DRAWS))
        ranked = kept.ravel()[np.argsort(draws.values[kept.ravel()])]
        return ranked[((np.arange(count) + 0.5) / count * len(ranked)).astype(int)]

    def _sds(self, scale: Scale, values: Array, draw: int) -> Array:
        draws = self.draws[scale]
        sds = scale.scales(values, draws, draw) * (1.0 if draws.mixing is None else draws.mixing[draw])
        return np.maximum(sds, 1e-5 * np.minimum(scale.errors, 1.0))

    def _conditional(self, draw: int) -> _Conditional:
        rows, table, start = self.rows, prior_table(self.regression), self.theta[draw].copy()
        table = with_likeliest_components(table, start)
        if self.result.effects is not None:
            effects = self.result.effects[draw // self.length, draw % self.length // self.result.stride]
            if has_effect_columns(self.regression):
                table, start = np.insert(table, [self.p] * len(effects), table[0]), np.insert(start, self.p, effects)
                table["loc"][self.p : len(rows.xt)] = 0.0
            else:
                rows = rows._replace(offset=rows.offset + (effects[self.levels] * self.slopes).sum(axis=0))
        for scale, draws in self.draws.items():
            if not isinstance(scale, StudentScale):
                _make_normal(table, scale.columns, self._sds(scale, draws.values[[draw]], draw)[0])
        log_priors = np.zeros(len(_FACTORS))
        for scale in self.groups:
            log_priors += scale.distribution.logpdf(self.draws[scale].values[draw] * _FACTORS) + np.log(_FACTORS)
        return _Conditional(rows, table, start, log_priors)

    def spike_share(self, scale: Scale, draw: int) -> float:
        """The probability that the scale lies in the spike, given this draw of the other scales."""
        model, own = self._conditional(draw), self.draws[scale].values[draw]
        nodes = _nodes(scale, float(scale.range.to_engine(own)))
        values = scale.range.to_user(nodes)
        logs, factor = np.full(len(nodes), -math.inf), len(_FACTORS) // 2
        evaluated, evidence, point = np.full(len(scale.columns), math.inf), -math.inf, model.start
        for k, sds in enumerate(self._sds(scale, values, draw)):
            # Far below the standard errors, or held by a slab, the scale leaves the evidence as it was.
            log_effective_sds = np.log(np.hypot(sds, scale.errors / 10))
            if np.abs(log_effective_sds - evaluated).max() > _MIN_LOG_CHANGE:
                evaluated = log_effective_sds
                _make_normal(model.table, scale.columns, sds)
                if self.groups and not isinstance(scale, GroupScale):
                    evidence, point, factor = self._at_best_factor(model, factor)
                else:
                    evidence, point = _log_evidence(model.rows, model.table, model.start)
            logs[k] = evidence
            reach = max(float(scale.size((point - model.table["loc"])[scale.columns])), 1.0)
            if self.stop[0] or (values[k] > own and scale.size(sds) > 10 * reach):
                break
        with np.errstate(divide="ignore"):
            logs += scale.distribution.logpdf(values) + np.log(scale.range.slope(nodes))
        masses = np.exp(logs - logs.max())
        in_spike = scale.in_spike(scale.scales(values, self.draws[scale], draw))
        return float(masses[in_spike].sum() / masses.sum())

    def _at_best_factor(self, model: _Conditional, first: int) -> tuple[float, Array, int]:
        """`_log_evidence` at the best of the `_FACTORS`, which is sought from the `first`, and then its position."""
        found: dict[int, tuple[float, Array]] = {}

        def height(k: int) -> float:
            if k not in found:
                table = model.table.copy()
                table["inverse_scale"][self.p : len(model.rows.xt)] /= _FACTORS[k]
                found[k] = _log_evidence(model.rows, table, model.start)
            return found[k][0] + model.log_factor_priors[k]

        best = first
        for step in (-1, 1):
            while 0 <= best + step < len(_FACTORS) and height(best + step) > height(best):
                best += step
        return height(best), found[best][1], best


def _nodes(scale: Scale, own: float) -> Array:
    """A grid for the scale's log or log odds, fine enough for its prior and its likelihood, with a node at `own`."""
    quantiles = scale.distribution.ppf(np.array([0.001, 0.16, 0.84]))
    lowest, low, high = scale.range.to_engine(np.clip(quantiles, 1e-300, None))
    step = max(min(0.5, (high - low) / 2, len(scale.columns) ** -0.5), 0.02)
    below, above = max(own - lowest, 1.0), max(_HIGHEST_NODE - math.log(scale.units.min()) - own, 1.0)
    return own + step * np.arange(-math.ceil(below / step), math.ceil(above / step))


_NORMAL = tabulate([Normal().block([0])])[0]


def _make_normal(table: Table, columns: np.ndarray, sds: Array) -> None:
    """Give these columns normal priors about their current centres."""
    centres = table["loc"][columns]
    table[columns] = _NORMAL
    table["loc"][columns], table["inverse_scale"][columns] = centres, 1 / sds


def _log_evidence(rows: Rows, table: Table, start: Array) -> tuple[float, Array]:
    """Laplace's log marginal likelihood less a constant, and the mode that Newton's method from `start` reaches."""
    point = start.copy()
    height, _ = newton_maximise(rows, table, point, NEAR)
    log_volume = np.linalg.slogdet(covariance_at(rows, table, point, False))[1] / 2
    evidence = height + log_volume + np.log(table["inverse_scale"]).sum()
    return (evidence if math.isfinite(evidence) else -math.inf), point
