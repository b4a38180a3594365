"""Log marginal likelihoods: by quadrature where a grid will do, else by bridge sampling (Meng and Wong 1996).

With the unnormalised posterior p, a proposal q and the optimal bridge function h, the integral is the fixed point of

    Z = E_q[p h] / E_posterior[q h],  h = 1 / (n_posterior p + n_q Z q)
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.diagnostics.collinearity import qr_r_factor
from priorzoo.errors import InputError
from priorzoo.inference.counts import pseudo_bayes
from priorzoo.inference.counts.slope_kernel import SlopeKernel
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.inference.quadrature import grid_choice
from priorzoo.inference.slice import chains
from priorzoo.inference.slice.gibbs import fitting
from priorzoo.models.collapse import collapse, poisson_rows, prior_table
from priorzoo.models.likelihood import TRAITS
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.table import MIXTURE, Table

_DRAWS, _PROPOSAL_DF, _GRID_ERROR = 2_000, 6, 2e-3
"""Draws a chain, the least degrees of freedom of the proposal's body, and the largest error accepted of a grid.

All three are judgements. An error of 0.002 in the log changes a Bayes factor by 0.2%.
"""
_BATCHES, _KNOTS = 16, 60


class LogMarginal(NamedTuple):
    """A log integral, its numerical error, and the method."""

    log: float
    error: float
    method: str


def require_marginal(regression: Regression) -> None:
    """Refuse a model that has no marginal likelihood, or none that can be computed."""
    regression.link.require_unconstrained()
    if not regression.placed_prior.proper:
        raise InputError(
            f"Prior {regression.prior.label} is improper, so the data have no marginal likelihood and no "
            "Bayes factor. Use a proper prior, such as student or conjugate."
        )
    if regression.prior.is_jeffreys:
        raise InputError(
            f"Prior {regression.prior.label} changes with the terms, so it gives no Bayes factor. Use one such as logf."
        )
    if regression.prior.selects:
        raise InputError(
            f"Prior {regression.prior.label} weighs the models itself. Read the summary's column 'inclusion', or use a"
            " fixed prior such as normal for a marginal likelihood."
        )
    if not regression.tabulated or regression.design.weights is not None:
        raise InputError("Marginal likelihoods are for the zoo's fixed priors, without groups or survey weights.")


def log_marginal_from(
    log_likelihood: Callable[[Array], Array], regression: Regression, seed: np.random.SeedSequence, draws: Array
) -> LogMarginal:
    """`log_marginal`, given the normalised log-likelihood as a function of coefficients, and a normalised prior."""

    def log_posterior(theta: Array) -> Array:
        return log_likelihood(regression.to_user(theta)) + regression.log_prior(theta)

    some = draws[:, :: max(draws[..., 0].size // (4 * _DRAWS), 1)]
    return _bridge_sampling(log_posterior, prior_table(regression), some, np.random.default_rng(seed))


def log_marginal(regression: Regression, seed: np.random.SeedSequence, draws: Array | None = None) -> LogMarginal:
    """The log density of the data under the prior. Posterior `draws` of the engines' vector save sampling."""
    from scipy.special import gammaln

    require_marginal(regression)
    design, pseudo = regression.design, regression.placed_prior.pseudo
    if pseudo and pseudo_bayes.applies(regression):
        kernel = pseudo_bayes.posterior_kernel(regression)
        if kernel.suits_trapezoid:
            numerator, denominator = _by_slope_quadrature(kernel), _by_slope_quadrature(SlopeKernel.of(pseudo))
            error = numerator.error + denominator.error
            if error < _GRID_ERROR:
                constant = design.copies @ (design.y * design.offset - gammaln(design.y + 1))
                return LogMarginal(numerator.log - denominator.log + constant, error, numerator.method)
    rows, table = collapse(regression), prior_table(regression)
    first, second = seed.spawn(2)

    def posterior_draws(seed: np.random.SeedSequence) -> Array:
        if draws is not None:
            return draws
        if not regression.has_mixture:
            return chains.sample(rows, table, _DRAWS, 4, seed).draws
        result = fitting.fit(regression, rows, chains.chain_states(seed, 4), _DRAWS)
        assert result.draws is not None
        return regression.to_engine(result.draws)

    numerator, inside = _log_integral(rows, table, first, posterior_draws)
    # The kernels drop constants: recover them at one point from the normalised densities.
    values = regression.to_user(inside)
    by_row = regression.log_likelihood(values, regression.linear_predictor(values))
    exact = design.copies @ by_row + regression.log_prior(inside)
    log = numerator.log + float(exact) - log_posteriors(rows, table, inside[None])[0]
    if not pseudo:
        return numerator._replace(log=log)
    prior = poisson_rows(pseudo, regression.scaling), table[: len(design.terms)]
    denominator, _ = _log_integral(*prior, second, lambda seed: chains.sample(*prior, _DRAWS, 4, seed).draws)
    method = numerator.method if numerator.method == denominator.method else "bridge sampling"
    return LogMarginal(log - denominator.log, math.hypot(numerator.error, denominator.error), method)


def _by_slope_quadrature(kernel: SlopeKernel) -> LogMarginal:
    log = kernel.trapezoid().log_total
    return LogMarginal(log, abs(log - kernel.trapezoid(coarse=True).log_total), "quadrature")


def _log_integral(
    rows: Rows, table: Table, seed: np.random.SeedSequence, sample: Callable[[np.random.SeedSequence], Array]
) -> tuple[LogMarginal, Array]:
    """The log integral of the compiled kernel, and a point where it has mass."""
    if TRAITS[rows.likelihood]["adds_up"] and len(table) <= grid_choice.MAX_COEFFICIENTS:
        grid = grid_choice.integrate_one_prior(rows, table, np.eye(len(table)))
        if grid.errors[0] < _GRID_ERROR:
            mean = grid.summaries["estimate"][0].copy()
            return LogMarginal(float(grid.log_totals[0]), float(grid.errors[0]), "quadrature"), mean
    sampling, proposing = seed.spawn(2)
    draws = sample(sampling)
    found = _bridge_sampling(partial(log_posteriors, rows, table), table, draws, np.random.default_rng(proposing))
    return found, draws[0, -1].copy()


class _Proposal:
    """An equal mixture, in whitened coordinates, of a body and two kinds of heavy tail.

    Chains visit a heavy tail rarely and stay long, so one run shows little of the error that this causes. Where the
    proposal covers the tails, its independent draws measure them instead.
    """

    def __init__(self, d: int) -> None:
        self._d = d
        self._joint_dfs = _PROPOSAL_DF + d, 1  # The second has every coefficient far out, as under separation.

    def draw(self, each: int, rng: np.random.Generator) -> Array:
        """This many points from each part."""
        from scipy.stats import multivariate_t

        joint = [multivariate_t.rvs(np.zeros(self._d), df=df, size=each, random_state=rng) for df in self._joint_dfs]
        apart = rng.standard_t(2, (each, self._d))  # One at a time, as in a cell with no events.
        return np.vstack([*(part.reshape(each, self._d) for part in joint), apart])

    def log_density(self, z: Array) -> Array:
        """At each row of `z`."""
        squares, d = z**2, self._d
        radii, parts = squares.sum(axis=1), [-1.5 * np.log(2 + squares).sum(axis=1)]
        for df in self._joint_dfs:
            constant = math.lgamma((df + d) / 2) - math.lgamma(df / 2) - d / 2 * math.log(df * math.pi)
            parts.append(constant - (df + d) / 2 * np.log1p(radii / df))
        return np.logaddexp.reduce(parts) - math.log(len(parts))


class _NormalScores:
    """A piecewise linear map that makes the draws of some columns about normal. No one t covers a spike and a slab."""

    def __init__(self, draws: Array, columns: np.ndarray) -> None:
        from scipy.special import ndtri

        levels = (np.arange(_KNOTS) + 0.5) / _KNOTS
        self._scores, self._knots = ndtri(levels), {j: np.quantile(draws[..., j], levels) for j in columns.tolist()}

    def to_scores(self, theta: Array) -> Array:
        """Map the last axis."""
        scores = theta.copy()
        for j, knots in self._knots.items():
            scores[..., j] = self._mapped(theta[..., j], knots, self._scores)[0]
        return scores

    def to_theta(self, scores: Array) -> tuple[Array, Array]:
        """The inverse for each row, and the log of its Jacobian."""
        theta, log_jacobian = np.array(scores, order="C"), np.zeros(len(scores))
        for j, knots in self._knots.items():
            theta[:, j], slopes = self._mapped(scores[:, j], self._scores, knots)
            log_jacobian += np.log(slopes)
        return theta, log_jacobian

    @staticmethod
    def _mapped(values: Array, knots: Array, images: Array) -> tuple[Array, Array]:
        """The values' images and the slopes there. The first and last pieces go on without end."""
        piece = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
        slopes = (np.diff(images) / np.diff(knots))[piece]
        return images[piece] + slopes * (values - knots[piece]), slopes


def _trimmed_moments(draws: Array) -> tuple[Array, Array]:
    """The centre of the draws and a root of their covariance. Trimming tames heavy tails."""
    kept = draws
    for _ in range(3):
        centre = kept.mean(axis=0)
        root = qr_r_factor((kept - centre).T).T / math.sqrt(len(kept) - 1)
        radii = (np.linalg.solve(root, (draws - centre).T) ** 2).sum(axis=0)
        kept = draws[radii <= np.quantile(radii, 0.97)]
    return centre, root


def _variance_of_mean(values: Array) -> float:
    """For chains laid end to end, by a few long batches, which see slow drifts that the first lags hide."""
    batches = np.array_split(values, _BATCHES)
    return float(np.var([batch.mean() for batch in batches], ddof=1)) / _BATCHES


def _bridge_sampling(
    log_posterior: Callable[[Array], Array], table: Table, draws: Array, rng: np.random.Generator
) -> LogMarginal:
    from scipy.special import expit, logsumexp

    d, half = draws.shape[2], draws.shape[1] // 2
    # Half the draws fit the proposal, and the others enter the bridge.
    scores = _NormalScores(draws[:, :half], np.flatnonzero(table["kind"] == MIXTURE))
    draws = scores.to_scores(draws)
    centre, root = _trimmed_moments(draws[:, :half].reshape(-1, d))
    held_out, proposal = draws[:, half:][:, :: max(1, half // _DRAWS)].reshape(-1, d), _Proposal(d)

    def log_ratios(z: Array) -> Array:
        theta, log_jacobian = scores.to_theta(centre + z @ root.T)
        values = log_posterior(theta) + log_jacobian
        values = np.where(np.isfinite(values), values, -np.inf)
        return values - proposal.log_density(z) + np.log(np.abs(root.diagonal())).sum()

    from_posterior = log_ratios(np.linalg.solve(root, (held_out - centre).T).T)
    from_proposal = log_ratios(proposal.draw(len(held_out), rng))
    log = float(np.median(from_posterior))
    # The best bridge weighs each side by its independent draws, and the chains have fewer than they seem to.
    overlap = expit(log - from_posterior)
    effective = min(len(held_out), overlap.var() / _variance_of_mean(overlap))
    odds = math.log(effective / len(from_proposal))
    for _ in range(200):
        numerator = logsumexp(-np.logaddexp(0, log - odds - from_proposal)) - math.log(len(from_proposal))
        denominator = logsumexp(-np.logaddexp(0, from_posterior + odds - log)) - math.log(len(from_posterior))
        step = numerator - denominator - odds
        log += step
        if abs(step) < 1e-9:
            break
    # The error of Frühwirth-Schnatter (2004). Each part of the proposal has a fixed number of draws.
    top, bottom = expit(from_proposal + odds - log), expit(log - odds - from_posterior)
    top_variance = top.reshape(-1, len(held_out)).var(axis=1).mean() / len(top)
    variance = top_variance / top.mean() ** 2 + _variance_of_mean(bottom) / bottom.mean() ** 2
    return LogMarginal(float(log), math.sqrt(variance), "bridge sampling")
